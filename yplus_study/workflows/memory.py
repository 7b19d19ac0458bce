"""What one run of a sweep leaves for the next: its cleaned field, and unchanged figures."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

from yplus_study.io.files import replacing

T = TypeVar("T")

#: The latest value under each name, with what it was made from.
_kept: ContextVar[dict[str, tuple[Any, Any]] | None] = ContextVar("kept", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Let the runs inside the block reuse each other's work. Outside it, nothing is kept."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def remembered(name: str, depends_on: Any, make: Callable[[], T]) -> T:
    """Return what was last made under a name if it depended on the same things, or make it."""
    if (kept := _kept.get()) is None:
        return make()
    if name not in kept or kept[name][0] != depends_on:
        # The old value goes first, so that two large fields are never held at once.
        kept.pop(name, None)
        kept[name] = depends_on, make()
    return cast(T, kept[name][1])


def copied_figure(stem: Path, depends_on: Any) -> bool:
    """Copy a figure from an earlier run that drew the same one. Returns whether it could."""
    earlier = remembered(stem.name, depends_on, lambda: stem)
    if earlier != stem:
        with suppress(OSError):
            for suffix in (".png", ".pdf"):
                with replacing(stem.with_suffix(suffix)) as scratch:
                    shutil.copyfile(earlier.with_suffix(suffix), scratch)
            return True
    return False
