"""`parallel_map`, which is the one way in which blocks, fits, figures and tiles use more cores."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from itertools import islice
from operator import length_hint
from typing import Any, TypeVar

from yplus_study.core.errors import require_between
from yplus_study.core.interrupts import children_ignoring_ctrl_c

S = TypeVar("S")
T = TypeVar("T")

#: Each thread holds a block of spectra, and one process cannot feed more workers than this.
_MOST_HELPERS = 15
#: A helper has this many items waiting, so that it is not idle while we work on one ourselves.
_QUEUED = 3
#: A worker ends when it has had no work for this long, as after its command was killed.
_IDLE_SECONDS = 60
_FEEDER_SECONDS = 0.3
#: Python seeks reference cycles after this many new objects. Those of fits hold large arrays.
_OBJECTS_WHILE_IMPORTING, _OBJECTS_WHILE_WORKING = 3_000_000, 300_000
#: By default, Slurm takes no array of more than 1,001 jobs.
_LONGEST_ARRAY = 1000
#: Our matrices are too small to gain from threads, and one thread always rounds alike.
ONE_BLAS_THREAD = {f"{name}_THREADS": "1" for name in ("OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}

_thread_limit: int | None = None
_n_processes = ContextVar("n_processes", default=1)
#: Each worker process, with the last imports or background work that it was given.
_workers: dict[Executor, Future[Any]] = {}


def parallel_map(
    function: Callable[[S], T], items: Iterable[S], on: Any = "workers"
) -> Iterator[T]:
    """Yield ``function(item)`` for each item, in order, so that no sum depends on the cores.

    Parameters
    ----------
    function, items
        Unless threads do the work, both must be able to be pickled.
    on : str, int or submitit.Executor
        ``threads`` suit kernels and numpy, which release Python's lock. ``workers`` are those of
        `start_workers`, and suit many short items. With either, this thread does an item itself
        when no helper is free. Long items go to a number of joblib's processes, or to a cluster.
    """
    if on == "workers":
        yield from _helped(function, items, _ready_workers)
    elif on == "threads":
        # The first item may compile the kernels. On this thread, Ctrl-C need not wait for that.
        items, n_helpers = iter(items), min(n_cores() - 1, _MOST_HELPERS)
        yield from map(function, islice(items, 1))
        with ThreadPoolExecutor(max(n_helpers, 1)) as pool:
            yield from _helped(function, items, lambda: [pool] * n_helpers)
    elif isinstance(on, int):
        from joblib import Parallel, delayed  # It loads numpy, which a mistake need not wait for.

        yield from Parallel(on, return_as="generator", batch_size=1)(map(delayed(function), items))
    else:
        items = iter(items)
        while array := list(islice(items, _LONGEST_ARRAY)):
            yield from (job.result() for job in on.map_array(function, array))


def _helped(
    function: Callable[[S], T], items: Iterable[S], helpers: Callable[[], Sequence[Executor]]
) -> Iterator[T]:
    pending: deque[tuple[Executor | None, Future[T], S]] = deque()
    for item in (left := iter(items)):
        ready, busy = helpers(), [helper for helper, future, _ in pending if not future.done()]
        helper = min(ready, key=busy.count, default=None)
        # Towards the end of a list the queues shorten, so that we finish when the helpers do.
        queued = min(_QUEUED, length_hint(left, _QUEUED))
        if helper and busy.count(helper) >= queued * ready.count(helper):
            helper = None
        pending.append((helper, _submit(helper, partial(function, item)), item))
        while pending and pending[0][1].done():
            _, future, first = pending.popleft()
            yield outcome(future, partial(function, first))
    for _, future, item in pending:
        yield outcome(future, partial(function, item))


def _submit(helper: Executor | None, work: Callable[[], T]) -> Future[T]:
    with suppress(BrokenExecutor):
        if helper:
            return helper.submit(work)
    future: Future[T] = Future()
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
    return future


def outcome(future: Future[T], work: Callable[[], T]) -> T:
    """Wait for some work. If its worker was killed, as for want of memory, do it here."""
    try:
        return future.result()
    except BrokenExecutor:
        return work()


def in_background(work: Callable[[], T]) -> Future[T]:
    """Give work to the first worker, after what it has already. Without one, do it at once."""
    worker = next(iter(_workers), None) if _n_processes.get() > 1 else None
    future = _submit(worker, work)
    if worker:
        _workers[worker] = future
    return future


def side_by_side(here: Callable[[], None], elsewhere: Callable[[], None]) -> None:
    """Do one piece of work here, and the other in a worker if that is idle, or else after it."""
    future = _submit(worker, elsewhere) if (worker := next(iter(_ready_workers()), None)) else None
    with using_processes(1):
        here()
    if future:
        outcome(future, elsewhere)
    else:
        elsewhere()


@contextmanager
def using_processes(n_processes: int) -> Iterator[None]:
    """Allow this many processes inside the block, of which this one is the first."""
    require_between("processes", n_processes, 1, 4096, whole=True)
    token = _n_processes.set(n_processes)
    try:
        yield
    finally:
        _n_processes.reset(token)


def start_workers(n_wanted: int, *modules: str) -> None:
    """Have some workers import some modules, as far as `using_processes` allows. Do not wait."""
    from joblib.externals.loky import ProcessPoolExecutor

    n_workers = min(n_wanted, _n_processes.get() - 1, _MOST_HELPERS)
    for _ in range(n_workers - len(_workers)):
        options = {"timeout": _IDLE_SECONDS, "initializer": _begin, "env": ONE_BLAS_THREAD}
        _workers[new := ProcessPoolExecutor(1, **options)] = Future()
        # After Ctrl-C, the command decides what must still be done, such as tracking the run.
        with children_ignoring_ctrl_c():
            new.submit(os.getpid)  # The process starts with its first piece of work.
    for worker in list(_workers)[:n_workers] if modules else ():
        try:
            _workers[worker] = worker.submit(load_for_good, *modules)
        except BrokenExecutor:
            del _workers[worker]


@atexit.register
def stop_workers() -> None:
    """End the workers at once, whatever they are still importing."""
    while _workers:
        worker: Any = _workers.popitem()[0]
        worker.shutdown(kill_workers=True)
        # A queue's thread frees its locks. If Python exits meanwhile, they are reported as leaked.
        for thread in threading.enumerate() if not _workers else ():
            if thread.name == "QueueFeederThread":
                thread.join(_FEEDER_SECONDS)


def _ready_workers() -> list[Executor]:
    allowed = islice(_workers.items(), _n_processes.get() - 1)
    return [worker for worker, last in allowed if last.done() and not last.exception()]


def _begin() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    limit_threads(1)
    collect_garbage_seldom()


def collect_garbage_seldom() -> None:
    """Let Python seek reference cycles seldom, and not on its way out. Most objects stay.

    This is only for a process that is ours, and never for a caller's.
    """
    gc.set_threshold(_OBJECTS_WHILE_IMPORTING)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)


def load_for_good(*modules: str) -> None:
    """Import some modules. If garbage is collected seldom, spare that search all made so far."""
    missing = [import_module(module) for module in modules if module not in sys.modules]
    if gc.get_threshold()[0] == _OBJECTS_WHILE_IMPORTING:
        gc.set_threshold(_OBJECTS_WHILE_WORKING)
    if missing and gc.get_threshold()[0] == _OBJECTS_WHILE_WORKING:
        gc.freeze()


def limit_threads(threads: int | None) -> None:
    """Use at most this many threads. None means every core, or ``NUMBA_NUM_THREADS``."""
    global _thread_limit
    _thread_limit = threads and min(threads, _available())


def n_cores() -> int:
    """Return how many cores may be used."""
    return _thread_limit or _available()


def _available() -> int:
    if (wanted := os.environ.get("NUMBA_NUM_THREADS", "")).isdigit() and int(wanted):
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
