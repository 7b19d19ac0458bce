"""Speed and memory, as ratios to peers and references that are timed in the same run.

    python -m benchmarks.speed [--only PARTS] [--write docs/performance.md]

The parts are field, command, compile, scale, transitions and survey, separated by commas.
All the data is synthetic. The scale part needs 4 GB in the temporary folder, and Linux.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # As the command does.

import numpy as np
from astropy import units
from astropy.io import fits

from benchmarks.first_run import bench_first_run
from benchmarks.pages import replace_marked
from benchmarks.scale import bench_scale, bench_survey, bench_transitions
from benchmarks.timing import (
    YPLUS,
    Report,
    best,
    command,
    hardware,
    median,
    medians_in_turn,
    write_cube,
)
from yplus_study import Recipe, read, synthetic_field
from yplus_study.averaging.alignment import Alignment, _resample, _subtract_continuum
from yplus_study.averaging.average import accumulate, sum_groups
from yplus_study.core.threads import in_parallel, limit_threads
from yplus_study.decomposition.decompose import decompose
from yplus_study.pipeline import measure

PEER_SAMPLE = 300


def time_peers(field, centre_kms):
    """lmfit on every spaxel, from a sample of them, and spectral-cube's stack."""
    from lmfit.models import GaussianModel
    from spectral_cube import SpectralCube
    from spectral_cube.analysis_utilities import stack_spectra

    rows, model, v = (
        field.cube.reshape(-1, len(field.velocity_kms)),
        GaussianModel(),
        field.velocity_kms,
    )
    sample = rows[:: len(rows) // PEER_SAMPLE].astype(float)
    cube, kms = SpectralCube.read("field.fits"), units.km / units.s
    surface = centre_kms.reshape(field.cube.shape[:2]) * kms
    fitting = best(lambda: [model.fit(row, model.guess(row, x=v), x=v) for row in sample], 2)
    stacking = best(lambda: stack_spectra(cube, surface, v0=0 * kms, progressbar=False), 1)
    return fitting * len(rows) / len(sample), stacking


def bench_field(report, field):
    def ours(**settings):
        return best(lambda: measure(read("field.fits"), Recipe(**settings)))

    spectra = read("field.fits")
    result = measure(spectra)
    rows, catalog = np.flatnonzero(result.catalog.n_components), result.catalog
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitting, stacking = time_peers(field, catalog.centre_kms)
    whole, reading = medians_in_turn(
        lambda: measure(read("field.fits")),
        lambda: np.ascontiguousarray(np.moveaxis(fits.getdata("field.fits"), 0, -1), "f4"),
    )
    alignment = Alignment.of(spectra, catalog.centre_kms, rows, Recipe())

    def average():
        sum_groups(alignment, rows, 0 * rows, np.ones(len(spectra)), catalog)

    report.ratio(
        "Cube to calibrated y+: faster than lmfit plus `stack_spectra`",
        fitting + stacking,
        whole,
        least=100,
    )
    report.ratio("The same: slower than reading and transposing the cube", whole, reading, most=12)
    given = median(lambda: measure(read("field.fits"), Recipe(), catalog))
    report.ratio("The same, with a catalogue in place of the decomposition", given, reading)
    report.ratio(
        "Align and average: faster than `stack_spectra`", stacking, best(average), least=50
    )
    for weighting in ("noise", "intensity_noise"):
        times = (ours(weighting=weighting, selection=name) for name in ("snr_max", "all"))
        report.ratio(f"Measured `snr_max` against `all`, `{weighting}`", *times, most=2)
    first = rows[:800]
    block, (start, step) = spectra.read(first), alignment.axes(first)
    aligned = np.empty((len(first), len(alignment.velocity_kms)), dtype=np.float32)
    sums, ones = np.zeros((1, 3, aligned.shape[1])), np.ones(len(first))

    def averaging_kernels():
        for _ in range(25):
            trend = np.empty((len(first), 2))
            in_parallel(
                _subtract_continuum,
                block.size,
                block,
                start,
                step,
                np.array(Recipe().baseline_windows),
                trend,
            )
            in_parallel(
                _resample,
                block.size,
                block,
                (alignment.velocity_kms[0] - start) / step,
                ones,
                aligned,
            )
            accumulate(aligned, 0 * first, ones, ones, sums)

    for name, work, least in [
        ("the decomposition", lambda: decompose(spectra, Recipe()), 1.6),
        ("the kernels that align and average", averaging_kernels, 1.6),
        ("aligning and averaging, with its copying and bookkeeping", average, None),
    ]:
        times = {1: [], 2: []}
        for threads in (1, 2) * 3:
            limit_threads(threads)
            times[threads].append(best(work, 1 if "decomposition" in name else 10))
        report.ratio(f"Two threads against one: {name}", min(times[1]), min(times[2]), least=least)
    limit_threads(None)
    return fitting + stacking


def whole_run(seed):
    """The seconds until y+ is printed, and until the command ends, on a field that is new."""
    write_cube("new.fits", synthetic_field(seed=seed).cube)
    start = time.perf_counter()
    with subprocess.Popen([*YPLUS, "data.path=new.fits"], stdout=subprocess.PIPE) as process:
        shown = [time.perf_counter() for line in process.stdout if line.startswith(b"  y+ = ")]
    assert process.returncode == 0
    return shown[0] - start, time.perf_counter() - start


def bench_command(report, peers):
    caches = (f"cache_dir=cache{n}" for n in itertools.count())

    def uncached(*settings):
        command(*YPLUS, "data.path=field.fits", next(caches), *settings)()

    uncached()  # Creates the MLflow store.
    shown, one = np.median([whole_run(seed) for seed in range(1, 6)], axis=0)
    if peers:
        work = "The command, tracked and with figures: faster than the peers"
        report.ratio(work, peers, one, least=60)
        report.ratio("Until y+ is on the screen: faster than the peers", peers, shown, least=100)
    five = median(lambda: uncached("experiment=five_way"))
    report.ratio("`experiment=five_way` against one run", five, one, most=2.5)
    windows = "windows.helium=[-132,-113],[-135,-110],[-138,-106],[-141,-100]"
    twenty = median(lambda: uncached("-m", "baseline.order=2,3,4,5,6", windows))
    report.ratio("A sweep of 20 baselines and windows against one run", twenty, one, most=4)
    inspecting, imports = medians_in_turn(
        command(*YPLUS, "inspect", "field.fits"),
        command(sys.executable, "-c", "import astropy.io.fits, astropy.wcs"),
    )
    work = "`yplus inspect` against importing `astropy.io.fits` and `astropy.wcs`"
    report.ratio(work, inspecting, imports, most=2)
    if peers:
        needed = "import hydra, astropy.table, astropy.wcs, numba, lmfit"
        floor = median(command(sys.executable, "-c", needed))
        report.ratio("Only importing what y+ needs: faster than the peers", peers, floor)
    mapping = command(*YPLUS, "map", "data.path=field.fits", "cache_dir=null", "hydra.run.dir=map")
    seconds = best(mapping, 1)
    n_bins = json.loads(Path("map/result.json").read_text())["n_bins"]
    report.ratio(f"`yplus map` with {n_bins} bins against one run", seconds, one, most=5)
    astropy = best(command(sys.executable, "-c", "import astropy.io.fits"), 7)
    report.ratio(
        "`yplus --help` against importing `astropy.io.fits`",
        best(command(*YPLUS, "--help"), 7),
        astropy,
        most=2,
    )
    mistake = best(command(*YPLUS, "data=demo", "baseline.ordr=3", status=1), 7)
    report.ratio("A misspelt key against the same", mistake, astropy, most=2)
    mistake = best(command(*YPLUS, "data=demo", "baseline.order=99", status=1), 7)
    report.ratio("An impossible value against the same", mistake, astropy, most=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="field,command,compile,scale,transitions,survey")
    parser.add_argument("--write", type=Path, help="page whose marked table is replaced")
    arguments = parser.parse_args()
    report, field, home = Report(), synthetic_field(), Path.cwd()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_cube("field.fits", field.cube)
        peers = bench_field(report, field) if "field" in arguments.only else None
        if "command" in arguments.only:
            bench_command(report, peers)
        if "compile" in arguments.only:
            bench_first_run(report)
        if "scale" in arguments.only:
            bench_scale(report, field)
        if "transitions" in arguments.only:
            bench_transitions(report, field)
        if "survey" in arguments.only:
            bench_survey(report)
        os.chdir(home)
    report.say("", f"Hardware: {hardware()}.")
    if arguments.write:
        replace_marked(arguments.write, "speed", "\n".join(report.lines))


if __name__ == "__main__":
    main()
