"""Compact bins that each reach a target error on y+, chosen from hydrogen and the noise.

The accretion follows Cappellari & Copin (2003, MNRAS, 342, 345), and the tessellation Diehl &
Statler (2006, MNRAS, 368, 497). A bin's *capacity* is any measure that grows with its size, such
as its squared SNR, in units of the target. It need not be a sum over the spaxels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.analysis.parts.bins import Bins
from yplus_study.averaging.average import channels_in
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.calibrated.method import noise_for_error
from yplus_study.fitting.gaussian_fits import above_baseline
from yplus_study.measurement.result import Measurement
from yplus_study.preparation.noise.spatial import correlation_length
from yplus_study.settings.recipe import Recipe

#: More bins would take hours to fit, and come from a slip in the target.
MAX_BINS = 10_000
#: Takes sums of the spaxels' terms, as (bin, term), and returns the capacity of each bin.
Capacity = Callable[[FloatArray], FloatArray]

#: A bin that ran out of neighbours is kept if it has reached this capacity.
_ENOUGH = 0.6
#: A bin stops growing before a spaxel lies this many times the radius of a disc of its area away.
_MAX_REACH = 2.0
_ROUNDS = 40
#: A spaxel can belong only to one of this many nearest generators.
_CANDIDATES = 8
#: A bin below this capacity, once the tessellation has had time to even them out, is dissolved.
_STARVED = 0.45


@dataclass(frozen=True)
class _Capacity:
    """(target error / expected error)² of a set of spaxels, held below 1 until it fills a beam.

    It takes sums of wT, wσ, w²σ² and 1, with T in units of the noise that meets the target.
    Noise that is shared over ``area`` spaxels raises the variance of n of them by
    ``area × n / (area + n − 1)``, where n counts the spaxels by their weights. A small term for
    the bin's edge brings that close to the exact value for a disc.
    """

    area: float
    beam_pixels: float

    def __call__(self, sums: FloatArray) -> FloatArray:
        signal, noise, variance, size = sums.T
        variance = np.maximum(variance, 1e-300)
        n = np.maximum(noise**2 / variance, 1.0)
        edge = 0.3 * (1 - 1 / self.area) * (1 - 1 / n) / (self.area * n) ** 0.5
        capacity = signal**2 / variance * ((self.area + n - 1) / (self.area * n) + edge)
        return np.asarray(np.minimum(capacity, size / self.beam_pixels))


def adaptive_bins(
    spectra: Spectra, whole: Measurement, target: float, beam_pixels: float = 1.0
) -> Bins:
    """Divide every spaxel that has data into compact bins with about the target error on y+.

    ``whole`` is the measurement of the whole field. It gives the weights and the hydrogen line.
    If it has no ratio, the target is the integral over its error.
    """
    if whole.recipe.quantity.is_ratio:
        assert whole.fit.hydrogen is not None
        needed = noise_needed(target, whole.sums, whole.fit.hydrogen.fwhm_kms, whole.recipe)
    else:
        needed = _noise_for_snr(target, whole)
    remedy = f"Raise map.{whole.recipe.quantity.target} from {target:g}"
    length = correlation_length(spectra, whole.selection.rows)
    rows = np.flatnonzero(whole.catalog.rms > 0)
    number = np.full(len(spectra), -1)
    number[rows] = bin_numbers(
        spectra, whole.catalog, whole.weight, rows, needed, length, beam_pixels
    )
    n_bins = int(number.max()) + 1
    require(
        n_bins <= MAX_BINS,
        f"The target gives {n_bins:,} bins; the limit is {MAX_BINS:,}. {remedy}.",
    )
    return Bins(number, [f"bin {n}" for n in range(n_bins)])


def noise_needed(target_error: float, sums: AverageSums, fwhm_kms: float, recipe: Recipe) -> float:
    """Return the rms that a bin may have in a channel of 1 km/s, over its hydrogen peak.

    ``sums`` are those of the whole field, whose hydrogen is ``fwhm_kms`` wide.
    """
    per_channel = noise_for_error(target_error, sums.average, fwhm_kms, recipe)
    return float(per_channel * (sums.average.step_kms / sums.correlation.width) ** 0.5)


def _noise_for_snr(target: float, whole: Measurement) -> float:
    """Do as `noise_needed` for an integral, whose error is mostly that of its own window."""
    average, recipe = whole.average, whole.recipe
    require(whole.integral.error > 0, " ".join(["There is no integral to map.", *whole.warnings]))
    window = np.where(channels_in(average, recipe.windows.hydrogen), average.step_kms, 0.0)
    gradient = above_baseline(window, average, recipe)
    error = np.sqrt(gradient @ gradient * whole.correlation.width / average.step_kms)
    return float(max(*map(abs, whole.integral)) / whole.sums.mean_peak / (target * error))


def bin_numbers(
    spectra: Spectra,
    catalog: Catalog,
    weight: FloatArray,
    rows: IntArray,
    needed: float,
    noise_pixels: float,
    beam_pixels: float,
) -> IntArray:
    """Return the bin of each of some rows.

    ``needed`` is the `noise_needed`, and ``noise_pixels`` is the `correlation_length`. No bin is
    smaller than ``beam_pixels``.
    """
    area = np.sum(np.exp(-0.5 * (np.arange(-200, 201) / max(noise_pixels, 1e-3)) ** 2)) ** 2
    weight = weight / weight.max()
    noise = weight * catalog.rms * np.sqrt(spectra.step_kms)
    terms = np.column_stack([weight * catalog.peak * needed, noise, noise**2])
    terms = np.column_stack([np.where(weight[:, None] > 0, terms, 0.0), np.ones(len(terms))])[rows]
    xy = np.column_stack([spectra.x[rows], spectra.y[rows]]).astype(float)
    number = tessellate(xy, terms, _Capacity(area, max(beam_pixels, 1)))
    return _merge_small(xy, number, beam_pixels)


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


def tessellate(xy: FloatArray, terms: FloatArray, capacity: Capacity) -> IntArray:
    """Divide spaxels into compact bins that each have a capacity of about 1.

    Parameters
    ----------
    xy : ndarray
        The pixel of each spaxel, as (spaxel, 2).
    terms : ndarray
        What each spaxel adds to the sums of its bin, as (spaxel, term).
    capacity : callable
        Turns those sums into a capacity.

    Returns
    -------
    ndarray
        The bin of each spaxel, numbered from 0.
    """
    from scipy.spatial import KDTree

    generators, areas = _accrete(xy, terms, capacity)
    if len(generators) < 2:
        return np.zeros(len(xy), dtype=np.int64)
    scale, best, least = np.sqrt(areas), np.zeros(len(xy), dtype=np.int64), np.inf
    for step in range(_ROUNDS):
        nearest = range(1, min(_CANDIDATES, len(generators)) + 1)
        distance, candidates = KDTree(generators).query(xy, list(nearest))
        # The half pixel lets a bin of a few spaxels grow and shrink too.
        closest = np.argmin((distance**2 + 0.25) / scale[candidates] ** 2, axis=1)
        kept, number = np.unique(candidates[np.arange(len(xy)), closest], return_inverse=True)
        reached = capacity(_sums(number, terms))
        if (spread := float(np.mean(np.log(np.maximum(reached, 1e-3)) ** 2))) < least:
            best, least = number, spread
        if spread < 0.05**2 or len(kept) < 2:
            break
        generators = _sums(number, xy) / np.bincount(number)[:, None]
        # Each bin's scale moves part of the way to the one that would give it the target.
        scale = scale[kept] * np.clip(reached, 0.5, 2) ** -0.22
        if step % 8 == 7 and (fed := reached > _STARVED).sum() > 1:
            generators, scale = generators[fed], scale[fed]
    return best


def _sums(number: IntArray, values: FloatArray) -> FloatArray:
    return np.column_stack([np.bincount(number, column) for column in values.T]).astype(float)


def _accrete(xy: FloatArray, terms: FloatArray, capacity: Capacity) -> tuple[Any, Any]:
    """Grow round bins one after another, the brightest first. Return their centres and sizes."""
    from scipy.spatial import KDTree

    tree, free = KDTree(xy), np.ones(len(xy), dtype=bool)
    centres, sizes, size = [], [], 8
    for seed in np.argsort(-terms[:, 0], kind="stable"):
        if not free[seed]:
            continue
        centre = xy[seed]
        # A seed at the edge of its free ground is moved to the middle of what it gathers.
        for _ in range(2):
            members, reached = _gather(tree, free, centre, size, terms, capacity)
            centre = xy[members].mean(axis=0) if len(members) else centre
        free[members] = free[seed] = False
        if reached >= _ENOUGH:
            centres.append(centre)
            sizes.append(size := len(members))
    return np.array(centres), np.array(sizes, dtype=float)


def _gather(
    tree: Any, free: Any, centre: FloatArray, size: int, terms: FloatArray, capacity: Capacity
) -> tuple[IntArray, float]:
    """Return the free spaxels nearest a centre that just reach the target, and their capacity."""
    while True:
        size = min(4 * size, tree.n)
        distance, near = (np.atleast_1d(x) for x in tree.query(centre, size))
        distance, near = distance[free[near]], near[free[near]]
        is_round = distance <= _MAX_REACH * np.sqrt(np.arange(1, len(near) + 1) / np.pi) + 1.5
        members = near[np.logical_and.accumulate(is_round)]
        reached = capacity(np.cumsum(terms[members], axis=0))
        if len(full := np.flatnonzero(reached >= 1)):
            return members[: full[0] + 1], float(reached[full[0]])
        if len(members) < max(len(near), 1) or size == tree.n:
            return members, float(reached[-1]) if len(members) else 0.0
