"""How many hydrogen components an average needs, and where they are.

The search starts from the strong components that `first_guesses` finds. It then drops those that
the evidence does not support, and adds fainter ones from the residuals. A flexible baseline can
hide a component, and a plain polynomial can take a ripple for one. So each model is judged under
all the hypotheses about the baseline together.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, gaussian
from yplus_study.core.quantities import HIGHEST_PLAUSIBLE_Y_PLUS
from yplus_study.core.recipe import MAX_COMPONENTS
from yplus_study.fitting.calibrated.feature_search import (
    has_deep_dip,
    with_features,
    with_narrow_lines,
    without_needless_features,
)
from yplus_study.fitting.calibrated.features import Dip, Feature, NarrowLine, Step
from yplus_study.fitting.calibrated.first_guess import first_guesses
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior, Solution
from yplus_study.fitting.calibrated.line_model import KEEP_OFF, LineModel
from yplus_study.fitting.calibrated.terms import Values, Zone
from yplus_study.preparation.field.findings import OtherGas

#: A component is tried if it would lower χ² by this much, as noise does in 1 % of averages.
_PROMISING_CHI2 = 12.0
#: Each component must raise the logarithm of the evidence by this much.
_MIN_EVIDENCE = 1.5
#: The bar is lower by this much in an average of nothing but blended spectra. Their components lie
#: at velocities that differ from one to the next, so more hydrogen is what one expects to find.
_BLENDED_ODDS = 6.0
#: And it is only this in the mean of a field's faint spaxels, whose components are no more than
#: candidates for the fits that follow.
_FIELD_EVIDENCE = -2.0
#: Under this share of blended spectra, their components are too faint to pass for a baseline.
_LEAST_BLENDED = 0.1
#: If the reduced χ² stays above the first, a component must leave no more than this share of it.
_POOR_CHI2, _LEFT_OF_CHI2 = 3.0, 0.85
#: A component whose area is known to this many σ is kept without a trial.
_SECURE_SIGMA = 12.0
#: Expected gas within this many nominal widths of a strong component is that component.
_SAME_GAS = 0.5
#: The widths of the trial lines, in nominal widths.
_TRIAL_WIDTHS = (0.85, 1.4)


class _Seed(NamedTuple):
    """Where a new component starts. Its area is a ``share`` of the main component's."""

    share: float
    centre: float
    log_width: float


def best_fit(
    joint: JointFit, model: LineModel, blended: float = 0.0, other_gas: Sequence[OtherGas] = ()
) -> Posterior:
    """Fit as many components as the recipe sets or, by default, as the evidence supports.

    ``blended`` is `FitInput.blended_share`. ``other_gas`` is what the field has shown, with its
    areas as shares of the main line's.
    """
    wanted, bar = joint.recipe.components, _MIN_EVIDENCE - _BLENDED_ODDS * blended
    if model.knows_y_plus:
        bar = min(bar, _FIELD_EVIDENCE)
    # Beside another pair of lines, such as hyperfine ones, more emission need not be more gas.
    most = wanted or (MAX_COMPONENTS if joint.recipe.is_helium else 1)
    # Fit narrow lines and deep dips first, because they would spoil the search for components.
    kinds: list[type[Feature]] = [NarrowLine, Dip] if has_deep_dip(joint) else [NarrowLine]
    first = with_features(joint, _first_fit(joint, model, most, other_gas), kinds)
    best = _with_components(joint, first, most, bar, blended)
    if model.knows_y_plus:
        return best
    kinds = [Dip, Step] if best is first else [NarrowLine, Dip, Step]
    found = with_features(joint, without_needless_features(joint, best), kinds)
    if found is best:
        return best
    return without_needless_features(joint, _with_components(joint, found, most, bar, blended))


def _with_components(
    joint: JointFit, best: Posterior, most: int, bar: float, blended: float
) -> Posterior:
    if joint.recipe.components:
        while len(best.model.components) < most and (grown := _grown(joint, best, forced=True)):
            best = grown
        return best
    first = _pruned(joint, best, bar)
    *_, best = _growth(joint, first, most, bar)
    if blended > _LEAST_BLENDED and best.has_structure:
        best = _try_hump_as_components(joint, best, most, bar)
    return best if best is first else _pruned(joint, best, bar)


def _score(posterior: Posterior, bar: float = 0.0) -> float:
    """The logarithm of the evidence, minus ``bar`` for each component."""
    if not posterior.values[posterior.model.main.area] > 0:
        # Lines in absorption on a high baseline can follow a crowded spectrum, but are no gas.
        return -math.inf
    return posterior.log_evidence - bar * len(posterior.model.components)


def _growth(joint: JointFit, best: Posterior, most: int, bar: float) -> Iterator[Posterior]:
    """Yield a fit, and then those with one more component each, for as long as they are better."""
    yield best
    while len(best.model.components) < most and (grown := _grown(joint, best, forced=False)):
        after, before = (
            np.mean((posterior.residual / joint.data.sigma) ** 2) for posterior in (grown, best)
        )
        # Where something else spoils the fit, any component would help a little.
        is_real = after < max(_POOR_CHI2, _LEFT_OF_CHI2 * before)
        if not (is_real and _score(grown, bar) > _score(best, bar)):
            return
        yield (best := grown)


def _try_hump_as_components(joint: JointFit, best: Posterior, most: int, bar: float) -> Posterior:
    """Try whether the baseline's structure is several more components.

    Hydrogen on both sides of the line makes one broad hump. No single component frees the baseline
    of that, so they are added on the plain polynomial, and only then judged under all hypotheses.
    """
    plain = JointFit(joint.data, replace(joint.recipe, baseline_model="polynomial"))
    start = plain.posterior(plain.solve(best.model, best.values, plain.plain))
    trials = [
        joint.posterior(replace(posterior.solution, hypothesis=joint.polynomial))
        for posterior in _growth(plain, start, most, bar)
    ]
    top = max(best, *trials, key=lambda posterior: _score(posterior, bar))
    return best if top is best else joint.refined(top)


