"""Where an average of any line has its line, and which of its channels are free of lines.

No shape is assumed. The line is found as the run of channels with the highest SNR. Its range then
grows for as long as the channels beside it hold more of the line, so that it takes in wings, horns
and blended components. Ranges are runs of channels, from a first one up to an end.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.baseline import channels_needed, in_windows, polynomial_basis
from yplus_study.core.arrays import MAD_TO_SIGMA, BoolArray, FloatArray, IntArray
from yplus_study.settings.declaring import Window

#: A line is seen from the first of these SNRs on, and shows its width well from the second.
_SEEN_SNR, _CLEAR_SNR = 4.5, 10.0
#: Channels beside a line belong to it above the first of these σ. A line elsewhere needs more.
_BESIDE_SIGMA, _ELSEWHERE_SIGMA = 2.5, 4.0
#: The range ends with a margin for what is under the noise. In widths of the line, it is this many
#: times the share of the area that may be in its flanks, and lies between these limits.
_MARGIN_PER_SHARE, _MARGINS = 4.0, (0.4, 2.0)
#: Above this SNR a line shows its faintest wings, and needs ever less of a margin.
_WHOLE_SNR = 300.0
#: Channels that hold less than this share of the line's area make no difference to any integral.
_NEGLIGIBLE = 1e-4
#: Within this many widths of the line, even the faintest hump is a part of it.
_BLEND_WIDTHS = 1.5
#: Emission is another component of the line if it has this share of its area, and is no more than
#: the second number of widths away. Otherwise it is only kept out of the baseline.
_COMPONENT_SHARE, _COMPONENT_GAP = 0.05, 4.0
#: A cloud with this share of the area may be the brighter one in other spaxels, however far it is.
_CLOUD_SHARE = 0.2
#: The hyperfine groups of ammonia, HCN and N₂H⁺ follow each other within this many km/s.
_HYPERFINE_GAP_KMS = 13.0
#: Another element's line has less than this share of the main line's area.
_COMPANION_SHARE = 0.4
#: The baseline reaches this many of the line's ranges to each side, and at least so many channels.
_BASELINE_REACH, _LEAST_REACH = 2.5, 70
#: So many free channels show the noise. With fewer, it is at least that of the spectra themselves.
_ENOUGH_FOR_NOISE = 40
#: A channel is used if this share of the weight has data in it.
_LEAST_COVERAGE = 0.4
#: A higher order of the baseline must lower χ² by this much, and by 2 more for each further term.
_ORDER_CHI2 = 7.0
_ROUNDS = 3


class Ranges(NamedTuple):
    """The range of the line at 0 and the line-free ranges, in km/s from that line.

    ``order`` is that of the polynomial which the line-free channels ask for. ``is_seen`` says
    whether the average shows a line at all.
    """

    line: Window
    line_free: list[Window]
    order: int
    is_seen: bool


class Expected(NamedTuple):
    """What is known of a line before its average is looked at, in km/s from its centre.

    Attributes
    ----------
    least : Window
        The range that is known to hold some of the line.
    usual : Window
        The range to take if the average does not show the line's width.
    is_trusted : bool
        Whether ``usual`` was measured elsewhere, so that only a clear line overrules it.
    companions : sequence of float
        Where other elements have their lines, which are no part of this one.
    spread_kms : float
        How far apart the lines of a cube's spaxels are. Emission that near is of the same line.
    """

    least: Window
    usual: Window
    is_trusted: bool = False
    companions: Sequence[float] = ()
    spread_kms: float = 0.0


class _Residual:
    """An average minus a straight line through some free channels, with the noise of its sums."""

    def __init__(
        self, average: Average, free: BoolArray, rho: FloatArray, *, has_baseline: bool
    ) -> None:
        self.has_data = has_data = _has_data(average)
        values, root = np.nan_to_num(average.intensity), has_data / np.fmax(average.rms, 1e-300)
        self._root = root = root / root.max()
        if has_baseline and free.any():
            # A bright line among the free channels must not lift the first baseline.
            apart = np.abs(values - np.median(values[free]))
            fitted = free & (apart <= 5 * MAD_TO_SIGMA * np.median(apart[free]))
            order = int(fitted[: average.zero].any() and fitted[average.zero :].any())
            basis = polynomial_basis(len(values), order)
            values = values - basis @ np.linalg.lstsq(basis[fitted], values[fitted])[0]
        self.values = values * has_data
        self._free = (self.values * root)[free]
        self._rho, self._rms = rho, 1e-9 * np.abs(self.values).max()
        if len(self._free):
            scale = MAD_TO_SIGMA * np.median(np.abs(self._free))
            self._rms += np.sqrt(np.mean(self._free[np.abs(self._free) <= 3.5 * scale] ** 2))
        if len(self._free) < _ENOUGH_FOR_NOISE:
            self._rms = max(self._rms, np.nanmin(average.rms[has_data]))
        self._sums, self._weights = (
            np.append(0, np.cumsum(x)) for x in (self.values * root**2, root**2)
        )

    def noise(self, size: int) -> float:
        """Return the rms of a channel that would explain the scatter of sums over so many."""
        lags, sums = np.arange(1, len(self._rho)), np.cumsum(self._free)
        found = self._rms * math.sqrt(1 + 2 * self._rho[1:] @ np.maximum(1 - lags / size, 0))
        # Long sums are few, so they count only if they show more noise, as they do with ripples.
        if (n := min(size, len(sums) // 8)) > 1:
            found = max(found, MAD_TO_SIGMA * np.median(np.abs(sums[n:] - sums[:-n])) / n**0.5)
        return max(found, 1e-300) * math.sqrt(1 + size / max(len(sums), size))

    def snr(self, first: IntArray | int, size: int) -> FloatArray:
        """Return the SNR of runs of channels. Those beyond the band are left out of them."""
        low, high = (np.clip(first + n, 0, len(self.values)) for n in (0, size))
        weight = np.maximum(self._weights[high] - self._weights[low], 1e-300)
        return np.asarray((self._sums[high] - self._sums[low]) / np.sqrt(weight) / self.noise(size))

    def area(self, first: int, end: int) -> float:
        return float(self.values[max(first, 0) : max(end, 0)].sum())


def find_ranges(
    average: Average, rho: FloatArray, expected: Expected, most_order: int, given: Window | None
) -> Ranges:
    """Find the line at 0 in an average that covers the whole band, and the channels beside it.

    ``rho`` is the correlation of the noise between channels. A ``most_order`` of −1 says that the
    baseline is zero. A ``given`` range is taken as the line's.
    """
    velocity, step, has_data = average.velocity_kms, average.step_kms, _has_data(average)
    least, usual = (_channels(average, window) for window in (expected.least, expected.usual))
    outer = (velocity < velocity[has_data][0] / 2) | (velocity > velocity[has_data][-1] / 2)
    free = has_data & outer & ~in_windows(velocity, [given or expected.least])
    for _ in range(_ROUNDS):
        residual = _Residual(average, free, rho, has_baseline=most_order >= 0)
        first, size, snr = _strongest(residual, average.zero)
        is_shown = abs(snr) > (_CLEAR_SNR if expected.is_trusted else _SEEN_SNR)
        sign, margin = math.copysign(1, snr), _margin(residual, first, size, snr)
        core = (first - size // 10, first + size + size // 10) if is_shown else (average.zero,) * 2
        core = min(core[0], average.zero), max(core[1], average.zero + 1)
        if is_shown:
            core = _grown(residual, core, size, sign)
        else:
            size = max((usual[1] - usual[0]) // 3, 1)
        core, others = _with_components(residual, core, size, sign, average, expected)
        reach = math.ceil(margin * size)
        whole = (core[0] - reach, core[1] + reach) if is_shown else usual
        whole = min(whole[0], least[0], core[0]), max(whole[1], least[1], core[1])
        if given:
            # The wings that the user has left out are still no baseline.
            core = _channels(average, given)
            whole = (min(whole[0], core[0]), max(whole[1], core[1])) if is_shown else core
        line, free = _with_room(core, whole, has_data & ~others)
    beyond = max(round(_BASELINE_REACH * (line[1] - line[0])), _LEAST_REACH)
    free[: max(line[0] - beyond, 0)] = free[line[1] + beyond :] = False
    edges = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
    return Ranges(
        line=given or tuple(velocity[0] + step * (np.array(line) - 0.5)),
        line_free=[tuple(velocity[0] + step * (run - np.array([0.25, 0.75]))) for run in edges],
        order=_order(average, free, residual.noise(size), most_order),
        is_seen=abs(snr) > _SEEN_SNR,
    )


def _has_data(average: Average) -> BoolArray:
    return np.asarray(np.isfinite(average.intensity) & (average.coverage > _LEAST_COVERAGE))


def _channels(average: Average, window: Window) -> tuple[int, int]:
    low, high = np.array(window) / average.step_kms + average.zero
    return math.ceil(low - 1e-6), math.floor(high + 1e-6) + 1


def _strongest(residual: _Residual, zero: int) -> tuple[int, int, float]:
    """Return the first channel, the size and the SNR of the clearest run that holds a channel."""
    best, longest = (zero, 1, 0.0), max(0.6 * residual.has_data.sum(), 1)
    for size in np.unique(np.geomspace(1, longest, 1 + round(4 * math.log2(longest))).round()):
        firsts = zero - np.arange(int(size))
        snr = residual.snr(firsts, int(size))
        if abs(snr[k := np.argmax(np.abs(snr))]) > abs(best[2]):
            best = int(firsts[k]), int(size), float(snr[k])
    return best


def _margin(residual: _Residual, first: int, size: int, snr: float) -> float:
    """Return the margin that a line needs, which is small only if it clearly has steep sides."""
    flank, inside = math.ceil(size / 2), residual.area(first, first + size)
    share = residual.area(first - flank, first + size + flank) / inside - 1 if inside else 0.0
    doubt = 1.5 / max(abs(snr), 1)
    margin = np.clip(_MARGIN_PER_SHARE * (max(share, 0) + doubt), *_MARGINS)
    return float(margin * min(_WHOLE_SNR / max(abs(snr), 1), 1))


def _grown(residual: _Residual, core: tuple[int, int], size: int, sign: float) -> tuple[int, int]:
    """Extend a range to each side, for as long as the next channels hold more of the line.

    A wing falls. So emission that rises again further out is another line, and ends the range.
    """
    edges, least = list(core), _NEGLIGIBLE * abs(residual.area(*core))
    lengths = [math.ceil(size * share) for share in (0.25, 0.5, 1)]
    for side in 0, 1:

        def beside(n: int, back: int = 0, side: int = side) -> int:
            """Return the first of n channels that start ``back`` channels inside the edge."""
            return edges[side] - back if side else edges[side] + back - n

        while holding := [
            n
            for n in lengths
            if sign * residual.snr(beside(n), n) > _BESIDE_SIGMA
            and sign * residual.area(beside(n), beside(n) + n) > least
        ]:
            rise = residual.snr(beside(size), size) - residual.snr(beside(size, size), size)
            if sign * rise > 0 and abs(edges[side] - core[side]) > _BLEND_WIDTHS * size:
                break
            edges[side] += holding[0] * (2 * side - 1)
    return edges[0], edges[1]


def _with_components(
    residual: _Residual,
    core: tuple[int, int],
    size: int,
    sign: float,
    average: Average,
    expected: Expected,
) -> tuple[tuple[int, int], BoolArray]:
    """Return a range with the line's other components in it, and mark all the other lines."""
    from scipy.ndimage import binary_dilation

    channels, area = np.arange(len(residual.values)), abs(residual.area(*core))
    is_line = np.zeros(len(channels), dtype=bool)
    for n in {math.ceil(size / 2), size}:
        firsts = channels - n // 2
        is_clear = (firsts + n <= core[0]) | (firsts >= core[1])
        is_strong = np.abs(np.convolve(residual.values, np.ones(n), "same")) > _NEGLIGIBLE * area
        is_line |= is_clear & is_strong & (np.abs(residual.snr(firsts, n)) > _ELSEWHERE_SIGMA)
    is_line = binary_dilation(is_line, iterations=math.ceil(size / 2))
    runs = np.flatnonzero(np.diff(is_line, prepend=False, append=False)).reshape(-1, 2)
    widest_gap = max(_COMPONENT_GAP * size, _HYPERFINE_GAP_KMS / average.step_kms)
    for first, end in sorted(runs.tolist(), key=lambda run: abs(sum(run) - sum(core))):
        share = sign * residual.area(first, end) / max(area, 1e-300)
        low, high = average.velocity_kms[[first, end - 1]]
        is_companion = share < _COMPANION_SHARE and any(low < x < high for x in expected.companions)
        is_near = max(core[0] - end, first - core[1]) < widest_gap
        is_near |= share > _CLOUD_SHARE and min(abs(low), abs(high)) < expected.spread_kms
        if core[1] - core[0] > 1 and share > _COMPONENT_SHARE and is_near and not is_companion:
            core = _grown(residual, (min(core[0], first), max(core[1], end)), size, sign)
    return core, is_line


