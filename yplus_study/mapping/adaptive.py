"""Compact bins that each reach a target error on y+, chosen from hydrogen and noise alone."""

import warnings
from dataclasses import dataclass

import numpy as np

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.methods.calibrated import noise_for_error
from yplus_study.mapping.bins import Bins
from yplus_study.noise.spatial import correlation_length
from yplus_study.results.measurement import Measurement

#: More bins would take hours to fit, and come from a slip in the target.
MAX_BINS = 10_000


@dataclass(frozen=True)
class _Capacity:
    """(target error / expected error)² of a set of spaxels, held below 1 until it fills a beam.

    ``terms`` is (spaxel, 3): wT, wσ and w²σ², with T in units of the noise that meets the target.
    Noise that is shared over ``area`` spaxels raises the variance of n of them by
    ``area × n / (area + n − 1)``, where n counts the spaxels by their weights. A small term for
    the bin's edge brings that close to the exact value for a disc.
    """

    terms: FloatArray
    area: float
    beam_pixels: float

    def __call__(self, rows: IntArray) -> float:
        terms = self.terms[rows].reshape(-1, 3)
        signal, noise, variance = np.ones(len(terms)) @ terms
        if variance == 0:
            return 1e-9
        n = noise**2 / variance
        edge = 0.3 * (1 - 1 / self.area) * (1 - 1 / n) / (self.area * n) ** 0.5
        capacity = signal**2 / variance * ((self.area + n - 1) / (self.area * n) + edge)
        return float(min(capacity, len(terms) / self.beam_pixels))


def adaptive_bins(
    spectra: Spectra, whole: Measurement, target_error: float, beam_pixels: float = 1.0
) -> Bins:
    """Power-diagram bins of Cappellari (2025), over every spaxel that has data.

    ``whole`` is the measurement of the whole field. It gives the weights and the hydrogen line.
    """
    from powerbin import PowerBin  # It loads matplotlib.

    catalog, rows = whole.catalog, np.flatnonzero(whole.catalog.rms > 0)
    length = correlation_length(spectra, whole.selection.rows)
    area = np.sum(np.exp(-0.5 * (np.arange(-200, 201) / max(length, 1e-3)) ** 2)) ** 2
    per_sample = whole.correlation.width * spectra.step_kms / whole.average.step_kms
    assert whole.fit.hydrogen is not None
    needed = noise_for_error(target_error, whole.average, whole.fit.hydrogen.fwhm_kms, whole.recipe)
    weight = whole.weight / whole.weight.max()
    noise = weight * catalog.rms * np.sqrt(per_sample)
    terms = np.column_stack([weight * catalog.peak * needed, noise, noise**2])
    capacity = _Capacity(np.where(weight[:, None] > 0, terms, 0.0)[rows], area, max(beam_pixels, 1))

    number = np.full(len(spectra), -1)
    number[rows] = 0
    xy = np.column_stack([spectra.x[rows], spectra.y[rows]]).astype(float)
    if len(rows) > 2 and capacity(np.arange(len(rows))) >= 2:
        with warnings.catch_warnings():
            # It takes the scatter of its bins even if there is just one.
            warnings.simplefilter("ignore", RuntimeWarning)
            found = PowerBin(xy, capacity, 1.0, pixelsize=1.0, verbose=0).bin_num
        number[rows] = _merge_small(xy, found, beam_pixels)
    n_bins = int(number.max()) + 1
    require(
        n_bins <= MAX_BINS,
        f"map.target_error={target_error:g} gives {n_bins:,} bins; the limit is "
        f"{MAX_BINS:,}. Lower it.",
    )
    return Bins(number, [f"bin {n}" for n in range(n_bins)])


def _merge_small(xy: FloatArray, number: IntArray, least: float) -> IntArray:
    """Share out bins below the least size among their neighbours, and renumber."""
    from scipy.spatial import KDTree

    number = number.copy()
    while True:
        sizes = np.bincount(number)
        smallest = int(np.argmin(np.where(sizes > 0, sizes, len(number) + 1)))
        members = number == smallest
        if sizes[smallest] >= least or members.all():
            return np.unique(number, return_inverse=True)[1]
        distance = np.abs(xy - xy[members].mean(axis=0)).max(axis=1)
        near = np.flatnonzero(~members & (distance <= distance[~members].min() + least))
        number[members] = number[near[KDTree(xy[near]).query(xy[members])[1]]]
