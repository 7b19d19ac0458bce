"""Compiled first look at one spectrum: its trend, its noise, and where a line may be.

Positions and widths are in channels, and NaN is a blank.
"""

import math

import numpy as np

from yplus_study.arrays import Float32Array, FloatArray
from yplus_study.averaging.jit import kernel

_TREND_BLOCKS = 32
_CLIP = 4.0
#: A flank's width, and the room that the running sums need for it at each end, in their steps.
_FLANK = 6
_PAD = _FLANK + 1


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
    """Write the spectrum less a robust straight line. Returns its rms about 0, or 0 if constant."""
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

    Boxes of 2, 4, 6, 8, 12, 16, … channels are tried, the wider on ever coarser running sums.
    """
    size = len(values)
    sums, counts = np.zeros(size + 1 + 2 * _PAD), np.zeros(size + 1 + 2 * _PAD)
    total = count = 0.0
    for k in range(size + _PAD):
        if k < size and not math.isnan(values[k]):
            total += values[k]
            count += 1
        sums[_PAD + k + 1], counts[_PAD + k + 1] = total, count
    scores = np.empty(size + 1)
    best_excess, best = 0.0, (0.0, 0.0, 0.0)
    stride, widest = 1, max(2.0, min(1.3 * max_fwhm, 0.6 * size))
    while 2 * stride <= widest:
        for width in (2 if stride == 1 else 3, 4):
            first = max(0, int(low / stride - width / 2))
            last = min(size - width, int(high / stride - width / 2) + 1)
            if width * stride > widest or last < first:
                continue
            # Narrow boxes are many, and a narrow line fills its box well: both raise the bar.
            bar = 3.9 if width * stride < 10 else 3.2
            least = ((bar + best_excess) * noise) ** 2
            part = scores[: last - first + 1]
            if _score_boxes(sums[first:], counts[first:], width, stride, least, part):
                top = int(np.argmax(part))
                best_excess = math.sqrt(part[top]) / noise - bar
                channels = width * stride
                height = math.sqrt(part[top] * 1.35 / channels)
                best = (1.3 * height, stride * (first + top) + (channels - 1) / 2, channels / 1.1)
        half = (size + 1) // 2
        for k in range(half + _PAD + 1):
            source = _PAD + min(2 * k, size)
            sums[_PAD + k], counts[_PAD + k] = sums[source], counts[source]
        size, stride = half, 2 * stride
    return best


@kernel
def _score_boxes(
    sums: FloatArray, counts: FloatArray, width: int, stride: int, least: float, scores: FloatArray
) -> bool:
    """Each box's squared height above its flanks, over its variance. True if any exceeds ``least``.

    A flank on either side makes a curved baseline count for little. The box must stand above
    both, which the shoulder of a band edge does not.
    """
    gap = 0 if width == 2 else 1
    a, b = _PAD - gap, _PAD + width + gap
    left, right = a - _FLANK, b + _FLANK
    # Slices with one plain index are what lets the loop below be vectorised.
    s0, s1, s2 = sums[left:], sums[a:], sums[_PAD:]
    s3, s4, s5 = sums[_PAD + width :], sums[b:], sums[right:]
    n0, n1, n2 = counts[left:], counts[a:], counts[_PAD:]
    n3, n4, n5 = counts[_PAD + width :], counts[b:], counts[right:]
    above = 0
    for k in range(len(scores)):
        before, inside, after = n1[k] - n0[k], n3[k] - n2[k], n5[k] - n4[k]
        # Both heights are over the common denominator before × inside × after.
        middle = (s3[k] - s2[k]) * before * after
        rise = middle - (s1[k] - s0[k]) * inside * after
        fall = middle - (s5[k] - s4[k]) * inside * before
        variance = before * inside * after * (4 * before * after + inside * (before + after))
        valid = (8 * rise > fall) & (8 * fall > rise) & (2 * inside > width * stride)
        score = (rise + fall) ** 2 / variance if valid & (before > 1) & (after > 1) else 0.0
        scores[k] = score
        above += score > least
    return above > 0
