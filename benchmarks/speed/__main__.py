"""Speed and memory, as ratios to peers and references that are timed in the same run.

    python -m benchmarks.speed [--only PARTS] [--write docs/performance.md]
    python -m benchmarks.speed --against COMMIT

The parts are field, command, scale, transitions, survey and all_else, separated by commas.
``--against`` times an earlier commit of this clone beside today's code, and nothing else.
All the data is synthetic. The scale part needs 4 GB in the temporary folder, and Linux.
"""

import argparse
import os
import tempfile
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # As the command does.

from astropy import units

from benchmarks.pages import replace_marked
from benchmarks.speed.earlier import bench_against
from benchmarks.speed.every import bench_every
from benchmarks.speed.scale import bench_scale, bench_survey, bench_transitions
from benchmarks.speed.timing import YPLUS, Report, best, command, hardware, median, write_cube
from benchmarks.stages import measure
from yplus_study import read, synthetic_field
from yplus_study.core.parallel import limit_threads

PEER_SAMPLE = 300


def time_peers(field):
    """lmfit on every spaxel, from a sample of them, and spectral-cube's stack.

    Each fit starts at the true line, which is lmfit at its quickest.
    """
    from lmfit.models import GaussianModel
    from spectral_cube import SpectralCube
    from spectral_cube.analysis_utilities import stack_spectra

    rows, sky, model = field.cube.reshape(-1, field.cube.shape[-1]), field.sky, GaussianModel()

    def fit_sample():
        for i in range(0, len(rows), len(rows) // PEER_SAMPLE):
            sigma = sky.fwhm_kms.flat[i] / 2.355
            start = {"center": sky.centre_kms.flat[i], "sigma": sigma}
            start["amplitude"] = 2.507 * sigma * sky.peak.flat[i]
            model.fit(rows[i].astype(float), model.make_params(**start), x=field.velocity_kms)

    kms = units.km / units.s
    with warnings.catch_warnings(action="ignore"):
        cube, surface = SpectralCube.read("field.fits"), sky.centre_kms * kms
        stacking = best(lambda: stack_spectra(cube, surface, v0=0 * kms, progressbar=False), 1)
        return best(fit_sample, 2) * len(rows) / PEER_SAMPLE + stacking


def bench_field(report, field):
    def ours():
        measure(read("field.fits"))

    ours()
    both = median(ours)
    work = "From cube to y+ in Python: faster than lmfit and `stack_spectra`"
    report.ratio(work, time_peers(field), both)
    limit_threads(1)
    report.ratio("The same on two threads: faster than on one", median(ours), both)
    limit_threads(None)


def bench_command(report):
    def run(*settings, **environment):
        return command(*YPLUS, *settings, "data.path=field.fits", "cache_dir=null", **environment)

    run()()  # Creates the MLflow store.
    one = median(run())
    windows = "windows.helium=[-132,-113],[-135,-110],[-138,-106],[-141,-100]"
    twenty, bare = (
        ("-m", "baseline.order=2,3,4,5,6", windows),
        ("tracking=none", "report.figures=false"),
    )
    for name, work in {
        "A run without tracking or figures": run(*bare),
        "The first run, which compiles": run(NUMBA_CACHE_DIR=str(Path("empty").absolute())),
        "`experiment=five_way`": run("experiment=five_way"),
        "A sweep of 20 baselines and windows": run(*twenty),
        "That sweep without tracking or figures": run(*twenty, *bare),
        "`yplus map`": run("map"),
    }.items():
        report.ratio(f"{name}, against one run", best(work, 1), one)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="field,command,scale,transitions,survey,all_else")
    parser.add_argument("--against", metavar="COMMIT", help="time only this, beside today's code")
    parser.add_argument("--repeats", type=int, default=5, help="of each timing of --against")
    parser.add_argument("--write", type=Path, help="page whose marked table is replaced")
    arguments = parser.parse_args()
    report, field, home = Report(), synthetic_field(), Path.cwd()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_cube("field.fits", field.cube)
        if arguments.against:
            arguments.only = ""
            bench_against(report, arguments.against, arguments.repeats)
        if "field" in arguments.only:
            bench_field(report, field)
        if "command" in arguments.only:
            bench_command(report)
        if "scale" in arguments.only:
            bench_scale(report, field)
        if "transitions" in arguments.only:
            bench_transitions(report, field)
        if "survey" in arguments.only:
            bench_survey(report)
        every = bench_every() if "all_else" in arguments.only else None
        os.chdir(home)
    report.say("", f"Hardware: {hardware()}.")
    if arguments.write and len(report.lines) > 4:
        replace_marked(arguments.write, "speed", "\n".join(report.lines))
    if arguments.write and every:
        replace_marked(arguments.write, "every", every)


if __name__ == "__main__":
    main()
