"""A compiled search of one spectrum for the place where a line is most likely to be.

Positions and widths are in channels, and NaN is a blank. The search only chooses where a fit
starts. So it works in single precision, in which the processor does twice as much at a time.
"""

import math
from typing import Any

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels import has_blanks, inner, kernel

#: A flank's width in cells, and the empty cells at each end that let it reach beyond the band.
_FLANK = 6
_PAD = _FLANK + 1
_MARGINS = 2 * _PAD + 1
#: The σ that a box must reach. Boxes under ten channels are many, and so have a higher bar. Both
#: lie below the 4.2σ that a fitted Gaussian needs, because a box matches a line less well.
_NARROW_BAR, _BROAD_BAR = 3.9, 3.2
#: The rows of the work array. Sums are in units of the noise, and each has its number of channels
#: in the next row. A pair or a flank starts at its cell, and a flank's weight is 1 / its channels.
_CELLS, _PAIRS, _FLANK_WEIGHTS, _FLANK_MEANS, _SCORES = 0, 2, 4, 5, 6
#: Places beyond all cells. They say up to what size of cell the channels have been counted, and
#: whether none of those was blank.
_COUNTED, _WAS_WHOLE = (_CELLS + 1, -1), (_CELLS + 1, -2)
#: Noise seldom falls this many σ below its mean.
_DEEPEST = 4.5
_ZERO, _HALF, _ONE, _FOUR, _EIGHT = map(np.float32, (0, 0.5, 1, 4, 8))


@kernel
def search_spaces(n_channels: int) -> Float32Array:
    """Return two arrays for `best_candidate` to work in, on any spectra of this length.

    Each has room for cells of every size. It keeps their numbers of channels from one search to the
    next, since most spectra have their blanks in the same places, or have none.
    """
    work = np.empty((2, _SCORES + 1, 2 * n_channels + 32 * (_MARGINS + 1)), dtype=np.float32)
    for i in range(len(work)):
        work[i][_COUNTED] = work[i][_WAS_WHOLE] = _ZERO
    return work


