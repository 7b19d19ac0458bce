"""The correlation between channels in a small sample, from the spectrum of its noise.

A few hundred channels cannot give the correlation at each lag. But what spectrometers and observers
do to channels is of a few kinds, so the power spectrum of the noise is compared with that of each
kind of smoothing, and the kinds are averaged by how well they fit.
"""

import functools
import math
from typing import Any

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.preparation.noise.channels import ChannelCorrelation, repeats_in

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
