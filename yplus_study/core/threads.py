"""Working through blocks of spectra on several threads.

Kernels release Python's lock, as numpy does, so ordinary threads serve. numba's own come from
OpenMP on Linux, and would hang a user's program that starts a pool of processes afterwards.
"""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

import numpy as np

from yplus_study.core.arrays import Float32Array, IntArray
from yplus_study.core.spectra import BLOCK_VALUES, Spectra

S = TypeVar("S")
T = TypeVar("T")

#: Each thread holds a block of spectra, so this bounds the memory.
_MAX_THREADS = 16

_thread_limit: int | None = None


def map_blocks(
    work: Callable[[slice, Float32Array], T], spectra: Spectra, rows: IntArray, description: str
) -> Iterator[T]:
    """Yield what ``work`` makes of each of `Spectra.blocks`, in order, on several threads."""
    _keep_freed_blocks()
    parts = spectra.block_slices(len(rows), description)
    return map_in_threads(lambda part: work(part, spectra.read(rows[part])), parts)


def map_in_threads(work: Callable[[S], T], steps: Iterable[S]) -> Iterator[T]:
    """Yield ``work(step)`` for each step in order, while other threads work on the next few.

    What the caller adds up from them does not depend on the number of threads.
    """
    steps, n_threads = iter(steps), min(n_cores(), _MAX_THREADS)
    # The first step may compile the kernels. On this thread, Ctrl-C need not wait for that.
    yield from map(work, islice(steps, 1 if n_threads > 1 else None))
    pending: deque[Future[T]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        for step in steps:
            pending.append(pool.submit(work, step))
            if len(pending) > n_threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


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


@functools.cache
def _keep_freed_blocks() -> None:
    """Let the C library reuse the memory of a block, where it would ask the system for it anew.

    glibc keeps up to twice the largest piece that has been freed, if that was under 32 MiB.
    """
    np.empty(6 * BLOCK_VALUES, dtype=np.float32)
