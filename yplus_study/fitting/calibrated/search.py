"""Choosing the terms of the model: its hydrogen components, and all that lies beside them.

Each round fits the model with the most promising term of each kind added, and with its weakest
terms dropped. The change that most raises `Odds.score` is made, until none does. A flexible
baseline can hide a term, and a plain polynomial can take a ripple for one, so every model is judged
under all the hypotheses about the baseline together.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, gaussian
from yplus_study.core.methods import HIGHEST_PLAUSIBLE_Y_PLUS
from yplus_study.fitting.calibrated.feature_search import (
    first_guesses,
    with_another_feature,
    with_deep_dips,
    with_narrow_lines,
)
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior, Solution
from yplus_study.fitting.calibrated.line_model import KEEP_OFF, LineModel
from yplus_study.fitting.calibrated.odds import Odds, sigma_worth_a_fit
from yplus_study.fitting.calibrated.terms import Values, Zone
from yplus_study.preparation.field.findings import OtherGas
from yplus_study.settings.recipe import MAX_COMPONENTS

#: The score rises in each round, so the loop ends. This only bounds its time.
_MOST_ROUNDS = 30
#: A term whose size is known to this many σ is kept without a trial.
_SECURE_SIGMA = 12.0
#: From this many σ on, a Lorentzian is worth a fit with a wider prior.
_STRAINED_SIGMA = 2.0
#: A profile is strained if the priors on its asymmetry add this much to χ².
_STRAINED_CHI2 = 6.0
#: Under this share of blended spectra, their components are too faint to pass for a baseline.
_LEAST_BLENDED = 0.1
#: An exception to the odds: where something else spoils the fit, any component would help a little.
#: So if the reduced χ² stays above the first, a component must leave no more than this share of it.
_POOR_CHI2, _LEFT_OF_CHI2 = 3.0, 0.85
#: Expected gas within this many nominal widths of a strong component is that component.
_SAME_GAS = 0.5
#: The widths of the trial lines, in nominal widths.
_TRIAL_WIDTHS = (0.85, 1.4)
#: A component is sought only beyond `KEEP_OFF`, but the fit may bring it this near to helium.
_NEAREST_TO_HELIUM = 0.55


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
    if (dipped := with_deep_dips(joint.data, model)).features:
        best = max(best, first_fit(joint, dipped, most, other_gas), key=odds.score)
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


class _Seed(NamedTuple):
    """Where a new component starts. Its area is a ``share`` of the main component's."""

    share: float
    centre: float
    log_width: float


def try_hump_as_components(joint: JointFit, best: Posterior, most: int, odds: Odds) -> Posterior:
    """Try whether the structure in the baseline of blended spectra is several more components.

    This is an exception to adding one term at a time. Hydrogen on both sides of the line makes one
    broad hump, and no single component frees the baseline of that. So they are added on the plain
    polynomial, and only then judged under all the hypotheses.
    """
    if not (odds.blended > _LEAST_BLENDED and best.has_structure):
        return best
    plain = JointFit(joint.data, replace(joint.recipe, baseline_model="polynomial"))
    steps = [plain.posterior(plain.solve(best.model, best.values, plain.plain))]
    while len(steps[-1].model.components) < most:
        grown = with_another_component(plain, steps[-1], odds)
        if not (grown and odds.score(grown) > odds.score(steps[-1])):
            break
        steps.append(grown)
    trials = (joint.posterior(replace(x.solution, hypothesis=joint.polynomial)) for x in steps[1:])
    top = max([best, *trials], key=odds.score)
    return best if top is best else max(best, joint.refined(top), key=odds.score)


def first_fit(
    joint: JointFit, model: LineModel, most: int, other_gas: Sequence[OtherGas]
) -> Posterior:
    """Fit the strong lines that a decomposition finds, and the gas that the field has shown."""
    (guesses, narrow), zones = first_guesses(joint.data, model), _zones(joint, model)
    model, start = with_narrow_lines(model, narrow)
    found, same_kms = (
        list(joint.recipe.component_kms or ()),
        _SAME_GAS * joint.recipe.nominal_fwhm_kms,
    )
    for guess in (x for x in guesses[1:] if all(abs(x.centre - at) > same_kms for at in found)):
        zone = next((zone for zone in zones if zone.low < guess.centre < zone.high), None)
        if zone and len(model.components) < most:
            main, first = model.main, guesses[0]
            start |= {main.area: first.area, main.centre: first.centre}
            start[main.log_width] = math.log(first.fwhm)
            seed = _Seed(guess.area / first.area, guess.centre, math.log(guess.fwhm))
            model, start = _seeded(model, zone, start, seed)
    found = [start.get(component.centre, component.centre.mean) for component in model.further]
    low, high = joint.span_kms
    for gas in sorted(other_gas, reverse=True):
        nearest = min(abs(gas.centre_kms - centre) for centre in (0.0, *found))
        is_new = nearest > same_kms
        if is_new and low < gas.centre_kms < high and len(model.components) < most:
            model = model.with_component(Zone(low, high, gas))
    return joint.refit_under_best_baseline(joint.solve(model, start, joint.polynomial))


