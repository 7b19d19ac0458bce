"""The integral of an average over its line window, which assumes no shape of the line.

``docs/other-lines.md`` explains its error.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.average import channels_in
from yplus_study.averaging.baseline import in_windows, polynomial_basis
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.arrays import FloatArray, gaussian
from yplus_study.core.errors import YPlusError
from yplus_study.core.notice_kinds import (
    INTEGRAL_INCOMPLETE,
    INTEGRAL_WITHOUT_ERROR,
)
from yplus_study.core.notices import Notice
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.gaussian_fits import above_baseline, no_baseline
from yplus_study.fitting.lines import DETECTION_SIGMA, upper_limit
from yplus_study.settings.declaring import show

#: Structure in the baseline is sought in bins of this share of the window, and no more than these.
_BIN_SHARE, _MOST_BINS = 1 / 6, 150
#: The FWHM of its correlation, in windows. Shorter structure averages out, as noise does.
_LENGTHS = (0.4, 0.8, 1.6, 3.2)
#: Its rms, over that of a bin's noise. Before the data are seen, none is as likely as any of these.
_AMPLITUDES = 0.3 * 1.5 ** np.arange(20)
#: With a larger share of the window blank or out of band, the integral brings a warning.
_MOST_MISSING = 0.1
#: Measured noise that is under this share of what the spectra themselves show is not real.
_LEAST_NOISE = 0.05
#: With fewer degrees of freedom, the measured variance of the noise may be off by half.
_WELL_KNOWN_DOF = 15


class Integral(NamedTuple):
    """An integral and its 1σ error, in the data's unit times km/s. What is unknown is NaN."""

    value: float = math.nan
    error: float = math.nan

    @property
    def is_noise(self) -> bool:
        """Whether it is within 3σ of zero, so that there is no line in emission or absorption."""
        return abs(self.value) < DETECTION_SIGMA * self.error

    def summary(self, name: str = "integral") -> dict[str, float]:
        limit = upper_limit(self.value, self.error) if self.is_noise else math.nan
        return {name: self.value, f"{name}_err": self.error, f"{name}_upper_limit": limit}


def integral_of(given: FitInput, fit: Fit) -> Integral:
    """Sum the average, minus the fit's baseline, over ``windows.hydrogen``.

    If the fit has modelled the whole line and the user gave no window, the integral is its area.
    """
    average, recipe = given.average, given.recipe
    if fit.components and not recipe.hydrogen_window:
        return Integral(*fit.hydrogen_area)
    widths = _channel_widths(given)
    if not widths.any() or not math.isfinite(fit.rms):
        return Integral()
    # Spectra that were weighted by their own noisy lines have gained a little from that noise.
    bias = 0.0 if recipe.fitting.is_papers_recipe else given.bias
    value = float(widths @ np.nan_to_num(average.intensity - fit.baseline - bias))
    try:
        noise = given.noise
    except YPlusError:
        return Integral(value)
    if fit.baseline_err is not None:
        # Across one window, a baseline that was fitted with the lines errs all in one direction.
        of_baseline = float(widths @ np.nan_to_num(fit.baseline_err))
        return Integral(value, math.sqrt(noise.variance(widths) + of_baseline**2))
    gradient = above_baseline(widths, average, recipe)
    variance = noise.variance(gradient)
    if noise.dof < _WELL_KNOWN_DOF and not recipe.quantity.is_ratio:
        # A few samples may show less noise than the spectra would have even if they shared none.
        unshared = float(np.nansum((gradient * average.rms) ** 2))
        variance = max(variance, unshared)
    elif not recipe.quantity.is_ratio:
        variance *= noise.student_factor
    # Channels that were set to one value show no noise, although the line's own have some.
    is_seen = variance > _LEAST_NOISE**2 * float(np.nansum((gradient * average.rms) ** 2)) > 0
    return Integral(
        value, math.sqrt(variance + _of_structure(given, gradient)) if is_seen else math.nan
    )


def integral_influence(given: FitInput) -> Influence | None:
    """Return how the noise moves the integral above a polynomial, if the noise can be measured."""
    average, recipe = given.average, given.recipe
    if no_baseline(average, recipe):
        return None
    try:
        return given.noise.influence(above_baseline(_channel_widths(given), average, recipe))
    except YPlusError:
        return None


def integral_notices(given: FitInput, integral: Integral) -> list[Notice]:
    """Whether the integral lacks an error or a part of its window."""
    average, window, notices = given.average, given.recipe.windows.hydrogen, list[Notice]()
    if no_baseline(average, given.recipe):
        return notices
    if math.isfinite(integral.value) and math.isnan(integral.error):
        notices.append(INTEGRAL_WITHOUT_ERROR())
    covered = (channels_in(average, window).sum() + 1) * average.step_kms / (window[1] - window[0])
    is_whole_band = _is_all_line(given) and not given.recipe.hydrogen_window
    if covered < 1 - _MOST_MISSING and not is_whole_band:
        notices.append(INTEGRAL_INCOMPLETE(covered=covered, window=show(window)))
    return notices


