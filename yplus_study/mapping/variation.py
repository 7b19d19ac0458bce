"""Whether one y+ fits all the bins, allowing for the noise that neighbouring bins share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.core.arrays import IntArray
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.lines import MIN_ERROR, baseline_scatter, scatter_from_noise
from yplus_study.mapping.measure_bins import BinnedField
from yplus_study.noise.spatial import correlation_length
from yplus_study.uncertainty.differences import SIGNIFICANCE_LEVEL

#: With this few bins, every pair's covariance is measured, wherever the two lie.
_FEW_BINS = 40
#: Bins that interleave can share nearly all their noise, but no combination of them is known to
#: better than this share of their variance. Measured covariances are too rough to prove that.
_LEAST_VARIANCE = 0.05
#: Above this many bins, the covariance is kept sparse.
_MANY_BINS = 1500


@dataclass(frozen=True)
class Variation:
    """Generalised least squares of a constant: ``χ² = rᵀ C⁻¹ r`` on ``dof`` degrees of freedom."""

    chi2: float
    dof: int
    p_value: float

    @property
    def varies(self) -> bool:
        return self.p_value < SIGNIFICANCE_LEVEL


def variation_of(field: BinnedField, spectra: Spectra) -> Variation | None:
    """Test the bins against one y+. None without two calibrated bins.

    Bins over two correlation lengths apart are taken to share no noise: measuring their covariance
    would add only scatter.
    """
    from scipy import sparse, stats
    from scipy.sparse.linalg import spsolve

    influences = {n: result.influence for n, result in enumerate(field.results) if result.influence}
    if len(influences) < 2:
        return None
    index = {n: i for i, n in enumerate(influences)}
    sigma = np.sqrt([influence.variance + MIN_ERROR**2 for influence in influences.values()])
    length = correlation_length(spectra, np.flatnonzero(field.bins.number >= 0))
    pairs = _neighbours(field.bins.number, spectra, int(2 * length) + 1)
    if len(index) <= _FEW_BINS:
        pairs = {(a, b) for a in index for b in index if a < b}
    correlation = sparse.lil_array(sparse.eye_array(len(index)))
    for a, b in sorted(pairs):
        if a in index and b in index:
            i, j = index[a], index[b]
            shared = influences[a].covariance(influences[b]) / (sigma[i] * sigma[j])
            correlation[i, j] = correlation[j, i] = np.clip(shared, -1, 1)
    values, errors, baselines = (
        field.column(key)[list(index)]
        for key in ("y_plus_fitted", "y_plus_err", "y_plus_err_baseline")
    )
    # Bins may have baselines of their own, and one on which they agree must not make them differ.
    own, swayed = (
        np.array([*map(part, errors, np.nan_to_num(baselines))]) / sigma
        for part in (baseline_scatter, scatter_from_noise)
    )
    noise, scale = _positive_definite(correlation.tocsc()), sparse.diags_array(swayed)
    # What is of the second order in the noise is shared as the square of the noise's correlation.
    covariance = noise + scale @ noise.power(2) @ scale + sparse.diags_array(own**2 - swayed**2)
    design = np.column_stack([1 / sigma, values / sigma])
    (norm, cross), (_, total) = design.T @ spsolve(covariance.tocsc(), design)
    chi2, dof = max(float(total - cross**2 / norm), 0.0), len(index) - 1
    return Variation(chi2, dof, float(stats.chi2.sf(chi2, dof)))


def _positive_definite(correlation: Any) -> Any:
    """Raise the smallest eigenvalues of a sparse correlation matrix to the least allowed."""
    from scipy import sparse
    from scipy.sparse.linalg import eigsh

    if (n := correlation.shape[0]) <= _MANY_BINS:
        values, vectors = np.linalg.eigh(correlation.toarray())
        return sparse.csc_array((vectors * np.maximum(values, _LEAST_VARIANCE)) @ vectors.T)
    lowest = eigsh(correlation, 1, which="SA", v0=np.cos(np.arange(n)), tol=1e-3)[0][0]
    share = max(_LEAST_VARIANCE - lowest, 0.0) / max(1 - lowest, 1e-9)
    return (1 - share) * correlation + share * sparse.eye_array(n)


def _neighbours(number: IntArray, spectra: Spectra, reach: int) -> set[tuple[int, int]]:
    x, y = spectra.x - spectra.x.min(), spectra.y - spectra.y.min()
    image = np.full((y.max() + 1 + reach, x.max() + 1 + 2 * reach), -1)
    image[y, x + reach] = number
    pairs: set[tuple[int, int]] = set()
    for distance in range(1, reach + 1):
        for dy, dx in ((0, 1), (1, 0), (1, 1), (1, -1)):
            other = image[y + distance * dy, x + reach + distance * dx]
            differ = (other != number) & (other >= 0) & (number >= 0)
            found = np.unique(np.sort([number[differ], other[differ]], axis=0), axis=1)
            pairs.update((int(a), int(b)) for a, b in found.T)
    return pairs
