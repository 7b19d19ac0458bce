"""Speed and memory, as ratios to peers and references that are timed in the same run.

    python -m benchmarks.speed [--only field,command,scale] [--write docs/performance.md]

All the data is synthetic. The scale part needs 4 GB in the temporary folder, and Linux.
"""

import argparse
import itertools
import json
import os
import platform
import re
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

from benchmarks.pages import replace_marked
from yplus_study import Recipe, synthetic_field
from yplus_study.averaging.alignment import Alignment, _resample, _subtract_continuum
from yplus_study.averaging.average import accumulate, sum_groups
from yplus_study.config.schema import DataConfig, FieldConfig
from yplus_study.core.kernels import in_parallel, limit_threads
from yplus_study.decomposition.decompose import decompose
from yplus_study.io.sky.field import select_field
from yplus_study.io.spectra.read import read_observation
from yplus_study.pipeline import measure

YPLUS = sys.executable, "-m", "yplus_study"
PEER_SAMPLE = 300


class Report:
    def __init__(self):
        self.lines = []
        self.say("| Work | Measured | Target | Met | From |", "|---|--:|--:|---|---|")

    def say(self, *lines):
        self.lines += lines
        print(*lines, sep="\n", flush=True)

    def ratio(self, work, top, bottom, *, least=None, most=None):
        met = top / bottom >= least if least else top / bottom <= most if most else None
        target = f"≥ {least}×" if least else f"≤ {most}×" if most else ""
        self.row(
            work,
            f"{top / bottom:.{2 if top < 10 * bottom else 0}f}×",
            target,
            met,
            f"{top:.3g} s / {bottom:.3g} s",
        )

    def row(self, work, measured, target, met, source):
        self.say(
            f"| {work} | {measured} | {target} | "
            f"{'' if met is None else 'yes' if met else '**no**'} | {source} |"
        )


