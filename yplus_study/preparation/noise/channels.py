"""How much noise neighbouring channels share, as after Hanning smoothing or regridding."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from yplus_study.core.arrays import MAD_TO_SIGMA, Float32Array, FloatArray, IntArray, gaussian
from yplus_study.core.spectra import Spectra, spread_sample

SAMPLE_SPECTRA = 128
#: Longer correlations are measured on every second, fourth or further channel.
_MAX_LAG = 12
#: While the fourth difference gains this much variance as its lag doubles, the noise is smoother.
_STILL_RISING = 1.5
#: A correlation that is wider than this share of the band may be a line's, which this many
#: Gauss-Hermite functions then take out.
_SUSPECT_SHARE, _LINE_TERMS = 1 / 40, 7
#: It was a line's if it then falls below this share of its width.
_OF_A_LINE = 0.55


@dataclass(frozen=True)
class ChannelCorrelation:
    """The noise correlation ``rho[k]`` between channels k apart. Beyond its end there is none.

    ``doubt`` is the fractional error that the variance on the scale of a line has because ``rho``
    is not well known. It is 0 if the sample was large.
    """

    rho: FloatArray
    doubt: float = 0.0

    @property
    def lag(self) -> int:
        """The smallest separation at which channels are independent."""
        return len(self.rho)

    @property
    def kernel(self) -> FloatArray:
        """The correlation at negative and positive lags."""
        return np.concatenate([self.rho[:0:-1], self.rho])

    @property
    def width(self) -> float:
        """Channels per independent sample: 1 for white noise, 8/3 after Hanning smoothing."""
        return float(self.kernel.sum())


def second_difference(values: FloatArray, lag: int) -> FloatArray:
    """High-pass filter along the last axis that keeps the variance of independent channels.

    It removes continuum, slope and nearly all of anything broad. The result is ``2 × lag``
    channels shorter.
    """
    result = np.add(values[..., : -2 * lag], values[..., 2 * lag :], dtype=float)
    result *= -0.5
    result += values[..., lag:-lag]
    result /= np.sqrt(1.5)
    return np.asarray(result)


def channel_correlation(spectra: Spectra, is_thorough: bool = False) -> ChannelCorrelation:
    """Measure the correlation on a sample of the spectra, lines and all."""
    return correlation_beside_lines(live_sample(spectra).astype(float), is_thorough)


def correlation_beside_lines(sample: FloatArray, is_thorough: bool) -> ChannelCorrelation:
    """Measure the correlation in (spectrum, channel) values whose lines are not yet known.

    In a short band, a bright line passes for smooth noise. So if ``is_thorough``, a correlation
    that spans much of the band is measured again without the highest line of each spectrum. Only
    `Recipe.adapts_to_data` asks for that, because the paper's recipe must keep its numbers.
    """
    found = measure_correlation(sample, is_thorough)
    if not is_thorough or found.width <= max(_SUSPECT_SHARE * sample.shape[1], 1.0):
        return found
    again = measure_correlation(np.array([_without_highest_line(row) for row in sample]), True)
    # Taking out a line also takes some of the noise, so a small change means nothing.
    return again if again.width < _OF_A_LINE * found.width else found


def _without_highest_line(row: FloatArray) -> FloatArray:
    channel = np.flatnonzero(np.isfinite(row))
    if len(channel) < 2 * _LINE_TERMS:
        return row
    line = row[channel] - np.quantile(row[channel], 0.3)
    is_high = line > line.max() / 2
    centre = np.median(channel[is_high]) if is_high.any() else 0.0
    widths = np.clip((channel - centre) / max(is_high.sum(), 1), -4, 4)[:, None]
    shapes = gaussian(widths, 1.0, 0.0, 1.0) * widths ** np.arange(_LINE_TERMS)
    design, rest = np.column_stack([shapes, channel, np.ones(len(channel))]), row.copy()
    rest[channel] -= design @ np.linalg.lstsq(design, row[channel])[0]
    return rest


def sampled_rows(spectra: Spectra) -> IntArray:
    """Return the rows among which `live_sample` chooses."""
    return spread_sample(np.arange(len(spectra)), 4 * SAMPLE_SPECTRA)


def live_sample(spectra: Spectra) -> Float32Array:
    """Read a few spectra from all over the field, passing over blank ones."""
    sample = spectra.read(sampled_rows(spectra))
    live = np.flatnonzero(np.isfinite(sample).any(axis=1))
    return sample[spread_sample(live, SAMPLE_SPECTRA)]


def measure_correlation(sample: FloatArray, is_thorough: bool = False) -> ChannelCorrelation:
    """Measure the correlation in (spectrum, channel) values. Blanks and bright lines are skipped.

    The fourth difference at lag k is blind to broad lines, and its variance is proportional to
    ``1 − (56 ρ(k) − 28 ρ(2k) + 8 ρ(3k) − ρ(4k)) / 35``. That levels off at the first independent
    lag, and the smaller lags then give ρ. If ``is_thorough``, it must stay level at twice that lag.

    Smoothing and regridding only ever add to the noise on the scale of a line. A ρ that takes from
    it is the sample's own scatter, and would shrink every error bar, so it is taken as none.
    """
    n_channels = int(np.isfinite(sample).sum(axis=1).max(initial=0))
    if (stride := _stride(sample, n_channels)) > 1:
        return _smooth_correlation(sample, stride)
    return _short_correlation(sample, int(np.clip(n_channels // 16, 2, _MAX_LAG)), is_thorough)


def _stride(sample: FloatArray, n_channels: int) -> int:
    """Return the step between channels at which the correlation spans about four to eight."""
    lag, previous = 1, 0.0
    while 8 * lag <= n_channels:
        with np.errstate(invalid="ignore"):
            filtered = second_difference(second_difference(sample, lag), lag)
        size = np.abs(filtered[np.isfinite(filtered) & (filtered != 0)])
        if size.size < 8 or (variance := _median(size) ** 2) < _STILL_RISING * previous:
            break
        lag, previous = 2 * lag, variance
    return lag // 8 if lag > 16 else 1


def _median(values: FloatArray) -> float:
    """Do as ``np.median``, whose search for three ranks at once is several times slower."""
    ordered, middle = np.partition(values, len(values) // 2), len(values) // 2
    return float(ordered[middle] + ordered[: (len(values) + 1) // 2].max()) / 2


def _smooth_correlation(sample: FloatArray, stride: int) -> ChannelCorrelation:
    """Measure the correlation at every ``stride`` channels, and interpolate it."""
    from scipy.interpolate import PchipInterpolator

    whole = sample[:, : sample.shape[1] // stride * stride]
    thinned = np.concatenate([whole[:, first::stride] for first in (0, stride // 2)])
    coarse = _short_correlation(thinned, int(np.clip(thinned.shape[1] // 12, 2, _MAX_LAG)))
    lags = stride * np.arange(-coarse.lag, coarse.lag + 1)
    curve = PchipInterpolator(lags, np.pad(coarse.kernel, 1))
    return ChannelCorrelation(np.asarray(curve(np.arange(lags[-1]))))


def _short_correlation(
    sample: FloatArray, max_lag: int, is_thorough: bool = False
) -> ChannelCorrelation:
    noise = _unit_noise(sample, max_lag)
    repeats = repeats_in(second_difference(noise, max_lag))
    variance: list[float] = []

    @functools.cache
    def at_lag(lag: int) -> tuple[float, int]:
        """The variance of the fourth difference, and the number of its samples."""
        filtered = second_difference(second_difference(noise, lag), lag)
        filtered = filtered[np.isfinite(filtered)]
        return float(np.mean(filtered**2)) if filtered.size >= 8 else math.nan, filtered.size

    for lag in range(1, max_lag + 1):
        if math.isnan(at_lag(lag)[0]):
            break
        variance.append(at_lag(lag)[0])
        tolerance = max(0.015, 7 / np.sqrt(at_lag(lag)[1] / repeats))
        if lag > 1 and (rise := abs(variance[-1] - variance[-2])) <= tolerance * variance[-1]:
            # After a boxcar, the variance rests on a low shelf before it rises to its true level.
            rising = (_STILL_RISING + tolerance) * variance[-1]
            if is_thorough and at_lag(min(2 * lag, max_lag))[0] > rising:
                continue
            # Given a correlation, a last step that a small sample cannot prove still counts.
            if lag == 2 or rise <= 0.05 * variance[-1]:
                variance[-2:] = [float(np.mean(variance[-2:]))]
            break
    white = ChannelCorrelation(np.ones(1))
    if not variance or variance[-1] == 0:
        return white
    rho = np.zeros(4 * len(variance))
    rho[0] = 1
    for k in range(len(variance) - 1, 0, -1):
        longer = 28 * rho[2 * k] - 8 * rho[3 * k] + rho[4 * k]
        rho[k] = (35 * (1 - variance[k - 1] / variance[-1]) + longer) / 56
    found = ChannelCorrelation(rho[: len(variance)])
    return found if found.width > 1 else white


def repeats_in(noise: FloatArray) -> float:
    """How many times over the sample holds each independent spectrum: ``Σ r²`` over a row's pairs.

    Neighbouring spaxels of a map share their noise, and say no more about ρ than one of them does.
    """
    values = np.where(np.isfinite(noise), noise, 0.0)
    norm = np.linalg.norm(values, axis=1)
    values = values[norm > 0] / norm[norm > 0, None]
    r = values @ values.T
    # Below this, a correlation may be chance.
    return max(float(np.sum(r[np.abs(r) > 0.3] ** 2)) / max(len(r), 1), 1.0)


def _unit_noise(sample: FloatArray, lag: int) -> FloatArray:
    """Each spectrum over its own noise, blanked around anything that stands out of it."""
    values = np.where(np.isfinite(sample), sample, np.nan)
    size = np.abs(second_difference(values, lag))
    ordered = np.sort(size, axis=1)
    median = ordered[np.arange(len(size)), np.isfinite(size).sum(axis=1) // 2]
    scale = np.where(median > 0, MAD_TO_SIGMA * median, np.nan)[:, None]
    # An outlier at one place may come from any of the three channels in the difference.
    outliers = np.cumsum(np.pad(size > 4.5 * scale, ((0, 0), (2 * lag + 1, 2 * lag))), axis=1)
    near_outlier = outliers[:, 2 * lag + 1 :] > outliers[:, : -2 * lag - 1]
    return np.where(near_outlier, np.nan, values / scale)
