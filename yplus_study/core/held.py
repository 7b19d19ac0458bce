"""Holding the result of a stage from one run of a sweep to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass
class Held(Generic[T]):
    """The latest result of a stage, and the inputs that it was made from."""

    inputs: object = None
    result: T | None = None

    def for_inputs(self, inputs: object, make: Callable[[], T]) -> T:
        """Return the result that is held if it has these inputs, and else make and hold another."""
        if self.result is None or inputs != self.inputs:
            # The old one goes first, so that two large fields are never in memory at once.
            self.result = None
            self.inputs, self.result = inputs, make()
        return self.result
