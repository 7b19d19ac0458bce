"""The noise under the lines, for a band whose line-free channels are too few to show it.

The lines are nearly Gaussian, so a few smooth shapes at each take them out, whatever their
strength.
"""

import math

import numpy as np

from yplus_study.averaging.baseline import polynomial_basis
from yplus_study.core.arrays import MAD_TO_SIGMA, BoolArray, FloatArray, gaussian
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.preparation.field.line_maps import height_filter
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.preparation.noise.smoothing import correlation_from_power

#: The Gauss-Hermite functions at hydrogen, helium and carbon go up to these orders.
_ORDERS = (4, 1, 1)
#: The widths of helium, as a share of hydrogen's, and of carbon, in km/s.
_HELIUM_WIDTH, _CARBON_FWHM_KMS = 0.85, 7.0
#: The baseline is taken out up to the first order, and one more for each length of the second.
_LEAST_ORDER, _BASELINE_KMS = 1, 150.0


#: Any other line, dip or step is taken out if it is this many times as high as is typical for its
#: width, and more so if the band has room for few of that width. There are no more than the second.
_STANDS_OUT, _MOST_OTHERS = 4.5, 10


#: The shapes follow a real line to about this share of its peak.
_PROFILE_DOUBT = 0.01


def profile_doubt(velocity_kms: FloatArray, peak: float, fwhm_kms: float) -> FloatArray:
    """Return how much of a line `line_shapes` may leave behind in each channel."""
    return gaussian(velocity_kms, _PROFILE_DOUBT * peak, 0.0, 1.5 * fwhm_kms)


def _hermite_shapes(velocity_kms: FloatArray, centre: float, fwhm: float, order: int) -> FloatArray:
    widths = np.clip((velocity_kms - centre) / fwhm, -4, 4)
    return np.array([gaussian(widths, 1.0, 0.0, 1.0) * widths**n for n in range(order + 1)])


def _standing_out(residual: FloatArray, has_data: BoolArray) -> tuple[int, float] | None:
    """Return the channel and the width in channels of what stands out most, if anything does."""
    best, found, width = 1.0, None, 2.0
    while 6 * width < has_data.sum():
        offsets = np.arange(-round(1.5 * width), round(1.5 * width) + 1, dtype=float)
        height = np.abs(np.convolve(residual, height_filter(offsets, width), "same")) * has_data
        needed = _STANDS_OUT * (1 + 3 * width / has_data.sum()) * MAD_TO_SIGMA
        if (excess := height.max() / max(needed * np.median(height[has_data]), 1e-300)) > best:
            best, found = excess, (int(np.argmax(height)), width)
        width *= 2
    return found


def line_shapes(velocity_kms: FloatArray, fwhm_kms: float, recipe: Recipe) -> FloatArray:
    """Return shapes whose sums can follow the lines, as (shape, channel)."""
    step = float(velocity_kms[1] - velocity_kms[0])
    lines = [(0.0, fwhm_kms), (recipe.helium_offset_kms, _HELIUM_WIDTH * fwhm_kms)]
    if recipe.carbon_offset_kms is not None:
        lines.append((recipe.carbon_offset_kms, math.hypot(_CARBON_FWHM_KMS, step)))
    orders = zip(lines, _ORDERS, strict=False)
    return np.vstack([_hermite_shapes(velocity_kms, *line, order) for line, order in orders])


def orthonormal(shapes: FloatArray) -> FloatArray:
    """Return orthonormal rows that span some shapes, without those that lie out of the band."""
    _, sizes, rows = np.linalg.svd(shapes, full_matrices=False)
    return np.asarray(rows[sizes > 1e-4 * sizes.max(initial=0)], dtype=float)


def correlation_under_lines(
    values: FloatArray, velocity_kms: FloatArray, lines: Catalog, recipe: Recipe
) -> ChannelCorrelation:
    """Measure the correlation over the whole band of a few (spectrum, channel) values."""
    residuals = np.zeros(values.shape)
    removed = np.ones((len(values), values.shape[1] // 2 + 1))
    for row, (spectrum, velocity) in enumerate(zip(values, velocity_kms, strict=True)):
        has_data = np.isfinite(spectrum)
        order = _LEAST_ORDER + round(np.ptp(velocity) / max(_BASELINE_KMS, 4 * lines.fwhm_kms[row]))
        baseline = polynomial_basis(len(velocity), min(order, len(velocity) // 8)).T
        shapes = np.vstack([line_shapes(velocity, lines.fwhm_kms[row], recipe), baseline])
        known, channels = np.where(has_data, spectrum, 0.0), np.arange(len(spectrum), dtype=float)
        for _ in range(_MOST_OTHERS + 1):
            basis = orthonormal(shapes * has_data)
            residual = known - basis @ known @ basis
            if 3 * len(basis) > has_data.sum() or not (other := _standing_out(residual, has_data)):
                break
            shapes = np.vstack([shapes, _hermite_shapes(channels, *other, _ORDERS[0])])
        if residual.any():
            doubt = profile_doubt(velocity, lines.peak[row] / lines.rms[row], lines.fwhm_kms[row])
            trust = has_data / np.hypot(1, doubt)
            residuals[row] = trust * residual / lines.rms[row] / math.sqrt(np.mean(trust**2))
            removed[row] = np.sum(np.abs(np.fft.rfft(basis)) ** 2, axis=0) / has_data.sum()
    fwhm_channels = np.median(lines.fwhm_kms / (velocity_kms[:, 1] - velocity_kms[:, 0]))
    return correlation_from_power(residuals, removed, math.ceil(fwhm_channels))
