"""A second process for work that Python's lock would hold up, and how our processes end."""

import atexit
import functools
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
#: How often a worker looks whether its parent is still there.
_POLL_SECONDS = 0.2


@contextmanager
def worker_process() -> Iterator[Executor]:
    """Start a process that does what it is sent, in order. It ends with the block, done or not.

    It ignores Ctrl-C, since this process decides what must still be done after one.
    """
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, _start_worker, (os.getpid(),)) as pool:
        try:
            with _stop_signals_blocked():
                pool.submit(collect_garbage_seldom)
            yield pool
        finally:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()


@functools.cache
def end_with_parent(parent_pid: int) -> None:
    """If this process is a child of that one, let it end as soon as the parent does."""

    parent = multiprocessing.parent_process()

    def watch() -> None:
        if os.name == "nt" and parent:
            # Windows does not give an orphan a new parent.
            parent.join()
        else:
            while os.getppid() == parent_pid:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    # A worker of joblib's is always a child, though its parent may have died as it started.
    is_joblib = multiprocessing.current_process().name.startswith("LokyProcess")
    if is_joblib or parent_pid == (parent.pid if parent else os.getppid()):
        threading.Thread(target=watch, daemon=True).start()


@functools.cache
def collect_garbage_seldom() -> None:
    """Let Python look for reference cycles seldom, and not at all on the way out.

    Most objects come from imports and stay, and looking through them takes seconds.
    """
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def _start_worker(parent_pid: int) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    end_with_parent(parent_pid)


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """A process that is started in the block cannot be interrupted before it ignores signals."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
