"""Today's code against an earlier commit, in turns, so that a busy spell slows both alike."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import YPLUS, command, medians_in_turn, write_cube
from yplus_study import synthetic_field

ROOT = Path(__file__).parents[2]
IN_PROCESS = """
import timeit, yplus_study
print(sorted(timeit.repeat(lambda: yplus_study.measure("field.fits"), repeat=7, number=1))[3])
"""


def bench_against(report, commit, repeats):
    archive = subprocess.check_output(["git", "archive", commit, "yplus_study", "conf"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall("earlier", filter="data")
    sources = [{"PYTHONPATH": str(folder.absolute())} for folder in (ROOT, Path("earlier"))]
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "yplus_study", "earlier"])
    write_cube("six.fits", synthetic_field().cube[100:102, 60:63])
    twelve = "-m", "weighting=noise,uniform,intensity_noise", "baseline.order=2,3,4,5"
    for name, arguments in {
        "Six spectra": ("data.path=six.fits",),
        "One run": ("data.path=field.fits",),
        "A sweep of twelve": (*twelve, "data.path=field.fits"),
        "A map": ("map", "data.path=field.fits"),
        "A survey": ("survey", "data.path=field.fits"),
    }.items():
        runs = [command(*YPLUS, *arguments, "cache_dir=null", **own) for own in sources]
        for run in runs if name in ("Six spectra", "One run") else ():
            run()  # Compiles the kernels, and creates the MLflow store.
        report.ratio(f"{name}, against {commit}", *medians_in_turn(*runs, repeats=repeats))

    def in_process(source):
        program = sys.executable, "-W", "ignore", "-c", IN_PROCESS
        return float(subprocess.check_output(program, env=os.environ | source))

    seconds = [[in_process(source) for source in sources] for _ in range(repeats)]
    report.ratio(f"From cube to y+ in Python, against {commit}", *np.median(seconds, axis=0))
