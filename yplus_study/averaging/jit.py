"""Typed numba decorators. Kernels are cached on disk and follow numpy on division by zero."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Everything of fast-math that is safe when NaN marks a blank.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "error_model": "numpy",
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
}

prange = cast(Callable[[int], Iterable[int]], numba.prange)


def kernel(function: F) -> F:
    """Compile a function."""
    return cast(F, numba.njit(**_OPTIONS)(function))


def threaded_kernel(function: F) -> F:
    """Compile a function whose `prange` loop runs on all threads.

    Each turn of the loop must write only its own part of the output, so that the result does not
    depend on the number of threads.
    """
    return cast(F, numba.njit(parallel=True, **_OPTIONS)(function))
