"""Time and memory on large cubes, on many transitions, and on surveys."""

import json
import os
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.spectra import hydrogen_mhz
from benchmarks.timing import best, watched, write_cube
from yplus_study import Recipe, read, synthetic_field
from yplus_study.cli.main import main
from yplus_study.io.spectra.cube import _CubeRows
from yplus_study.pipeline import measure
from yplus_study.tracking import inputs


def passes(path, n_spectra):
    """How many times the command reads a cube, for its checksum or for its spectra."""
    arguments = ["yplus", f"data.path={path}", "tracking=none", "report.figures=false"]
    counts, read_into = [], _CubeRows.read_into

    def counted(self, rows, out):
        counts.append(len(rows))
        return read_into(self, rows, out)

    with (
        mock.patch("sys.argv", arguments),
        mock.patch.object(_CubeRows, "read_into", counted),
        mock.patch.object(inputs, "sha256_of", wraps=inputs.sha256_of) as checksum,
        redirect_stdout(None),
    ):
        assert main() == 0
    return checksum.call_count + sum(counts) / n_spectra


def bench_scale(report, field):
    def growth(small, large, **settings):
        recipe = Recipe(weighting="noise", **settings)
        return tuple(
            best(lambda path=path: measure(read(path), recipe), 2) for path in (large, small)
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
    n = passes("ten_times.fits", 240_000)
    report.row("Passes over that streamed cube", f"{n:.1f}", "3", round(n, 1) <= 3, "")
    Path("ten_times.fits").unlink()

    for kind in ("scaled integers", "floats"):
        write_cube("survey.fits", field.cube, 4440, integers=kind != "floats")
        seconds, peak, _ = watched("data.path=survey.fits")
        report.memory(f"4,440 × 120 × 1,201 {kind}: private memory", seconds, peak)
    seconds, peak, _ = watched("map", "data.path=survey.fits", "map.target_error=0.003")
    report.memory("A map of that cube: private memory", seconds, peak)
    seconds, peak, _ = watched("survey", "data.path=survey.fits", "survey.target_error=0.003")
    report.memory("That cube as the tile of a survey: private memory", seconds, peak)

    with Path("survey.fits").open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    circle = "field=circle", "field.centre=[30.75,0]", "field.radius_arcmin=5"
    seconds, _, from_disk = watched("data.path=survey.fits", *circle)
    share = from_disk / Path("survey.fits").stat().st_size
    report.row(
        "A circle of 5′ in that cube: share of the file read from disk",
        f"{share:.1%}",
        "its own rows: 17%",
        share < 1 / 6,
        f"in {seconds:.0f} s",
    )


def bench_transitions(report, field):
    rng = np.random.default_rng(0)
    for n in range(95, 110):
        noise = 0.03 * rng.standard_normal(field.cube.shape, dtype=np.float32)
        beam = dict.fromkeys(("BMAJ", "BMIN"), 0.044 * (n / 109) ** 3)
        write_cube(f"H{n}.fits", field.cube + noise, RESTFRQ=1e6 * hydrogen_mhz(n), **beam)
    seconds, peak, _ = watched("stack", "data.path=H*.fits")
    report.memory("Stacking 15 cubes of 24,000 spectra: private memory", seconds, peak)
    for path in Path().glob("H*.fits"):
        path.unlink()


def bench_survey(report):
    for n in range(20):
        tile = synthetic_field(seed=n, shape=(40, 88)).cube
        write_cube(f"tile{n:02}.fits", tile, CRVAL1=20.0 + n, BMAJ=0.02, BMIN=0.02)
    settings = "survey", "launcher=joblib", "cache_dir=null", "survey.target_error=0.04"
    few, *_ = watched(*settings, "data.path=tile0[01].fits")
    seconds, peak, _ = watched(*settings, "data.path=tile*.fits", "hydra.run.dir=survey")
    n = json.loads(Path("survey/result.json").read_text())["n_sightlines"]
    report.ratio("A survey of 20 tiles against one of 2", seconds, few, most=10)
    report.memory("That survey: private memory of a process", seconds, peak)
    minutes = seconds / n * 1e5 / 60
    met, source = minutes < 60 and n >= 5000, f"{n:,} in {seconds:.0f} s"
    report.row("100,000 sightlines on two cores", f"{minutes:.0f} min", "< 60 min", met, source)