def _channel_widths(given: FitInput) -> FloatArray:
    """The km/s that each channel of the window stands for, with blanks between them bridged."""
    average, window = given.average, given.recipe.windows.hydrogen
    has_data = np.flatnonzero(np.isfinite(average.intensity))
    wanted = np.flatnonzero(in_windows(average.velocity_kms, [window]))
    place = np.interp(wanted, has_data, np.arange(len(has_data)), np.nan, np.nan)
    place, widths = place[np.isfinite(place)], np.zeros(len(average.intensity))
    for nearest, share in (np.floor(place), 1 - place % 1), (np.ceil(place), place % 1):
        np.add.at(widths, has_data[nearest.astype(int)], share * average.step_kms)
    # A cube that was masked around its line has blanks where the line is zero.
    return np.asarray(widths * average.coverage) if _is_all_line(given) else widths


def _is_all_line(given: FitInput) -> bool:
    """Whether the data have no channel beside the line, and no baseline."""
    windows = given.recipe.windows.baseline
    return not (given.recipe.has_baseline or channels_in(given.average, *windows).any())


def _of_structure(given: FitInput, gradient: FloatArray) -> float:
    """The variance that ripples add, as far as the line-free channels show any.

    They are taken as a Gaussian process of unknown length and amplitude. The result is the median
    over those possibilities, by their evidence. For a clean baseline that is mostly zero.
    """
    average, recipe = given.average, given.recipe
    velocity, width = average.velocity_kms, float(np.ptp(recipe.windows.hydrogen))
    bin_kms = max(_BIN_SHARE * width, float(np.ptp(velocity)) / _MOST_BINS)
    size = math.ceil(max(bin_kms / average.step_kms, 2 * given.sums.correlation.width))
    number = np.arange(len(velocity)) // size
    members = (number == np.unique(number)[:, None]).astype(float)
    centres = members @ velocity / members.sum(axis=1)
    line_free = members * channels_in(average, *recipe.windows.baseline)
    is_full = line_free.sum(axis=1) > size / 2
    is_known_free = recipe.has_baseline or "baseline" in recipe.chosen_windows
    if is_full.sum() < recipe.polynomial_order + 4 or not is_known_free:
        return 0.0

    means = line_free[is_full] / line_free[is_full].sum(axis=1, keepdims=True)
    inflation = given.noise.variance_inflation(average, 1.0 * (number == number[average.zero]))
    rms = np.sqrt(inflation * means**2 @ np.nan_to_num(average.rms) ** 2)
    if not np.all(rms > 0):
        return 0.0
    # These combinations of the bins have unit noise, and owe nothing to any polynomial.
    basis = means @ polynomial_basis(len(velocity), recipe.polynomial_order) / rms[:, None]
    contrasts = np.linalg.svd(basis)[0][:, basis.shape[1] :].T / rms
    residuals = contrasts @ means @ np.nan_to_num(average.intensity)

    powers, response = (np.median(rms) * _AMPLITUDES) ** 2, members @ gradient
    n_possible = len(_LENGTHS) * len(powers)
    variances, evidence = [0.0], [math.log(n_possible) - residuals @ residuals / 2]
    for length in _LENGTHS:
        kernel = gaussian(centres[:, None] - centres, 1.0, 0.0, length * width)
        values, vectors = np.linalg.eigh(contrasts @ kernel[is_full][:, is_full] @ contrasts.T)
        total = 1 + powers[:, None] * np.maximum(values, 0)
        evidence += [*(-0.5 * np.sum((residuals @ vectors) ** 2 / total + np.log(total), axis=1))]
        variances += [*(powers * max(response @ kernel @ response, 0.0))]
    order = np.argsort(variances)
    chance = np.cumsum(np.exp(np.array(evidence) - max(evidence))[order])
    return float(variances[order[np.searchsorted(chance, chance[-1] / 2)]])


def fit_main_line(given: FitInput) -> Fit:
    """Do ``method=average_only``: the baseline and one Gaussian, as far as they can be fitted.

    Where the integral shows no line, a Gaussian would only describe the noise.
    """
    found = given.first_fit
    integral = integral_of(given, found)
    if integral.is_noise or (found.hydrogen and found.hydrogen.peak * integral.value < 0):
        found = replace(found, model=found.baseline, hydrogen=None)
    return replace(found, notices=(*found.notices, *integral_notices(given, integral)))
