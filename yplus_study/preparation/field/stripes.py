"""Baselines that the spaxels along a scan share.

The noise is measured from differences between nearby channels, which a ripple hardly changes. So
here the mean of each line of spaxels is measured twice: on the scale of a spectral line, and on
that of the noise. If the first scatters more from one scan to the next than the second predicts,
the scans have baselines of their own.
"""

import math
from dataclasses import dataclass

import numpy as np

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.spectra import Spectra, spread_sample
from yplus_study.preparation.field.line_maps import LineMaps
from yplus_study.settings.recipe import Recipe

#: The directions in which scans are sought, from the pixels' x axis.
_ANGLES_DEG = np.arange(0, 180, 7.5)
#: The scans must show an excess of this many σ, in the best of all those directions.
_SIGNIFICANCE = 4.5
#: Gridding spreads a scan's baseline over up to this many lines of pixels to each side.
_MAX_LAG = 4
_MIN_SCANS, _MIN_LENGTH = 6, 4
#: The maps of each kind that are used, and the spaxels of a large field.
_MAX_MAPS, _MAX_SPAXELS = 24, 10_000


@dataclass(frozen=True)
class Stripes:
    """The baselines of scans that run in one direction.

    Attributes
    ----------
    angle_deg : float
        Their direction, from the pixels' x axis.
    covariance : ndarray
        The covariance of the height of a line, between scans that are 0, 1, 2, … pixels apart. It
        is in the square of the data's unit.
    """

    angle_deg: float
    covariance: FloatArray

    def variance(self, spectra: Spectra, rows: IntArray, weight: FloatArray) -> float:
        """Return what they add to the variance of a line's height in the sum ``Σ wS`` of rows."""
        return float(self.between(spectra, rows, weight, np.zeros_like(rows))[0, 0])

    def between(
        self, spectra: Spectra, rows: IntArray, weight: FloatArray, group: IntArray
    ) -> FloatArray:
        """Return the covariance that they give to such sums over the groups 0, 1, 2, … of rows."""
        from scipy.ndimage import convolve1d

        scans = _scans(spectra.x[rows], spectra.y[rows], self.angle_deg)
        per_scan = np.zeros((group.max() + 1, scans.max() + 1))
        np.add.at(per_scan, (group, scans), weight)
        kernel = np.concatenate([self.covariance[:0:-1], self.covariance])
        return np.asarray(per_scan @ convolve1d(per_scan, kernel, mode="constant").T)


def find_stripes(
    spectra: Spectra, catalog: Catalog, maps: LineMaps, recipe: Recipe
) -> tuple[Stripes, ...]:
    """Return the stripes of a field: none, one set, or two if it was scanned in both directions."""
    centre_kms = float(np.median(catalog.centre_kms[catalog.usable(None)]))
    free = maps.line_free_bins(centre_kms, recipe)
    # Heights that are a line's width apart are nearly independent.
    n_independent = len(free) * maps.step_kms / maps.fwhm_kms
    if n_independent < 2:
        return ()
    # Whole lines of spaxels are needed, so a large field is judged by its middle.
    live = np.flatnonzero(catalog.rms > 0)
    distance = np.maximum(
        *(np.abs(pixels[live] - np.median(pixels[live])) for pixels in (maps.x, maps.y))
    )
    rows = live[np.argsort(distance, kind="stable")[:_MAX_SPAXELS]]
    bins, differences = spread_sample(free, _MAX_MAPS), np.diff(np.eye(len(maps.velocity_kms)), 4)
    filters = np.hstack([maps.filters[:, bins], differences[:, bins - 2]])
    heights = maps.heights(rows, filters).astype(float)
    is_whole = np.isfinite(heights).mean(axis=0).reshape(2, -1).min(axis=0) > 0.8
    heights = heights[:, np.tile(is_whole, 2)]
    complete = np.isfinite(heights).all(axis=1)
    if is_whole.sum() < len(bins) / 2 or complete.sum() < _MIN_SCANS * _MIN_LENGTH:
        return ()
    rows, heights = rows[complete], heights[complete]
    given = spectra.x[rows], spectra.y[rows], catalog.rms[rows] ** -2.0, heights, n_independent
    trials = {float(angle): _along(angle, *given) for angle in _ANGLES_DEG}
    best = max(trials, key=lambda angle: trials[angle][0])
    return tuple(
        Stripes(angle, trials[angle][1])
        for angle in (best, (best + 90) % 180)
        if trials[angle][0] > _SIGNIFICANCE
    )


def scan_numbers(x: IntArray, y: IntArray, angle_deg: float) -> IntArray:
    """Number the lines of pixels that run in a direction. That through the origin is 0."""
    angle = math.radians(angle_deg)
    return np.asarray(np.floor(y * math.cos(angle) - x * math.sin(angle) + 0.5), dtype=np.int64)


def _scans(x: IntArray, y: IntArray, angle_deg: float) -> IntArray:
    across = scan_numbers(x, y, angle_deg)
    return np.asarray(across - across.min())


def _along(
    angle_deg: float,
    x: IntArray,
    y: IntArray,
    weight: FloatArray,
    heights: FloatArray,
    n_independent: float,
) -> tuple[float, FloatArray]:
    """Return the significance of stripes in one direction, and their `Stripes.covariance`.

    ``heights`` is (spaxel, map), with the maps of lines first and then as many of the noise.
    """
    from scipy.sparse import csr_array

    scan = _scans(x, y, angle_deg)
    total, length = np.bincount(scan, weight), np.bincount(scan)
    is_long = length >= max(_MIN_LENGTH, length.max() / 2)
    if is_long.sum() < _MIN_SCANS:
        return 0.0, np.zeros(1)
    heights = heights - weight @ heights / weight.sum()
    means = csr_array((weight / total[scan], (scan, np.arange(len(scan))))) @ heights
    # Within a scan its baseline cancels, which gives the ratio of the two kinds of map for noise.
    within = (weight @ heights**2 - total @ means**2).reshape(2, -1)
    if not within.all():
        return 0.0, np.zeros(1)
    lines, noise = np.split(means[is_long], 2, axis=1)
    noise = noise * np.sqrt(np.median(within[0]) / within[1].mean())
    # Gas at a few of the velocities must not pass for stripes, which are at all of them.
    is_clean = within[0] < 2 * np.median(within[0])
    lines = lines[:, is_clean]
    # Differences between adjacent scans hold little of the noise that is smooth across them.
    ratio = np.mean(np.diff(lines, axis=0) ** 2) / np.mean(np.diff(noise, axis=0) ** 2)
    significance = math.log(ratio) * math.sqrt(len(lines) * n_independent / 4)

    def excess(lag: int) -> float:
        of_lines, of_noise = (
            np.mean(heights[lag:] * heights[: len(heights) - lag]) for heights in (lines, noise)
        )
        return float(of_lines - of_noise)

    covariance = np.array([excess(lag) for lag in range(min(_MAX_LAG, len(lines) // 4) + 1)])
    return significance, np.maximum(np.minimum.accumulate(covariance), 0.0)
