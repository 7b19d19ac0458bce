"""The continuum and the rms of single spectra, measured without fitting their lines."""

import math

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels import kernel
from yplus_study.core.spectra import Spectra
from yplus_study.noise.channels import channel_correlation

#: The continuum comes from the medians of this many blocks, of which a line spoils only a few.
_TREND_BLOCKS = 32
#: Differences beyond this many σ are left out. Clipping here lowers the rms of noise by 0.05 %.
_CLIP = 4.0


def measure_rms(spectra: Spectra) -> FloatArray:
    """Return the noise in one channel of each spectrum, in the data's unit."""
    lag = channel_correlation(spectra).lag
    rms = np.empty(len(spectra))
    for part, block in spectra.blocks(np.arange(len(spectra)), "Measuring rms"):
        values = np.where(np.isfinite(block), block, np.nan).astype(float)
        rms[part] = [channel_rms(row, lag) for row in values]
    return rms


@kernel
def median(values: FloatArray) -> float:
    """Return the median of a short array, or 0 if it is empty. The array is sorted in place."""
    for i in range(1, len(values)):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(values[len(values) // 2]) if len(values) else 0.0


@kernel
def detrend(raw: Float32Array, out: FloatArray) -> float:
    """Write a spectrum into ``out``, less a straight line that its spectral lines do not tilt.

    The slope and the level are medians over blocks of channels. The return value is the rms of
    the raw spectrum about zero, or 0 if the spectrum is constant or blank.
    """
    n = len(raw)
    size = max(1, n // _TREND_BLOCKS)
    position, mean = np.empty(n // size), np.empty(n // size)
    blocks = 0
    for first in range(0, n - size + 1, size):
        part = raw[first : first + size]
        total = count = 0.0
        for k in range(size):
            total += part[k] if abs(part[k]) < np.inf else 0.0
            count += 1.0 if abs(part[k]) < np.inf else 0.0
        if count > 0:
            position[blocks], mean[blocks] = first + (size - 1) / 2, total / count
            blocks += 1
    gap = max(1, blocks // 8)
    slopes = np.empty(max(0, blocks - gap))
    for i in range(len(slopes)):
        slopes[i] = (mean[i + gap] - mean[i]) / (position[i + gap] - position[i])
    slope = median(slopes)
    for i in range(blocks):
        mean[i] -= slope * position[i]
    level = median(mean[:blocks])
    power = changes = 0.0
    for k in range(n):
        value = float(raw[k]) if abs(raw[k]) < np.inf else np.nan
        out[k] = value - level - slope * k
        power += value * value if value == value else 0.0
        changes += 1.0 if abs(out[k]) > 1e-9 * abs(value) else 0.0
    return math.sqrt(power / n) if changes else 0.0


@kernel
def channel_rms(values: FloatArray, lag: int) -> float:
    """Return the noise in one channel, from differences that ignore baselines and broad lines.

    For independent channels of rms σ, ``x[k] − (x[k − lag] + x[k + lag]) / 2`` has the variance
    1.5 σ². ``lag`` must be long enough for the channels to be independent. Outliers are clipped,
    starting from the median of a small sample.
    """
    n = len(values) - 2 * lag
    left, middle, right = values[:n], values[lag : lag + n], values[2 * lag :]
    sample = np.empty(48)
    size = 0
    for k in range(0, n, n // len(sample) + 1):
        sample[size] = abs(middle[k] - (left[k] + right[k]) / 2)
        size += sample[size] > 0
    spread = 1.5 * median(sample[:size]) if size else np.inf
    for _ in range(4):
        limit = (_CLIP * spread) ** 2
        total = count = 0.0
        for k in range(n):
            square = (middle[k] - (left[k] + right[k]) / 2) ** 2
            total += square if square <= limit else 0.0
            count += 1.0 if square <= limit else 0.0
        if count < 8:
            return np.nan
        previous, spread = spread, math.sqrt(total / count)
        if abs(spread - previous) < 0.1 * spread:
            break
    return spread / math.sqrt(1.5)
