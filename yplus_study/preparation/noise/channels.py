"""How much noise neighbouring channels share, as after Hanning smoothing.

A few hundred channels cannot give the correlation at each lag. But what spectrometers and observers
do to channels is of a few kinds, so the power spectrum of the noise is compared with that of each
kind of smoothing, and the kinds are averaged by how well they fit.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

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
#: This share of the typical power is added to the data and to each kernel alike. Real kernels
#: differ most where they let least through, which says nothing of the noise on the scale of a line.
_FLOOR = 0.1
#: This share of the frequencies may be raised by a line that was not taken out. The second share
#: holds at periods of over the third number of line widths, where baselines have their ripples.
_DISTURBED, _RIPPLED, _RIPPLE_FWHM = 0.02, 0.4, 1.7
#: The prior probability that the channels are independent, and that at which they are taken to be.
_WHITE_ODDS, _SURELY_WHITE = 0.5, 0.8
#: The kernels are Gaussians whose σ grows by this factor, besides the short ones and the boxcars.
_WIDENING = 1.12
#: A correlation below this is taken as none.
_NEGLIGIBLE = 0.02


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


def correlation_from_power(
    residuals: FloatArray, removed: FloatArray, fwhm_channels: int
) -> ChannelCorrelation:
    """Measure the correlation in (spectrum, channel) residuals, with 0 for their blanks.

    Each must have a similar rms. ``removed`` is the share of the noise that is missing at each
    frequency of each spectrum, for its blanks and for the lines that were fitted to it. No
    smoothing is nearly as wide as the line, which has ``fwhm_channels``.
    """
    n_channels = residuals.shape[1]
    correlations, shapes = _smoothings(n_channels, fwhm_channels)
    frequency = np.fft.rfftfreq(n_channels)
    is_known = (removed < 0.6) & (frequency > 0)
    power = (np.abs(np.fft.rfft(residuals)) ** 2 / np.maximum(1 - removed, 1e-9))[is_known]
    if len(power) < 4 or not np.median(power) > 0:
        return ChannelCorrelation(np.ones(1))
    shapes = shapes[:, np.nonzero(is_known)[1]]
    floor = _FLOOR * np.minimum(power, np.quantile(power, 0.8)).mean()
    # Each kernel's level starts from its passband, in which 63 % of the powers are below their
    # mean.
    level = np.array([[np.quantile((power / x)[x > 0.1 * x.max()], 0.63)] for x in shapes])
    is_long = frequency[np.nonzero(is_known)[1]] * _RIPPLE_FWHM * fwhm_channels < 1
    trust, disturbed = np.ones_like(shapes), np.where(is_long, _RIPPLED, _DISTURBED)
    for _ in range(6):
        share = trust * shapes / (level * shapes + floor) ** 2
        level = np.sum(share * power, axis=1)[:, None] / np.sum(share * shapes, axis=1)[:, None]
        expected = level * shapes + floor
        excess = (power + floor) / expected
        of_noise = (1 - disturbed) * np.exp(-excess)
        density = of_noise + disturbed / (1 + excess) ** 2
        trust = of_noise / density + 1e-12
    log_weight = np.sum(np.log(density / expected), axis=1) / repeats_in(residuals)
    log_weight[0] += math.log(_WHITE_ODDS / (1 - _WHITE_ODDS) * (len(shapes) - 1))
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    widths = 2 * correlations.sum(axis=1) - 1
    rho, log_level = weight @ correlations, np.log(level[:, 0] * widths)
    doubt = math.sqrt(weight @ (log_level - weight @ log_level) ** 2)
    if weight[0] > _SURELY_WHITE:
        return ChannelCorrelation(np.ones(1), doubt)
    return ChannelCorrelation(rho[: np.flatnonzero(rho > _NEGLIGIBLE)[-1] + 1], doubt)


@functools.lru_cache(maxsize=4)
def _smoothings(n_channels: int, fwhm_channels: int) -> tuple[FloatArray, FloatArray]:
    """Return the correlation that each kind of smoothing gives, and its power spectrum in a band.

    They are indexed as (kind, lag) and (kind, frequency). The first kind is no smoothing at all.
    """
    widest = max(min(n_channels / 30, fwhm_channels / 5), 1.2)
    # Interpolation between two channels, and tapers such as those of Hamming and Hanning.
    kernels: list[Any] = [[1.0], *([share, 1 - share] for share in (0.05, 0.1, 0.2, 0.3, 0.5))]
    kernels += [[share, 1 - 2 * share, share] for share in (0.12, 0.16, 0.2, 0.23, 0.25, 0.29)]
    kernels += [np.ones(length) for length in range(3, min(round(3 * widest), 12) + 1)]
    for sigma in 0.8 * _WIDENING ** np.arange(math.log(widest / 0.8, _WIDENING) + 1):
        reach = math.ceil(3 * sigma)
        kernels.append(np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2))
    lag = np.arange(max(map(len, kernels)))
    padded = [np.pad(np.array(x, dtype=float), (0, len(lag) - len(x))) for x in kernels]
    correlations = np.array([np.correlate(x, x, "full")[len(x) - 1 :] / (x @ x) for x in padded])
    # A band has fewer pairs of channels at a longer lag, which leaks power into the stopband.
    pairs = np.where(lag, 2, 1) * np.maximum(1 - lag / n_channels, 0)
    waves = np.cos(2 * np.pi * np.outer(lag, np.fft.rfftfreq(n_channels)))
    return correlations, np.maximum(correlations * pairs @ waves, 1e-12)
