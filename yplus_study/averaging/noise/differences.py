"""Whether averages of the same spectra give different y+."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.arrays import FloatArray

SIGNIFICANCE_LEVEL = 0.05
#: Two averages of nearly the same spectra differ by terms that the linear error leaves out. This
#: fraction of their errors is added to the error of their difference.
_FLOOR = 0.01
#: Two fits with other settings also differ in what their priors and their searches make of the
#: noise, by about this fraction.
OTHER_FIT_FLOOR = 0.3
_DRAWS, _MOST_PAIRS_DRAWN = 100_000, 50_000_000


@dataclass(frozen=True)
class Differences:
    """Pairwise differences of y+.

    Attributes
    ----------
    difference, error
        (average, average): the row's y+ minus the column's, and the 1σ error of that.
    pair
        The higher and the lower average of the most significant difference.
    p_value
        The chance that one y+ gives a largest difference at least as significant.
    needed_sigma
        The significance that the largest difference reaches in 5 % of draws with one y+.
    """

    difference: FloatArray
    error: FloatArray
    pair: tuple[int, int]
    p_value: float
    needed_sigma: float

    @property
    def differ(self) -> bool:
        return self.p_value < SIGNIFICANCE_LEVEL


def compare_averages(
    values: Sequence[float],
    influences: Sequence[Influence],
    baseline_errors: Sequence[float] | None = None,
    floor: float = _FLOOR,
) -> Differences:
    """Test the largest of all pairwise differences against the noise that the averages share.

    Averages share their baselines as far as they share their spectra. So ``baseline_errors``
    widen each average's error, and leave the correlations as they are.
    """
    return _largest_difference(values, _covariance_root(influences, baseline_errors, floor))


def compare_independent(values: Sequence[float], errors: Sequence[float]) -> Differences:
    """Do as `compare_averages` for results that share no noise."""
    return _largest_difference(values, np.hstack([np.diag(errors)] * 2) / 2**0.5)


def _largest_difference(values: Sequence[float], root: FloatArray) -> Differences:
    error = np.linalg.norm(root[:, None] - root[None], axis=-1)
    error += np.diag(2**0.5 * np.diag(root, len(root)))
    difference = np.subtract.outer(values, values)
    significance = difference / error
    # A fixed seed: this is the numerical integral of a known distribution, not an experiment.
    draws = min(_DRAWS, _MOST_PAIRS_DRAWN // len(root) ** 2)
    null = np.random.default_rng(0).standard_normal((draws, root.shape[1])) @ root.T
    largest = np.zeros(draws)
    for i in range(len(root)):
        largest = np.maximum(largest, np.max(np.abs(null[:, [i]] - null) / error[i], axis=1))
    high, low = np.unravel_index(np.argmax(significance), significance.shape)
    p_value = (1 + np.sum(largest >= significance.max())) / (1 + draws)
    needed = float(np.quantile(largest, 1 - SIGNIFICANCE_LEVEL))
    return Differences(difference, error, (int(high), int(low)), float(p_value), needed)


def compare_integrals(
    values: Sequence[float], errors: Sequence[float], influences: Sequence[Influence]
) -> Differences:
    """Do as `compare_averages` for integrals, which have their total errors and any unit."""
    unit = max(errors) or 1.0
    scaled = [replace(x, noise=x.noise / np.float32(unit)) for x in influences]
    beyond = [beyond_noise(x, error / unit) for x, error in zip(scaled, errors, strict=True)]
    found = compare_averages([value / unit for value in values], scaled, beyond)
    return replace(found, difference=unit * found.difference, error=unit * found.error)


def error_of_difference(
    influences: tuple[Influence, Influence], errors: tuple[float, float], floor: float = _FLOOR
) -> float:
    """Return the error of the difference of two y+ from the same spectra, from their total errors.

    All of each error is taken to be shared as far as the noise is.
    """
    first, second = _covariance_root(influences, [*map(beyond_noise, influences, errors)], floor)
    return float(np.linalg.norm(first - second))


def beyond_noise(influence: Influence, error: float) -> float:
    """Return the part of a total error that the noise does not account for."""
    return math.sqrt(max(error**2 - influence.variance, 0.0))


def chance_of(sigma: float, trials: float = 1.0) -> float:
    """Return the chance that the largest of some independent trials is this many σ from zero."""
    return -math.expm1(trials * math.log1p(-min(math.erfc(abs(sigma) / 2**0.5), 1 - 1e-16)))


def _covariance_root(
    influences: Sequence[Influence], baseline_errors: Sequence[float] | None, floor: float
) -> FloatArray:
    """Return R, such that ``R @ R.T`` is the covariance. Its last columns are the floor's."""
    covariance = np.zeros((len(influences),) * 2)
    for i, j in combinations_with_replacement(range(len(influences)), 2):
        covariance[i, j] = covariance[j, i] = influences[i].covariance(influences[j])
    if baseline_errors is not None:
        widening = np.sqrt(1 + np.square(baseline_errors) / np.maximum(np.diag(covariance), 1e-12))
        covariance *= np.outer(widening, widening)
    eigenvalues, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    # The floor acts as a little noise of each average's own, in the errors and in the draws alike.
    unshared = np.sqrt((floor**2 * np.sum(root**2, axis=1) + 1e-12) / 2)
    return np.hstack([root, np.diag(unshared)])
