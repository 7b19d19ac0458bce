"""The entry point: picks the subcommand, and turns mistakes into messages."""

import os
import signal
import sys
from importlib import import_module

import yplus_study
from yplus_study.cli.signals import Stopped, stopping_on_signals
from yplus_study.cli.streams import forgiving_output
from yplus_study.core.errors import YPlusError
from yplus_study.running.processes import collect_garbage_seldom

HELP = """\
Average radio recombination line spectra and measure the helium abundance ratio y+.

Usage
  yplus data.path=FILE [KEY=VALUE ...]      measure y+ in a cube or a list of spectra
  yplus STUDY.yaml [KEY=VALUE ...]          the same, with the settings in a file
  yplus -m KEY=A,B,C ...                    sweep over settings, and compare the runs
  yplus init FILE                           write a study.yaml that suits a file
  yplus inspect FILE [--json]               show how a file is understood
  yplus lines LOW HIGH                      the α lines of a band, and their interlopers

  yplus check data.path=FILE [KEY=VALUE]    a run, and the tests that a referee would ask for
  yplus map data.path=FILE [KEY=VALUE ...]  y+ across the field
  yplus survey data.path='tiles/*.fits'     catalogues and Galactic models of y+
  yplus stack data.path=FILES               the mean of several transitions, as FITS
  yplus simulate [KEY=VALUE ...]            the paper's Monte Carlo study

  yplus compare [FOLDER ...]                runs side by side, with an HTML report
  yplus ui                                  MLflow's table of the runs, in a browser
  yplus rerun RUN_ID_OR_FOLDER              repeat a run or a sweep, and say whether it reproduced
  yplus upload FOLDER ...                   send runs to MLflow after an outage

Examples
  yplus data=demo experiment=five_way       the paper's five averages, on synthetic data
  yplus data.path=cube.fits field=w43 weighting=noise selection=snr_max
  yplus data.path=cube.fits 'windows.helium=[-138,-106]' baseline.order=3
  yplus -m data.path=cube.fits baseline.order=3,4,5 launcher=joblib

Main settings, default first
  field        all, w43, box, circle, file
  catalog      fit, table, maps, tracer, sources
  weighting    intensity_noise, noise, uniform, power, map
  selection    all, snr_max
  method       calibrated, published, average_only
  tracking     local, none
  experiment   five_way, weighting, baseline_order, helium_window, field, injection

Velocities are in km/s. Quote brackets, or the shell may take them.
hydra.run.dir=DIR names the output folder; by default it is a new one under outputs.
"yplus --cfg job" prints every setting, and "yplus --hydra-help" Hydra's own flags.
"""
SUBCOMMANDS = (
    *("init", "inspect", "lines", "check", "map", "survey", "stack", "simulate"),
    *("compare", "ui", "rerun", "upload"),
)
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
        print(HELP, end="")
        return 0 if arguments else 2
    if arguments == ["--version"]:
        print("yplus-study", yplus_study.__version__)
        return 0
    # Our matrices are too small to gain from threads, and one thread always rounds alike.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    collect_garbage_seldom()
    name = arguments.pop(0) if arguments[0] in SUBCOMMANDS else "run"

    from yplus_study.core.progress import watched_by
    from yplus_study.reporting.terminal import progress_bar, warn

    try:
        with stopping_on_signals(), watched_by(progress_bar):
            return int(import_module(f"yplus_study.cli.{name}").main(arguments))
    except (YPlusError, OSError) as error:
        warn(str(error), "Error")
        return 1
    except KeyboardInterrupt as stop:
        warn("Stopped before the work was done.", "Error")
        return 128 + (stop.number if isinstance(stop, Stopped) else signal.SIGINT)
