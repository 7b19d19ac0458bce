"""What the noise adds to an average when it also sets the centroids, weights and selection.

A spectrum whose noise happens to raise its hydrogen line is detected more often, ranks higher and
weighs more, and the alignment centres that noise on the line. Helium gains nothing, so y+ falls.
For Gaussian noise n and any function f of it, Stein's lemma gives ``E[f n] = Cov(n) E[∇f]``, so
the excess can be computed from the catalogue alone. ``docs/errors.md`` has the derivation.
"""

import functools

import numpy as np

from yplus_study.averaging.snr import line_snr, weights
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import FloatArray, IntArray, gaussian
from yplus_study.core.catalog import Catalog
from yplus_study.core.spectra import Spectra, spread_sample
from yplus_study.preparation.decomposition.components import FIT_REACH_FWHM
from yplus_study.preparation.noise.channels import SAMPLE_SPECTRA
from yplus_study.preparation.noise.rms import channel_rms

#: Offsets from the centroid, in FWHM, at which the shapes below are tabulated.
_U = np.linspace(-FIT_REACH_FWHM, FIT_REACH_FWHM, 601)
#: The density of spectra at the detection threshold is taken from this range of SNR above it.
#: It is a little more than the error of an SNR, which is 1, so the density is smooth across it.
_THRESHOLD_BAND = 1.5
#: The relative step in the peak from which the slope of a weighting is found.
_STEP = 0.001
#: Widths are grouped in steps of 5 %, so that one profile serves each group.
_CLASSES_PER_E_FOLD = 20
#: A new fit moves centroids by 0σ if they came from these data, and else by 0.67σ in the median.
#: This lies between the two.
_SAME_DATA_SIGMA = 0.4


def noise_bias(weighted: WeightedSpectra) -> FloatArray:
    """Predict what the noise adds to each channel of an average, for having helped to make it.

    The result is in the data's unit. It is zero if the catalogue was not fitted to these data.
    """
    spectra, catalog, selection = weighted.spectra, weighted.catalog, weighted.selection
    correlation, recipe = weighted.correlation, weighted.recipe
    velocity_kms = weighted.alignment.velocity_kms
    rows = selection.ranked
    # A line that was taken from a spaxel's neighbours owes nothing to the spaxel's own noise.
    is_own = np.ones(len(spectra), dtype=bool)
    if catalog.from_neighbours is not None:
        is_own = ~catalog.from_neighbours
    sample = spread_sample(selection.rows[is_own[selection.rows]], SAMPLE_SPECTRA)
    if not (len(sample) and catalog.origin.shows_lines):
        return np.zeros(len(velocity_kms))
    values = spectra.read(sample).astype(float)
    values[~np.isfinite(values)] = np.nan
    measured = np.array([channel_rms(row, correlation.lag) for row in values])
    live = measured > 0
    if not live.any() or not _fitted_to_these_data(
        spectra, catalog, sample[live], values[live], measured[live] * np.sqrt(correlation.width)
    ):
        return np.zeros(len(velocity_kms))

    peak, fwhm, rms = catalog.peak[rows], catalog.fwhm_kms[rows], catalog.rms[rows]
    resolution = spectra.step_kms[rows] * correlation.width
    # A table's rms may be on another footing. Only the noise that is in the data can bias it.
    true_rms = rms * np.median(measured[live] / catalog.rms[sample[live]])
    variance = (true_rms / peak) ** 2 * resolution / fwhm
    # In one call, so that a user's function which normalises its weights treats both alike.
    peaks = np.append(peak, (1 + _STEP) * peak)
    weight, if_brighter = weights(peaks, np.tile(rms, 2), recipe.weight_rule).reshape(2, -1)
    kept = np.arange(len(rows)) < selection.n

    # How each spectrum's weight, cuts included, changes with the logarithms of its peak and SNR.
    by_peak = kept * (if_brighter - weight) / _STEP
    if catalog.weight is not None:
        weight, by_peak = catalog.weight[rows], 0 * by_peak
    if selection.n < len(rows):
        rank = np.log(peak / rms)
        cut = rank[selection.n - 1 : selection.n + 1].mean()
        band = np.sqrt(variance[selection.n] * _shapes()[0].max())
        # The cut is a step, whose slope is spread over the error of a rank by the Epanechnikov
        # kernel, ¾ (1 − u²).
        by_peak += weight * np.maximum(0.75 * (1 - ((rank - cut) / band) ** 2), 0) / band
    snr = line_snr(peak, rms, fwhm, resolution)
    # A table was not cut at our threshold if over 1 % of its lines are clearly below it.
    was_cut = np.percentile(snr[is_own[rows]], 1) > 0.95 * recipe.min_snr
    # An integral keeps the spectra that are under the threshold too.
    was_cut &= recipe.quantity.is_ratio or recipe.makes_paper_cuts
    by_snr = was_cut * kept * weight * snr * _edge_density(snr - recipe.min_snr, _THRESHOLD_BAND)
    low, high = catalog.peak_range
    for edge, inwards in ((low, 1), (high, -1)):
        if 0 < edge < np.inf:
            band = min(2 * np.median(peak * np.sqrt(variance)), high - low)
            by_peak += inwards * kept * weight * peak * _edge_density(inwards * (peak - edge), band)

    of_peak, of_centre, of_width = _shapes()
    shapes = np.array([of_peak, of_peak + of_width / 2, np.gradient(of_centre, _U)])
    amounts = np.array([by_peak, by_snr, kept * weight]) * peak * variance / weight[kept].sum()
    amounts *= catalog.sign * is_own[rows]
    widths, classes = np.unique(np.round(np.log(fwhm) * _CLASSES_PER_E_FOLD), return_inverse=True)
    profiles = np.array([np.bincount(classes, amount) for amount in amounts]).T @ shapes
    return np.asarray(
        sum(
            np.interp(velocity_kms / width, _U, profile, left=0, right=0)
            for width, profile in zip(np.exp(widths / _CLASSES_PER_E_FOLD), profiles, strict=True)
        )
    )


