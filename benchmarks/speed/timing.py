"""What the benchmarks of speed share: clocks, a memory gauge, a cube writer and their table."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from astropy.io import fits

YPLUS = sys.executable, "-m", "yplus_study"


class Report:
    def __init__(self):
        self.lines = []
        self.say("| Work | Measured | From |", "|---|--:|---|")

    def say(self, *lines):
        self.lines += lines
        print(*lines, sep="\n", flush=True)

    def ratio(self, work, top, bottom):
        seconds = " / ".join(f"{t:.0f} s" if t >= 100 else f"{t:.3g} s" for t in (top, bottom))
        self.row(work, f"{top / bottom:.{2 if top < 10 * bottom else 0}f}×", seconds)

    def memory(self, work, seconds, peak):
        self.row(work, f"{peak / 1e9:.2f} GB", f"in {seconds:.0f} s")

    def row(self, work, measured, source):
        self.say(f"| {work} | {measured} | {source} |")


def times(work, repeats):
    """The seconds that each of several calls takes."""
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        yield time.perf_counter() - start


def best(work, repeats=3):
    """The shortest of several times, which is the one least disturbed."""
    return min(times(work, repeats))


def median(work):
    """The median of five times."""
    return statistics.median(times(work, 5))


def medians_in_turn(*works, repeats):
    """The median time of each. They take turns, so that a busy spell slows them alike."""
    return np.median(list(zip(*(times(work, repeats) for work in works), strict=True)), axis=0)


def command(*arguments, status=0, **environment):
    def work():
        done = subprocess.run(
            arguments, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr

    return work


def write_cube(path, cube, columns=None, integers=False, **keywords):
    """Write a (y, x, channel) field a plane at a time, repeated along x to fill ``columns``."""
    ny, nx, n_channels = cube.shape
    columns = columns or nx
    header = fits.Header({"SIMPLE": True, "BITPIX": 16 if integers else -32, "NAXIS": 3})
    header.update(NAXIS1=columns, NAXIS2=ny, NAXIS3=n_channels, BUNIT="K", BMAJ=0.044, BMIN=0.044)
    header.update(CTYPE1="GLON-CAR", CRVAL1=30.75, CRPIX1=(nx + 1) / 2, CDELT1=-1 / 120)
    header.update(CTYPE2="GLAT-CAR", CRVAL2=0.0, CRPIX2=(ny + 1) / 2, CDELT2=1 / 120)
    header.update(CTYPE3="VRAD", CRVAL3=-300.0, CRPIX3=1.0, CDELT3=0.5, CUNIT3="km/s")
    header.update(keywords)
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


def watched(*settings):
    """Run the command. Returns its time, the peak private memory of a process, and bytes read."""
    start, peak, read = time.perf_counter(), 0, 0
    process = subprocess.Popen(
        [*YPLUS, *settings], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(OSError, TypeError):
            own = Path(f"/proc/{process.pid}")
            read = int(re.search(r"\nread_bytes: (\d+)", (own / "io").read_text())[1])
            workers = " ".join(path.read_text() for path in own.glob("task/*/children"))
            for pid in (process.pid, *workers.split()):
                status = Path(f"/proc/{pid}/status").read_text()
                peak = max(peak, 1024 * int(re.search(r"RssAnon:\s*(\d+)", status)[1]))
        time.sleep(0.02)
    assert process.returncode == 0, settings
    return time.perf_counter() - start, peak, read


def hardware():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = name[1] if name else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
