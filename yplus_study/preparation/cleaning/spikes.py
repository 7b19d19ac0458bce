"""Spikes and dips of a few channels, in single spectra and in the mean of a field.

A spike stands out of the channels on both sides, and ends abruptly. A real line goes on falling
beyond its core, and is spared. So is a narrow line at the place of carbon.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.kernels import allocating, count_blanks, has_blanks, inner, kernel
from yplus_study.preparation.noise.rms import median
from yplus_study.settings.recipe import Recipe

#: Noise reaches this many σ once in 500 million samples.
_SIGNIFICANCE = 6.0
#: Only channels that are this many σ from their surroundings are looked at more closely.
_SCREEN = 3.5
#: The same beside a blank or the edge of the band, where the surroundings are less well known.
_ONE_SIDED_SCREEN = 2.5
#: A spike is this many times higher than the fall across the next three channels. A Gaussian line
#: passes only if its FWHM is under about 0.7 times the widest spike plus one channel.
_ABRUPTNESS = 4.0
#: Where real lines may be only two channels wide, a spike must be this abrupt.
_ABRUPTNESS_AMONG_NARROW_LINES = 10.0
_MAX_CHANNELS = 8
#: A spike is narrower than this share of the hydrogen window: 6.7 km/s by default, a third of
#: helium's width. Coarse channels may hold one-channel spikes, up to the second share.
_MAX_SHARE, _MAX_SHARE_ONE_CHANNEL = 1 / 6, 1 / 4
#: No carbon line is narrow enough to fill just one channel of less than this share of the window.
_MIN_CARBON_SHARE = 1 / 32
#: The channels on each side from which the local noise is measured.
_SURROUNDINGS = 12
#: Suspect channels are rare, and are looked for in this many at a time.
_STRETCH = 128


class SpikeRules(NamedTuple):
    """What a spike is, in km/s, in a form that numba accepts. NaN means no carbon."""

    hydrogen_window_kms: float
    carbon_offset_kms: float
    max_channels: int
    abruptness: float
    correlation_width: float


def spike_rules(recipe: Recipe, band_kms: float, correlation_width: float) -> SpikeRules:
    """Derive the rules from a recipe.

    Without a line ratio, or in a band too narrow for both lines, the windows need not suit the
    line, which may be narrow. Only single channels are then taken for spikes.
    """
    low, high = recipe.windows.hydrogen
    carbon = math.nan if recipe.carbon_offset_kms is None else float(recipe.carbon_offset_kms)
    if recipe.quantity.is_ratio and band_kms > abs(recipe.helium_offset_kms):
        return SpikeRules(high - low, carbon, _MAX_CHANNELS, _ABRUPTNESS, correlation_width)
    return SpikeRules(high - low, carbon, 1, _ABRUPTNESS_AMONG_NARROW_LINES, correlation_width)


@kernel
def blank_spikes(row: Float32Array, rms: float, step_kms: float, rules: SpikeRules) -> int:
    """Blank the spikes and dips of a spectrum, and return how many channels that took."""
    window = rules.hydrogen_window_kms / step_kms
    widest = min(max(int(_MAX_SHARE * window), 1), rules.max_channels)
    if _MAX_SHARE_ONE_CHANNEL * window < 1 or not rms > 0:
        return 0
    blanked, suspect, k = 0, _suspects(row, widest, rms), -1
    while True:
        k = _next_marked(suspect, k + 1)
        if k == len(row):
            return blanked
        if math.isnan(row[k]) or _is_plain_on_one_side(row, k, widest + 1, rms):
            continue
        first, last, height = _best_run(row, k, widest, rms, rules)
        if height == 0 or abs(height) < rules.abruptness * _local_noise(row, first, last):
            continue
        resolved = last > first or _MIN_CARBON_SHARE * window < 1
        if height > 0 and resolved and _is_carbon(row, k, rms, step_kms, rules):
            continue
        for side, edge in ((-1, first), (1, last)):
            # Smoothing leaks a strong spike into the channels beside it.
            for j in range(edge + side, edge + 4 * side, side):
                leak = (_at(row, j) - _at(row, j + side)) * math.copysign(1.0, height)
                if not (
                    leak > 3 * rms and leak > 3 * abs(_at(row, j + side) - _at(row, j + 2 * side))
                ):
                    break
                first, last = min(first, j), max(last, j)
        for j in range(first, last + 1):
            blanked += not math.isnan(row[j])
            row[j] = np.nan


@allocating
def _suspects(row: Float32Array, widest: int, rms: float) -> BoolArray:
    """Mark the few channels that may be the top of a spike, in one quick pass.

    Such a channel stands out of those beyond the widest spike, and so does its sum with one of its
    neighbours. Where a blank or the band edge hides those, every channel is marked.
    """
    suspect, reach = np.empty(len(row), dtype=np.bool_), widest + 1
    n = max(len(row) - 2 * reach, 0)
    # Slices with one plain index are what lets the loop be vectorised.
    far_left, left, right, far_right = row, row[1:], row[2 * reach - 1 :], row[2 * reach :]
    before, middle, after, marks = row[reach - 1 :], row[reach:], row[reach + 1 :], suspect[reach:]
    bars: tuple[Any, Any] = np.float32(_SCREEN * rms), np.float32(_SIGNIFICANCE * rms)
    for k in range(n):
        level = (far_left[k] + left[k] + right[k] + far_right[k]) * np.float32(0.25)
        marks[k] = _stands_out(before[k] - level, middle[k] - level, after[k] - level, *bars)
    for k in range(min(reach, len(row))):
        suspect[k] = suspect[len(row) - 1 - k] = True
    return suspect


@inner
def _next_marked(marks: BoolArray, first: int) -> int:
    """Return the first marked channel from ``first`` on, or the number of channels."""
    for start in range(first, len(marks), _STRETCH):
        stretch, found = marks[start : start + _STRETCH], False
        if not marks[start]:
            for k in range(len(stretch)):
                found |= stretch[k]
        for k in range(len(stretch) if found or marks[start] else 0):
            if stretch[k]:
                return start + k
    return len(marks)


@inner
def _stands_out(
    before: float, height: float, after: float, screen: float, significant: float
) -> bool:
    """Whether a channel is high enough, alone or with a neighbour. NaN counts as high."""
    low_pair = (abs(height + before) < significant) & (abs(height + after) < significant)
    return not ((abs(height) < screen) | ((abs(height) < significant) & low_pair))


@inner
def _is_plain_on_one_side(row: Float32Array, k: int, reach: int, rms: float) -> bool:
    """Whether a channel that has only one side to compare with is level with that side."""
    left = (_at(row, k - reach) + _at(row, k - reach + 1)) / 2
    right = (_at(row, k + reach) + _at(row, k + reach - 1)) / 2
    level = right if math.isnan(left) else left
    return math.isnan(left + right) and abs(_at(row, k) - level) < _ONE_SIDED_SCREEN * rms


@inner
def _at(row: Float32Array, k: int) -> float:
    return np.float64(row[k]) if 0 <= k < len(row) else np.nan


@inner
def _best_run(
    row: Float32Array, k: int, widest: int, rms: float, rules: SpikeRules
) -> tuple[int, int, float]:
    """Return the ends and the height of the best spike that peaks at channel k. Height 0: none."""
    best, best_score = (0, 0, 0.0), _SIGNIFICANCE
    correlation_width, abruptness = rules.correlation_width, rules.abruptness
    for width in range(1, widest + 1):
        # The error of a run's mean, minus that of six channels beside it.
        error = rms * math.sqrt(min(correlation_width / width, 1.0) + min(correlation_width / 6, 1))
        # A long run needs both of its flanks, so there is none to try at the edge of the band.
        is_long = width > max(widest // 3, 1)
        flank = 3 if is_long else 0
        for first in range(max(k - width + 1, flank), min(k, len(row) - width - flank) + 1):
            last = first + width - 1
            left, right = _flank(row, first, -1), _flank(row, last, 1)
            if math.isnan(left[2] + right[2]):
                # Beside a blank, only a short run can be told from the foot of a line.
                if is_long:
                    continue
                left = right = right if math.isnan(left[2]) else left
            near, far = (left[0] + right[0]) / 2, (left[2] + right[2]) / 2
            level = (near + far + (left[1] + right[1]) / 2) / 3
            total = 0.0
            for j in range(first, last + 1):
                total += _at(row, j) - level
            if not abs(total) / width / error > best_score:
                # The curvature could only lower the score.
                continue
            total -= width * _curvature_excess(row, first, last, level, total)
            chord = left[0] + (right[0] - left[0]) * (k - first + 1) / (width + 1)
            score, height = abs(total) / width / error, _at(row, k) - chord
            if not score > best_score:
                continue
            sign = math.copysign(1.0, total)
            # On the flank of a line the two sides differ by its slope. At a step, by more.
            slope = (left[0] - left[2] + right[2] - right[0]) / 4
            step = min(abs(right[0] - left[0] - slope * (width + 1)), abs(right[0] - left[0]))
            bend = max(abs(left[0] - left[1] - slope), abs(right[0] - right[1] + slope))
            unevenness = max(abs(near - far), bend - rms, step - rms)
            if (
                min(abs(_at(row, first) - left[0]), abs(_at(row, last) - right[0]))
                < abs(height) / 2
            ):
                # A bump with soft edges is a spike only on level ground.
                fall = max(abs(left[0] - left[2]), abs(right[0] - right[2]))
                unevenness = max(unevenness, abs(right[0] - left[0]) - rms, fall - rms)
            if sign * height > max(abruptness * unevenness, abs(total) / width / 2):
                best, best_score = (first, last, height), score
    return best


@inner
def _curvature_excess(
    row: Float32Array, first: int, last: int, level: float, total: float
) -> float:
    """Return how far a run would stand out of its flanks if it were only the top of a line.

    A parabola goes through the flanks, whose mean is ``level``, and through three channels further
    out on each side. It counts only if it bends as the run does, and at most cancels the run.
    """
    width, outer = last - first + 1, 0.0
    for distance in range(width + 2, width + 5):
        outer += (_at(row, first - distance) + _at(row, last + distance)) / 6
    near, far = (width + 3) / 2, (3 * width + 5) / 2
    excess = (level - outer) * (near**2 - width * width / 12) / (far**2 - near**2)
    if not excess * total > 0:
        return 0.0
    return excess if abs(excess) * width < abs(total) else total / width


@inner
def _flank(row: Float32Array, edge: int, side: int) -> tuple[float, float, float]:
    """Return the three channels next to a run, the nearest first. The last is NaN if any is."""
    near, middle = _at(row, edge + side), _at(row, edge + 2 * side)
    return near, middle, _at(row, edge + 3 * side) + 0 * (near + middle)


@allocating
def _local_noise(row: Float32Array, first: int, last: int) -> float:
    """Measure the roughness beside a run, on the run's own scale. A bright line raises it."""
    sizes, count, lag = np.empty(2 * _SURROUNDINGS), 0, (last - first + 2) // 2
    for distance in range(lag + 1, _SURROUNDINGS + lag + 1):
        for k in (first - distance, last + distance):
            sizes[count] = abs(_at(row, k) - (_at(row, k - lag) + _at(row, k + lag)) / 2)
            count += not math.isnan(sizes[count])
    # The median of this difference is 0.83 times the rms of Gaussian noise.
    return median(sizes[:count]) / 0.83


