"""Processes that do a command's tracking, and a sweep's drawing, while the command goes on.

Each is forked once, and is then sent its work. After a fork both processes must copy every page
that they write to, which for each run of a sweep would cost half as much again as its figures.
"""

import functools
import itertools
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any, TypeVar, cast

from yplus_study.workflows import second_core

T = TypeVar("T")


class Helper:
    """A process that makes calls in the order in which they are sent."""

    def __init__(self, pipe: "Connection[Any, Any]") -> None:
        self._pipe, self._tickets = pipe, itertools.count()
        #: A list with the result of each call, or an empty one if it failed.
        self._answers: dict[int, list[Any]] = {}

    def submit(self, call: Callable[[], T]) -> Callable[[], T]:
        """Send a call that is safe to repeat, and return a function that waits for its result.

        If the call fails there, that function makes it again here, which raises the error.
        """
        ticket = next(self._tickets)
        try:
            self._pipe.send((ticket, pickle.dumps(call)))
        except Exception:  # The helper has died, or the call cannot be pickled.
            self._answers[ticket] = []

        @functools.cache
        def result() -> T:
            with suppress(EOFError, OSError):
                while ticket not in self._answers:
                    self._answers.update([self._pipe.recv()])
            answer = self._answers.pop(ticket, [])
            return cast(T, answer[0]) if answer else call()

        return result


def _serve(pipe: "Connection[Any, Any]") -> None:
    while True:
        ticket, call = pipe.recv()
        answer = []
        with suppress(Exception):
            answer.append(pickle.loads(call)())
        # If the command has been killed, what it had sent is still worth finishing.
        with suppress(OSError):
            pipe.send((ticket, answer))


class _Team(ExitStack):
    """The helpers that have been started, by name. They end with the ``with`` block."""

    def __init__(self) -> None:
        super().__init__()
        self.members: dict[str, Helper] = {}


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


@contextmanager
def with_helpers() -> Iterator[None]:
    """Let the block start helpers. They last until the outermost such block ends."""
    if _team.get() is not None:
        yield
        return
    with _Team() as team:
        token = _team.set(team)
        try:
            yield
        finally:
            _team.reset(token)


def helper(name: str, *, start: bool = True) -> Helper | None:
    """Return the helper of that name, and start it if need be. None if there cannot be one."""
    if (team := _team.get()) is None:
        return None
    if name not in team.members and start and second_core.can_fork():
        pipe = team.enter_context(second_core.forked(_serve))
        team.members[name] = Helper(pipe)
    return team.members.get(name)


def before_helpers_end(callback: Callable[[], None]) -> None:
    """Put a call off until the end of `with_helpers`, or make it now if there are no helpers."""
    if (team := _team.get()) is not None and team.members:
        team.callback(callback)
    else:
        callback()