def _edge_density(inside: FloatArray, band: float) -> FloatArray:
    """Return each spectrum's share of the density of spectra at a cut.

    ``inside`` is its distance from the cut. Over a ``band`` on one side, the kernel ``4 − 6u``
    extrapolates a density that changes linearly to its value at the cut itself.
    """
    return np.where(inside < band, 4 - 6 * np.maximum(inside, 0) / band, 0) / band


@functools.cache
def _shapes() -> FloatArray:
    """How a fit's ln(peak), centre and ln(FWHM) respond to noise at each offset from the line.

    These are the first rows of the least-squares solution for a unit Gaussian on a straight line.
    """
    line = gaussian(_U, 1.0, 0.0, 1.0)
    slope = -np.gradient(line, _U)
    design = np.column_stack([line, slope, slope * _U, np.ones(len(_U)), _U])
    return np.asarray(np.linalg.pinv(design)[:3] / (_U[1] - _U[0]))


def _fitted_to_these_data(
    spectra: Spectra, catalog: Catalog, rows: IntArray, values: FloatArray, noise: FloatArray
) -> bool:
    """Whether the centroids came from this very noise, as opposed to other data or a model.

    If they did, a new fit would leave them in place. If not, it would move them by 1σ or more,
    which is 0.67σ in the median.
    """
    offset_kms = spectra.velocities_kms(rows) - catalog.centre_kms[rows, None]
    u = offset_kms / catalog.fwhm_kms[rows, None]
    near = np.isfinite(values) & (np.abs(u) < FIT_REACH_FWHM)
    channels = near.any(axis=0)
    u, values, near = u[:, channels], values[:, channels], near[:, channels]
    response = np.interp(u, _U, _shapes()[1]) * near
    response -= near * (response.sum(axis=1) / np.maximum(near.sum(axis=1), 1))[:, None]
    line = gaussian(u, catalog.peak[rows, None], 0.0, 1.0)
    pull = np.sum(response * np.where(near, values - line, 0), axis=1)
    sigma = noise * np.sqrt(np.maximum(np.sum(response**2, axis=1), 1e-30))
    return bool(np.median(np.abs(pull) / sigma) < _SAME_DATA_SIGMA)
