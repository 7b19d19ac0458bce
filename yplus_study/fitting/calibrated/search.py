"""Choosing the terms of the model, in one loop that adds and drops them.

Each round fits the model with the most promising term of each kind added, and with its weakest
terms dropped. The change that most raises `Odds.score` is made, until none does. A flexible
baseline can hide a term, and a plain polynomial can take a ripple for one, so every model is judged
under all the hypotheses about the baseline together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yplus_study.core.recipe import MAX_COMPONENTS
from yplus_study.fitting.calibrated.component_search import (
    first_fit,
    try_hump_as_components,
    with_another_component,
)
from yplus_study.fitting.calibrated.feature_search import with_another_feature
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior
from yplus_study.fitting.calibrated.line_model import LineModel
from yplus_study.fitting.calibrated.odds import Odds
from yplus_study.preparation.field.findings import OtherGas

#: The score rises in each round, so the loop ends. This only bounds its time.
_MOST_ROUNDS = 30
#: A term whose size is known to this many σ is kept without a trial.
_SECURE_SIGMA = 12.0
#: From this many σ on, a Lorentzian is worth a fit with a wider prior.
_STRAINED_SIGMA = 2.0


def best_fit(
    joint: JointFit, model: LineModel, odds: Odds, other_gas: Sequence[OtherGas] = ()
) -> Posterior:
    """Fit the terms that the evidence supports, and as many components as the recipe may set.

    ``other_gas`` is what the field has shown, with its areas as shares of the main line's.
    """
    wanted = joint.recipe.components
    # Beside another pair of lines, such as hyperfine ones, more emission need not be more gas.
    most = wanted or (MAX_COMPONENTS if joint.recipe.is_helium else 1)
    best = first_fit(joint, model, most, other_gas)
    while wanted and len(best.model.components) < wanted:
        if not (grown := with_another_component(joint, best, odds, forced=True)):
            break
        best = grown
    for _ in range(_MOST_ROUNDS):
        trials = [*_without_a_term(joint, best), *with_another_feature(joint, best, odds)]
        trials += _as_dense_gas(joint, best)
        if not wanted and len(best.model.components) < most:
            trials += filter(None, [with_another_component(joint, best, odds)])
        top = max(best, *trials, key=odds.score) if trials else best
        if top is best and not wanted:
            top = try_hump_as_components(joint, best, most, odds)
        if top is best:
            break
        best = top
    return best


def _as_dense_gas(joint: JointFit, best: Posterior) -> Iterator[Posterior]:
    """Yield the fit with a wide prior on the Lorentzian, if the data strain the narrow one."""
    model, lorentzian = best.model, best.model.main.lorentzian
    if model.is_dense or "hydrogen_lorentzian" in joint.recipe.priors:
        return
    # Without a Lorentzian, the fitted values scatter by what the data have taken from the prior.
    scatter = max(lorentzian.spread**2 - best.variance(lorentzian), 0.0) ** 0.5
    if best.values[lorentzian] > _STRAINED_SIGMA * scatter:
        dense = joint.solve(replace(model, is_dense=True), best.values, best.best_hypothesis)
        yield joint.refit_under_best_baseline(dense)


def _without_a_term(joint: JointFit, best: Posterior) -> Iterator[Posterior]:
    """Yield the fits without the least significant component, and without that of the features."""
    model, start = best.model, best.solution.values
    # A component's area is a logarithm, so its error is already relative.
    optional = (x for x in model.further if not (x.expected or x.is_placed))
    components = {x: best.variance(x.area) for x in optional}
    features = {
        x: best.variance(x.size) / max(best.values[x.size] * np.sign(x.size.mean), 1e-30) ** 2
        for x in model.features
    }
    kinds: list[dict[Any, float]] = (
        [features] if joint.recipe.components else [components, features]
    )
    for doubts in filter(None, kinds):
        weakest = max(doubts, key=doubts.__getitem__)
        if doubts[weakest] > _SECURE_SIGMA**-2:
            fewer = joint.solve(model.without(weakest), start, best.best_hypothesis)
            yield joint.refit_under_best_baseline(fewer)
