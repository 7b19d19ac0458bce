"""Letting a sweep go on to its next run while two helper processes draw the last one's figures.

The helpers are forked once, and are sent their jobs. After a fork both processes must copy every
page that they write to, so a fork for each run would cost half as much again as its figures.
"""

import itertools
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any

from yplus_study.workflows import second_core

Job = Callable[[], None]


class _Helper:
    """A process that does batches of jobs in the order in which they are sent."""

    def __init__(self, pipe: "Connection[Any, Any]") -> None:
        self._pipe, self._tickets = pipe, itertools.count()
        self._succeeded: dict[int, bool] = {}

    @staticmethod
    def serve(pipe: "Connection[Any, Any]") -> None:
        # Where three processes share two cores, the sweep's own is the one that all wait for.
        os.nice(5)
        while True:
            ticket, jobs = pipe.recv()
            succeeded = False
            with suppress(Exception):
                for job in pickle.loads(jobs):
                    job()
                succeeded = True
            pipe.send((ticket, succeeded))

    @contextmanager
    def doing(self, jobs: Sequence[Job]) -> Iterator[None]:
        """Have jobs that only write files done there, while the block runs.

        If they fail there, they are done again here after the block, which raises the error.
        """
        ticket = next(self._tickets)
        try:
            self._pipe.send((ticket, pickle.dumps(jobs)))
        except Exception:  # The helper has died, or a job cannot be pickled.
            self._succeeded[ticket] = False
        try:
            yield
        finally:
            succeeded = self._wait_for(ticket)
        for job in () if succeeded else jobs:
            job()

    def _wait_for(self, ticket: int) -> bool:
        with suppress(EOFError, OSError):
            while ticket not in self._succeeded:
                self._succeeded.update([self._pipe.recv()])
        return self._succeeded.pop(ticket, False)


class _Helpers(ExitStack):
    """Two helpers, which start when they are first wanted and end with the ``with`` block."""

    _turns: Iterator[_Helper] | None = None

    def in_turn(self) -> Iterator[_Helper] | None:
        """Return the helpers in an endless round, or None if this process may not fork."""
        if self._turns is None and second_core.can_fork():
            pipes = [self.enter_context(second_core.forked(_Helper.serve)) for _ in range(2)]
            self._turns = itertools.cycle(map(_Helper, pipes))
        return self._turns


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


_helpers: ContextVar[_Helpers | None] = ContextVar("helpers", default=None)
_overlap: ContextVar[Overlap | None] = ContextVar("overlap", default=None)


@contextmanager
def with_helpers() -> Iterator[None]:
    """Let the runs inside the block use `leave_running`."""
    with _Helpers() as helpers:
        token = _helpers.set(helpers)
        try:
            yield
        finally:
            _helpers.reset(token)


def leave_running(jobs: Sequence[Job], then: Sequence[Job]) -> bool:
    """Give jobs to the helpers if an `Overlap` will wait for them, and return whether it will.

    ``then`` is done in this process, once they and those of every earlier run have ended.
    """
    overlap, helpers = _overlap.get(), _helpers.get()
    if overlap is None or helpers is None or (turns := helpers.in_turn()) is None:
        return False
    for job in then:
        overlap.callback(job)
    for share in filter(None, (jobs[::2], jobs[1::2])):
        overlap.enter_context(next(turns).doing(share))
    overlap.has_jobs = True
    return True
