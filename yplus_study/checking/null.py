"""The same fit for helium where there can be none.

The fitted lines are taken out of the average. What is left, its real baseline and noise, is moved
so that line-free channels come to helium's place. Hydrogen alone is then put back.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from yplus_study.checking.subject import Check, Estimate, NotPossibleError, Subject
from yplus_study.core.arrays import FloatArray, gaussian
from yplus_study.core.errors import YPlusError
from yplus_study.fitting.gaussian_fits import channels_in
from yplus_study.pipeline import fit
from yplus_study.results.measurement import FittedAverage
from yplus_study.uncertainty.differences import chance_of

#: The place beyond helium is this many nominal line widths further out, which clears carbon.
_BEYOND_FWHM = 3.5


@dataclass(frozen=True)
class Null:
    """The fit of an average whose helium is the channels at ``place_kms`` from hydrogen."""

    place_kms: float
    fitted: FittedAverage
    estimate: Estimate


def check_null(subject: Subject) -> tuple[Check, list[Null]]:
    """Fit at the mirror image of helium, and beyond it."""
    recipe, velocity = subject.recipe, subject.result.average.velocity_kms
    offset, nulls = recipe.helium_offset_kms, []
    shift = np.sign(offset) * _BEYOND_FWHM * recipe.nominal_fwhm_kms
    for place, source in ((-offset, -velocity), (offset + shift, velocity + shift)):
        with suppress(YPlusError):
            fitted = _fit_moved(subject, source)
            nulls.append(Null(place, fitted, Estimate.of(fitted)))
    if not nulls:
        raise NotPossibleError("The band has no line-free place that is wide enough.")
    sigma = max(abs(null.estimate.value) / null.estimate.error for null in nulls)
    values = " and ".join(
        f"{null.estimate.value:.4f} ± {null.estimate.error:.4f} at {null.place_kms:+.0f} km/s"
        for null in nulls
    )
    return Check.of(
        "null",
        chance_of(sigma, len(nulls)),
        f"Where there can be no helium, the same fit gives y+ = {values}.",
        "The baseline makes lines that the error does not cover, and may do so at helium too. Try "
        "method=calibrated with baseline.model=flexible, or other baseline.windows.",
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
    return np.asarray(channels_in(average, *recipe.baseline_windows, (low - reach, high + reach)))
