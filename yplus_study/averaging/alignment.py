"""Put spectra on one velocity grid, with hydrogen at zero."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray, IntArray
from yplus_study.core.doppler import stretch_at
from yplus_study.core.errors import BandEdgeError, require
from yplus_study.core.kernels import dot, has_blanks, inner, kernel
from yplus_study.core.spectra import Spectra, map_blocks
from yplus_study.preparation.cleaning.bandpass import blank_rolloff
from yplus_study.settings.recipe import Recipe

#: No spectrometer has more channels across one line, so a longer grid comes from a wrong unit.
MAX_GRID_CHANNELS = 2**20
#: A grid point this close to a channel centre, in channels, takes that channel's value.
_SNAP = 1e-5


@dataclass(frozen=True)
class Alignment:
    """Spectra, their centroids, and the grid that they are averaged on.

    The grid has the finest channel width of the spectra and a channel at 0. It covers the
    recipe's windows as far as any of the spectra reach. It is in the frame of the source, in which
    a km/s is ``stretch`` km/s of the data's own axis.
    """

    spectra: Spectra
    centre_kms: FloatArray
    velocity_kms: FloatArray
    step_kms: float
    recipe: Recipe
    stretch: float = 1.0

    @classmethod
    def of(cls, spectra: Spectra, centre_kms: FloatArray, rows: IntArray, recipe: Recipe) -> Self:
        """Choose the grid on which the given rows are to be averaged."""
        stretch = float(stretch_at(np.median(centre_kms[rows]), spectra.convention))
        start = (spectra.start_kms[rows] - centre_kms[rows]) / stretch
        end = start + (spectra.n_channels - 1) * spectra.step_kms[rows] / stretch
        step = float(spectra.step_kms[rows].min()) / stretch
        first = math.ceil(max(recipe.span_kms[0], start.min()) / step - _SNAP)
        last = math.floor(min(recipe.span_kms[1], end.max()) / step + _SNAP)
        if not (first <= 0 <= last and first < last):
            raise BandEdgeError(
                f"The catalogue's centroids lie outside the band, {spectra.band}. Check "
                "that they are in km/s and in the data's frame."
            )
        require(
            last - first < MAX_GRID_CHANNELS,
            f"The average would have {last - first + 1} channels of {step:g} km/s; the limit is "
            f"{MAX_GRID_CHANNELS}. Narrow baseline.windows.",
        )
        return cls(spectra, centre_kms, step * np.arange(first, last + 1), step, recipe, stretch)

    def continuum_subtracted(
        self, rows: IntArray, description: str
    ) -> Iterator[tuple[slice, Float32Array, FloatArray]]:
        """Read spectra a few at a time, and take a straight line out of each.

        The line is fitted to the baseline windows. Each step yields a slice of ``rows``, the
        intensities on their own channels, and each line's level at hydrogen and slope per km/s.
        """
        return map_blocks(partial(self._subtracted, rows), self.spectra, rows, description)

    def aligned(
        self, rows: IntArray, description: str
    ) -> Iterator[tuple[slice, Float32Array, FloatArray, Float32Array]]:
        """Do as `continuum_subtracted`, and also yield the spectra on the common grid."""

        def align(
            part: slice, block: Float32Array
        ) -> tuple[slice, Float32Array, FloatArray, Float32Array]:
            return *self._subtracted(rows, part, block), self.shifted(block, rows[part])

        return map_blocks(align, self.spectra, rows, description)

    def _subtracted(
        self, rows: IntArray, part: slice, block: Float32Array
    ) -> tuple[slice, Float32Array, FloatArray]:
        trend, windows = np.zeros((len(block), 2)), np.array(self.recipe.windows.baseline, float)
        if not self.recipe.has_baseline:
            return part, block, trend
        _subtract_continuum(block, *self.axes(rows[part]), windows, _leverage(self.recipe), trend)
        return part, block, trend

    def shifted(self, block: Float32Array, rows: IntArray) -> Float32Array:
        """Return the intensities of some rows on the common grid."""
        start, step = self.axes(rows)
        out = np.empty((len(block), len(self.velocity_kms)), dtype=np.float32)
        first = (self.velocity_kms[0] - start) / step
        _resample(block, first, self.step_kms / step, out)
        return out

    def axes(self, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return each row's first channel, in km/s from hydrogen, and its channel width."""
        start = self.spectra.start_kms[rows] - self.centre_kms[rows]
        return start / self.stretch, self.spectra.step_kms[rows] / self.stretch


def _leverage(recipe: Recipe) -> float:
    """How far from the line-free channels, in their standard deviations, a slope is trusted.

    In a rotating disc, many spectra have such channels on one side of their line only, which puts
    them √3 or more away. Their slopes would carry noise and faint emission into the integral.
    """
    if recipe.quantity.is_ratio:
        return 1e30
    return 1.7 if recipe.polynomial_order else 0.0


