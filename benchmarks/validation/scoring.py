"""What the validation scripts share: their workers, their scores and their tables."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from benchmarks.stages import measure
from yplus_study import YPlusError

#: With any fault, this share of results may be quoted and wrong by 3σ.
MOST_WRONG = 0.04


def worker_pool():
    """A process per core, with one thread each."""
    os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


@dataclass(frozen=True)
class Draws:
    """Measured values, their errors and their truth. A draw that has no value is NaN."""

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
        """The share of the quoted values that lie within so many σ."""
        return np.mean(np.abs(self.pulls[np.isfinite(self.pulls)]) <= sigmas)

    @property
    def wrong(self):
        """The share of all the draws that are quoted, and wrong by 3σ."""
        return np.mean(np.abs(self.pulls) > 3)

    @property
    def withheld(self):
        return self.refused / len(self.values)


class Report:
    """A Markdown table in which a row that misses its target says so."""

    def __init__(self, *headings):
        self.lines, self.all_met = [], True
        self.say(f"| {' | '.join(headings)} |", "|---" * len(headings) + "|")

    def say(self, *lines):
        self.lines += lines
        print(*lines, sep="\n", flush=True)

    def row(self, *cells, met=None):
        self.all_met &= met is None or bool(met)
        missed = "" if met is None or met else " **(missed)**"
        self.say(f"| {' | '.join(map(str, cells))}{missed} |")


def chance_in(rate, draws):
    """Two standard errors of a rate that is measured from so many independent draws."""
    return 2 * np.sqrt(rate * (1 - rate) / draws)


def most_rate(limit, draws):
    """The highest measured rate that is consistent with a true one of ``limit``."""
    return limit + chance_in(limit, draws)


def rate_is_within(rate, low, high, draws):
    """Whether a measured rate is between two limits, each of which allows for chance."""
    return bool(low - chance_in(low, draws) <= rate <= most_rate(high, draws))


def quoted(spectra):
    """The y+ of the default settings and its error, or else NaN, and the whole measurement."""
    try:
        found = measure(spectra)
    except YPlusError:
        return np.nan, np.nan, None
    ratio = found.fit.ratio
    return (ratio.value, ratio.total_error, found) if ratio else (np.nan, np.nan, found)
