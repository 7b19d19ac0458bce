"""All that we use of numba's private API. ``pyproject.toml`` caps numba's version for its sake.

numba's own ``cache=True`` will not do. It writes into the installation, misses a change to a
function that a kernel calls from another file, and raises if a file of its cache is damaged or the
disk is full. It has no public way to change any of that for one package alone.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching

from yplus_study.core.kernels.cache import cache_folder

#: The options of a function that counts the references to its arrays, and of one that does not.
#: Only a function that creates arrays must. For the others it takes a fifth of their time.
WITH_REFERENCE_COUNTS, WITHOUT_REFERENCE_COUNTS = {"_nrt": True}, {"_nrt": False}

_caching: Any = caching


def keep_in_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Let the dispatcher of a function use `cache_folder`, if there is one."""
    if cache_folder() and compiled is not function:
        with suppress(OSError, RuntimeError):
            compiled._cache = _ForgivingCache(function)


class _SharedLocator(_caching._CacheLocator):  # type: ignore[misc]
    """Keeps kernels in `cache_folder`, which serves every installation of the same source."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._line = file, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_SharedLocator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return str(self._line)


class _SharedFiles(_caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_SharedLocator,)


class _ForgivingCache(_caching.FunctionCache):  # type: ignore[misc]
    """numba's cache, except that a damaged file or a full disk only costs a compilation."""

    _impl_class = _SharedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
