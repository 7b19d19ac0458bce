"""Turning Ctrl-C and SIGTERM into one exception, raised where it cannot be lost.

Python runs a signal's handler between any two instructions, and some places cannot pass an
exception on. Inside the import of a compiled module it becomes an ImportError. Inside a callback
from LLVM, as a kernel loads, it is dropped and LLVM crashes. Inside a write to MLflow's database it
leaves that locked, so that no run can be closed. So the signal is put off until such a place has
been left.
"""

import _thread
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_UNSAFE_MODULES = (
    "importlib._bootstrap",
    "_frozen_importlib",
    "llvmlite",
    "mlflow.store.tracking.sqlalchemy_store",
)
#: This waits for a database that does not answer, and the user need not wait with it.
_SAFE_FUNCTION = "create_sqlalchemy_engine_with_retry"
#: Short enough that nobody notices the wait.
_RETRY_SECONDS = 0.02


class Stopped(KeyboardInterrupt):
    """The user or a scheduler asked the command to stop, with the signal ``number``."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number

    def __del__(self) -> None:
        # A library caught this and went on, as one does with a bare "except".
        _send_again(self.number)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise `Stopped` inside the block on SIGINT or SIGTERM, unless the signal is ignored."""
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, _stop) for number in numbers}
    hook = sys.unraisablehook

    def report_unless_stopped(unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, Stopped):
            hook(unraisable)

    sys.unraisablehook = report_unless_stopped
    try:
        yield
    finally:
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _stop(number: int, frame: FrameType | None) -> None:
    while frame is not None and frame.f_globals.get("__name__") != "yplus_study.cli.main":
        if frame.f_code.co_name == _SAFE_FUNCTION:
            break
        if str(frame.f_globals.get("__name__")).startswith(_UNSAFE_MODULES):
            _send_again(number)
            return
        frame = frame.f_back
    raise Stopped(number)


def _send_again(number: int) -> None:
    def send() -> None:
        time.sleep(_RETRY_SECONDS)
        if signal.getsignal(number) is not _stop:
            return
        if os.name == "nt":
            # There, os.kill would end the process without calling the handler.
            signal.raise_signal(number)
        else:
            os.kill(os.getpid(), number)

    # The threading module takes locks, which the interrupted code may be holding.
    if signal.getsignal(number) is _stop:
        _thread.start_new_thread(send, ())
