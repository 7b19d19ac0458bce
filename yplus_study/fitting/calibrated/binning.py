"""The channels that the calibrated fit uses, averaged into bins a few times finer than a line."""

import math
from dataclasses import dataclass

import numpy as np

from yplus_study.averaging.average import Average, channels_in
from yplus_study.averaging.baseline import in_windows
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.fitting.calibrated.terms import thermal_width_ratio
from yplus_study.settings.recipe import Recipe

#: Bins this fine lose nothing of hydrogen or helium, and put two or three across carbon.
_BINS_PER_FWHM = 10
#: However wide the span, the channels far from the lines make no more bins than this.
_MAX_FAR_BINS = 100
#: A line is fitted out to this many FWHM, even between the baseline windows.
_LINE_REACH = 2.2
#: The model describes a real hydrogen profile to about this share, in each bin. Without it, a very
#: bright line would bend the baseline, and gain components, to fit details of its own shape.
_PROFILE_TOLERANCE = 0.005
#: Shifting helium that is two channels wide changes them by this share of hydrogen's peak. That
#: falls as the fourth power of its width, and is ignored from the second number of channels on.
_SHIFT_ERROR, _WELL_SAMPLED = 0.0015, 4.0


@dataclass(frozen=True)
class BinnedAverage:
    """An average in bins.

    Attributes
    ----------
    channels, bins, shares : ndarray
        Each fitted channel of the average, the bin that it is in, and its share of that bin's mean.
    velocity_kms, blur_kms2 : ndarray
        The mean and the variance of the velocities in each bin.
    intensity, response : ndarray
        The mean of the intensities, and of `Average.response`.
    noise, sigma : ndarray
        The noise of each bin, and the same with the tolerance on the shape of hydrogen. Both
        include what a shift does to coarse channels, which keeps areas and so adds no error to y+.
    line_noise : float
        The noise of the mean over the width of a line.
    """

    channels: IntArray
    bins: IntArray
    shares: FloatArray
    velocity_kms: FloatArray
    blur_kms2: FloatArray
    intensity: FloatArray
    response: FloatArray
    noise: FloatArray
    sigma: FloatArray
    line_noise: float

    def per_bin(self, values: FloatArray) -> FloatArray:
        """Return the mean in each bin of a value for each channel."""
        return np.asarray(np.bincount(self.bins, self.shares * values[self.channels]), dtype=float)

    def per_channel(self, gradient: FloatArray, n_channels: int) -> FloatArray:
        """Turn the derivatives of a quantity by each bin into those by each channel."""
        spread = np.zeros(n_channels)
        spread[self.channels] = gradient[self.bins] * self.shares
        return spread