def _first_fit(
    joint: JointFit, model: LineModel, most: int, other_gas: Sequence[OtherGas]
) -> Posterior:
    (guesses, narrow), zones = first_guesses(joint.data, model), _zones(joint, model)
    model, start = with_narrow_lines(model, narrow)
    for guess in guesses[1:]:
        zone = next((zone for zone in zones if zone.low < guess.centre < zone.high), None)
        if zone and len(model.components) < most:
            main, first = model.main, guesses[0]
            start |= {main.area: first.area, main.centre: first.centre}
            start[main.log_width] = math.log(first.fwhm)
            seed = _Seed(guess.area / first.area, guess.centre, math.log(guess.fwhm))
            model, start = _seeded(model, zone, start, seed)
    found = [start[component.centre] for component in model.further]
    low, high = joint.span_kms
    for gas in sorted(other_gas, reverse=True):
        nearest = min(abs(gas.centre_kms - centre) for centre in (0.0, *found))
        is_new = nearest > _SAME_GAS * joint.recipe.nominal_fwhm_kms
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


def _pruned(joint: JointFit, best: Posterior, bar: float) -> Posterior:
    """Drop the least significant component for as long as that raises the evidence."""
    while found := [component for component in best.model.further if not component.expected]:
        weakest = found[np.argmax([best.variance(component.area) for component in found])]
        if best.variance(weakest.area) < _SECURE_SIGMA**-2:
            break
        trial = joint.solve(best.model.without(weakest), best.solution.values, best.best_hypothesis)
        fewer = joint.refit_under_best_baseline(trial)
        if not _score(fewer, bar) > _score(best, bar):
            break
        best = fewer
    return best


def _grown(joint: JointFit, best: Posterior, *, forced: bool) -> Posterior | None:
    """Return the best fit with one more component, if the residuals promise one."""
    zones, solutions = _zones(joint, best.model), [best.solution]
    # Whatever the baseline has taken up may be a component, so each is also tried without it.
    if best.solution.hypothesis.size:
        solutions.append(replace(best.solution, hypothesis=joint.plain))
    if best.has_structure and best.has_polynomial:
        solutions.append(replace(best.solution, hypothesis=joint.polynomial))
    trials = []
    for solution in solutions:
        for start, seed in _starts(joint, solution, zones, forced):
            zone = min(zones, key=lambda zone: max(zone.low - seed.centre, seed.centre - zone.high))
            trial = joint.solve(*_seeded(best.model, zone, start, seed), solution.hypothesis)
            trials += [joint.posterior(trial)] if math.isfinite(trial.chi2) else []
    return joint.refined(max(trials, key=_score)) if trials else None


def _zones(joint: JointFit, model: LineModel) -> list[Zone]:
    """The ranges on either side of helium and carbon in which a component may lie.

    If y+ is known, a component may also lie on them.
    """
    recipe, (low, high) = joint.recipe, joint.span_kms
    if model.knows_y_plus:
        return [Zone(low, high)]
    others = [recipe.helium_offset_kms, recipe.carbon_offset_kms or recipe.helium_offset_kms]
    margin = KEEP_OFF * recipe.nominal_fwhm_kms
    zones = [(low, min(others) - margin), (max(others) + margin, high)]
    return [Zone(first, last) for first, last in zones if first < last] or [Zone(low, high)]


def _starts(
    joint: JointFit, solution: Solution, zones: list[Zone], forced: bool
) -> Iterator[tuple[Values, _Seed]]:
    """Yield first guesses: at the best residual, in the place of the wing, or by halving a line."""
    values, main = solution.values, solution.model.main
    strain = sum(((values[x] - x.mean) / x.spread) ** 2 for x in main.asymmetry)
    gain, area, centre, fwhm = _best_residual(joint, solution, zones)
    strained = strain > _PROMISING_CHI2 / 2
    if gain < _PROMISING_CHI2 and not strained and not forced:
        return
    relaxed = {x: values[x] for x in values if x not in (*main.asymmetry, main.lorentzian)}
    total, middle, log_width = values[main.area], values[main.centre], values[main.log_width]
    if gain >= _PROMISING_CHI2 or forced:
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


def _best_residual(
    joint: JointFit, solution: Solution, zones: list[Zone]
) -> tuple[float, float, float, float]:
    """Return the fall in χ², the area, the centre and the FWHM of the best new component."""
    data, recipe = joint.data, joint.recipe
    nominal = recipe.nominal_fwhm_kms
    step = max(nominal / 4, np.ptp(joint.span_kms) / 200)
    places = np.concatenate([np.arange(low, high, step) for low, high, _ in zones])
    centre, fwhm = (x.ravel() for x in np.meshgrid(places, nominal * np.array(_TRIAL_WIDTHS)))
    velocity = data.velocity_kms[:, None]
    y_plus = min(max(solution.values[solution.model.main.y_plus], 0.0), HIGHEST_PLAUSIBLE_Y_PLUS)
    trial = gaussian(velocity, 1.0, centre, fwhm)
    trial += gaussian(velocity, y_plus / 0.8, centre + recipe.helium_offset_kms, 0.8 * fwhm)
    peak, sigma = joint.scan(solution, data.response[:, None] * trial)
    i = int(np.argmax(sigma))
    area = GAUSSIAN_AREA * fwhm[i] * peak[i]
    return max(float(sigma[i]), 0.0) ** 2, float(area), float(centre[i]), float(fwhm[i])
