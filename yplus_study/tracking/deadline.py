"""A limit on the whole of a request to a server.

The timeouts of HTTP libraries apply to each read, so a server that sends a byte at a time would
hold a run for ever.
"""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

#: A request may take this long. One with a file also has time for it at the second rate.
REQUEST_SECONDS, _BYTES_PER_SECOND = 30.0, 50_000
_DOWNLOAD_SECONDS = 300.0


def within(seconds: float, request: Callable[[], T]) -> T:
    """Return the answer to a request, or leave it to its thread and raise `TimeoutError`."""
    answer: Future[T] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(seconds)


class ClientWithDeadlines:
    """An MLflow client whose every method ends in time."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            seconds = _DOWNLOAD_SECONDS if name == "download_artifacts" else REQUEST_SECONDS
            if name == "log_artifact":
                seconds += Path(arguments[1]).stat().st_size / _BYTES_PER_SECOND
            return within(
                seconds, functools.partial(getattr(self._client, name), *arguments, **options)
            )

        return call
