"""Typed numba decorators. Kernels are cached on disk and follow numpy on division by zero.

They do without fast-math. With it, a kernel that has just been compiled rounds differently from the
same one read from the cache, and a user's first run does not reproduce bit for bit.
"""

import functools
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_dir

from yplus_study.source import source_digest

F = TypeVar("F", bound=Callable[..., Any])

prange = cast(Callable[[int], Iterable[int]], numba.prange)


def kernel(function: F) -> F:
    """Compile a function."""
    return _compiled(function, parallel=False)


def threaded_kernel(function: F) -> F:
    """Compile a function whose `prange` loop runs on all threads.

    Each turn of the loop must write only its own part of the output, so that the result does not
    depend on the number of threads.
    """
    return _compiled(function, parallel=True)


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept: never in the installation. None if it cannot be written.

    numba sees a change to a kernel's own file, but not to those that it calls. So the folder is
    named after the source of them all.
    """
    digest = source_digest(("arrays.py", "averaging/*.py"))
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("yplus-study", appauthor=False)
    folder = Path(root, f"kernels-{digest[:16]}").absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _compiled(function: F, *, parallel: bool) -> F:
    # numba reads this setting as it decorates. It is put back for the user's own kernels.
    config: Any = numba.config
    theirs, folder = config.CACHE_DIR, cache_folder()
    config.CACHE_DIR = str(folder or "")
    try:
        return cast(
            F, numba.njit(function, parallel=parallel, cache=bool(folder), error_model="numpy")
        )
    finally:
        config.CACHE_DIR = theirs
