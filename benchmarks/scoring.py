"""What the validation scripts share: their workers, their scores and their tables."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.pages import replace_marked


def worker_pool():
    """A process per core, with one thread each."""
    os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


@dataclass(frozen=True)
class Draws:
    """Measured values, their errors and their truth. A draw that was refused is NaN."""

    values: np.ndarray
    errors: np.ndarray
    truth: float

    @classmethod
    def of(cls, rows, truth):
        return cls(*np.array(list(rows), dtype=float).T[:2], truth)

    @property
    def pulls(self):
        return (self.values - self.truth) / self.errors

    @property
    def refused(self):
        return int(np.isnan(self.values).sum())

    @property
    def bias(self):
        """Of the plain mean, as a share of the truth."""
        return np.nanmean(self.values) / self.truth - 1

    @property
    def bias_err(self):
        return np.nanstd(self.values) / np.sqrt(len(self.values)) / abs(self.truth)

    def within(self, sigmas):
        return np.mean(np.abs(self.pulls) <= sigmas)


class Report:
    """A Markdown table whose last column says whether each row meets its target."""

    def __init__(self, *headings):
        self.lines, self.all_met = [], True
        self.say(f"| {' | '.join(headings)} | Met |", "|---" * (len(headings) + 1) + "|")

    def say(self, *lines):
        self.lines += lines
        print(*lines, sep="\n", flush=True)

    def row(self, *cells, met=None):
        self.all_met &= met is None or bool(met)
        verdict = "" if met is None else "yes" if met else "**no**"
        self.say(f"| {' | '.join(map(str, cells))} | {verdict} |")


def run(description, draws, sections):
    """Run the sections that the command line asks for, and return the exit status.

    Each section is a function of the number of draws and a ``map``, and returns its `Report`. It
    is listed with the name of its marks and the page that has them.
    """
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--draws", type=int, default=draws)
    parser.add_argument("--only", default="", help="only the sections whose name contains this")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    arguments, all_met = parser.parse_args(), True
    with worker_pool() as pool:
        for name, page, section in sections:
            if arguments.only in name and (report := section(arguments.draws, pool.map)):
                all_met &= report.all_met
                if arguments.write:
                    replace_marked(Path("docs", page), name, "\n".join(report.lines))
    return int(not all_met)
