"""Warnings about an average that no fit statistic would show."""

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.baseline import in_windows
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.gaussian_fits import channels_in
from yplus_study.fitting.lines import Fit, LineFit
from yplus_study.fitting.sums import AverageSums
from yplus_study.results.line_width import width_warnings


def average_warnings(given: FitInput, fit: Fit) -> list[str]:
    """Return every warning about an average's weights and windows."""
    recipe, notes = given.recipe, weight_warnings(given.sums)
    if fit.hydrogen:
        notes += window_warnings(given.average, fit.hydrogen, recipe)
    return notes


def weight_warnings(sums: AverageSums) -> list[str]:
    """Whether a few of the averaged spectra carry most of the weight."""
    share = np.cumsum(sums.heaviest) / sums.totals.weight
    few = int(np.searchsorted(share, 0.5)) + 1
    if few > min(max(5, 0.002 * sums.n_spectra), sums.n_spectra / 5, len(share)):
        return []
    return [
        f"Just {few} of the {sums.n_spectra} averaged spectra carry {share[few - 1]:.0%} of the "
        "weight, so the result describes them more than the field. Check their rms in the "
        "catalogue, or try weighting=uniform."
    ]


def window_warnings(average: Average, hydrogen: LineFit, recipe: Recipe) -> list[str]:
    """Whether the windows suit the line, and the lines have band and baseline around them."""
    notes = width_warnings(hydrogen.fwhm_kms, recipe)
    line_free = average.velocity_kms[channels_in(average, *recipe.baseline_windows)]
    if len(line_free) and recipe.baseline_order > 1 and line_free[0] * line_free[-1] > 0:
        notes.append(
            "The line is so near the band edge that baseline.windows have data on one side of it "
            "only. Move them, or lower baseline.order to 1."
        )
    if recipe.measures_helium:
        offset = recipe.helium_offset_kms
        covered = average.coverage[in_windows(average.velocity_kms, [recipe.helium_window])].mean()
        beyond = np.sum((line_free - offset) * offset > 0) * average.step_kms
        if beyond < hydrogen.fwhm_kms or covered < 0.75:
            notes.append(
                f"Helium is near the band edge: {covered:.0%} of the weight covers it, and "
                f"{beyond:.3g} km/s of baseline lies beyond it. Check the figure, and try a lower "
                "baseline.order."
            )
    return notes
