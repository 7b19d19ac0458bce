"""Time and memory on large cubes, on many transitions, and on surveys."""

import json
import os
from pathlib import Path

import numpy as np

from benchmarks.generators.spectra import hydrogen_mhz
from benchmarks.speed.timing import best, watched, write_cube
from benchmarks.stages import measure
from yplus_study import read, synthetic_field


def bench_scale(report, field):
    write_cube("ten_times.fits", field.cube, 2000)
    large, small = (
        best(lambda path=path: measure(read(path)), 2) for path in ("ten_times.fits", "field.fits")
    )
    report.ratio("240,000 spectra (streamed) against 24,000 (in memory)", large, small)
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
    report.ratio("A survey of 20 tiles against one of 2", seconds, few)
    report.memory("That survey: private memory of a process", seconds, peak)
    minutes = seconds / n * 1e5 / 60
    report.row("100,000 sightlines on two cores", f"{minutes:.0f} min", f"{n:,} in {seconds:.0f} s")
