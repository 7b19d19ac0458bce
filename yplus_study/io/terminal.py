"""Text, tables and progress bars in the terminal. Progress and problems go to standard error."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from yplus_study.io.files import readable
from yplus_study.settings.credentials import redact

#: No table is wider than this many characters.
WIDTH = 100
#: Work that ends sooner than this shows no progress bar.
_PATIENCE_SECONDS = 0.3


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = 1000
    return console


def _text(text: str, style: str = "") -> Text:
    """Users' text, with neither markup nor control codes taking effect."""
    return Text(
        re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", readable(redact(text))), style
    )


def say(text: str = "", style: str = "") -> None:
    _print(_console(), _text(text, style), soft_wrap=True)


def warn(text: str, label: str = "Warning") -> None:
    line = Text(f"{label}: ", "bold red" if label == "Error" else "yellow") + _text(text)
    _print(_console(stderr=True), line, soft_wrap=True)


def _print(console: Console, content: Text | Table, **options: Any) -> None:
    """A failure to print must not abort a run. rich exits if it finds that a pipe is closed."""
    with suppress(OSError, SystemExit):
        console.print(content, **options)


def print_notices(summary: Mapping[str, Any]) -> None:
    """Print the warnings of a summary in full, and its notes by their codes alone."""
    for message in summary["warnings"]:
        warn(message)
    if codes := dict.fromkeys(x["code"] for x in summary["notices"] if x["level"] == "note"):
        brief = "; ".join(code.replace("_", " ") for code in codes)
        warn(f"{brief}. The JSON has these in full, under notices.", "Note")


def nearby(path: Path) -> str:
    """Shorten a path to one from the working folder, if it lies under that folder."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def progress_bar(steps: Sequence[Any], description: str) -> Iterator[Any]:
    """A `Watcher` that draws a bar once the work proves long."""
    started, console, bar = time.monotonic(), _console(stderr=True), None
    with ExitStack() as stack:
        for done, step in enumerate(steps):
            if (
                bar is None
                and console.is_terminal
                and time.monotonic() - started > _PATIENCE_SECONDS
            ):
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=console, transient=True))
                bar.add_task(description, total=len(steps))
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)
            yield step


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], first_number: int) -> str:
    """Print a table whose columns from ``first_number`` on are numbers, and return it as text."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        text = _text(heading.replace(" ", "\n"))
        table.add_column(text, justify="right" if i >= first_number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    console = _console()
    console.width = min(console.width, WIDTH)
    _print(console, table)
    plain = Console(width=WIDTH, color_system=None)
    with plain.capture() as captured:
        plain.print(table)
    return captured.get()


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(14, *map(len, facts))
    for name, text in facts.items():
        say(f"  {name:<{width}}  {text}")
