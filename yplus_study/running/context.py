"""What a command's work is given besides its settings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from yplus_study.io.outputs.run_folder import RunFolder

if TYPE_CHECKING:
    from yplus_study.pipeline import Prepared
    from yplus_study.tracking.inputs import RecordedField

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


@dataclass(frozen=True)
class HeldStages:
    """What one run of a sweep leaves for the next: its field as it was read, and as prepared."""

    read: "Held[RecordedField]" = field(default_factory=Held)
    prepared: "Held[Prepared]" = field(default_factory=Held)


@dataclass(frozen=True)
class RunContext:
    """The surroundings of one run.

    Attributes
    ----------
    folder : RunFolder
        Where it writes.
    held : HeldStages
        What it may take over from the run before.
    sweep : dict or None
        The record of the sweep that it belongs to.
    hydra_config : DictConfig or None
        Hydra's own settings, if the run may send jobs to the launcher that they name.
    """

    folder: RunFolder
    held: HeldStages = field(default_factory=HeldStages)
    sweep: dict[str, Any] | None = None
    hydra_config: Any = None
