"""What one run of a sweep leaves for the next: its cleaned field, its sums, its figures."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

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


class Same:
    """Stands for a large value in what something depends on.

    It is equal to another for an array with the same values, or for the very same object, which it
    does not keep alive.
    """

    def __init__(self, value: Any) -> None:
        is_array = value is None or hasattr(value, "tobytes")
        self._content = (value is not None and value.tobytes()) if is_array else None
        self._object = None if is_array else weakref.ref(value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Same):
            return False
        if self._object and other._object:
            return self._object() is other._object() is not None
        return self._content == other._content

    __hash__ = None  # type: ignore[assignment]
