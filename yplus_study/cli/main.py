"""The entry point: picks the subcommand, and turns mistakes into messages."""

import os
import signal
import sys
from importlib import import_module

import yplus_study
from yplus_study.cli.help import HELP, SUBCOMMANDS, TOOLS
from yplus_study.cli.signals import Stopped, stopping_on_signals
from yplus_study.cli.streams import forgiving_output
from yplus_study.core.errors import YPlusError
from yplus_study.core.processes import collect_garbage_seldom

#: What these print is their result. The others write theirs to files.
_ONLY_PRINT = ("inspect", "lines")


def main() -> int:
    with forgiving_output() as output:
        only_prints = any(name in sys.argv[1:2] for name in _ONLY_PRINT)
        status = _run(sys.argv[1:])
        output.flush()
        # A reader that has seen enough, such as "head", is no fault.
        if output.failure and not isinstance(output.failure, BrokenPipeError):
            label = "Error" if only_prints else "Warning"
            kept = "" if only_prints else " Any result is in its folder."
            print(f"{label}: The output was lost ({output.failure}).{kept}", file=sys.stderr)
            return status or int(only_prints)
    return status


def _run(arguments: list[str]) -> int:
    if arguments[:1] in ([], ["-h"], ["--help"], ["help"]):
        print(HELP["measure"], end="")
        return 0 if arguments else 2
    if arguments == ["--version"]:
        print("yplus-study", yplus_study.__version__)
        return 0
    # Our matrices are too small to gain from threads, and one thread always rounds alike.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    collect_garbage_seldom()
    name = arguments.pop(0) if arguments[0] in SUBCOMMANDS else "measure"

    from yplus_study.core.progress import watched_by
    from yplus_study.io.terminal import progress_bar, warn

    try:
        with stopping_on_signals(), watched_by(progress_bar):
            if name in TOOLS:
                return int(import_module(f"yplus_study.cli.commands.{name}").main(arguments))
            from yplus_study.cli.launch import launch

            return launch(name, arguments)
    except (YPlusError, OSError) as error:
        warn(str(error), "Error")
        return 1
    except KeyboardInterrupt as stop:
        warn("Stopped before the work was done.", "Error")
        return 128 + (stop.number if isinstance(stop, Stopped) else signal.SIGINT)