def bin_average(
    average: Average,
    intensity: FloatArray,
    variance: FloatArray,
    line: FloatArray,
    fwhm_kms: float,
    recipe: Recipe,
) -> BinnedAverage:
    """Choose the channels to fit, and bin them.

    Parameters
    ----------
    average : Average
        The average, for its grid, its blanks and its response.
    intensity, variance : ndarray
        What is to be fitted in each channel, in units of about the hydrogen peak, and its variance.
    line : ndarray
        The intensity minus a first baseline.
    fwhm_kms : float
        The rough width of hydrogen.
    recipe : Recipe
        The settings.
    """
    channels = np.flatnonzero(fitted_channels(average, line, variance, fwhm_kms, recipe))
    velocity, step = average.velocity_kms[channels], average.step_kms
    fwhm = min(fwhm_kms, recipe.nominal_fwhm_kms)
    fine = max(1, math.floor(fwhm / _BINS_PER_FWHM / step))
    offset = recipe.helium_offset_kms
    far = np.abs(velocity - offset / 2) > abs(offset) / 2 + 2 * _LINE_REACH * fwhm_kms
    size = np.where(far, max(fine, math.ceil(far.sum() / _MAX_FAR_BINS)), fine)
    cell = np.round(velocity / step) // size
    bins = np.cumsum((np.diff(cell, prepend=cell[0]) != 0) | np.diff(far, prepend=far[0]))
    weight = 1 / variance[channels]
    total = np.bincount(bins, weight)
    shares = weight / total[bins]

    def mean(values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(bins, shares * values), dtype=float)

    centre = mean(velocity)
    # Helium is no part of the tolerance, since its error is what is being measured.
    hydrogen = np.where(np.abs(centre - offset) > abs(offset) / 4, mean(line[channels]), 0.0)
    outline = np.maximum(np.abs(hydrogen), 0.2 * np.exp(-((centre / (1.5 * fwhm_kms)) ** 2)))
    # Except where it has so few channels that the alignment cannot shift it truly.
    per_fwhm = fwhm_kms * thermal_width_ratio(fwhm_kms) / step
    is_helium = np.abs(centre - offset) < 2 * step + fwhm_kms / 2
    is_helium &= recipe.is_helium and per_fwhm < _WELL_SAMPLED
    shifting = is_helium * _SHIFT_ERROR * (2 / max(per_fwhm, 1.5)) ** 4
    return BinnedAverage(
        channels=channels,
        bins=bins,
        shares=shares,
        velocity_kms=centre,
        blur_kms2=mean((velocity - centre[bins]) ** 2),
        intensity=mean(intensity[channels]),
        response=mean(average.response[channels]),
        noise=np.sqrt(1 / total + shifting**2),
        sigma=np.sqrt(1 / total + (_PROFILE_TOLERANCE * outline) ** 2 + shifting**2),
        line_noise=math.sqrt(np.median(variance[channels]) * step / recipe.nominal_fwhm_kms),
    )


def fitted_channels(
    average: Average, line: FloatArray, variance: FloatArray, fwhm_kms: float, recipe: Recipe
) -> BoolArray:
    """Mark the windows, and the gaps between them in which the lines lie.

    A gap between two baseline windows that holds no line window is the user's, and is left out.
    So is the rest of a gap around a line whose window the user has given.
    """
    velocity, offset = average.velocity_kms, recipe.helium_offset_kms
    windows = (recipe.windows.hydrogen, recipe.windows.helium, *recipe.windows.baseline)
    is_second = np.abs(velocity - offset) < np.abs(velocity)
    is_open = np.where(is_second, not recipe.helium_window, not recipe.hydrogen_window)
    if recipe.is_helium:
        gap = np.searchsorted(np.sort(np.ravel(recipe.windows.baseline)), velocity)
        lines = np.isin(gap, gap[in_windows(velocity, windows[:2])])
        if recipe.carbon_offset_kms is not None:
            lines |= np.abs(velocity - recipe.carbon_offset_kms) < 0.5 * fwhm_kms
        return np.asarray(channels_in(average, *windows) | (lines & is_open & np.isfinite(line)))
    # Around another pair of lines a gap may hold others again, such as hyperfine lines. So only
    # the flanks are fitted, and not a flank that rises again.
    reach = _LINE_REACH * fwhm_kms
    flanks = [(offset - 0.6 * reach, offset + 0.6 * reach)]
    if (third := recipe.carbon_offset_kms) is not None:
        flanks.append((third - 0.75 * fwhm_kms, third + 0.75 * fwhm_kms))
    fitted = channels_in(average, *windows, *flanks)
    size = max(1, round(fwhm_kms / 4 / average.step_kms))
    for side in (-1, 1):
        near = channels_in(average, (-reach, reach)) & (side * velocity > 0)
        flank = np.flatnonzero(near)[::side]
        outer = flank[~fitted[flank]]
        if len(outer) >= size:
            smooth = np.convolve(line[outer], np.ones(size) / size, "valid")
            rise = np.max(smooth - np.minimum.accumulate(smooth))
            if rise > max(0.03, 7 * math.sqrt(np.median(variance[outer]) / size)):
                continue
        fitted[outer] = True
    return fitted
