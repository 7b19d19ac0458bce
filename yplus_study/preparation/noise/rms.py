"""The continuum and the rms of single spectra, measured without fitting their lines."""

import math

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels import allocating, dot, inner, kernel
from yplus_study.core.spectra import Spectra
from yplus_study.preparation.noise.channels import channel_correlation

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


@inner
def median(values: FloatArray) -> float:
    """Return the median of a short array, or 0 if it is empty. Of two, it is the higher."""
    # Counting the values below one takes no branch, and so is quicker than sorting.
    best, too_high = -np.inf, np.nan
    for i in range(len(values)):
        # One rare branch is quicker than two that cannot be predicted.
        if (-np.inf if values[i] >= too_high else values[i]) > best:
            below = 0
            for k in range(len(values)):
                below += values[k] < values[i]
            best, too_high = (
                (values[i], too_high) if below <= len(values) // 2 else (best, values[i])
            )
    return best if len(values) else 0.0


@allocating
def detrend(raw: Float32Array, out: FloatArray) -> float:
    """Write a spectrum into ``out``, minus a straight line that its spectral lines do not tilt.

    The slope and the level are medians over blocks of channels. The return value is the rms of
    the raw spectrum about zero, or 0 if the spectrum is constant or blank.
    """
    n = len(raw)
    size = max(1, n // _TREND_BLOCKS)
    work, blocks = np.empty((4, max(size, n // size))), 0
    position, mean, ones = work[0], work[1], work[2][:size]
    for k in range(size):
        ones[k] = 1.0
    for k in range(n):
        out[k] = raw[k]
    power = dot(out, out)
    has_blanks = not math.isfinite(power)
    if has_blanks:
        for k in range(n):
            out[k] = out[k] if abs(out[k]) < np.inf else 0.0
        power = dot(out, out)
    for first in range(0, n - size + 1, size):
        part, count = raw[first:], 0 if has_blanks else size
        for k in range(size - count):
            count += abs(part[k]) < np.inf
        if count > 0:
            position[blocks], mean[blocks] = first + (size - 1) / 2, dot(ones, out[first:]) / count
            blocks += 1
    gap = max(1, blocks // 8)
    slopes = work[3][: max(0, blocks - gap)]
    for i in range(len(slopes)):
        slopes[i] = (mean[i + gap] - mean[i]) / (position[i + gap] - position[i])
    slope = median(slopes)
    for i in range(blocks):
        mean[i] -= slope * position[i]
    level = median(mean[:blocks])
    for k in range(n):
        out[k] = out[k] - level - slope * k
    for k in range(n if has_blanks else 0):
        out[k] = out[k] if abs(raw[k]) < np.inf else np.nan
    for k in range(n):
        if abs(out[k]) > 1e-9 * abs(np.float64(raw[k])):
            return math.sqrt(power / n)
    return 0.0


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
    kept = np.empty(max(n, 0))
    for _ in range(4):
        limit, count = _CLIP * spread, 0
        for k in range(n):
            difference = abs(middle[k] - (left[k] + right[k]) / 2)
            kept[k] = difference if difference <= limit else 0.0
            count += difference <= limit
        if count < 8:
            return np.nan
        previous, spread = spread, math.sqrt(dot(kept, kept) / count)
        if abs(spread - previous) < 0.1 * spread:
            break
    return spread / math.sqrt(1.5)
