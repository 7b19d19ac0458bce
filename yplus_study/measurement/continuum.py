"""How much of the level under a line is the source's own continuum.

That level may also hold the Galactic background, the system temperature, or a difference between
the on and off positions. Only the source's continuum rises and falls with its line across the sky.
So the level of each spaxel is fitted as a multiple of its line, plus a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.baseline import in_windows
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import FloatArray, IntArray, gaussian
from yplus_study.core.spectra import spread_sample
from yplus_study.fitting.fit import Fit
from yplus_study.settings.recipe import Recipe

_LEAST_SPAXELS, _SAMPLE = 16, 256
#: The lines must vary from spaxel to spaxel by this many times their noise.
_LEAST_CONTRAST = 2.0
#: The background's own structure is measured among this many blocks along each side of the field.
_BLOCKS = 4
#: A continuum whose error is a larger share than this has not been told from the background.
_MOST_ERROR = 0.15


class Continuum(NamedTuple):
    """The source's continuum under an average, and its error. It is NaN if it cannot be told.

    ``background`` is the rest of the level, and its error at any one place in the field.
    """

    level: float = math.nan
    error: float = 0.0
    background: tuple[float, float] | None = None


def source_continuum(weighted: WeightedSpectra, fit: Fit, level: float) -> Continuum:
    """Return the source's part of the ``level`` under a fitted average.

    A bin or a sightline may be too small to show that, and can use its field's background instead.
    """
    own = _following_the_line(weighted, fit)
    background, error = weighted.findings.background or (math.nan, math.nan)
    is_better = error < _MOST_ERROR * (level - background) and not 0 < own.error < error
    return Continuum(level - background, error) if is_better else own


def _following_the_line(weighted: WeightedSpectra, fit: Fit) -> Continuum:
    """Return the part of the level under a fitted average that follows its line across a cube."""
    spectra, catalog, recipe = weighted.spectra, weighted.catalog, weighted.recipe
    ranked = weighted.selection.ranked
    # One compact source may be a tiny part of a large cube, so the best spaxels are taken too.
    rows = np.union1d(ranked[: _SAMPLE // 4], spread_sample(ranked, _SAMPLE))
    if len(rows) < _LEAST_SPAXELS or not (np.ptp(spectra.x[rows]) and np.ptp(spectra.y[rows])):
        return Continuum()
    offset_kms = spectra.velocities_kms(rows) - catalog.centre_kms[rows, None]
    level, line, n_channels = _level_and_line(offset_kms, spectra.read(rows), recipe)
    if (known := np.isfinite(line)).sum() < _LEAST_SPAXELS:
        return Continuum()
    usual = line[known].mean()
    rows, level, line = rows[known], level[known], line[known] - usual
    # Noise in the lines would flatten the slope, so its part of their variance is taken out.
    noise = np.sum(catalog.rms[rows] ** 2 / n_channels[known]) * weighted.correlation.width
    if not (variance := line @ line - noise) > _LEAST_CONTRAST**2 * noise:
        return Continuum()
    slope = line @ level / variance
    residual, block = level - level.mean() - slope * line, _block(spectra.x[rows], spectra.y[rows])
    # Where the background has structure, the source may sit on a high or a low part of it.
    structure = np.mean((np.bincount(block, residual) / np.bincount(block)) ** 2)
    spread = structure * np.sum(np.bincount(block, line) ** 2) + residual**2 @ line**2
    if not (error := math.sqrt(spread) / variance) < _MOST_ERROR * slope:
        return Continuum()
    velocity_kms = weighted.alignment.velocity_kms
    height = float(_level_and_line(velocity_kms, fit.model - fit.baseline, recipe)[1])
    background = float(level.mean() - slope * usual), math.hypot(error * usual, structure**0.5)
    return Continuum(float(slope * height), float(error * height), background)


def _level_and_line(
    offset_kms: FloatArray, values: np.ndarray, recipe: Recipe
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the mean in the baseline windows, and a weighted mean of hydrogen above that.

    The third result is the number of channels that the weighted mean is worth.
    """
    has_data, values = np.isfinite(values), np.nan_to_num(values)
    free = has_data & in_windows(offset_kms, recipe.windows.baseline)
    # A window with sharp edges would hold a channel more in some spaxels than in others.
    line = has_data * gaussian(offset_kms, 1.0, 0.0, recipe.nominal_fwhm_kms)
    with np.errstate(invalid="ignore"):
        level, top = (
            np.sum(x * values, axis=-1, dtype=float) / x.sum(axis=-1) for x in (free, line)
        )
        return level, top - level, line.sum(axis=-1) ** 2 / np.sum(line**2, axis=-1)


def _block(x: IntArray, y: IntArray) -> IntArray:
    """Number the blocks of sky in which some pixels lie, from 0 and without gaps."""
    column, row = (_BLOCKS * (pixels - pixels.min()) // (np.ptp(pixels) + 1) for pixels in (x, y))
    return np.asarray(np.unique(row * _BLOCKS + column, return_inverse=True)[1])
