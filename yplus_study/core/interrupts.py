"""Making Ctrl-C and SIGTERM stop the work cleanly, wherever they find it."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from traceback import walk_stack
from types import FrameType

#: C code calls back into these modules, and may ignore a KeyboardInterrupt that is raised there.
#: In llvmlite, that also leaves a kernel without its code, which crashes the process.
_FRAGILE = ("importlib._bootstrap", "llvmlite", "numba.core.serialize", "weakref", "_weakrefset")
_RETRY_SECONDS = 0.01

#: The signals that have been raised as a KeyboardInterrupt.
_raised: list[int] = []


@contextmanager
def interruptible(*modules: str) -> Iterator[None]:
    """Inside the block, put off a KeyboardInterrupt until it can be raised safely.

    It waits for an import or a step of compiling to end, and for any call into the ``modules``. A
    signal that has been given another handler, as by an outer block, is left alone.
    """
    modules += _FRAGILE
    # The caller may itself be a module that is being imported.
    n_outside, n_raised = _n_fragile(sys._getframe(), modules), len(_raised)

    def stop(number: int, frame: FrameType | None) -> None:
        if _n_fragile(frame, modules) <= n_outside:
            _raised.append(number)
            raise KeyboardInterrupt
        again = threading.Timer(_RETRY_SECONDS, os.kill, (os.getpid(), number))
        again.daemon = True
        again.start()

    can_handle = os.name == "posix" and threading.current_thread() is threading.main_thread()
    stops = (signal.SIGINT, signal.SIGTERM) if can_handle else ()
    ours = [number for number in stops if signal.getsignal(number) is signal.default_int_handler]
    try:
        for number in ours:
            signal.signal(number, stop)
        yield
    except Exception:
        # C code may replace the stop with an error of its own, as matplotlib's does.
        if len(_raised) > n_raised:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number in ours:
            signal.signal(number, signal.default_int_handler)


def _n_fragile(innermost: FrameType | None, modules: tuple[str, ...]) -> int:
    """Count the calls in progress that are of a destructor, or in one of some modules."""
    return sum(
        frame.f_code.co_name == "__del__"
        or str(frame.f_globals.get("__name__")).startswith(modules)
        for frame, _ in walk_stack(innermost)
    )


@contextmanager
def children_ignoring_ctrl_c() -> Iterator[None]:
    """Keep Ctrl-C from the processes that the block starts, even while Python loads in them."""
    if os.name != "posix":
        yield
        return
    # The first worker would start this helper, which unblocks the signal as it does so.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
