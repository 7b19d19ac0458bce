"""Noise that changes along the band, as flagging, a sky line or a dip in the gain makes it.

The result is the variance of each channel of an average, over that of its line-free channels.
It is 1 everywhere unless the file says otherwise, or a stretch is noisier beyond doubt.
"""

import math

import numpy as np

from yplus_study.averaging.baseline import in_windows
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import MAD_TO_SIGMA, FloatArray
from yplus_study.core.spectra import spread_sample
from yplus_study.preparation.noise.channels import second_difference
from yplus_study.settings.recipe import Recipe

#: From this many spectra on, the noise is measured from how they differ from each other.
LEAST_SPECTRA, _MOST_SPECTRA = 4, 48
#: The noise is the median of this many blocks of channels, so that a narrow line does not count.
_BLOCKS = 5
#: A stretch must exceed the rest by this many σ, and by this factor in variance.
_SIGNIFICANCE, _LEAST_EXCESS = 4.5, 1.25
#: Where the lines curve by more than this many times the rms, their own differences hide the noise.
_MOST_CURVATURE = 4.0


def variance_of_spectra(weighted: WeightedSpectra) -> FloatArray:
    """Measure the noise along the band in a sample of the spectra, or take it from their file."""
    alignment, recipe = weighted.alignment, weighted.recipe
    rows, velocity = spread_sample(weighted.selection.rows, _MOST_SPECTRA), alignment.velocity_kms
    if (given := weighted.spectra.noise_shape) is not None:
        places = velocity + alignment.centre_kms[rows, None]
        return _over_line_free(np.mean(np.interp(places, *given) ** 2, axis=0), velocity, recipe)
    coarsest = weighted.spectra.step_kms[rows].max() / weighted.spectra.step_kms[rows].min()
    lag = round(weighted.correlation.lag * coarsest)
    if len(rows) < LEAST_SPECTRA or len(velocity) <= 2 * lag or not recipe.fitting.needs_field:
        return np.ones(len(velocity))
    block = np.vstack([aligned[3] for aligned in alignment.aligned(rows, "Measuring the noise")])
    rough = np.pad(
        second_difference(block.astype(float), lag), ((0, 0), (lag, lag)), constant_values=np.nan
    )
    has_data = np.isfinite(rough)
    rough[~has_data] = 0
    # A shift by part of a channel lowers the noise, so each spectrum is scaled by its own.
    rms = np.array([np.median(np.abs(row[row != 0])) if row.any() else np.inf for row in rough])
    rough, strength = rough / rms[:, None], has_data * (weighted.catalog.peak[rows] / rms)[:, None]
    power = np.maximum(np.sum(strength**2, axis=0), 1e-300)
    lines = strength * np.sum(strength * rough, axis=0) / power
    dof = has_data.sum(axis=0) - 1.0
    variance = np.sum((rough - lines) ** 2, axis=0) / np.where(dof >= 2, dof, np.nan)
    variance[np.abs(lines).max(axis=0) > _MOST_CURVATURE * MAD_TO_SIGMA] = np.nan
    size = _block_size(velocity, lag, recipe)
    blocks = _block_means(variance, size)
    # Neighbouring second differences share their noise, which halves their degrees of freedom.
    return _noisier(blocks, size * (len(rows) - 1) / (2 * lag), size, velocity, recipe)


def variance_of_residuals(
    residual: FloatArray, velocity_kms: FloatArray, channels_per_sample: float, recipe: Recipe
) -> FloatArray:
    """Measure the noise along the band in what a fit leaves of an average."""
    size = _block_size(velocity_kms, channels_per_sample, recipe)
    # The shape of a bright line is not fitted to within its noise.
    is_hydrogen = np.abs(velocity_kms) < 1.5 * recipe.nominal_fwhm_kms
    residual = np.where(is_hydrogen, np.nan, residual)
    blocks = _block_means(residual**2, size) - _block_means(residual, size) ** 2
    return _noisier(blocks, size / channels_per_sample - 1, size, velocity_kms, recipe)


def _block_size(velocity_kms: FloatArray, channels_per_sample: float, recipe: Recipe) -> int:
    quarter = recipe.nominal_fwhm_kms / 4 / (velocity_kms[1] - velocity_kms[0])
    return math.ceil(max(quarter, 4 * channels_per_sample))


def _block_means(values: FloatArray, size: int) -> FloatArray:
    """Return the mean of each block, or NaN if under a third of it has data.

    The loudest noise is taken for spikes, so a few blanks must not hide a noisy stretch.
    """
    blocks = values[: len(values) // size * size].reshape(-1, size)
    count = np.isfinite(blocks).sum(axis=1)
    return np.asarray(np.nansum(blocks, axis=1) / np.where(3 * count >= size, count, np.nan))


def _noisier(
    blocks: FloatArray, dof: float, size: int, velocity_kms: FloatArray, recipe: Recipe
) -> FloatArray:
    """Follow the variances of blocks of channels where they are clearly high. Elsewhere give 1."""
    from scipy.ndimage import binary_propagation, median_filter, uniform_filter1d

    is_known = blocks > 0
    if is_known.sum() < 3 * _BLOCKS:
        return np.ones(len(velocity_kms))
    # The cube root of a variance is nearly normal, and the median of five has 0.54 of its scatter.
    roots = np.cbrt(blocks[is_known] / np.median(blocks[is_known]))
    scatter = max(MAD_TO_SIGMA * np.median(np.abs(np.diff(roots))) / 2**0.5, (4.5 * dof) ** -0.5)
    excess = (median_filter(roots, _BLOCKS, mode="mirror") - 1) / (0.54 * scatter)
    is_high = (excess > _SIGNIFICANCE) & ((1 + 0.54 * scatter * excess) ** 3 > _LEAST_EXCESS)
    if not is_high.any():
        return np.ones(len(velocity_kms))
    is_high = binary_propagation(is_high, mask=excess > 1)
    variance = uniform_filter1d(roots**3, 3, mode="mirror") / np.mean(roots[~is_high] ** 3)
    centres = _block_means(velocity_kms, size)[is_known]
    found = np.interp(velocity_kms, centres, np.where(is_high, np.maximum(variance, 1), 1.0))
    return _over_line_free(found, velocity_kms, recipe)


def _over_line_free(variance: FloatArray, velocity_kms: FloatArray, recipe: Recipe) -> FloatArray:
    is_free = in_windows(velocity_kms, recipe.windows.baseline)
    return np.asarray(variance / (variance[is_free] if is_free.any() else variance).mean())