def best(work, repeats=3):
    """The shortest of several times, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def command(*arguments, status=0, **environment):
    def work():
        done = subprocess.run(
            arguments, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr

    return work


def write_cube(path, cube, columns=None, integers=False):
    """Write a (y, x, channel) field a plane at a time, repeated along x to fill ``columns``."""
    ny, nx, n_channels = cube.shape
    columns = columns or nx
    header = fits.Header({"SIMPLE": True, "BITPIX": 16 if integers else -32, "NAXIS": 3})
    header.update(NAXIS1=columns, NAXIS2=ny, NAXIS3=n_channels, BUNIT="K", BMAJ=0.044, BMIN=0.044)
    header.update(CTYPE1="GLON-CAR", CRVAL1=30.75, CRPIX1=(nx + 1) / 2, CDELT1=-1 / 120)
    header.update(CTYPE2="GLAT-CAR", CRVAL2=0.0, CRPIX2=(ny + 1) / 2, CDELT2=1 / 120)
    header.update(CTYPE3="VRAD", CRVAL3=-300.0, CRPIX3=1.0, CDELT3=0.5, CUNIT3="km/s")
    if integers:
        header.update(BSCALE=1e-4, BZERO=0.0, BLANK=-32768)
    with open(path, "wb") as file:  # noqa: PTH123
        file.write(header.tostring().encode())
        for channel in range(n_channels):
            plane = np.tile(cube[..., channel], -(-columns // nx))[:, :columns]
            file.write(
                (np.round(plane * 1e4).astype(">i2") if integers else plane.astype(">f4")).tobytes()
            )
        file.write(bytes(-file.tell() % 2880))
        os.fsync(file.fileno())


def load(path):
    return select_field(read_observation(DataConfig(path=path)), FieldConfig()).spectra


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
        return best(lambda: measure(load("field.fits"), Recipe(**settings)))

    spectra = load("field.fits")
    result = measure(spectra)
    rows, catalog = np.flatnonzero(result.catalog.n_components), result.catalog
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitting, stacking = time_peers(field, catalog.centre_kms)
    whole = ours()
    reading = best(
        lambda: np.ascontiguousarray(np.moveaxis(fits.getdata("field.fits"), 0, -1), "f4")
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
    report.ratio("The same: slower than reading and transposing the cube", whole, reading, most=30)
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
        for threads in (1, 2) * 6:
            limit_threads(threads)
            times[threads].append(best(work, 1 if "decomposition" in name else 10))
        report.ratio(f"Two threads against one: {name}", min(times[1]), min(times[2]), least=least)
    limit_threads(None)
    return fitting + stacking


def bench_command(report, peers):
    caches = (f"cache_dir=cache{n}" for n in itertools.count())

    def uncached(*settings, **environment):
        return lambda: command(
            *YPLUS, "data.path=field.fits", next(caches), *settings, **environment
        )()

    uncached()()  # Creates the MLflow store.
    one = best(uncached(), 2)
    if peers:
        report.ratio(
            "The command, tracked and with figures: faster than the peers", peers, one, least=25
        )
    report.ratio(
        "`experiment=five_way` against one run",
        best(uncached("experiment=five_way"), 1),
        one,
        most=2.5,
    )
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
    first = best(uncached(NUMBA_CACHE_DIR=str(Path("kernels").absolute())), 1)
    report.row(
        "Compiling, on the first run only",
        f"{first - one:.0f} s",
        "",
        None,
        f"{first:.3g} s − {one:.3g} s",
    )


def watched(*settings):
    """Run the command. Returns its time, peak private memory and bytes read from disk."""
    start, peak, read = time.perf_counter(), 0, 0
    process = subprocess.Popen(
        [*YPLUS, *settings], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        try:
            counters = "".join(
                Path(f"/proc/{process.pid}/{name}").read_text() for name in ("status", "io")
            )
            peak = max(peak, 1024 * int(re.search(r"RssAnon:\s*(\d+)", counters)[1]))
            read = int(re.search(r"\nread_bytes: (\d+)", counters)[1])
        except (OSError, TypeError):
            pass
        time.sleep(0.01)
    assert process.returncode == 0, settings
    return time.perf_counter() - start, peak, read


def bench_scale(report, field):
    def growth(small, large, **settings):
        recipe = Recipe(weighting="noise", **settings)
        return tuple(
            best(lambda path=path: measure(load(path), recipe), 2) for path in (large, small)
        )

    write_cube("tenth.fits", field.cube[40:88, 75:125])
    write_cube("ten_times.fits", field.cube[40:88, 75:125], 500)
    selections = (
        {"selection": "all"},
        {"selection": "snr_max"},
        {"selection": "snr_max", "criterion": "predicted"},
    )
    times = [
        growth("tenth.fits", "ten_times.fits", method=method, **selection)
        for method in ("calibrated", "published", "average_only")
        for selection in selections
    ]
    worst = max(times, key=lambda pair: pair[0] / pair[1])
    report.ratio("24,000 against 2,400 spectra: worst selection and method", *worst, most=12)
    write_cube("ten_times.fits", field.cube, 2000)
    report.ratio(
        "240,000 (streamed) against 24,000 spectra (in memory)",
        *growth("field.fits", "ten_times.fits"),
        most=12,
    )
    Path("ten_times.fits").unlink()

    for kind in ("scaled integers", "floats"):
        write_cube("survey.fits", field.cube, 4440, integers=kind != "floats")
        seconds, peak, _ = watched("data.path=survey.fits")
        report.row(
            f"4,440 × 120 × 1,201 {kind}: private memory",
            f"{peak / 1e9:.2f} GB",
            "< 1 GB",
            peak < 1e9,
            f"in {seconds:.0f} s",
        )
    seconds, peak, _ = watched("map", "data.path=survey.fits", "map.target_error=0.003")
    report.row(
        "A map of that cube: private memory",
        f"{peak / 1e9:.2f} GB",
        "< 1 GB",
        peak < 1e9,
        f"in {seconds:.0f} s",
    )
    with Path("survey.fits").open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    circle = "field=circle", "field.centre=[30.75,0]", "field.radius_arcmin=5"
    seconds, _, read = watched("data.path=survey.fits", *circle)
    share = read / Path("survey.fits").stat().st_size
    report.row(
        "A circle of 5′ in that cube: share of the file read from disk",
        f"{share:.1%}",
        "its own rows: 17%",
        share < 1 / 6,
        f"in {seconds:.0f} s",
    )


def hardware():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = name[1] if name else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="field,command,scale")
    parser.add_argument("--write", type=Path, help="page whose marked table is replaced")
    arguments = parser.parse_args()
    report, field, home = Report(), synthetic_field(), Path.cwd()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_cube("field.fits", field.cube)
        peers = bench_field(report, field) if "field" in arguments.only else None
        if "command" in arguments.only:
            bench_command(report, peers)
        if "scale" in arguments.only:
            bench_scale(report, field)
        os.chdir(home)
    report.say("", f"Hardware: {hardware()}.")
    if arguments.write:
        replace_marked(arguments.write, "speed", "\n".join(report.lines))


if __name__ == "__main__":
    main()