@allocating
def _is_carbon(row: Float32Array, k: int, rms: float, step_kms: float, rules: SpikeRules) -> bool:
    """Whether there is a broad line where the hydrogen would be, if channel k were its carbon."""
    if math.isnan(rules.carbon_offset_kms):
        return False
    window = rules.hydrogen_window_kms / step_kms
    centre, reach = k - rules.carbon_offset_kms / step_kms, max(int(window / 4), 1)
    means = np.empty(3)
    for i in range(3):
        # The middle one of these is the highest if hydrogen lies within 12 km/s of its place.
        middle = round(centre + (i - 1) * 0.6 * window)
        total = count = 0.0
        for j in range(middle - reach, middle + reach + 1):
            if not math.isnan(_at(row, j)):
                total, count = total + _at(row, j), count + 1
        means[i] = total / count if count else np.nan
    error = rms * math.sqrt(rules.correlation_width / reach)
    rise = means[1] - (means[0] + means[2]) / 2
    return bool(means[1] > max(means[0], means[2]) and rise > 3 * error)


@dataclass(frozen=True)
class FieldMean:
    """Sums over some spectra. Those of several blocks of spectra can be added.

    Attributes
    ----------
    signal, weight
        Σ S / σ² in each channel, and Σ 1 / σ².
    n_valid : ndarray
        The number of spectra that have data in each channel.
    longest_gaps : ndarray
        The length of the longest run of blanks in which each channel lies.
    """

    signal: FloatArray
    weight: float
    n_valid: IntArray
    longest_gaps: IntArray

    @classmethod
    def empty(cls, n_channels: int) -> Self:
        return cls(np.zeros(n_channels), 0.0, *np.zeros((2, n_channels), dtype=np.int64))

    @classmethod
    def of(cls, block: Float32Array, rms: FloatArray) -> Self:
        sums = cls.empty(block.shape[1])
        weight = _add_to_mean(block, rms, sums.signal, sums.n_valid, sums.longest_gaps)
        return cls(sums.signal, weight, sums.n_valid, sums.longest_gaps)

    def __add__(self, other: "FieldMean") -> "FieldMean":
        return FieldMean(
            self.signal + other.signal,
            self.weight + other.weight,
            self.n_valid + other.n_valid,
            np.maximum(self.longest_gaps, other.longest_gaps),
        )

    @property
    def values(self) -> FloatArray:
        """The mean, which is NaN where no spectrum has data."""
        return np.where(self.n_valid > 0, self.signal / max(self.weight, 1e-300), np.nan)


