"""Tab completion after a command, a study or a file, none of which Hydra's own expects."""

import os
import re

from yplus_study.cli.help import HELP, SUBCOMMANDS

_QUERY = "-sc", "--shell-completion"


def is_query(arguments: list[str]) -> bool:
    """Whether the shell is asking what may follow the line in ``COMP_LINE``."""
    return (
        arguments[0] in _QUERY and arguments[-1].startswith("query=") and "COMP_LINE" in os.environ
    )


def command_to_complete() -> str | None:
    """Leave only settings in the line for Hydra to complete, and return its command.

    The names of our commands are printed if one may come next. Where only the name of a file can
    follow, the result is None, and the shell offers those itself.
    """
    program, *before, last = re.split(r"\s+", os.environ["COMP_LINE"].lstrip())
    if not before:
        print(*(name for name in SUBCOMMANDS if name.startswith(last)))
    command = before[0] if before and before[0] in SUBCOMMANDS else "measure"
    settings = [word for word in before if re.match(r"[+~]*[\w./]+=\w+$", word)]
    os.environ["COMP_LINE"] = " ".join([program, *settings, last])
    return command if command in HELP and not last.startswith("-") else None
