"""The entry point: picks the subcommand, and turns mistakes into messages."""

import codecs
import os
import signal
import sys
from importlib import import_module
from typing import Any

import yplus_study
from yplus_study.cli import completion
from yplus_study.cli.help import HELP, SUBCOMMANDS, TOOLS
from yplus_study.core.errors import OUT_OF_MEMORY, YPlusError
from yplus_study.core.interrupts import interruptible
from yplus_study.core.names import in_ascii
from yplus_study.core.parallel import ONE_BLAS_THREAD, collect_garbage_seldom, stop_workers


def main() -> int:
    arguments = sys.argv[1:]
    codecs.register_error("spell_out", _spell_out)
    for stream in sys.stdout, sys.stderr:
        getattr(stream, "reconfigure", dict)(errors="spell_out")
    if arguments[:1] in ([], ["-h"], ["--help"], ["help"]):
        print(HELP["measure"], end="")
        return 0 if arguments else 2
    if arguments == ["--version"]:
        print("yplus-study", yplus_study.__version__)
        return 0
    os.environ.update(ONE_BLAS_THREAD)
    collect_garbage_seldom()
    # A scheduler's request to stop is then the same as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    name = arguments.pop(0) if arguments[0] in SUBCOMMANDS else "measure"
    if arguments and completion.is_query(arguments):
        if not (completed := completion.command_to_complete()):
            return 0
        name = completed

    from yplus_study.core.progress import watched_by
    from yplus_study.io.terminal import progress_bar, warn

    try:
        with interruptible(), watched_by(progress_bar):
            if name in TOOLS:
                return int(import_module(f"yplus_study.cli.commands.{name}").main(arguments))
            from yplus_study.cli.launch import launch

            return launch(name, arguments).status
    except (YPlusError, OSError, MemoryError) as error:
        warn(OUT_OF_MEMORY if isinstance(error, MemoryError) else str(error), "Error")
        return 1
    except KeyboardInterrupt:
        warn("Stopped before the work was done.", "Error")
        return 128 + signal.SIGINT
    finally:
        stop_workers()


def _spell_out(error: Any) -> tuple[str, int]:
    """Write what the terminal's encoding lacks in ASCII, such as α as "alpha"."""
    return in_ascii(error.object[error.start : error.end]), error.end
