"""How much noise neighbouring channels share, as after Hanning smoothing or regridding."""

from dataclasses import dataclass

import numpy as np

from yplus_study.arrays import FloatArray
from yplus_study.spectra import Spectra, spread_sample

SAMPLE_SPECTRA = 128
_MAX_LAG = 12
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class ChannelCorrelation:
    """The noise correlation ``rho[k]`` between channels k apart. Beyond its end there is none."""

    rho: FloatArray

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
        return max(float(self.kernel.sum()), 0.25)


def second_difference(values: FloatArray, lag: int) -> FloatArray:
    """High-pass filter along the last axis that keeps the variance of independent channels.

    It removes continuum, slope and nearly all of anything broad. The result is ``2 × lag``
    channels shorter.
    """
    outer = values[..., : -2 * lag] + values[..., 2 * lag :]
    return np.asarray((values[..., lag:-lag] - outer / 2) / np.sqrt(1.5))


def channel_correlation(spectra: Spectra) -> ChannelCorrelation:
    """Measure the correlation on a sample of the spectra, lines and all."""
    rows = spread_sample(np.arange(len(spectra)), 4 * SAMPLE_SPECTRA)
    sample = spectra.read(rows)
    live = np.flatnonzero(np.isfinite(sample).any(axis=1))
    return measure_correlation(sample[spread_sample(live, SAMPLE_SPECTRA)].astype(float))


def measure_correlation(sample: FloatArray) -> ChannelCorrelation:
    """Measure the correlation in (spectrum, channel) values. Blanks and bright lines are skipped.

    The fourth difference at lag k is blind to broad lines, and its variance is proportional to
    ``1 − (56 ρ(k) − 28 ρ(2k) + 8 ρ(3k) − ρ(4k)) / 35``. That levels off at the first independent
    lag, and the smaller lags then give ρ.
    """
    n_channels = int(np.isfinite(sample).sum(axis=1).max(initial=0))
    max_lag = int(np.clip(n_channels // 16, 2, _MAX_LAG))
    noise = _unit_noise(sample, max_lag)
    variance: list[float] = []
    for lag in range(1, max_lag + 1):
        filtered = second_difference(second_difference(noise, lag), lag)
        filtered = filtered[np.isfinite(filtered)]
        if filtered.size < 8:
            break
        variance.append(float(np.mean(filtered**2)))
        tolerance = max(0.015, 7 / np.sqrt(filtered.size))
        if lag > 1 and abs(variance[-1] - variance[-2]) <= tolerance * variance[-1]:
            variance[-2:] = [float(np.mean(variance[-2:]))]
            break
    if not variance or variance[-1] == 0:
        return ChannelCorrelation(np.ones(1))
    rho = np.zeros(4 * len(variance))
    rho[0] = 1
    for k in range(len(variance) - 1, 0, -1):
        longer = 28 * rho[2 * k] - 8 * rho[3 * k] + rho[4 * k]
        rho[k] = (35 * (1 - variance[k - 1] / variance[-1]) + longer) / 56
    return ChannelCorrelation(rho[: len(variance)])


def _unit_noise(sample: FloatArray, lag: int) -> FloatArray:
    """Each spectrum over its own noise, blanked around anything that stands out of it."""
    values = np.where(np.isfinite(sample), sample, np.nan)
    size = np.abs(second_difference(values, lag))
    ordered = np.sort(size, axis=1)
    median = ordered[np.arange(len(size)), np.isfinite(size).sum(axis=1) // 2]
    scale = np.where(median > 0, _MAD_TO_SIGMA * median, np.nan)[:, None]
    # An outlier at one place may come from any of the three channels in the difference.
    outliers = np.cumsum(np.pad(size > 4.5 * scale, ((0, 0), (2 * lag + 1, 2 * lag))), axis=1)
    near_outlier = outliers[:, 2 * lag + 1 :] > outliers[:, : -2 * lag - 1]
    return np.where(near_outlier, np.nan, values / scale)
