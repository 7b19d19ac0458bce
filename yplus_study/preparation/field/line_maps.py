"""Maps of how high a line would stand at each velocity, which the rest of this package reads.

Each spectrum is binned to a quarter of a line's width. At every bin, a Gaussian of the nominal
width is then fitted on a local straight line. That is linear in the data, so the maps of
neighbouring spaxels can be averaged, and a spaxel's own noise can be left out of the average.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray, IntArray, gaussian
from yplus_study.core.kernels import kernel
from yplus_study.core.spectra import Spectra, large_zeros, map_blocks
from yplus_study.preparation.cleaning.bandpass import blank_rolloff
from yplus_study.settings.recipe import Recipe

#: The straight line is fitted over this many FWHM to each side, and over no less than the second.
REACH_FWHM, _LEAST_REACH_FWHM = 2.5, 1.2
_BINS_PER_FWHM = 4
#: A band of more bins than this is cut to the part around the field's hydrogen.
_MAX_BINS = 200
_MOST_IN_MEMORY = 2**23
#: A field of fewer spaxels says nothing that its average does not.
_MIN_SPAXELS = 16


@dataclass(frozen=True)
class LineMaps:
    """The binned spectra of a cube, and the filter that turns them into heights of lines.

    Attributes
    ----------
    velocity_kms : ndarray
        The centre of each bin, on the data's own axis.
    binned : ndarray
        The mean intensity in each bin, minus a constant, as (spectrum, bin). NaN is a blank.
    fwhm_kms : float
        The width of the line that is fitted.
    x, y : ndarray
        The pixel of each spectrum, counted from the corner of the field.
    """

    velocity_kms: FloatArray
    binned: Float32Array
    fwhm_kms: float
    x: IntArray
    y: IntArray

    @classmethod
    def of(cls, spectra: Spectra, recipe: Recipe, centre_kms: FloatArray) -> Self | None:
        """Bin a cube whose known lines lie at ``centre_kms``. None if it cannot give such maps."""
        is_cube = np.ptp(spectra.x) and np.ptp(spectra.y) and len(spectra) >= _MIN_SPAXELS
        return cls.of_any(spectra, recipe, centre_kms) if is_cube else None

    @classmethod
    def of_any(cls, spectra: Spectra, recipe: Recipe, centre_kms: FloatArray) -> Self | None:
        """Do as `of` does, for spectra that need not make a cube."""
        fwhm, channel = recipe.nominal_fwhm_kms, float(spectra.step_kms.max())
        x, y = spectra.x - spectra.x.min(), spectra.y - spectra.y.min()
        step = channel * max(1, math.floor(fwhm / _BINS_PER_FWHM / channel))
        low, high = spectra.velocity_range_kms
        n_bins = math.floor((high - low + channel) / step + 1e-6)
        if step > fwhm / 2 or n_bins * step < 2 * REACH_FWHM * fwhm:
            return None
        velocity = low + (step - channel) / 2 + step * np.arange(n_bins)
        known = centre_kms[np.isfinite(centre_kms)]
        middle = np.median(known) if len(known) else np.mean(recipe.search_kms or (low, high))
        velocity = np.sort(velocity[np.argsort(np.abs(velocity - middle))[:_MAX_BINS]])
        binned = large_zeros((len(spectra), len(velocity)), _MOST_IN_MEMORY)

        def add(part: slice, block: Float32Array) -> None:
            first = (velocity[0] - step / 2 - spectra.start_kms[part]) / spectra.step_kms[part]
            _bin(block, first, step / spectra.step_kms[part], np.asarray(binned[part]))

        for _ in map_blocks(add, spectra, np.arange(len(spectra)), "Mapping lines"):
            pass
        return cls(velocity, binned, fwhm, x, y)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the field."""
        return int(self.y.max()) + 1, int(self.x.max()) + 1

    @property
    def step_kms(self) -> float:
        return float(self.velocity_kms[1] - self.velocity_kms[0])

    @cached_property
    def filters(self) -> FloatArray:
        """The factors that give the height at each bin, as (bin, height). They are 0 at an edge."""
        velocity, filters = self.velocity_kms, np.zeros((len(self.velocity_kms),) * 2)
        margin = np.minimum(velocity - velocity[0], velocity[-1] - velocity)
        for k in np.flatnonzero(margin >= _LEAST_REACH_FWHM * self.fwhm_kms):
            offset = velocity - velocity[k]
            near = np.abs(offset) <= min(REACH_FWHM * self.fwhm_kms, margin[k] + 1e-6)
            filters[near, k] = height_filter(offset[near], self.fwhm_kms)
        return filters

    def heights(self, rows: IntArray, filters: FloatArray | None = None) -> Float32Array:
        """Return the height of a line at each bin, as (row, bin). It is NaN near a blank."""
        factors = (self.filters if filters is None else filters).astype(np.float32)
        binned = np.asarray(self.binned[rows])
        is_blank = np.isnan(binned)
        heights: Float32Array = np.where(is_blank, 0, binned) @ factors
        some = np.flatnonzero(is_blank.any(axis=1))
        spoilt = is_blank[some].astype(np.float32) @ (factors != 0).astype(np.float32) > 0
        heights[some] = np.where(spoilt, np.nan, heights[some])
        heights[:, ~factors.any(axis=0)] = np.nan
        return heights

    def heights_at(self, velocity_kms: FloatArray) -> FloatArray:
        """Return the heights at some velocities of each spectrum, given as (spectrum, any)."""
        found = np.full(velocity_kms.shape, np.nan)
        position = (velocity_kms - self.velocity_kms[0]) / self.step_kms
        for rows in self.row_blocks():
            inside = (position[rows] >= 0) & (position[rows] < len(self.velocity_kms) - 1)
            below, fraction = np.divmod(np.where(inside, position[rows], 0), 1)
            heights, below = self.heights(rows), below.astype(np.int64)
            lower, upper = (np.take_along_axis(heights, below + k, axis=1) for k in (0, 1))
            found[rows] = np.where(inside, lower + fraction * (upper - lower), np.nan)
        return found

    def row_blocks(self) -> list[IntArray]:
        """Divide the spectra into blocks whose heights fit in memory."""
        rows = np.arange(len(self.x))
        return np.array_split(rows, 1 + len(rows) // 8192)

    def line_free_bins(self, centre_kms: float, recipe: Recipe) -> IntArray:
        """Return the bins whose heights feel nothing from hydrogen to helium and carbon."""
        offsets = 0.0, recipe.helium_offset_kms, recipe.carbon_offset_kms or 0.0
        offset, reach = self.velocity_kms - centre_kms, REACH_FWHM * self.fwhm_kms
        is_far = (offset < min(offsets) - reach) | (offset > max(offsets) + reach + self.fwhm_kms)
        margin = np.minimum(offset - offset[0], offset[-1] - offset)
        return np.flatnonzero(is_far & (margin > 0.75 * reach))


def height_filter(offset_kms: FloatArray, fwhm_kms: float) -> FloatArray:
    """Return the factors that give the height of a Gaussian at 0 above a straight line.

    The offsets must be symmetric about 0, so that the slope needs no term of its own.
    """
    line = gaussian(offset_kms, 1.0, 0.0, fwhm_kms)
    line -= line.mean()
    return np.asarray(line / (line @ line))


@kernel
def _bin(block: Float32Array, first: FloatArray, size: FloatArray, binned: Float32Array) -> None:
    """Average each spectrum in bins of ``size`` channels, starting at channel ``first``."""
    for i in range(len(block)):
        row, level = block[i], np.nan
        blank_rolloff(row)
        for b in range(binned.shape[1]):
            start = math.ceil(first[i] + b * size[i])
            values = row[max(start, 0) : max(math.ceil(first[i] + (b + 1) * size[i]), 0)]
            total = count = 0.0
            for value in values:
                if math.isfinite(value):
                    total, count = total + value, count + 1
            mean = total / count if count >= size[i] / 2 else np.nan
            # Without its continuum, the mean keeps its precision as a single-precision number.
            level = mean if math.isnan(level) else level
            binned[i, b] = mean - level
