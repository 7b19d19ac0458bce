"""Compiled first look at one spectrum: its trend, its noise, and where a line may be.

Positions and widths are in channels, and NaN is a blank.
"""

import math

import numpy as np

from yplus_study.arrays import Float32Array, FloatArray
from yplus_study.averaging.jit import kernel

_TREND_BLOCKS = 32
_CLIP = 4.0


@kernel
def median(values: FloatArray) -> float:
    """Median of a short array, which is sorted in place. 0 if it is empty."""
    for i in range(1, len(values)):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(values[len(values) // 2]) if len(values) else 0.0


@kernel
def detrend(raw: Float32Array, out: FloatArray) -> float:
    """Write the spectrum less a robust straight line. Returns the largest absolute input."""
    n = len(raw)
    size = max(1, n // _TREND_BLOCKS)
    position, mean = np.empty(n // size), np.empty(n // size)
    blocks = 0
    for first in range(0, n - size + 1, size):
        total = count = 0.0
        for value in raw[first : first + size]:
            total += value if math.isfinite(value) else 0.0
            count += math.isfinite(value)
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
    low, high = np.inf, -np.inf
    for k in range(n):
        finite = math.isfinite(raw[k])
        out[k] = raw[k] - level - slope * k if finite else np.nan
        low = raw[k] if finite and raw[k] < low else low
        high = raw[k] if finite and raw[k] > high else high
    return max(-low, high) if high > low else 0.0


@kernel
def channel_rms(values: FloatArray, lag: int) -> float:
    """Clipped rms of second differences, which baselines and broad lines hardly touch."""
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


@kernel
def best_candidate(
    values: FloatArray, noise: float, low: float, high: float, max_fwhm: float
) -> tuple[float, float, float]:
    """Peak, centre and FWHM of the most promising bump centred in [low, high]. Peak 0: none.

    A box of each width is compared with a flank on either side, so that a curved baseline counts
    for little. It must stand above both flanks, which the shoulder of a band edge does not.
    """
    n = len(values)
    sums, counts = np.empty(n + 1), np.empty(n + 1)
    total = count = sums[0] = counts[0] = 0.0
    for k in range(n):
        if not math.isnan(values[k]):
            total += values[k]
            count += 1
        sums[k + 1], counts[k + 1] = total, count
    best_excess, best = 0.0, (0.0, 0.0, 0.0)
    width = 2
    while width <= max(2.0, min(1.3 * max_fwhm, 0.6 * n)):
        gap, flank = width // 4, max(6, 3 * width // 2)
        # Narrow boxes are many, and a narrow line fills its box well: both call for a higher bar.
        bar = 3.9 if width < 10 else 3.1
        quick = (bar + best_excess) * noise * math.sqrt(1 / width + 0.5 / flank)
        first = max(gap + 2, int(low - width / 2))
        last = min(n - width - gap - 2, int(high - width / 2) + 1)
        for a in range(first, last + 1, max(1, width // 3)):
            b = a + width
            left, right = max(0, a - gap - flank), min(n, b + gap + flank)
            inside = sums[b] - sums[a]
            before, after = sums[a - gap] - sums[left], sums[right] - sums[b + gap]
            whole = counts[right] - counts[left] == width + 2 * (gap + flank)
            if whole and inside * (1 / width) - (before + after) * (0.5 / flank) < quick:
                continue
            n_inside = counts[b] - counts[a]
            n_before, n_after = counts[a - gap] - counts[left], counts[right] - counts[b + gap]
            if min(n_before, n_after) < 2 or 2 * n_inside <= width:
                continue
            rise = inside / n_inside - before / n_before
            fall = inside / n_inside - after / n_after
            height = (rise + fall) / 2
            error = noise * math.sqrt(1 / n_inside + 0.25 / n_before + 0.25 / n_after)
            if min(rise, fall) > 0.2 * height and height / error - bar > best_excess:
                best_excess = height / error - bar
                best = (1.3 * height, (a + b - 1) / 2, width / 1.1)
        width = max(4, width * 17 // 10 + 1)
    return best
