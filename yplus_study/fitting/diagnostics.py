"""Warnings about an average that no fit statistic would show."""

import numpy as np

from yplus_study.arrays import FloatArray
from yplus_study.averaging.average import Average
from yplus_study.averaging.baseline import in_windows
from yplus_study.fitting.lines import LineFit
from yplus_study.fitting.published import channels_in
from yplus_study.recipe import Recipe, show_window


def weight_warnings(weight: FloatArray) -> list[str]:
    """Whether a few of the averaged spectra carry most of the weight."""
    share = np.cumsum(np.sort(weight)[::-1]) / weight.sum()
    few = int(np.searchsorted(share, 0.5)) + 1
    if few > min(max(5, 0.002 * len(weight)), len(weight) / 5):
        return []
    return [
        f"Just {few} of the {len(weight)} averaged spectra carry {share[few - 1]:.0%} of the "
        "weight, so the result describes them more than the field. Check their rms in the "
        "catalogue, or try weighting=uniform."
    ]


def window_warnings(average: Average, hydrogen: LineFit, recipe: Recipe) -> list[str]:
    """Whether the windows suit the line, and helium has band and baseline around it."""
    notes = []
    low, high = recipe.hydrogen_window
    line = f"The line is {hydrogen.fwhm_kms:.3g} km/s wide"
    if not 0.6 < (high - low) / hydrogen.fwhm_kms < 8:
        notes.append(
            f"{line}, too {'wide' if hydrogen.fwhm_kms > high - low else 'narrow'} for "
            f"windows.hydrogen {show_window(recipe.hydrogen_window)}. Make the window about 1.5 "
            "times as wide as the line."
        )
    line_free = average.velocity_kms[channels_in(average, *recipe.baseline_windows)]
    if np.any(np.abs(line_free) < 1.3 * hydrogen.fwhm_kms):
        notes.append(f"{line} and reaches into baseline.windows. Move them further out.")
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