@kernel
def _subtract_continuum(
    block: Float32Array,
    start: FloatArray,
    step: FloatArray,
    windows: FloatArray,
    leverage: float,
    trend: FloatArray,
) -> None:
    work = np.empty((3, block.shape[1]))
    for k in range(block.shape[1]):
        work[1, k], work[2, k] = k, 1.0
    for i in range(len(block)):
        row = block[i]
        blank_rolloff(row)
        level, slope = _straight_line(row, start[i], step[i], windows, leverage, work)
        for k in range(len(row)):
            row[k] = np.float64(row[k]) - level - slope * k if abs(row[k]) < np.inf else np.nan
        trend[i, 1] = slope / step[i]
        trend[i, 0] = level - start[i] * trend[i, 1]


@inner
def _straight_line(
    row: Float32Array,
    start: float,
    step: float,
    windows: FloatArray,
    leverage: float,
    work: FloatArray,
) -> tuple[float, float]:
    """Fit a straight line to the line-free channels. Return its level at channel 0 and slope.

    ``work`` has a row to write in, a row of the channels' numbers, and a row of ones.
    """
    n = sx = sy = sxx = sxy = 0.0
    low, high = -start / step, -start / step
    for w in range(len(windows)):
        first = min(max(0, math.ceil((windows[w, 0] - start) / step)), len(row))
        part = row[first : max(first, math.floor((windows[w, 1] - start) / step) + 1)]
        values, channels, count = work[0][: len(part)], work[1][first:], len(part)
        for k in range(len(part)):
            values[k] = part[k]
        # The sums of k and k² over all the channels, from which those of blanks are taken.
        places, squares = count * (count - 1) // 2, count * (count - 1) * (2 * count - 1) // 6
        total = dot(values, work[2])
        if not math.isfinite(total):
            for k in range(len(part)):
                if not abs(values[k]) < np.inf:
                    values[k], count, places, squares = 0.0, count - 1, places - k, squares - k * k
            total = dot(values, work[2])
        n, sx = n + count, sx + places + count * first
        sxx += squares + first * (2.0 * places + count * first)
        sy, sxy = sy + total, sxy + dot(values, channels)
        if len(part):
            low, high = min(low, first), max(high, first + len(part))
    if n < 3:
        return _edge_level(row), 0.0
    spread = sxx / n - (sx / n) ** 2
    # A slope from a short stretch far from the line would be mostly noise.
    has_slope = spread > (0.05 * (high - low)) ** 2
    has_slope &= (sx / n + start / step) ** 2 < leverage**2 * spread
    slope = (sxy / n - sx * sy / n**2) / spread if has_slope else 0.0
    return (sy - slope * sx) / n, slope


@inner
def _edge_level(row: Float32Array) -> float:
    """Estimate the continuum of a spectrum without line-free channels, from its lower end."""
    level = np.inf
    for first, direction in ((0, 1), (len(row) - 1, -1)):
        total = count = 0.0
        for k in range(len(row)):
            if math.isfinite(row[first + direction * k]) and count < len(row) / 10:
                total += np.float64(row[first + direction * k])
                count += 1
        level = min(level, total / max(count, 1.0))
    return level


@kernel
def _resample(
    block: Float32Array,
    first: FloatArray,
    stride: FloatArray,
    out: Float32Array,
) -> None:
    """Sample each row at channel ``first + stride × j``, by six-point Lagrange interpolation.

    That keeps a line's area, centroid and width, where linear interpolation would broaden it.
    """
    for i in range(len(block)):
        row, target = block[i], out[i]
        for j in range(len(target)):
            target[j] = np.nan
        if stride[i] == 1:
            # The same six factors serve every channel.
            base = math.floor(first[i])
            a, b, c, d, e, f = _lagrange(first[i] - base)
            low, high = max(0, 2 - base), min(len(target), len(row) - 3 - base)
            if low < high:
                source, middle = row[base + low - 2 :], target[low:high]
                for j in range(len(middle)):
                    near = c * source[j + 2] + d * source[j + 3]
                    far = a * source[j] + b * source[j + 1] + e * source[j + 4] + f * source[j + 5]
                    middle[j] = near + far
        for j in range(len(target) if has_blanks(target) else 0):
            if math.isnan(target[j]):
                target[j] = _sample(row, first[i] + stride[i] * j)


@inner
def _sample(row: Float32Array, position: float) -> float:
    """Interpolate one value: linearly if a blank or an edge is near, and not at all beside it."""
    base = math.floor(position + _SNAP)
    fraction = position - base
    if 0 <= base < len(row) and fraction < _SNAP:
        return np.float64(row[base])
    if not 0 <= base < len(row) - 1:
        return np.nan
    if 2 <= base < len(row) - 3:
        value = 0.0
        for k, factor in enumerate(_lagrange(fraction)):
            value += factor * row[base - 2 + k]
        if not math.isnan(value):
            return value
    return float((1 - fraction) * row[base] + fraction * row[base + 1])


@inner
def _lagrange(t: float) -> tuple[float, float, float, float, float, float]:
    """Return the factors of six samples, at −2 to 3, that interpolate them at ``t``."""
    a, b, c, d, e, f = t + 2, t + 1, t, t - 1, t - 2, t - 3
    return (
        -b * c * d * e * f / 120,
        a * c * d * e * f / 24,
        -a * b * d * e * f / 12,
        a * b * c * e * f / 12,
        -a * b * c * d * f / 24,
        a * b * c * d * e / 120,
    )
