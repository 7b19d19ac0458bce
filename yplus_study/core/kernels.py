"""Compiling kernels with numba.

Kernels do without fast-math. With it, a kernel that has just been compiled rounds differently from
the same one read from the cache, and a user's first run would not reproduce bit for bit.

Until something has been compiled, a handful of spectra go through the kernels as plain Python,
which is quicker than compiling them. That must round alike too. So a kernel turns a
single-precision value into ``np.float64`` before it mixes it with other numbers, and writes
``square(x)`` for ``x**2``.
"""

import functools
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np

from yplus_study.core.kernel_cache import ForgivingCache, cache_folder
from yplus_study.core.linking import compile_as

F = TypeVar("F", bound=Callable[..., Any])

#: Plain Python takes a few seconds for this many values.
HANDFUL_VALUES = 2**16
#: Many handfuls add up, and after this long compiling would have been the quicker way.
_PLAIN_SECONDS = 10.0
#: Division by zero gives what it gives in numpy.
_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_numba_config: Any = numba.config


class Kernel:
    """A function that Python or another kernel calls, and that is compiled when it needs to be.

    The first of its arrays holds the data, and says how large the work is.
    """

    #: The time that this process may still spend on kernels as plain Python. None: not yet known.
    plain_seconds: ClassVar[float | None] = None
    _thread = threading.local()

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    @functools.cached_property
    def compiled(self) -> Any:
        compiled: Any = numba.njit(self.function, **_OPTIONS)
        if cache_folder() and not _numba_config.DISABLE_JIT:
            with suppress(OSError, RuntimeError):
                compiled._cache = ForgivingCache(self.function)
        return compiled

    @property
    def is_loaded(self) -> bool:
        """Whether it can be called without compiling it or reading it from the cache."""
        return bool(getattr(self.compiled, "overloads", None))

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.compiled)

    def __call__(self, *arguments: Any) -> Any:
        if getattr(self._thread, "is_plain", False):
            return self.function(*arguments)
        if Kernel.plain_seconds is None:
            Kernel.plain_seconds = 0.0 if is_cache_filled() else _PLAIN_SECONDS
        arrays = [x for x in arguments if isinstance(x, np.ndarray)]
        if Kernel.plain_seconds > 0 and all(x.size <= HANDFUL_VALUES for x in arrays[:1]):
            copies = [(x, x.copy()) for x in arrays if x.flags.writeable]
            try:
                return self._as_plain_python(arguments)
            except (ArithmeticError, ValueError):
                # Python refuses some operations whose result is NaN in compiled code.
                for array, copy in copies:
                    array[...] = copy
        Kernel.plain_seconds = 0.0
        return self.compiled(*arguments)

    def _as_plain_python(self, arguments: tuple[Any, ...]) -> Any:
        start, self._thread.is_plain = time.monotonic(), True
        try:
            with np.errstate(all="ignore"):
                return self.function(*(np.float64(x) if type(x) is float else x for x in arguments))
        finally:
            self._thread.is_plain = False
            Kernel.plain_seconds = (Kernel.plain_seconds or 0.0) - (time.monotonic() - start)


def kernel(function: F) -> F:
    """Make a `Kernel` of a function."""
    return cast(F, Kernel(function))


def inner(function: F) -> F:
    """Let kernels call a function. It is compiled with them, and stays as it is for Python.

    It may not create arrays. In return it keeps no count of their references, which would take a
    fifth of a kernel's time.
    """
    compile_as(function, function)
    return function


def allocating(function: F) -> F:
    """Do as `inner` does, for a function that creates arrays."""
    compile_as(function, function, allocates=True)
    return function


def is_cache_filled() -> bool:
    """Whether an earlier run has compiled any of the kernels."""
    folder = cache_folder()
    return folder is not None and any(folder.glob("*.nbi"))