@inner
def best_candidate(
    values: FloatArray, noise: float, low: float, high: float, max_fwhm: float, work: Float32Array
) -> tuple[float, float, float, float]:
    """Find the most significant bump between ``low`` and ``high``.

    The result is its peak, centre and FWHM, and the σ by which its box clears the bar.

    Boxes of 2, 4, 6, 8, 12, 16, … channels are slid along the spectrum. Each is two to four cells
    wide and moves a cell at a time, and a cell is ``stride`` channels. The peak is 0 if no box
    stands out of the noise.
    """
    widest = max(2.0, min(1.3 * max_fwhm, 0.6 * len(values)))
    stride = 1
    while _FLANK * stride <= widest:
        stride *= 2
    start, is_whole = _fill_cells(values, 1 / noise, stride, work)
    best_excess, best = 0.0, (0.0, 0.0, 0.0)
    # The widest boxes are few. They go first, so that a line raises the bar for all the rest.
    while stride:
        if stride <= 2 and _is_within(work[_CELLS][_PAD : _PAD + len(values)], stride, best_excess):
            break
        size = -(-len(values) // stride)
        start -= size + _MARGINS
        _average_flanks(work, start, size + _PAD + 2)
        for width in (4, 2 if stride == 1 else 3):
            first = max(0, int(low / stride - width / 2))
            last = min(size - width, int(high / stride - width / 2) + 1)
            if width * stride > widest or last < first:
                continue
            bar = _NARROW_BAR if width * stride < 10 else _BROAD_BAR
            top, score = 0, np.float32((bar + best_excess) ** 2)
            scores = work[_SCORES][: last + 1 - first]
            if _score_boxes(work, start, _PAD + first, width, stride, is_whole, score, scores):
                for k in range(len(scores)):
                    if scores[k] > score:
                        top, score = first + k, scores[k]
                significance, channels = math.sqrt(np.float64(score)), width * stride
                best_excess = significance - bar
                # First guesses. The flanks add a third to the variance of a box's mean, and the
                # best box is 1.1 FWHM wide, so that the peak is 1.3 times that mean.
                height = significance * noise * math.sqrt(1.35 / channels)
                best = (1.3 * height, stride * top + (channels - 1) / 2, channels / 1.1)
        stride //= 2
    return best[0], best[1], best[2], best_excess


@inner
def _is_within(cells: Float32Array, stride: int, excess: float) -> bool:
    """Whether the channels span less than any box of this stride, or a smaller one, must rise."""
    rise = 0.99 * (_NARROW_BAR + excess) * math.sqrt((1 / 4 + 0.5 / _FLANK) / stride)
    low, high, found = np.float32(-_DEEPEST), np.float32(rise - _DEEPEST), rise < 2 * _DEEPEST
    for k in range(0 if found else len(cells)):
        found |= (cells[k] < low) | (cells[k] > high)
    return not found


@inner
def _fill_cells(
    values: FloatArray, scale: float, largest: int, work: Float32Array
) -> tuple[int, bool]:
    """Write cells of up to ``largest`` channels. Return their end, and whether none is blank."""
    sums, counts = work[_CELLS][_PAD:], work[_CELLS + 1][_PAD:]
    for k in range(len(values)):
        sums[k] = np.float32(values[k] * scale)
    is_new, is_whole = work[_COUNTED] < largest, not has_blanks(sums[: len(values)])
    for k in range(0 if is_whole and work[_WAS_WHOLE] else len(values)):
        count = _ONE if sums[k] == sums[k] else _ZERO
        is_new |= count != counts[k]
        sums[k], counts[k] = (sums[k] if sums[k] == sums[k] else _ZERO), count
    work[_WAS_WHOLE] = _ONE if is_whole else _ZERO
    if is_new:
        work[_COUNTED] = largest
        end = _add_cells(work[_CELLS + 1], work[_PAIRS + 1], len(values), largest)
        pairs, weights = work[_PAIRS + 1], work[_FLANK_WEIGHTS]
        for k in range(end - _FLANK):
            count = pairs[k] + pairs[k + 2] + pairs[k + 4]
            weights[k] = _ONE / count if count > _ONE else np.float32(np.nan)
    return _add_cells(work[_CELLS], work[_PAIRS], len(values), largest), is_whole


@inner
def _add_cells(all_cells: Float32Array, all_pairs: Float32Array, size: int, largest: int) -> int:
    """From cells of one channel, write those of 2, 4, … and their pairs, one size after another."""
    stride, start = 1, 0
    while stride <= largest:
        end, half = start + size + _MARGINS, (size + 1) // 2
        cells, pairs = all_cells[start:], all_pairs[start:]
        after = cells[_PAD + size :]
        for k in range(_PAD):
            cells[k] = after[k] = after[k + 1] = _ZERO
        for k in range(size + 2 * _PAD):
            pairs[k] = cells[k] + cells[k + 1]
        pairs[size + 2 * _PAD] = _ZERO
        # Every second pair is a larger cell. Read from the same row, it would not be vectorised.
        larger, inside = all_cells[end + _PAD :], pairs[_PAD:]
        for k in range(half if stride < largest else 0):
            larger[k] = inside[np.uint64(2 * k)]
        stride, start, size = 2 * stride, end, half
    return start


@inner
def _average_flanks(work: Float32Array, start: int, size: int) -> None:
    """Write the mean of each flank. With under two channels, it is NaN, as its weight is."""
    sums, weights, means = work[_PAIRS][start:], work[_FLANK_WEIGHTS][start:], work[_FLANK_MEANS]
    for k in range(size):
        means[k] = (sums[k] + sums[k + 2] + sums[k + 4]) * weights[k]


@inner
def _score_boxes(
    work: Float32Array,
    start: int,
    first: int,
    width: int,
    stride: int,
    is_whole: bool,
    least: np.float32,
    scores: Float32Array,
) -> bool:
    """Each box's squared height above its flanks, over its variance. True if any exceeds ``least``.

    A flank on either side makes a curved baseline count for little. The box must stand above
    both, which the shoulder of a band edge does not.
    """
    gap = 0 if width == 2 else 1
    at, left, right = start + first, first - gap - _FLANK, first + width + gap
    # A box is a head of one or two cells, and a tail of one or two.
    head, tail = _CELLS if width == 2 else _PAIRS, _PAIRS if width == 4 else _CELLS
    # Slices with one plain index are what lets the loop below be vectorised.
    head_sum, tail_sum = work[head][at:], work[tail][at + gap + 1 :]
    head_count, tail_count = work[head + 1][at:], work[tail + 1][at + gap + 1 :]
    left_mean, right_mean = work[_FLANK_MEANS][left:], work[_FLANK_MEANS][right:]
    weights = work[_FLANK_WEIGHTS][start:]
    left_weight, right_weight = weights[left:], weights[right:]
    # Most boxes are noise, and fall short of the height that even a whole box and flanks need.
    needed = 0.99 * np.float64(least) * (1 / width + 0.5 / _FLANK) / stride
    bar = np.float32(math.sqrt(needed))
    found, last = False, len(scores) - 1
    if is_whole:
        # Only the last box may lack channels, and the counts of the others need not be read.
        count = np.float32(width * stride)
        for k in range(last):
            found |= _is_high(head_sum[k] + tail_sum[k], count, left_mean[k], right_mean[k], bar)
        count, total = head_count[last] + tail_count[last], head_sum[last] + tail_sum[last]
        found |= _is_high(total, count, left_mean[last], right_mean[last], bar)
    else:
        for k in range(len(scores)):
            count, total = head_count[k] + tail_count[k], head_sum[k] + tail_sum[k]
            found |= _is_high(total, count, left_mean[k], right_mean[k], bar)
    if not found:
        return False
    half, found = np.float32(width * stride / 2), False
    for k in range(len(scores)):
        count, total = head_count[k] + tail_count[k], head_sum[k] + tail_sum[k]
        # Both heights are times the count, which spares a division.
        rise, fall = total - count * left_mean[k], total - count * right_mean[k]
        variance = count * (_FOUR + count * (left_weight[k] + right_weight[k]))
        valid = (_EIGHT * rise > fall) & (_EIGHT * fall > rise) & (count > half)
        score = (rise + fall) ** 2 / variance if valid else _ZERO
        scores[k] = score
        found |= bool(score > least)
    return found


@inner
def _is_high(total: Any, count: Any, left: Any, right: Any, bar: np.float32) -> bool:
    """Whether the mean of a box is more than ``bar`` above that of its flanks."""
    return bool(total > count * (bar + _HALF * (left + right)))