def _seeded(model: LineModel, zone: Zone, start: Values, seed: _Seed) -> tuple[LineModel, Values]:
    """Return a model with one more component, and the values from which its fit starts."""
    model = model.with_component(zone)
    new, log_share = model.further[-1], math.log(min(max(seed.share, 0.01), 5.0))
    return model, start | {
        new.area: log_share,
        new.centre: seed.centre,
        new.log_width: seed.log_width,
    }


def with_another_component(
    joint: JointFit, best: Posterior, odds: Odds, *, forced: bool = False
) -> Posterior | None:
    """Return the best fit with one more component, if the residuals promise one."""
    zones, solutions = _zones(joint, best.model), [best.solution]
    # Whatever the baseline has taken up may be a component, so each is also tried without it.
    if best.solution.hypothesis.size:
        solutions.append(replace(best.solution, hypothesis=joint.plain))
    if best.has_structure and best.has_polynomial:
        solutions.append(replace(best.solution, hypothesis=joint.polynomial))
    trials, needed = [], 0.0 if forced else sigma_worth_a_fit(odds.of_component(best.model)) ** 2
    for solution in solutions:
        for start, seed in _starts(joint, solution, needed):
            zone = min(zones, key=lambda zone: max(zone.low - seed.centre, seed.centre - zone.high))
            trial = joint.solve(*_seeded(best.model, zone, start, seed), solution.hypothesis)
            trials += [joint.posterior(trial)] if math.isfinite(trial.chi2) else []
    if not trials:
        return None
    grown = joint.refined(max(trials, key=odds.score))
    after, before = (np.mean((x.residual / joint.data.sigma) ** 2) for x in (grown, best))
    return grown if forced or after < max(_POOR_CHI2, _LEFT_OF_CHI2 * before) else None


def _zones(joint: JointFit, model: LineModel, widths: float = _NEAREST_TO_HELIUM) -> list[Zone]:
    """The ranges on either side of helium and carbon in which a component may lie.

    They keep so many nominal ``widths`` away. If y+ is known, a component may also lie on them.
    """
    recipe, (low, high) = joint.recipe, joint.span_kms
    if model.knows_y_plus:
        return [Zone(low, high)]
    others = [recipe.helium_offset_kms, recipe.carbon_offset_kms or recipe.helium_offset_kms]
    margin = widths * recipe.nominal_fwhm_kms
    zones = [(low, min(others) - margin), (max(others) + margin, high)]
    return [Zone(first, last) for first, last in zones if first < last] or [Zone(low, high)]


def _starts(
    joint: JointFit, solution: Solution, needed_chi2: float
) -> Iterator[tuple[Values, _Seed]]:
    """Yield first guesses: at the best residual, in the place of the wing, or by halving a line."""
    values, main = solution.values, solution.model.main
    strain = sum(((values[x] - x.mean) / x.spread) ** 2 for x in main.asymmetry)
    gain, area, centre, fwhm = _best_residual(joint, solution)
    strained = strain > _STRAINED_CHI2
    if gain < needed_chi2 and not strained:
        return
    relaxed = {x: values[x] for x in values if x not in (*main.asymmetry, main.lorentzian)}
    total, middle, log_width = values[main.area], values[main.centre], values[main.log_width]
    if gain >= needed_chi2:
        yield relaxed if strained else values, _Seed(area / total, centre, math.log(fwhm))
    width, share = math.exp(log_width), values[main.wing_share]
    has_wing = 0.02 < share < 0.9
    if strained and has_wing:
        wing = middle + values[main.wing_offset], log_width + values[main.wing_log_width] / 2
        yield relaxed | {main.area: total * (1 - share)}, _Seed(share / (1 - share), *wing)
    if abs(centre - middle) < 1.2 * width or (strained and not has_wing):
        shift = math.copysign(0.3 * width, share * values[main.wing_offset])
        narrower = log_width + math.log(0.75)
        halved = {main.area: 0.6 * total, main.centre: middle - shift, main.log_width: narrower}
        yield relaxed | halved, _Seed(2 / 3, middle + shift, narrower)


def _best_residual(joint: JointFit, solution: Solution) -> tuple[float, float, float, float]:
    """Return the fall in χ², the area, the centre and the FWHM of the best new component."""
    data, recipe = joint.data, joint.recipe
    nominal, zones = recipe.nominal_fwhm_kms, _zones(joint, solution.model, KEEP_OFF)
    step = max(nominal / 4, np.ptp(joint.span_kms) / 200)
    places = np.concatenate([np.arange(low, high, step) for low, high, *_ in zones])
    centre, fwhm = (x.ravel() for x in np.meshgrid(places, nominal * np.array(_TRIAL_WIDTHS)))
    velocity = data.velocity_kms[:, None]
    y_plus = min(max(solution.values[solution.model.main.y_plus], 0.0), HIGHEST_PLAUSIBLE_Y_PLUS)
    trial = gaussian(velocity, 1.0, centre, fwhm)
    trial += gaussian(velocity, y_plus / 0.8, centre + recipe.helium_offset_kms, 0.8 * fwhm)
    peak, sigma = joint.scan(solution, data.response[:, None] * trial)
    i = int(np.argmax(sigma))
    area = GAUSSIAN_AREA * fwhm[i] * peak[i]
    return max(float(sigma[i]), 0.0) ** 2, float(area), float(centre[i]), float(fwhm[i])