@kernel
def _add_to_mean(
    block: Float32Array, rms: FloatArray, signal: FloatArray, n_valid: IntArray, gaps: IntArray
) -> float:
    """Add spectra to a noise-weighted sum, bridging blanks so that they leave no step in it.

    ``gaps`` is raised to the length of any run of blanks in which a channel lies. The return value
    is the sum of the weights.
    """
    cover, n_whole = 0.0, 0
    for i in range(len(block)):
        if not rms[i] > 0:
            # A catalogue from elsewhere may still use it.
            if 0 < count_blanks(block[i]) < block.shape[1]:
                for k in range(len(gaps)):
                    gaps[k] = len(gaps)
            continue
        row, weight, last = block[i], 1 / rms[i] ** 2, -1
        cover += weight
        if not has_blanks(row):
            n_whole += 1
            for k in range(len(row)):
                signal[k] += weight * row[k]
            continue
        for k in range(len(row) + 1):
            if k < len(row) and math.isnan(row[k]):
                continue
            for j in range(last + 1, k):
                gaps[j] = max(gaps[j], k - last - 1)
                before, after = row[last if last >= 0 else k], row[k if k < len(row) else last]
                signal[j] += weight * (
                    before + np.float64(after - before) * (j - last) / (k - last)
                )
            if k < len(row):
                signal[k] += weight * row[k]
                n_valid[k] += 1
            last = k
    for k in range(len(n_valid)):
        n_valid[k] += n_whole
    return cover
