"""Worker processes for work that Python's lock would hold up, and how our processes end."""

import atexit
import functools
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import TypeVar

from yplus_study.core.errors import require_between

_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
#: How often a worker looks whether its parent is still there.
_POLL_SECONDS = 0.2
#: A worker takes as long to start as this many fits, and one process cannot feed more than a few.
_STEPS_PER_WORKER, _MOST_PROCESSES = 24, 16

T = TypeVar("T")


@contextmanager
def worker_process(n_workers: int = 1) -> Iterator[Executor]:
    """Start a process, or several, to do what is sent. They end with the block, done or not.

    They ignore Ctrl-C, since this process decides what must still be done after one.
    """
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(n_workers, context, _start_worker, (os.getpid(),)) as pool:
        try:
            with _stop_signals_blocked():
                for _ in range(n_workers):
                    pool.submit(time.monotonic)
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
    collect_garbage_seldom()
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


class _Helpers:
    """Worker processes that are started once there is enough work to pay for that."""

    def __init__(self, stack: ExitStack) -> None:
        self.most, self._stack, self._n_steps = 0, stack, 0
        self._pool: Executor | None = None
        self._started: list[Future[None]] = []

    def expect(self, n_steps: int, *modules: str) -> None:
        self._n_steps += n_steps
        if not self._pool and self._n_steps >= _STEPS_PER_WORKER:
            n_workers = min(self.most, self._n_steps // _STEPS_PER_WORKER)
            self._pool = self._stack.enter_context(worker_process(n_workers))
            self._started = [self._pool.submit(_load, *modules) for _ in range(n_workers)]

    def take(self, work: Callable[[], T], n_busy: int) -> "Future[T] | None":
        """Give work to a worker, if one is ready for it."""
        with suppress(BrokenExecutor):
            if self._pool and n_busy < 2 * sum(start.done() for start in self._started):
                return self._pool.submit(work)
        return None


_helpers: ContextVar[_Helpers | None] = ContextVar("helpers", default=None)


@contextmanager
def using_processes(n_processes: int) -> Iterator[None]:
    """Let `share_out` use this many processes inside the block, of which this one is the first.

    Inside another such block, the workers are kept until that ends, as for the runs of a sweep.
    """
    require_between("processes", n_processes, 1, 4096, whole=True)
    n_workers = min(n_processes, _MOST_PROCESSES) - 1
    with ExitStack() as stack:
        helpers = _helpers.get() or _Helpers(stack)
        stack.callback(_helpers.reset, _helpers.set(helpers))
        stack.callback(setattr, helpers, "most", helpers.most)
        helpers.most = n_workers
        yield


def expect_work(n_fits: int, *modules: str) -> None:
    """Start the workers now, if about ``n_fits`` fits are to come and pay for them."""
    if (helpers := _helpers.get()) and helpers.most:
        helpers.expect(n_fits, *modules)


def share_out(
    steps: Iterable[tuple[Callable[[], T], bool]], n_fits: int, *modules: str
) -> Iterator[T]:
    """Yield the result of each step, in order. One may go to a worker, if it is marked as small.

    This process does a step itself whenever no worker is free, and also if a worker dies. The
    steps take about as long as ``n_fits`` fits, and a worker is ready once it has their
    ``modules``.
    """
    expect_work(n_fits, *modules)
    helpers = _helpers.get()
    helpers = helpers if helpers and helpers.most else None
    pending: deque[tuple[Callable[[], T], Future[T]]] = deque()

    def first_result() -> T:
        work, future = pending.popleft()
        try:
            return future.result()
        except BrokenExecutor:
            return work()

    for work, is_small in steps:
        n_busy = sum(not future.done() for _, future in pending)
        future = helpers.take(work, n_busy) if helpers and is_small else None
        if future is None:
            future = Future()
            future.set_result(work())
        pending.append((work, future))
        while pending and pending[0][1].done():
            yield first_result()
    while pending:
        yield first_result()


def _load(*modules: str) -> None:
    for module in modules:
        import_module(module)
