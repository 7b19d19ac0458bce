"""Whether one y+ fits all the bins, allowing for the noise that neighbouring bins share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.analysis.maps.bin_points import FEW_BINS, bin_points
from yplus_study.analysis.maps.measure_bins import BinnedField
from yplus_study.analysis.relations.regression import Points
from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL
from yplus_study.core.arrays import FloatArray
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.lines import scatter_from_noise
from yplus_study.measurement.summary import scatter_of

#: Measured covariances are rough, and inverting them magnifies their errors, the more so the more
#: bins there are. So the weights treat each bin as having this much more variance per bin.
_DOUBT_PER_BIN = 0.05
#: Above this many bins, their baselines are taken to be independent, which keeps the matrix sparse.
_MANY_BINS = 1500


@dataclass(frozen=True)
class Variation:
    """The test of one y+, as the χ² that as many independent bins would need to be as unlikely."""

    chi2: float
    dof: int
    p_value: float

    @property
    def varies(self) -> bool:
        return self.p_value < SIGNIFICANCE_LEVEL


def variation_of(
    field: BinnedField, spectra: Spectra, points: Points | None = None
) -> Variation | None:
    """Test the bins, whose `bin_points` may be given, against one y+. It needs two of them."""
    from scipy import sparse

    index = [n for n, result in enumerate(field.results) if result.influence]
    if len(index) < 2:
        return None
    points = points or bin_points(field, spectra)
    sigma = np.sqrt(points.noise.diagonal()[index])
    noise = (sparse.diags_array(1 / sigma) @ points.noise[index][:, index] / sigma).tocsr()
    values, errors, baselines, stripes = (
        np.nan_to_num(field.column(f"y_plus_{key}")[index])
        for key in ("fitted", "err", "err_baseline", "err_stripes")
    )
    # Bins may have baselines of their own, and one on which they agree must not make them differ.
    scatter = np.array([scatter_of(field.results[n].summary) for n in index]) / sigma
    swayed = np.array([*map(scatter_from_noise, errors, baselines)]) / sigma
    scale = sparse.diags_array(swayed)
    # What is of the second order in the noise is shared as the square of the noise's correlation.
    covariance = noise + scale @ noise.power(2) @ scale + sparse.diags_array(scatter**2 - swayed**2)
    common = points.shared.common[index] / sigma[:, None]
    if len(index) > _MANY_BINS:
        covariance += sparse.diags_array(np.sum((common - common.mean(axis=0)) ** 2, axis=1))
    else:
        shared = common @ common.T
        if field.stripes:
            shared += _shared_scans(field, spectra, index) * np.outer(*[stripes / sigma] * 2)
        covariance += sparse.csr_array(shared)
    values -= points.shared.mean[index]
    return against_constant(values, sparse.diags_array(sigma) @ covariance * sigma)


def against_constant(values: FloatArray, covariance: Any) -> Variation:
    """Test values with a sparse covariance against their weighted mean.

    The statistic is a weighted sum of squared residuals. Its distribution is that of a scaled χ²
    with the mean and the variance that the covariance predicts, whatever the weights are.
    """
    from scipy import sparse, stats

    n, inverse = len(values), 1 / np.sqrt(covariance.diagonal())
    whitener = sparse.diags_array(inverse)
    if n <= FEW_BINS:
        sizes, modes = np.linalg.eigh((whitener @ covariance @ whitener).toarray())
        whitener = sparse.csr_array(
            (modes / np.sqrt(sizes.clip(0) + n * _DOUBT_PER_BIN)).T * inverse
        )
    level, whitened = whitener @ np.ones(n), whitener @ values
    level /= np.linalg.norm(level)
    statistic = float(np.sum((whitened - level * (level @ whitened)) ** 2))
    expected = whitener @ covariance @ whitener.T
    along = expected @ level
    mean = max(expected.trace() - level @ along, 1e-12)
    squares = expected.power(2).sum() - 2 * along @ along + (level @ along) ** 2
    effective_dof, dof = min(mean**2 / max(squares, 1e-24), n - 1), n - 1
    # The cube root of a reduced χ² is nearly normal (Wilson & Hilferty 1931).
    measured_spread, wanted = 2 / (9 * effective_dof), 2 / (9 * dof)
    sigmas = ((statistic / mean) ** (1 / 3) - 1 + measured_spread) / math.sqrt(measured_spread)
    chi2 = dof * max(1 - wanted + sigmas * math.sqrt(wanted), 0.0) ** 3
    return Variation(float(chi2), dof, float(stats.chi2.sf(chi2, dof)))


def _shared_scans(field: BinnedField, spectra: Spectra, bins: list[int]) -> FloatArray:
    """Return the correlation of the stripes between some bins, with 0 on the diagonal."""
    rows = np.flatnonzero(field.used)
    given = spectra, rows, field.weight[rows], field.bins.number[rows]
    shared = np.sum([stripes.between(*given) for stripes in field.stripes], axis=0)[
        np.ix_(bins, bins)
    ]
    size = np.sqrt(np.maximum(np.diag(shared), 1e-100))
    return np.asarray((shared - np.diag(np.diag(shared))) / np.outer(size, size))
