"""Measuring each transition alone, and dropping those that would spoil the average."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError
from yplus_study.core.progress import watched_by
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.core.transitions import ON_HELIUM_KMS, Transition, TransitionFit
from yplus_study.results.measurement import Measurement
from yplus_study.results.transitions import transition_fit

#: The pipeline's ``measure``. It is passed in, because the pipeline itself calls this package.
Measure = Callable[[Spectra, Recipe, Catalog], Measurement]

#: A transition is dropped if its noise, its misfit, or its error at equal noise is this many
#: times the others'. It would then add under a sixth of one transition's weight.
_WORSE = 2.5
_NOISIER = 5.0
#: Among at least four transitions, one whose y+ is this many σ from the median is dropped.
_OUTLIER_SIGMA, _ENOUGH_FOR_OUTLIERS = 5.0, 4
#: Transitions show the same gas, so the widths of their hydrogen agree to within this share.
_SAME_PROFILE = 0.25


def screening_recipe(recipe: Recipe) -> Recipe:
    """Return the recipe with which each transition is measured: calibrated, and with no cut."""
    try:
        own = replace(recipe, method="calibrated")
    except YPlusError:
        # Without a line ratio, the user's windows need not leave room for helium.
        own = Recipe(weighting=recipe.weight_rule, search_kms=recipe.search_kms)
    if recipe.method != "calibrated":
        # The paper's recipe has its cuts and its whole polynomial here too.
        own = replace(own, paper_cuts=True, least_baseline_order=own.baseline_order)
    return replace(own, selection="all", error="propagated", transitions=None, continuum=None)


def measure_transition(
    line: Transition, spectra: Spectra, catalog: Catalog, recipe: Recipe, measure: Measure
) -> TransitionFit:
    """Measure the cleaned spectra of one transition, or say why that cannot be done."""
    try:
        with watched_by(None):
            result = measure(replace(spectra, continuum=None), recipe, catalog)
    except YPlusError as error:
        at_edge = any(word in str(error) for word in ("covers helium", "No baseline", "outside"))
        reason = "it is at the band edge or flagged. " * at_edge + str(error).partition(". ")[0]
        return TransitionFit(line, dropped=reason.rstrip(".") + ".")
    fit, average = result.fit, result.average
    noise = fit.rms * math.sqrt(result.correlation.width * average.step_kms)
    found = transition_fit(line, fit, average.zero, noise)
    beyond = np.isfinite(average.intensity) & (average.velocity_kms < recipe.helium_window[0])
    if beyond.sum() * average.step_kms < recipe.nominal_fwhm_kms:
        return replace(found, dropped="its helium is at the band edge.")
    return found


def screened(fits: Sequence[TransitionFit], recipe: Recipe) -> list[TransitionFit]:
    """Mark as dropped the transitions that are far worse than the others."""
    good = [fit for fit in fits if not fit.dropped]
    if not good:
        # A fault that all of them have is no reason to prefer some.
        return [replace(fit, dropped="") if fit.peak > 0 else fit for fit in fits]
    return [fit if fit.dropped else replace(fit, dropped=_fault(fit, good, recipe)) for fit in fits]


def _fault(fit: TransitionFit, fits: Sequence[TransitionFit], recipe: Recipe) -> str:
    def qualities(own: TransitionFit) -> tuple[float, ...]:
        relative_noise = own.noise / abs(own.peak)
        error = own.y_plus_err_total / max(relative_noise, 1e-3)
        return own.noise, own.misfit, error, own.integral / own.peak, own.y_plus

    # The lower median is a good transition's value even if half of them are bad.
    usual = np.sort([qualities(other) for other in fits], axis=0)[(len(fits) - 1) // 2]
    noise, misfit, error, width = np.array(qualities(fit))[:4] / np.maximum(usual[:4], 1e-30)
    if fit.peak < 0 or fit.integral < 3 * fit.integral_err:
        clear = sum(other.integral > 10 * other.integral_err for other in fits)
        if 2 * clear >= len(fits):
            return "it shows no hydrogen line."
    if noise > _NOISIER:
        return f"it has {noise:.1f} times the noise of the others, as interference gives."
    if misfit > _WORSE:
        return f"its residuals are {fit.misfit:.1f} times its noise, as interference gives."
    if error > _WORSE:
        for other in fit.interlopers:
            if abs(other.offset_kms - recipe.helium_offset_kms) < ON_HELIUM_KMS:
                return f"{other.name} lies on its helium, at {other.offset_kms:+.0f} km/s."
        return f"ripples or interference make its error {error:.1f} times that of the others."
    if len(fits) > 2 and abs(width - 1) > _SAME_PROFILE + 5 * fit.integral_err / abs(fit.integral):
        return "its hydrogen has another profile than the others', as interference gives."
    typical = np.median([other.y_plus_err_total for other in fits]) / math.sqrt(len(fits))
    sigma = abs(fit.y_plus - usual[4]) / math.hypot(fit.y_plus_err_total, typical)
    if len(fits) >= _ENOUGH_FOR_OUTLIERS and sigma > _OUTLIER_SIGMA:
        return (
            f"its y+ of {fit.y_plus:.3f} is {sigma:.0f}σ from the others', as interference gives."
        )
    return ""
