"""The paper's fit: a polynomial on the line-free channels, then one Gaussian for each line."""

import math
from dataclasses import replace

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.baseline import (
    polynomial_basis,
)
from yplus_study.core.arrays import FloatArray, gaussian
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.gaussian_fits import channels_in, fit_gaussian, line_profile
from yplus_study.fitting.lines import (
    DETECTION_SIGMA,
    MIN_ERROR,
    Fit,
    Ratio,
    upper_limit,
    y_plus,
)


def fit(given: FitInput) -> Fit:
    """Add the helium Gaussian, y+ and its quadrature error to a fit of hydrogen.

    The paper has no rule for a non-detection, and a free Gaussian finds something in any noise.
    So helium counts as detected only if a line of the expected centre and width is there at 3σ
    of the measured noise. That line also gives the upper limit.
    """
    average, first, recipe = given.average, given.first_fit, given.recipe
    fwhm = recipe.helium_width_ratio * given.hydrogen.fwhm_kms
    centre = given.hydrogen.centre_kms + recipe.helium_offset_kms
    unit_line = gaussian(
        average.velocity_kms, given.hydrogen.peak / recipe.helium_width_ratio, centre, fwhm
    )
    gradient = _fixed_shape_gradient(average, unit_line, recipe)
    fixed = float(np.nansum(gradient * average.intensity))
    fixed_error = max(math.sqrt(given.noise.variance(gradient)), MIN_ERROR)
    significant = fixed >= DETECTION_SIGMA * fixed_error

    helium = fit_gaussian(average, first.baseline, recipe.helium_window, centre, fwhm)
    value, error = (fixed, fixed_error) if helium is None else y_plus(given.hydrogen, helium)
    detected = significant and helium is not None and value > error
    notes = []
    if significant and not detected:
        notes.append(
            "There is emission at helium, but a free Gaussian in windows.helium does not "
            "converge on it. Widen windows.helium, or use method=calibrated."
        )
    model = first.model + line_profile(average, helium if detected else None)
    fitted = channels_in(
        average, recipe.hydrogen_window, recipe.helium_window, *recipe.baseline_windows
    )
    squares = float(np.mean((average.intensity - model)[fitted] ** 2))
    return replace(
        first,
        model=model,
        reduced_chi2=squares / first.rms**2 if first.rms > 0 else math.nan,
        helium=helium,
        ratio=Ratio(value, error, detected, upper_limit(fixed, fixed_error)),
        warnings=(*first.warnings, *notes),
    )


def _fixed_shape_gradient(average: Average, unit_line: FloatArray, recipe: Recipe) -> FloatArray:
    """The channel factors that give y+ for a known line shape, baseline removal included."""
    template = unit_line * average.response * channels_in(average, recipe.helium_window)
    gradient = template / (template @ template)
    line_free = channels_in(average, *recipe.baseline_windows)
    basis = polynomial_basis(len(line_free), recipe.baseline_order)
    gradient[line_free] -= gradient @ basis @ np.linalg.pinv(basis[line_free])
    return np.asarray(gradient)
