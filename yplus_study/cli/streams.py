"""A failure to print must not abort a run, whether the output is closed, full, or only ASCII."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from yplus_study.core.names import spelled_out


class ForgivingStream:
    """A text stream that spells out what it cannot encode, and drops all after a failed write."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        encoding = self.stream.encoding or "utf-8"
        with self._forgiving():
            self.stream.write(
                text if text.isascii() else "".join(_spelled(x, encoding) for x in text)
            )
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            self.stream.flush()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            # Python flushes once more on the way out, and that must succeed.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self.stream.fileno())


@contextmanager
def forgiving_output() -> Iterator[ForgivingStream]:
    """Wrap standard output and standard error inside the block, and yield the former."""
    output, errors = ForgivingStream(sys.stdout), ForgivingStream(sys.stderr)
    with redirect_stdout(cast(TextIO, output)), redirect_stderr(cast(TextIO, errors)):
        try:
            yield output
        finally:
            output.flush()


def _spelled(character: str, encoding: str) -> str:
    with suppress(UnicodeEncodeError):
        character.encode(encoding)
        return character
    return spelled_out(character) or "?"
