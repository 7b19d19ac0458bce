"""The same fit where the amount of helium is known: none at all, or some that was injected."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from yplus_study.analysis.checks.subject import Check, NotPossibleError, Subject, Trial
from yplus_study.averaging.average import channels_in
from yplus_study.averaging.noise.differences import OTHER_FIT_FLOOR, chance_of
from yplus_study.core.arrays import FloatArray, gaussian
from yplus_study.core.errors import YPlusError
from yplus_study.measurement.pipeline import fit
from yplus_study.measurement.result import FittedAverage

#: The place beyond helium is this many nominal line widths further out, which clears carbon.
_BEYOND_FWHM = 3.5
#: These span the y+ of the Galaxy's gas.
_INJECTED = (0.04, 0.08, 0.12)
#: A fit of more or less helium than there was leans on its priors differently, by up to this share
#: of its error.
_NONLINEAR = 0.5


@dataclass(frozen=True)
class Null:
    """The fit of an average whose helium is the channels at ``place_kms`` from hydrogen."""

    place_kms: float
    fitted: FittedAverage
    estimate: Trial


def check_null(subject: Subject) -> tuple[Check, list[Null]]:
    """Fit for helium where there can be none: at its mirror image, and beyond it.

    The fitted lines are taken out of the average. What is left, its real baseline and noise, is
    moved so that line-free channels come to helium's place. Hydrogen alone is then put back.
    """
    recipe, velocity = subject.recipe, subject.result.average.velocity_kms
    offset, nulls = recipe.helium_offset_kms, []
    shift = np.sign(offset) * _BEYOND_FWHM * recipe.nominal_fwhm_kms
    for place, source in ((-offset, -velocity), (offset + shift, velocity + shift)):
        with suppress(YPlusError):
            fitted = _fit_moved(subject, source)
            nulls.append(Null(place, fitted, Trial.of(fitted)))
    if not nulls:
        raise NotPossibleError("The band has no line-free place that is wide enough.")
    sigma = max(abs(null.estimate.value) / null.estimate.error for null in nulls)
    values = " and ".join(
        f"{null.estimate.value:.4f} ± {null.estimate.error:.4f} at {null.place_kms:+.0f} km/s "
        f"from {subject.result.names.main}"
        for null in nulls
    )
    return subject.judge(
        "null",
        chance_of(sigma, len(nulls)),
        "Where there can be no {bare_second}, the same fit gives {ratio} = {found}.",
        "The baseline makes lines that the error does not cover, and may do so at {second} too. "
        "Try method=calibrated with baseline.model=flexible, or other baseline.windows.",
        found=values,
    ), nulls


def _fit_moved(subject: Subject, source_kms: FloatArray) -> FittedAverage:
    """Fit an average whose channels hold what the lines leave of the real one at ``source_kms``."""
    sums, lines, recipe = subject.result.sums, subject.modelled.fit, subject.recipe
    average, hydrogen = sums.average, lines.hydrogen
    assert hydrogen is not None
    rest = np.where(_is_modelled(subject), average.intensity - lines.model + lines.baseline, np.nan)
    # Whole channels are moved, since interpolating would smooth the noise.
    source = average.zero + np.round(source_kms / average.step_kms).astype(np.int64)
    moved = np.where((source >= 0) & (source < len(rest)), rest.take(source, mode="clip"), np.nan)
    moved += average.response * gaussian(average.velocity_kms, hydrogen.peak, 0, hydrogen.fwhm_kms)
    bare = replace(sums, bias=0 * sums.bias, interlopers=(), other_gas=())
    return fit(bare.with_intensity(moved), recipe)


def _is_modelled(subject: Subject) -> FloatArray:
    """Mark the windows and the lines between them. Any other gap may hold what the user avoids."""
    recipe, average = subject.recipe, subject.result.average
    low, high = sorted((0.0, recipe.helium_offset_kms))
    reach = 2.5 * recipe.nominal_fwhm_kms
    return np.asarray(channels_in(average, *recipe.windows.baseline, (low - reach, high + reach)))


class Injection(NamedTuple):
    """One injected y+, what was recovered, and the error of their difference."""

    injected: float
    recovered: float
    error: float


def check_injection(subject: Subject) -> tuple[Check, list[Injection]]:
    """Swap the helium that the calibrated fit finds for known amounts, and measure those.

    The average keeps its real hydrogen, baseline, noise and other gas. Whatever those do to the
    real helium, they do to this.
    """
    sums, modelled, trials = subject.result.sums, subject.modelled, []
    present, helium = Trial.of(modelled), modelled.fit.unit_helium
    assert helium is not None
    averages = (sums.average.intensity + (x - present.value) * helium for x in _INJECTED)
    recovered = subject.refit(map(sums.with_intensity, averages))
    for injected, found in zip(_INJECTED, recovered, strict=True):
        # The noise is the same in both fits, so most of it cancels.
        error = math.hypot(found.minus(present, OTHER_FIT_FLOOR)[1], _NONLINEAR * found.error)
        trials.append(Injection(injected, found.value, error))
    sigma = max(abs(trial.recovered - trial.injected) / trial.error for trial in trials)
    pairs = ", ".join(f"{trial.recovered:.4f} for {trial.injected:g}" for trial in trials)
    return subject.judge(
        "injection",
        chance_of(sigma),
        "With {second} replaced by a synthetic line in the data's own baseline and gas, the fit "
        "gives {pairs}. Chance would move each by about {error:.4f}.",
        "The result is biased by about as much. Something beside {second} is taken for baseline, "
        "or for {second}. Use method=calibrated with its default settings.",
        pairs=pairs,
        error=trials[1].error,
    ), trials
