"""The paper's fit: a polynomial on the line-free channels, then one Gaussian for each line."""

import math
from dataclasses import replace

import numpy as np

from yplus_study.averaging.average import Average, channels_in
from yplus_study.core.arrays import FWHM_PER_SIGMA, FloatArray, gaussian
from yplus_study.core.notice_kinds import HELIUM_NOT_FITTED
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.gaussian_fits import above_baseline, fit_gaussian, line_profile
from yplus_study.fitting.lines import (
    DETECTION_SIGMA,
    MIN_ERROR,
    LineFit,
    Ratio,
    upper_limit,
    y_plus,
)
from yplus_study.settings.declaring import Window


def fit(given: FitInput) -> Fit:
    """Add the helium Gaussian, y+ and its quadrature error to a fit of hydrogen.

    The paper has no rule for a non-detection, and a free Gaussian finds something in any noise.
    So helium counts as detected only if a line of the expected centre and width is there at 3σ
    of the measured noise. That line also gives the upper limit.
    """
    average, first, recipe = given.average, given.first_fit, given.recipe
    fwhm = recipe.width_ratio * given.hydrogen.fwhm_kms
    centre = given.hydrogen.centre_kms + recipe.helium_offset_kms
    fixed = fixed_shape_ratio(given)
    significant = fixed.detected

    helium = fit_gaussian(average, first.baseline, recipe.windows.helium, centre, fwhm)
    value, error = (fixed.value, fixed.error) if helium is None else y_plus(given.hydrogen, helium)
    detected = significant and helium is not None and value > error
    # A free Gaussian on noise alone does not follow that noise linearly.
    gradient = _free_gradient(given, helium, value) if helium and detected else None
    notices = [HELIUM_NOT_FITTED()] if significant and not detected else []
    model = first.model + line_profile(average, helium if detected else None)
    fitted = channels_in(
        average, recipe.windows.hydrogen, recipe.windows.helium, *recipe.windows.baseline
    )
    squares = float(np.mean((average.intensity - model)[fitted] ** 2))
    return replace(
        first,
        model=model,
        reduced_chi2=squares / first.rms**2 if first.rms > 0 else math.nan,
        helium=helium,
        ratio=Ratio(value, error, detected, fixed.upper_limit, gradient=gradient)
        if helium
        else replace(fixed, detected=False),
        notices=(*first.notices, *notices),
    )


def fixed_shape_ratio(given: FitInput) -> Ratio:
    """Return y+ for helium of the expected centre and width, with the error from the noise."""
    average, recipe, hydrogen = given.average, given.recipe, given.hydrogen
    unit_line = gaussian(
        average.velocity_kms,
        hydrogen.peak / recipe.width_ratio,
        hydrogen.centre_kms + recipe.helium_offset_kms,
        recipe.width_ratio * hydrogen.fwhm_kms,
    )
    template = unit_line * average.response * channels_in(average, recipe.windows.helium)
    gradient = above_baseline(template / (template @ template), average, recipe)
    value = float(np.nansum(gradient * average.intensity))
    error = max(math.sqrt(given.noise.variance(gradient)), MIN_ERROR)
    detected = value >= DETECTION_SIGMA * error
    return Ratio(value, error, detected, upper_limit(value, error), gradient=gradient)


def _free_gradient(given: FitInput, helium: LineFit, value: float) -> FloatArray:
    """The change of y+ per unit change of each channel, through both Gaussians and the baseline."""
    average, recipe = given.average, given.recipe
    of_helium = _log_area_gradient(average, helium, recipe.windows.helium)
    of_hydrogen = _log_area_gradient(average, given.hydrogen, recipe.windows.hydrogen)
    return above_baseline(value * (of_helium - of_hydrogen), average, recipe)


def _log_area_gradient(average: Average, line: LineFit, window: Window) -> FloatArray:
    profile = line_profile(average, line) * channels_in(average, window)
    u = FWHM_PER_SIGMA * (average.velocity_kms - line.centre_kms) / line.fwhm_kms
    of_peak, _, of_width = np.linalg.pinv(profile[:, None] * np.vander(u, 3, increasing=True))
    return np.asarray(of_peak + of_width)
