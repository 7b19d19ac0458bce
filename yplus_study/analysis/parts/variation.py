"""Whether one y+ fits all the bins of a map, allowing for what they share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.analysis.parts.bins import BinnedField
from yplus_study.analysis.parts.regression import Points
from yplus_study.analysis.parts.shared import N_RESPONSES, Evidence, SharedTerms
from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.methods import MeasuredQuantity
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import BINS_FAILED, BINS_IN_DOUBT, TARGET_MISSED
from yplus_study.core.notices import Level, Notice
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.lines import MIN_ERROR, scatter_from_noise
from yplus_study.measurement.result import Measurement
from yplus_study.measurement.summary import scatter_of
from yplus_study.preparation.noise.spatial import correlation_length

#: With this few bins, every pair's covariance is measured, wherever the two lie.
FEW_BINS = 40
#: Measured covariances are rough, and inverting them magnifies their errors, the more so the more
#: bins there are. So the weights treat each bin as having this much more variance per bin.
_DOUBT_PER_BIN = 0.05
#: Above this many bins, their baselines are taken to be independent, which keeps the matrix sparse.
_MANY_BINS = 1500


def bin_points(field: BinnedField, spectra: Spectra, in_hii: BoolArray | None = None) -> Points:
    """Return a point for each bin, with no quantities yet. Only a calibrated fit gives a value."""
    from scipy import sparse

    n_bins, fits = len(field.results), [result.linearised for result in field.results]
    in_hii = np.zeros(n_bins, dtype=bool) if in_hii is None else in_hii
    readings, response = np.full((3, n_bins), np.nan), np.zeros((n_bins, N_RESPONSES))
    evidence, line_noise = Evidence.none(field.span_kms), np.full(n_bins, np.inf)
    for n, fit in enumerate(fits):
        if fit:
            readings[:, n], response[n], line_noise[n] = fit.total[:3], fit.total[3], fit.line_noise
            evidence = evidence.including(fit, in_hii=bool(in_hii[n]))
    sigma, correlation = shared_noise(field, spectra)
    evidence = evidence.of_correlated_fits(line_noise, correlation)
    shared = SharedTerms([evidence], field.nominal_fwhm_kms)
    effect = shared.effect_on(response, np.zeros(n_bins, dtype=np.int64), in_hii)
    noise = (sparse.diags_array(sigma) @ correlation * sigma).tocsr()
    return Points({}, readings[0], readings[1], readings[2], in_hii, noise, effect)


def shared_noise(field: BinnedField, spectra: Spectra) -> tuple[FloatArray, Any]:
    """Return the noise of each bin's y+, and its sparse correlation between the bins.

    Bins over two correlation lengths apart are taken to share no noise: measuring their covariance
    would add only scatter.
    """
    from scipy import sparse

    influences = {n: result.influence for n, result in enumerate(field.results) if result.influence}
    sigma = np.full(len(field.results), MIN_ERROR)
    sigma[list(influences)] = np.sqrt([x.variance + MIN_ERROR**2 for x in influences.values()])
    length = correlation_length(spectra, np.flatnonzero(field.bins.number >= 0))
    pairs = _neighbours(field.bins.number, spectra, int(2 * length) + 1)
    if len(influences) <= FEW_BINS:
        pairs = {(a, b) for a in influences for b in influences if a < b}
    correlation = sparse.lil_array(sparse.eye_array(len(sigma)))
    for a, b in sorted(pairs):
        if a in influences and b in influences:
            shared = influences[a].covariance(influences[b]) / (sigma[a] * sigma[b])
            correlation[a, b] = correlation[b, a] = np.clip(shared, -1, 1)
    return sigma, correlation.tocsr()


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


def bins_summary(
    binned: BinnedField, spectra: Spectra, whole: Measurement, points: Points
) -> dict[str, Any]:
    """Count the bins, and test whether y+ varies between them. Without y+, count the integrals."""
    errors, limits = map(binned.column, whole.recipe.quantity.columns[1:])
    first = " ".join(notice.message(whole.names) for notice in binned.results[0].notices)
    require(np.isfinite(errors).any(), f"No bin could be measured. The first: {first}")
    variation = variation_of(binned, spectra, points)
    detected = np.isfinite(errors) & np.isnan(limits)
    return {
        "n_bins": len(errors),
        "n_bins_detected": int(detected.sum()),
        "median_bin_error": float(np.nanmedian(errors)),
        "variation_chi2": variation and variation.chi2,
        "variation_dof": variation and variation.dof,
        "variation_p_value": variation and variation.p_value,
        "variation_verdict": _verdict(variation, whole.names),
    }


def bins_notices(binned: BinnedField, quantity: MeasuredQuantity) -> list[Notice]:
    """Count the bins that failed or are in doubt."""
    notices, total = [], len(binned.results)
    failed = np.isnan(binned.column("y_plus_err" if quantity.is_ratio else "integral"))
    if failed.any():
        notices.append(BINS_FAILED(quantity.key, count=failed.sum(), total=total))
    warned = [
        any(notice.kind.level is Level.WARNING for notice in result.notices)
        for result in binned.results
    ]
    if doubtful := np.sum(~failed & warned):
        notices.append(BINS_IN_DOUBT(count=doubtful, total=total))
    return notices


def target_notices(binned: BinnedField, target_error: float) -> list[Notice]:
    """Say if adaptive bins missed their target for the error of y+."""
    times = np.nanmedian(binned.column("y_plus_err_total")) / target_error
    return (
        [] if 0.7 < times < 1.4 else [TARGET_MISSED("small" if times < 1 else "large", times=times)]
    )


def _verdict(variation: Variation | None, names: LineNames) -> str:
    if variation is None:
        return "Not tested: that needs two or more bins, and method=calibrated."
    chance = "p < 1e-10" if variation.p_value < 1e-10 else f"p = {variation.p_value:.2g}"
    finding = names.fill(
        "{Ratio} varies between the bins"
        if variation.varies
        else "One {bare_ratio} fits all the bins"
    )
    return (
        f"{finding} (χ² = {variation.chi2:.1f} for {variation.dof} degrees of freedom, {chance})."
    )
