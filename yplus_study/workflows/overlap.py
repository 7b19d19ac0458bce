"""Letting a sweep go on to its next run while two helpers draw the last one's figures."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from yplus_study.workflows.helpers import Helper, helper

Job = Callable[[], None]


class Overlap(ExitStack):
    """Jobs that a run has left to the helpers. Leaving the ``with`` block waits for them."""

    has_jobs = False

    @contextmanager
    def offered(self) -> Iterator[None]:
        """Take the jobs that are given to `leave_running` inside the block."""
        token = _overlap.set(self)
        try:
            yield
        finally:
            _overlap.reset(token)


_overlap: ContextVar[Overlap | None] = ContextVar("overlap", default=None)
_turns = itertools.cycle(["first drawer", "second drawer"])


def leave_running(jobs: Sequence[Job], then: Sequence[Job]) -> bool:
    """Give jobs to the helpers if an `Overlap` will wait for them, and return whether it will.

    ``then`` is done in this process, once they and those of every earlier run have ended.
    """
    if (overlap := _overlap.get()) is None:
        return False
    shares = [share for share in (jobs[::2], jobs[1::2]) if share]
    drawers = [own for _ in shares if (own := helper(next(_turns)))]
    if len(drawers) < len(shares):
        return False
    for job in then:
        overlap.callback(job)
    for drawer, share in zip(drawers, shares, strict=True):
        overlap.enter_context(_left_to(drawer, share))
    overlap.has_jobs = True
    return True


@contextmanager
def _left_to(drawer: Helper, jobs: Sequence[Job]) -> Iterator[None]:
    wait = drawer.submit(functools.partial(_do_each, jobs))
    try:
        yield
    except BaseException:
        # Nothing may write to a run's folder after it has ended.
        with suppress(Exception):
            wait()
        raise
    wait()


def _do_each(jobs: Sequence[Job]) -> None:
    for job in jobs:
        job()
