"""Whether averages of the same spectra give different y+."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.uncertainty.propagation import Influence

SIGNIFICANCE_LEVEL = 0.05
#: Two averages of nearly the same spectra differ by terms that the linear error leaves out. This
#: fraction of their errors is added to the error of their difference.
_FLOOR = 0.01
_DRAWS = 100_000


@dataclass(frozen=True)
class Differences:
    """Pairwise differences of y+.

    Attributes
    ----------
    difference, error
        (average, average): the row's y+ less the column's, and the 1σ error of that.
    pair
        The higher and the lower average of the most significant difference.
    p_value
        The chance that one y+ gives a largest difference at least as significant.
    """

    difference: FloatArray
    error: FloatArray
    pair: tuple[int, int]
    p_value: float

    @property
    def differ(self) -> bool:
        return self.p_value < SIGNIFICANCE_LEVEL


def compare_averages(
    values: Sequence[float],
    influences: Sequence[Influence],
    baseline_errors: Sequence[float] | None = None,
) -> Differences:
    """Test the largest of all pairwise differences against the noise that the averages share.

    Averages share their baselines as far as they share their spectra. So ``baseline_errors``
    widen each average's error, and leave the correlations as they are.
    """
    covariance = np.array([[a.covariance(b) for b in influences] for a in influences])
    if baseline_errors is not None:
        widening = np.sqrt(1 + np.square(baseline_errors) / np.maximum(np.diag(covariance), 1e-12))
        covariance *= np.outer(widening, widening)
    eigenvalues, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    # The floor acts as a little noise of each average's own, in the errors and in the draws alike.
    floor = np.sqrt((_FLOOR**2 * np.sum(root**2, axis=1) + 1e-12) / 2)
    root = np.hstack([root, np.diag(floor)])
    error = np.linalg.norm(root[:, None] - root[None], axis=-1) + np.diag(2**0.5 * floor)
    difference = np.subtract.outer(values, values)
    significance = difference / error
    # A fixed seed: this is the numerical integral of a known distribution, not an experiment.
    null = np.random.default_rng(0).standard_normal((_DRAWS, root.shape[1])) @ root.T
    largest = np.zeros(_DRAWS)
    for i in range(len(root)):
        largest = np.maximum(largest, np.max(np.abs(null[:, [i]] - null) / error[i], axis=1))
    high, low = np.unravel_index(np.argmax(significance), significance.shape)
    p_value = (1 + np.sum(largest >= significance.max())) / (1 + _DRAWS)
    return Differences(difference, error, (int(high), int(low)), float(p_value))
