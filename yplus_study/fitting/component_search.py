"""How many hydrogen components an average needs, and where they are.

Components are added one at a time, and the number with the highest evidence is kept. A flexible
baseline can hide a missing component, and a plain polynomial can take a ripple for one. So each
new component is sought under both, and is judged under all the hypotheses together.
"""

import math
from collections.abc import Iterator

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray, gaussian
from yplus_study.core.recipe import MAX_COMPONENTS
from yplus_study.fitting.joint_model import JointFit, Posterior, Solution
from yplus_study.fitting.line_model import LineModel, Values

#: A component is tried if it would lower χ² by this much, as noise does in 1 % of averages.
_PROMISING_CHI2 = 12.0
#: Each component must raise the logarithm of the evidence by this much.
_MIN_EVIDENCE = 1.5
#: The search ends after this many components that did not raise the evidence.
_PATIENCE = 2
#: Hydrogen within this many nominal widths of helium or carbon cannot be told from them.
_KEEP_OFF = 0.9
#: The widths of the trial lines, in nominal widths.
_TRIAL_WIDTHS = (0.85, 1.4)
_WING = ("wing_share", "wing_offset", "wing_width")


def best_fit(joint: JointFit, model: LineModel) -> Posterior:
    """Fit as many components as the recipe sets or, by default, as the evidence supports."""
    recipe = joint.recipe
    wanted = recipe.components
    # Beside another pair of lines, such as hyperfine ones, more emission need not be more gas.
    most = wanted or (MAX_COMPONENTS if recipe.is_helium else 1)
    plain: Solution | None = joint.solve(model, {}, joint.plain)
    assert plain is not None
    best = latest = joint.settled(plain)
    while (n := latest.model.n_components) < min(
        most, wanted or best.model.n_components + _PATIENCE
    ):
        flexible = (
            None if latest.solution is plain else _grown(joint, latest.solution, bool(wanted))
        )
        plain = plain and _grown(joint, plain, bool(wanted))
        found = [joint.settled(solution) for solution in (plain, flexible) if solution]
        if not found:
            break
        latest = max(found, key=lambda posterior: posterior.log_evidence)
        needed = best.log_evidence + _MIN_EVIDENCE * (n + 1 - best.model.n_components)
        if wanted or latest.log_evidence > needed:
            best = latest
    return best


def _grown(joint: JointFit, solution: Solution, forced: bool) -> Solution | None:
    """Return the best fit with one more component, if the residuals promise one."""
    n, zones = solution.model.n_components, _zones(joint)
    trials = []
    for start in _starts(joint, solution, zones, forced):
        centre = start[f"centre_{n}"]
        zone = min(zones, key=lambda zone: max(zone[0] - centre, centre - zone[1]))
        trials.append(joint.solve(solution.model.with_component(zone), start, solution.hypothesis))
    trials = [trial for trial in trials if math.isfinite(trial.chi2)]
    return min(trials, key=lambda trial: trial.chi2, default=None)


def _zones(joint: JointFit) -> list[tuple[float, float]]:
    """The ranges on either side of helium and carbon in which a component may lie."""
    recipe, (low, high) = joint.recipe, joint.span_kms
    others = [recipe.helium_offset_kms, recipe.carbon_offset_kms or recipe.helium_offset_kms]
    margin = _KEEP_OFF * recipe.nominal_fwhm_kms
    zones = [(low, min(others) - margin), (max(others) + margin, high)]
    return [(first, last) for first, last in zones if first < last] or [(low, high)]


def _starts(
    joint: JointFit, solution: Solution, zones: list[tuple[float, float]], forced: bool
) -> Iterator[Values]:
    """Yield first guesses: at the best residual, in the place of the wing, or by halving a line."""
    values, n, priors = solution.values, solution.model.n_components, solution.model.parameters
    strain = sum(((values[name] - priors[name].mean) / priors[name].spread) ** 2 for name in _WING)
    gain, area, centre, fwhm = _best_residual(joint, solution, zones)
    strained = strain > _PROMISING_CHI2 / 2
    if gain < _PROMISING_CHI2 and not strained and not forced:
        return
    relaxed = {name: value for name, value in values.items() if name not in (*_WING, "lorentzian")}

    def added(share: float, centre: float, width: float) -> Values:
        share = min(max(share, 0.01), 3.0)
        return {f"area_{n}": math.log(share), f"centre_{n}": centre, f"width_{n}": width}

    if gain >= _PROMISING_CHI2 or forced:
        yield (relaxed if strained else values) | added(
            area / values["area"], centre, math.log(fwhm)
        )
    main, share = math.exp(values["width"]), values["wing_share"]
    if strained and 0.02 < share < 0.9:
        wing = values["centre"] + values["wing_offset"], values["width"] + values["wing_width"] / 2
        yield relaxed | {"area": values["area"] * (1 - share)} | added(share / (1 - share), *wing)
    if abs(centre - values["centre"]) < 1.2 * main or (strained and not 0.02 < share < 0.9):
        shift = math.copysign(0.3 * main, share * values["wing_offset"])
        width = values["width"] + math.log(0.75)
        halved = {"area": 0.6 * values["area"], "centre": values["centre"] - shift, "width": width}
        yield relaxed | halved | added(2 / 3, values["centre"] + shift, width)


def _best_residual(
    joint: JointFit, solution: Solution, zones: list[tuple[float, float]]
) -> tuple[float, float, float, float]:
    """Return the fall in χ², the area, the centre and the FWHM of the best new component."""
    data, recipe, model = joint.data, joint.recipe, solution.model
    nominal = recipe.nominal_fwhm_kms
    step = max(nominal / 4, np.ptp(joint.span_kms) / 200)
    places = np.concatenate([np.arange(low, high, step) for low, high in zones])
    centre, fwhm = (x.ravel() for x in np.meshgrid(places, nominal * np.array(_TRIAL_WIDTHS)))
    velocity = data.velocity_kms[:, None]
    y_plus = min(max(solution.values["y_plus"], 0.0), 0.15)
    trial = gaussian(velocity, 1.0, centre, fwhm)
    trial += gaussian(velocity, y_plus / 0.8, centre + recipe.helium_offset_kms, 0.8 * fwhm)
    left, right = joint.whitener(solution.hypothesis)

    def whitened(values: FloatArray) -> FloatArray:
        scaled = values / data.sigma[:, None]
        return np.asarray(scaled - left @ (right @ scaled))

    trial, slopes = whitened(data.response[:, None] * trial), whitened(solution.jacobian)
    prior = np.diag([1 / parameter.spread for parameter in model.parameters.values()])
    # The other parameters give way to a new line, which leaves only a part of it to be seen.
    free = np.linalg.qr(np.vstack([slopes, prior]))[0][: len(slopes)]
    norm = np.maximum(np.sum(trial**2, axis=0) - np.sum((free.T @ trial) ** 2, axis=0), 1e-9)
    pull = whitened((data.intensity - solution.lines)[:, None])[:, 0] @ trial
    gain = np.maximum(pull, 0) ** 2 / norm
    i = int(np.argmax(gain))
    area = GAUSSIAN_AREA * fwhm[i] * pull[i] / norm[i]
    return float(gain[i]), float(area), float(centre[i]), float(fwhm[i])
