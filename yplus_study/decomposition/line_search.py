"""A compiled search of one spectrum for the place where a line is most likely to be.

Positions and widths are in channels, and NaN is a blank.
"""

import math

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.kernels import kernel

#: A flank's width, and the room that the running sums need for it at each end, in their steps.
_FLANK = 6
_PAD = _FLANK + 1
#: The σ that a box must reach. Boxes under ten channels are many, and so have a higher bar. Both
#: lie below the 4.2σ that a fitted Gaussian needs, because a box matches a line less well.
_NARROW_BAR, _BROAD_BAR = 3.9, 3.2


@kernel
def best_candidate(
    values: FloatArray, noise: float, low: float, high: float, max_fwhm: float
) -> tuple[float, float, float]:
    """Return the peak, centre and FWHM of the most significant bump between ``low`` and ``high``.

    Boxes of 2, 4, 6, 8, 12, 16, … channels are slid along the spectrum, the wider ones in
    coarser steps. The peak is 0 if no box stands out of the noise.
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
            bar = _NARROW_BAR if width * stride < 10 else _BROAD_BAR
            least = ((bar + best_excess) * noise) ** 2
            part = scores[: last - first + 1]
            if _score_boxes(sums[first:], counts[first:], width, stride, least, part):
                top = int(np.argmax(part))
                best_excess = math.sqrt(part[top]) / noise - bar
                channels = width * stride
                # First guesses. The flanks add a third to the variance of a box's mean, and the
                # best box is 1.1 FWHM wide, so that the peak is 1.3 times that mean.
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
