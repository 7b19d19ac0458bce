"""Compiling loops with numba, keeping them between runs, and the loops that many share.

Kernels do without fast-math. With it, a kernel that has just been compiled rounds differently from
the same one read from the cache, and a user's first run would not reproduce bit for bit.
"""

import functools
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_dir

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.source import PACKAGE, source_digest, source_files

#: The options of a function that counts the references to its arrays, and of one that does not.
#: Only a function that creates arrays must. For the others it takes a fifth of their time.
_COUNTING, _NOT_COUNTING = {"_nrt": True}, {"_nrt": False}

F = TypeVar("F", bound=Callable[..., Any])

#: Division by zero gives what it gives in numpy.
_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}
#: Python never calls an inner function, so the code by which it would is not compiled.
_INNER = {"no_cpython_wrapper": True}


def kernel_sources() -> list[Path]:
    """Return the files that compiled code is made from: the kernels, and their constants."""
    marks = re.compile(rb"\n@(kernel|inner|allocating)\s")
    with_kernels = [path for path, text in source_files().items() if marks.search(text)]
    return [PACKAGE / "core" / "arrays.py", *with_kernels]


@functools.cache
def cache_folder() -> Path | None:
    """Return where compiled kernels are kept, or None if no such folder can be written.

    numba sees a change to a kernel's own file, but not to those that it calls. So the folder is
    named after the source of them all.
    """
    digest = source_digest(kernel_sources())
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("yplus-study", appauthor=False)
    folder = Path(root, f"kernels-{digest[:16]}-numba{numba.__version__}").absolute()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) and folder.is_dir() else None


def kernel(function: F) -> F:
    """Compile a function when it is first called, and cache it. It runs without Python's lock."""
    # numba reads this setting as a function is declared. The user's own functions keep theirs.
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() or "")
    try:
        return cast(F, numba.njit(function, nogil=True, cache=bool(cache_folder()), **_OPTIONS))
    finally:
        config.CACHE_DIR = before


def inner(function: F) -> F:
    """Let kernels call a function that creates no arrays. It is compiled once for them all."""
    return cast(F, numba.njit(function, **(_OPTIONS | _INNER | _NOT_COUNTING)))


def allocating(function: F) -> F:
    """Let kernels call a function that creates arrays."""
    return cast(F, numba.njit(function, **(_OPTIONS | _INNER | _COUNTING)))


@inner
def has_blanks(row: Float32Array) -> bool:
    """Return whether a spectrum has any NaN."""
    found = False
    for k in range(len(row)):
        found |= row[k] != row[k]
    return found


@inner
def count_blanks(row: Float32Array) -> int:
    """Return the number of NaN in a spectrum."""
    count = 0
    for k in range(len(row)):
        count += row[k] != row[k]
    return count


@inner
def dot(a: FloatArray, b: FloatArray) -> float:
    """Return ``Σ a × b`` over the length of ``a``.

    There are four running sums, so that the processor need not wait for one addition to end before
    it starts the next. Unlike a call to BLAS, this rounds alike on every machine.
    """
    first = second = third = fourth = 0.0
    for quartet in range(len(a) // 4):
        k = 4 * quartet
        first += a[k] * b[k]
        second += a[k + 1] * b[k + 1]
        third += a[k + 2] * b[k + 2]
        fourth += a[k + 3] * b[k + 3]
    for k in range(len(a) - len(a) % 4, len(a)):
        first += a[k] * b[k]
    return (first + second) + (third + fourth)
