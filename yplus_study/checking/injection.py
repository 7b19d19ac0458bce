"""Helium of known y+, put into the data themselves in the place of their own.

The average keeps its real hydrogen, baseline, noise and other gas. Whatever those do to the real
helium, they do to this.
"""

import math
from typing import NamedTuple

from yplus_study.checking.subject import Check, Estimate, Subject
from yplus_study.uncertainty.differences import OTHER_FIT_FLOOR, chance_of

#: These span the y+ of the Galaxy's gas.
_INJECTED = (0.04, 0.08, 0.12)
#: A fit of more or less helium than there was leans on its priors differently, by up to this share
#: of its error.
_NONLINEAR = 0.5


class Injection(NamedTuple):
    """One injected y+, what was recovered, and the error of their difference."""

    injected: float
    recovered: float
    error: float


def check_injection(subject: Subject) -> tuple[Check, list[Injection]]:
    """Swap the helium that the calibrated fit finds for known amounts, and measure those."""
    sums, modelled, trials = subject.result.sums, subject.modelled, []
    present, helium = Estimate.of(modelled), modelled.fit.unit_helium
    assert helium is not None
    for injected in _INJECTED:
        intensity = sums.average.intensity + (injected - present.value) * helium
        found = subject.refit(sums.with_intensity(intensity))
        # The noise is the same in both fits, so most of it cancels.
        error = math.hypot(found.less(present, OTHER_FIT_FLOOR)[1], _NONLINEAR * found.error)
        trials.append(Injection(injected, found.value, error))
    sigma = max(abs(own.recovered - own.injected) / own.error for own in trials)
    pairs = ", ".join(f"{own.recovered:.4f} for {own.injected:g}" for own in trials)
    return Check.of(
        "injection",
        chance_of(sigma),
        f"With synthetic helium in the data's own baseline and gas, the fit gives {pairs}. Chance "
        f"would move each by about {trials[1].error:.4f}.",
        "The result is biased by about as much. Something beside helium is taken for baseline, or "
        "for helium. Use method=calibrated with its default settings.",
    ), trials
