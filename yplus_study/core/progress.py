"""Lets long loops in the numerical core report progress without knowing who is watching."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Watcher = Callable[[Sequence[Any], str], Iterable[Any]]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def track(steps: Sequence[T], description: str) -> Iterable[T]:
    """Iterate over the steps, through the current watcher if there is one."""
    watcher = _watcher.get()
    return steps if watcher is None else watcher(steps, description)


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Send the progress of everything inside the block to a watcher, or to nobody."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
