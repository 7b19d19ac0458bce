"""Compiling kernels with numba, keeping them on disk, and running them on several threads.

Kernels do without fast-math. With it, a kernel that has just been compiled rounds differently from
the same one read from the cache, and a user's first run would not reproduce bit for bit.

They also do without numba's own threads, which come from OpenMP on Linux and do not survive a
fork. A kernel releases Python's lock instead, and `in_parallel` runs it on ordinary threads that
end with the call.
"""

import functools
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from platformdirs import user_cache_dir

from yplus_study.core.source import PACKAGE, source_digest, source_files

F = TypeVar("F", bound=Callable[..., Any])

#: Starting a thread takes about as long as the lightest kernel spends on this many values.
_VALUES_PER_THREAD = 50_000
_numba_config: Any = numba.config
_caching: Any = caching
_max_threads: int = _numba_config.NUMBA_NUM_THREADS


def kernel(function: F) -> F:
    """Compile a function on its first call. Division by zero gives what it gives in numpy."""
    options: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(function, **options)
    if cache_folder() and not _numba_config.DISABLE_JIT:
        with suppress(OSError, RuntimeError):
            compiled._cache = _ForgivingCache(function)
    return cast(F, compiled)


def in_parallel(task: Callable[..., None], n_values: int, *arguments: Any) -> None:
    """Call ``task(part, n_parts, *arguments)`` for every part, each on its own thread.

    Each part must write only its own share of the output, so that the result does not depend on
    the number of threads. ``n_values`` is the size of the work: small work stays on one thread.
    """
    n_parts = max(1, min(_max_threads, n_values // _VALUES_PER_THREAD))
    failures: list[Exception] = []

    def run(part: int) -> None:
        try:
            task(part, n_parts, *arguments)
        except Exception as error:
            failures.append(error)

    # Until the kernel has been compiled or loaded, only this thread enters it, so that Ctrl-C
    # does not have to wait for another thread's compiler.
    first_threaded = 1 if getattr(task, "overloads", None) else n_parts
    threads = [threading.Thread(target=run, args=(n,)) for n in range(first_threaded, n_parts)]
    for thread in threads:
        thread.start()
    for part in range(first_threaded):
        task(part, n_parts, *arguments)
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]


def limit_threads(threads: int | None) -> None:
    """Use at most this many threads. None means every core, or ``NUMBA_NUM_THREADS``."""
    global _max_threads
    available = _numba_config.NUMBA_NUM_THREADS
    _max_threads = min(threads or available, available)


def kernel_sources() -> list[Path]:
    """The files that compiled code is made from: those with kernels, and their shared constants."""
    with_kernels = [path for path, text in source_files().items() if b"\n@kernel" in text]
    return [PACKAGE / "core" / "arrays.py", PACKAGE / "core" / "kernels.py", *with_kernels]


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept: never in the installation. None if it cannot be written.

    numba sees a change to a kernel's own file, but not to those that it calls. So the folder is
    named after the source of them all.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("yplus-study", appauthor=False)
    name = f"kernels-{source_digest(kernel_sources())[:16]}-numba{numba.__version__}"
    folder = Path(root, name).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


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
