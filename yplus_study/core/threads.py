"""Sharing numerical work between threads.

numba's own threads come from OpenMP on Linux, and do not survive a fork. Kernels release Python's
lock instead, as numpy does, and run on ordinary threads that end with the call.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

S = TypeVar("S")
T = TypeVar("T")

#: Starting a thread takes about as long as the lightest kernel spends on this many values.
_VALUES_PER_THREAD = 50_000
#: Each step of `side_by_side` holds a block of spectra. Further cores share the work within a step.
_MAX_STEPS_AT_ONCE = 8

_max_threads: int | None = None
_thread = threading.local()


def in_parallel(task: Callable[..., None], n_values: int, *arguments: Any) -> None:
    """Call ``task(part, n_parts, *arguments)`` for every part, each on its own thread.

    Each part must write only its own share of the output, so that the result does not depend on
    the number of threads. ``n_values`` is the size of the work: small work stays on one thread.
    """
    n_parts = max(1, min(_allowed(), n_values // _VALUES_PER_THREAD))
    failures: list[Exception] = []

    def run(part: int) -> None:
        try:
            task(part, n_parts, *arguments)
        except Exception as error:
            failures.append(error)

    # Until the kernel has been compiled or loaded, only this thread enters it, so that Ctrl-C
    # does not have to wait for another thread's compiler.
    first_threaded = 1 if getattr(task, "is_loaded", True) else n_parts
    threads = [threading.Thread(target=run, args=(n,)) for n in range(first_threaded, n_parts)]
    for thread in threads:
        thread.start()
    for part in range(first_threaded):
        task(part, n_parts, *arguments)
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]


def side_by_side(work: Callable[[S], T], steps: Iterable[S]) -> Iterator[T]:
    """Yield ``work(step)`` for each step in order, while other threads work on the next ones.

    What the caller adds up from them does not depend on the number of threads.
    """
    steps, n_threads = iter(steps), min(_allowed(), _MAX_STEPS_AT_ONCE)
    # The first step loads the kernels, on this thread for the same reason as in `in_parallel`.
    yield from map(work, islice(steps, 1 if n_threads > 1 else None))
    pending: deque[Future[T]] = deque()
    share = _thread, "limit", _allowed() // n_threads
    with ThreadPoolExecutor(n_threads, initializer=setattr, initargs=share) as pool:
        for step in steps:
            pending.append(pool.submit(work, step))
            if len(pending) > n_threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def on_half_the_threads() -> Iterator[None]:
    """Limit this thread's work, while the steps of `side_by_side` keep the other cores busy.

    The caller does this, since a generator that is left unfinished would never lift the limit.
    """
    before, _thread.limit = getattr(_thread, "limit", None), max(1, _allowed() // 2)
    try:
        yield
    finally:
        _thread.limit = before


def limit_threads(threads: int | None) -> None:
    """Use at most this many threads. None means every core, or ``NUMBA_NUM_THREADS``."""
    global _max_threads
    _max_threads = threads and min(threads, _available())


def _allowed() -> int:
    return getattr(_thread, "limit", None) or _max_threads or _available()


def _available() -> int:
    if (wanted := os.environ.get("NUMBA_NUM_THREADS", "")).isdigit() and int(wanted):
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
