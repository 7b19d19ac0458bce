"""Work that Python's lock would hold up, done in a forked copy of this process.

Importing MLflow and drawing figures take longer than a measurement does. A fork starts at once and
needs nothing sent to it. Where forking is not safe, everything stays in this process.
"""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, TypeVar, cast

T = TypeVar("T")


def can_fork() -> bool:
    """Whether a fork is safe, and has a core to run on."""
    if sys.platform != "linux":
        return False
    return len(os.sched_getaffinity(0)) > 1 and threading.active_count() == 1


@contextmanager
def forked(
    work: Callable[["Connection[Any, Any]"], object], *, expendable: bool = False
) -> Iterator["Connection[Any, Any]"]:
    """Run ``work`` in a copy of this process, with a pipe to it. Waits for it at the end.

    The copy ignores Ctrl-C, since this process decides what must still be done after one. If
    its work is ``expendable``, it is killed when this process fails or is stopped.
    """
    here, there = Pipe()
    # Python warns of the idle threads of BLAS and Arrow, but both libraries prepare for a fork.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if not pid:
        try:
            # A search for cycles would touch every object that is shared, and so copy its page.
            gc.freeze()
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_IGN)
            here.close()
            work(there)
        finally:
            os._exit(0)
    there.close()
    try:
        yield here
        here.close()
        if expendable:
            os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
    finally:
        here.close()
        if expendable:
            os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


@contextmanager
def meanwhile(jobs: Sequence[Callable[[], None]]) -> Iterator[None]:
    """Do jobs that only write files on another core, while the block runs.

    If they fail there, they are done again here after the block, which raises the error.
    """

    def work(pipe: "Connection[Any, Any]") -> None:
        for job in jobs:
            job()
        pipe.send("done")

    with forked(work) as pipe:
        yield
        with suppress(EOFError):
            pipe.recv()
            return
    for job in jobs:
        job()


@contextmanager
def worked_out_meanwhile(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start work that changes nothing on another core, and yield a function that gives its result.

    If it fails there, that function does it again here, which raises the error.
    """

    def result() -> T:
        with suppress(EOFError):
            return cast(T, pipe.recv())
        return work()

    with forked(lambda there: there.send(work()), expendable=True) as pipe:
        yield result


def share_out(jobs: Sequence[Callable[[], None]], *, alone: bool = False) -> None:
    """Do jobs that only write files, every second one on another core unless ``alone``."""
    is_shared = len(jobs) > 1 and not alone and can_fork()
    with meanwhile(jobs[1::2]) if is_shared else nullcontext():
        for job in jobs[::2] if is_shared else jobs:
            job()
