"""A compiled search of one spectrum for the place where a line is most likely to be.

Positions and widths are in channels, and NaN is a blank.
"""

import math

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.kernels import allocating, inner
from yplus_study.core.vectors import every, square, tally

#: A flank's width, and the room that the running sums need for it at each end, in their steps.
_FLANK = 6
_PAD = _FLANK + 1
#: The σ that a box must reach. Boxes under ten channels are many, and so have a higher bar. Both
#: lie below the 4.2σ that a fitted Gaussian needs, because a box matches a line less well.
_NARROW_BAR, _BROAD_BAR = 3.9, 3.2
#: Boxes are screened this many at a time.
_BATCH = 64


@allocating
def best_candidate(
    values: FloatArray, noise: float, low: float, high: float, max_fwhm: float
) -> tuple[float, float, float]:
    """Return the peak, centre and FWHM of the most significant bump between ``low`` and ``high``.

    Boxes of 2, 4, 6, 8, 12, 16, … channels are slid along the spectrum, the wider ones in
    coarser steps. The peak is 0 if no box stands out of the noise.
    """
    work = np.empty((3, len(values) + 1 + 2 * _PAD))
    return _search(values, noise, low, high, max_fwhm, work)


@inner
def _search(
    values: FloatArray, noise: float, low: float, high: float, max_fwhm: float, work: FloatArray
) -> tuple[float, float, float]:
    size, sums, counts, scores = len(values), work[0], work[1], work[2]
    for k in range(_PAD + 1):
        sums[k] = counts[k] = 0.0
    total, count, running, numbers = 0.0, 0, sums[_PAD + 1 :], counts[_PAD + 1 :]
    for k in range(size):
        if not math.isnan(values[k]):
            total, count = total + values[k], count + 1
        running[k], numbers[k] = total, count
    for k in range(size, size + _PAD):
        running[k], numbers[k] = total, count
    best_excess, best = 0.0, (0.0, 0.0, 0.0)
    stride, widest = 1, max(2.0, min(1.3 * max_fwhm, 0.6 * size))
    while 2 * stride <= widest:
        for width in (2 if stride == 1 else 3, 4):
            first = max(0, int(low / stride - width / 2))
            last = min(size - width, int(high / stride - width / 2) + 1)
            if width * stride > widest or last < first:
                continue
            bar = _NARROW_BAR if width * stride < 10 else _BROAD_BAR
            top, score = -1, square((bar + best_excess) * noise)
            # The first and the last boxes have flanks beyond the band, and go by themselves.
            start = min(max(first, _PAD), last + 1)
            end = max(min(last + 1, size - width - _PAD), start)
            middle = _worth_scoring(sums, counts, start, end, width, stride, score)
            for begin, stop in ((first, start), middle, (end, last + 1)):
                part = scores[: max(stop - begin, 0)]
                if len(part) and _score_boxes(
                    sums[begin:], counts[begin:], width, stride, score, part
                ):
                    for k in range(len(part)):
                        if part[k] > score:
                            top, score = begin + k, part[k]
            if top >= 0:
                best_excess = math.sqrt(score) / noise - bar
                channels = width * stride
                # First guesses. The flanks add a third to the variance of a box's mean, and the
                # best box is 1.1 FWHM wide, so that the peak is 1.3 times that mean.
                height = math.sqrt(score * 1.35 / channels)
                best = (1.3 * height, stride * top + (channels - 1) / 2, channels / 1.1)
        _halve(sums[_PAD:], size)
        _halve(counts[_PAD:], size)
        size, stride = (size + 1) // 2, 2 * stride
    return best


@inner
def _halve(sums: FloatArray, size: int) -> None:
    """Keep every second of some running sums, and repeat the last beyond them."""
    last, half = sums[size], (size + 1) // 2
    for k in every(half):
        sums[k] = sums[k + k]
    for k in range(half, half + _PAD + 1):
        sums[k] = last


@inner
def _worth_scoring(
    sums: FloatArray,
    counts: FloatArray,
    start: int,
    end: int,
    width: int,
    stride: int,
    least: float,
) -> tuple[int, int]:
    """Narrow a range of boxes to those near a blank, or whose score may exceed ``least``.

    Without blanks the score is the square of a plain sum, which is five times quicker to find.
    """
    gap = 0 if width == 2 else 1
    a, b = start + _PAD - gap, start + _PAD + width + gap
    s0, s1, s2 = sums[a - _FLANK :], sums[a:], sums[a + gap :]
    s3, s4, s5 = sums[b - gap :], sums[b:], sums[b + _FLANK :]
    n0, n5 = counts[a - _FLANK :], counts[b + _FLANK :]
    share, whole = width / (2 * _FLANK), float((b - a + 2 * _FLANK) * stride)
    limit = 0.999 * math.sqrt(least * stride * width * (1 + share))
    first, last = end, start
    for batch in range(0, end - start, _BATCH):
        found, size = 0, min(_BATCH, end - start - batch)
        for step in every(size):
            k = np.uint64(batch + step)
            found += tally(s3[k] - s2[k] - share * (s1[k] - s0[k] + s5[k] - s4[k]) > limit)
        if found or n5[batch + size - 1] - n0[batch] < whole + (size - 1) * stride:
            first, last = min(first, start + batch), start + batch + size
    return first, last


@inner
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
    for k in every(len(scores)):
        before, inside, after = n1[k] - n0[k], n3[k] - n2[k], n5[k] - n4[k]
        # Both heights are over the common denominator before × inside × after.
        middle = (s3[k] - s2[k]) * before * after
        rise = middle - (s1[k] - s0[k]) * inside * after
        fall = middle - (s5[k] - s4[k]) * inside * before
        variance = before * inside * after * (4 * before * after + inside * (before + after))
        valid = (8 * rise > fall) & (8 * fall > rise) & (2 * inside > width * stride)
        # A product, since the processor would guess a branch wrongly half of the time.
        score = (valid & (before > 1) & (after > 1)) * square(rise + fall) / variance
        scores[k] = score
        above += tally(score > least)
    return above > 0
