"""Measuring each transition alone, and dropping those that would spoil the average."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import BandEdgeError, YPlusError
from yplus_study.core.notice_kinds import TRANSITION_DROPPED
from yplus_study.core.notices import Notice
from yplus_study.core.progress import watched_by
from yplus_study.core.spectra import Spectra
from yplus_study.core.transitions import ON_HELIUM_KMS, Transition, TransitionFit
from yplus_study.measurement.result import Measurement
from yplus_study.measurement.transitions.agreement import transition_fit
from yplus_study.settings.recipe import Recipe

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
        screening = replace(recipe, method="calibrated")
    except YPlusError:
        # Without a line ratio, the user's windows need not leave room for helium.
        screening = Recipe(weighting=recipe.weight_rule, search_kms=recipe.search_kms)
    if not recipe.fitting.models_blends:
        # The paper's recipe has its cuts and its whole polynomial here too.
        screening = replace(
            screening, paper_cuts=True, least_baseline_order=screening.polynomial_order
        )
    return replace(screening, selection="all", error="propagated", transitions=None, continuum=None)


def measure_transition(
    line: Transition, spectra: Spectra, catalog: Catalog, recipe: Recipe, measure: Measure
) -> TransitionFit:
    """Measure the cleaned spectra of one transition, or say why that cannot be done."""
    try:
        with watched_by(None):
            result = measure(replace(spectra, continuum=None), recipe, catalog)
    except BandEdgeError:
        return TransitionFit(line, dropped=TRANSITION_DROPPED("out_of_band", transition=line.name))
    except YPlusError as error:
        notice = TRANSITION_DROPPED("refused", transition=line.name, error=str(error))
        return TransitionFit(line, dropped=notice)
    fit, average = result.fit, result.average
    noise = fit.rms * math.sqrt(result.correlation.width * average.step_kms)
    found = transition_fit(line, fit, result.continuum, noise)
    if reason := result.reason_withheld:
        found = replace(found, doubt=reason.kind.code)
    beyond = np.isfinite(average.intensity) & (average.velocity_kms < recipe.windows.helium[0])
    if beyond.sum() * average.step_kms < recipe.nominal_fwhm_kms:
        return replace(found, dropped=TRANSITION_DROPPED("helium_at_edge", transition=line.name))
    return found


def screened(fits: Sequence[TransitionFit], recipe: Recipe) -> list[TransitionFit]:
    """Mark as dropped the transitions that are far worse than the others."""
    good = [fit for fit in fits if not fit.dropped]
    if not good:
        # A fault that all of them have is no reason to prefer some.
        return [replace(fit, dropped=None) if fit.peak > 0 else fit for fit in fits]
    return [fit if fit.dropped else replace(fit, dropped=_fault(fit, good, recipe)) for fit in fits]


def _fault(fit: TransitionFit, fits: Sequence[TransitionFit], recipe: Recipe) -> Notice | None:
    """Return the reason to drop one of some transitions, if there is any."""
    dropped = partial(TRANSITION_DROPPED, transition=fit.line.name)

    def qualities(candidate: TransitionFit) -> tuple[float, ...]:
        relative_noise = candidate.noise / abs(candidate.peak)
        error = candidate.y_plus_err_total / max(relative_noise, 1e-3)
        return (
            candidate.noise,
            candidate.misfit,
            error,
            candidate.integral / candidate.peak,
            candidate.y_plus,
        )

    # The lower median is a good transition's value even if half of them are bad.
    usual = np.sort([qualities(other) for other in fits], axis=0)[(len(fits) - 1) // 2]
    noise, misfit, error, width = np.array(qualities(fit))[:4] / np.maximum(usual[:4], 1e-30)
    if fit.peak < 0 or fit.integral < 3 * fit.integral_err:
        clear = sum(other.integral > 10 * other.integral_err for other in fits)
        if 2 * clear >= len(fits):
            return dropped("no_line")
    if noise > _NOISIER:
        return dropped("noisy", times=noise)
    if misfit > _WORSE:
        return dropped("poor_fit", times=fit.misfit)
    if error > _WORSE:
        for other in fit.interlopers:
            if abs(other.offset_kms - recipe.helium_offset_kms) < ON_HELIUM_KMS:
                return dropped("interloper", interloper=other.name, offset_kms=other.offset_kms)
        return dropped("large_error", times=error)
    # A doubt that half of them share is in the sky, and the fit of their stack must judge it.
    if (
        fit.doubt
        and 2 * sum(bool(other.doubt) for other in fits) < len(fits)
        and not recipe.paper_cuts
    ):
        return dropped("doubtful", code=fit.doubt)
    if len(fits) > 2 and abs(width - 1) > _SAME_PROFILE + 5 * fit.integral_err / abs(fit.integral):
        return dropped("profile")
    typical = np.median([other.y_plus_err_total for other in fits]) / math.sqrt(len(fits))
    sigma = abs(fit.y_plus - usual[4]) / math.hypot(fit.y_plus_err_total, typical)
    if len(fits) >= _ENOUGH_FOR_OUTLIERS and sigma > _OUTLIER_SIGMA:
        return dropped("outlier", y_plus=fit.y_plus, sigma=sigma)
    return None