def _with_room(
    core: tuple[int, int], whole: tuple[int, int], usable: BoolArray
) -> tuple[tuple[int, int], BoolArray]:
    """Return the line's range and the free channels. A short band costs the range its margin."""
    channels = np.arange(len(usable))
    for share in np.linspace(1, 0, 9):
        first, end = (round(a + share * (b - a)) for a, b in zip(core, whole, strict=True))
        free = usable & ((channels < first) | (channels >= end))
        if free.sum() >= max(channels_needed(0), 0.1 * usable.sum()):
            return (first, end), free
    return whole, np.zeros_like(usable)


def _order(average: Average, free: BoolArray, noise: float, most: int) -> int:
    """Return the lowest order that follows the free channels as well as any higher one does."""
    sides = free[: average.zero].sum(), free[average.zero :].sum()
    if most < 1 or min(sides) < max(0.1 * free.sum(), 2) or free.sum() < channels_needed(1):
        return min(most, 0)
    # A curve that is held on one side only would run away under the line.
    most = min(most, int(free.sum() - 6) // 8 + 1) if min(sides) > 0.25 * free.sum() else 1
    basis = np.linalg.qr(polynomial_basis(len(free), most)[free])[0]
    gain = (average.intensity[free] @ basis / noise) ** 2 - 2
    return next(n for n in range(1, most + 1) if np.all(np.cumsum(gain[n + 1 :]) < _ORDER_CHI2))
