"""Notices about an average that no fit statistic would show."""

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.baseline import in_windows
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.notice_kinds import (
    BASELINE_EXTRAPOLATED,
    FEW_CARRY_THE_WEIGHT,
    HELIUM_NEAR_EDGE,
    LINE_IN_BASELINE,
    ONE_SIDED_BASELINE,
    WINDOW_UNSUITED,
)
from yplus_study.core.notices import Notice
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import show_window
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.gaussian_fits import channels_in
from yplus_study.fitting.lines import Fit, LineFit

#: A window suits a line if it is no more than this many times as wide.
_WIDEST_WINDOW_FWHM = 6.0


def average_notices(given: FitInput, fit: Fit) -> list[Notice]:
    """Return every notice about an average's weights and windows."""
    recipe, notices = given.recipe, weight_notices(given.sums)
    # The window of an integral is the user's own choice, or else was fitted to the line.
    if fit.hydrogen and recipe.quantity.is_ratio:
        notices += window_notices(given.average, fit.hydrogen, recipe)
    return notices


def weight_notices(sums: AverageSums) -> list[Notice]:
    """Whether a few of the averaged spectra carry most of the weight."""
    share = np.cumsum(sums.heaviest) / sums.totals.weight
    few = int(np.searchsorted(share, 0.5)) + 1
    if few > min(max(5, 0.002 * sums.n_spectra), sums.n_spectra / 5, len(share)):
        return []
    return [FEW_CARRY_THE_WEIGHT(n_heavy=few, n_spectra=sums.n_spectra, share=share[few - 1])]


def window_notices(average: Average, hydrogen: LineFit, recipe: Recipe) -> list[Notice]:
    """Whether the windows suit the line, and the lines have band and baseline around them."""
    notices, offset = width_notices(hydrogen.fwhm_kms, recipe), recipe.helium_offset_kms
    # A baseline that is fitted together with the lines has its doubt in the error.
    is_covered = recipe.fitting.models_blends
    line_free = average.velocity_kms[channels_in(average, *recipe.baseline_windows)]
    is_one_sided = len(line_free) and line_free[0] * line_free[-1] > 0
    if is_one_sided and recipe.polynomial_order > 1 and not is_covered:
        notices.append(ONE_SIDED_BASELINE())
    covered = average.coverage[in_windows(average.velocity_kms, [recipe.helium_window])].mean()
    beyond = np.sum((line_free - offset) * offset > 0) * average.step_kms
    if beyond < hydrogen.fwhm_kms or covered < 0.75:
        kind = HELIUM_NEAR_EDGE if is_covered else BASELINE_EXTRAPOLATED
        notices.append(kind(covered=covered, beyond_kms=beyond))
    return notices


def width_notices(fwhm_kms: float, recipe: Recipe) -> list[Notice]:
    """Whether the windows suit a line of this width."""
    notices = []
    low, high = recipe.hydrogen_window
    if not 0.6 < (high - low) / fwhm_kms < _WIDEST_WINDOW_FWHM:
        case, window = "wide" if fwhm_kms > high - low else "narrow", show_window((low, high))
        notices.append(WINDOW_UNSUITED(case, fwhm_kms=fwhm_kms, window=window))
    nearest_kms = min(abs(edge) for window in recipe.baseline_windows for edge in window)
    if nearest_kms < 1.3 * fwhm_kms and not recipe.adapts_to_data:
        notices.append(LINE_IN_BASELINE(fwhm_kms=fwhm_kms))
    return notices
