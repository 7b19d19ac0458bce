"""Which lines of other transitions lie in an average, and how strong each is expected to be."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import FloatArray
from yplus_study.core.transitions import LAST_STRONG_ORDER, InterloperFit, Transition, TransitionFit
from yplus_study.settings.recipe import Recipe

#: Observed lines of higher order have 0.4 to 1.1 times their LTE strength, because pressure
#: broadening and stimulated emission both favour the α line. These are the mean and the spread.
OF_LTE, OF_LTE_SPREAD = 0.75, 0.22
#: Beyond `LAST_STRONG_ORDER`, a line may have anything from none of its LTE strength to all of it.
_HIGH_ORDER_OF_LTE = (0.5, 0.35)
#: A line this far beyond the span still reaches into it.
_REACH_KMS = 40.0
#: What is left of a subtracted interloper is fitted only if it may exceed this share of hydrogen.
_NEGLIGIBLE = 5e-4


class InterloperPrior(NamedTuple):
    """An interloper in the fit: its offset, and the prior on its area relative to hydrogen's."""

    name: str
    offset_kms: float
    ratio: float
    ratio_spread: float

    def times(self, factor: float) -> "InterloperPrior":
        """Return the prior of a line that is stronger by a factor."""
        return self._replace(ratio=factor * self.ratio, ratio_spread=factor * self.ratio_spread)


def expected_interlopers(line: Transition, low_kms: float, high_kms: float) -> list[InterloperFit]:
    """Return the lines between two velocities, with the strengths that they usually have."""
    found = []
    for other in line.interlopers(low_kms, high_kms):
        is_strong = other.delta_n <= LAST_STRONG_ORDER
        mean, spread = (OF_LTE, OF_LTE_SPREAD) if is_strong else _HIGH_ORDER_OF_LTE
        if (lte := other.lte_strength / line.lte_strength) < 1:
            offset_kms = line.offset_kms(other)
            found.append(InterloperFit(other.name, offset_kms, mean * lte, spread * lte))
    return found


def hydrogen_shares(weighted: WeightedSpectra) -> dict[Transition, float]:
    """Return each transition's share of the hydrogen in the average of the selected spectra."""
    spectra, catalog = weighted.spectra, weighted.catalog
    if stacked := {fit.line: fit.share for fit in spectra.transitions if fit.share > 0}:
        return stacked
    signal, selected = np.zeros(len(spectra)), weighted.selection.rows
    signal[selected] = (weighted.weight * catalog.peak * catalog.fwhm_kms)[selected]
    sums = {line: signal[rows].sum() for line, rows in spectra.rows_by_transition().items()}
    return {line: float(part / signal.sum()) for line, part in sums.items() if part > 0}


def interloper_priors(
    shares: Mapping[Transition, float],
    fits: Sequence[TransitionFit],
    velocity_kms: FloatArray,
    recipe: Recipe,
) -> tuple[InterloperPrior, ...]:
    """Return the priors on the interlopers of an average, which has the given velocities.

    An interloper that was fitted in its own transition keeps that strength, diluted by the other
    transitions. If it was subtracted before they were stacked, only its error remains.
    """
    if not (recipe.is_helium and recipe.model_interlopers):
        return ()
    low, high = (
        np.array([-_REACH_KMS, _REACH_KMS - recipe.helium_offset_kms]) + velocity_kms[[0, -1]]
    )
    fit_of = {fit.line: fit for fit in fits}
    found = []
    for line, share in shares.items():
        fit = fit_of.get(line, TransitionFit(line))
        measured = {interloper.name: interloper for interloper in fit.interlopers}
        for expected in expected_interlopers(line, low, high):
            known, remains = measured.get(expected.name, expected), math.isnan(fit.share)
            ratio, spread = remains * share * known.ratio, share * known.ratio_err
            if remains or spread > _NEGLIGIBLE:
                found.append(InterloperPrior(known.name, known.offset_kms, ratio, spread))
    return tuple(found)
