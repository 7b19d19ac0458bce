"""Compiling loops with numba.

Kernels do without fast-math. With it, a kernel that has just been compiled rounds differently from
the same one read from the cache, and a user's first run would not reproduce bit for bit.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from yplus_study.core.kernels.numba_internals import (
    WITH_REFERENCE_COUNTS,
    WITHOUT_REFERENCE_COUNTS,
    keep_in_cache,
)

F = TypeVar("F", bound=Callable[..., Any])

#: Division by zero gives what it gives in numpy.
_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function when it is first called, and cache it. It runs without Python's lock."""
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    keep_in_cache(compiled, function)
    return cast(F, compiled)


def inner(function: F) -> F:
    """Let kernels call a function that creates no arrays. It is compiled once for them all."""
    return cast(F, numba.njit(function, **(_OPTIONS | WITHOUT_REFERENCE_COUNTS)))


def allocating(function: F) -> F:
    """Let kernels call a function that creates arrays."""
    return cast(F, numba.njit(function, **(_OPTIONS | WITH_REFERENCE_COUNTS)))
