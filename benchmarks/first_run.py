"""The wait for compiling on the first run, against that of the first release."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import YPLUS, best, command, write_cube
from yplus_study import synthetic_field

RELEASE = "106ae36"
ROOT = Path(__file__).parents[1]


def unpack_release(folder):
    """Take the release's source from this clone's history."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "yplus_study", "conf"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    # It records the version of PowerBin, which only its maps use.
    (record := folder / "powerbin-0.dist-info").mkdir()
    (record / "METADATA").write_text("Name: powerbin\nVersion: 0\n")


def compiling_seconds(**environment):
    """How much longer the command takes with an empty cache of kernels than the next time."""
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as cache:
        settings = "data.path=field.fits", "cache_dir=null"
        run = command(*YPLUS, *settings, NUMBA_CACHE_DIR=cache, **environment)
        return best(run, 1) - best(run, 1)


def bench_first_run(report):
    unpack_release(release := Path("release").absolute())
    pairs = [(compiling_seconds(), compiling_seconds(PYTHONPATH=str(release))) for _ in range(5)]
    work = "Compiling on the first run, against release 0.1.0"
    report.ratio(work, *np.median(pairs, axis=0), most=0.5)
    write_cube("six.fits", synthetic_field(shape=(8, 8)).cube[3:5, 3:6])
    empty = Path(tempfile.mkdtemp(dir=Path.cwd()))
    seconds = best(command(*YPLUS, "data.path=six.fits", NUMBA_CACHE_DIR=str(empty)), 1)
    n = len(list(empty.rglob("*.nbi")))
    report.row("Kernels compiled for six spectra", n, "0", not n, f"in {seconds:.1f} s")
