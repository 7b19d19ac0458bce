"""Finding narrow lines, dips and steps in the residuals of a fit.

Each kind is slid along the residuals at a few widths. The clearest is fitted together with the
lines, and kept if the evidence prefers it to any baseline that could stand in for it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from yplus_study.core.arrays import MAD_TO_SIGMA, FloatArray
from yplus_study.fitting.features import DIP, NARROW, STEP, Feature, shapes
from yplus_study.fitting.first_guess import Guess
from yplus_study.fitting.joint_model import JointFit, Posterior, Solution
from yplus_study.fitting.line_model import LineModel, Values, split

#: The widths at which each kind is tried, in km/s.
_TRIAL_WIDTHS_KMS = {NARROW: (4.0, 8.0), DIP: (8.0, 26.0), STEP: (2.0, 12.0)}
#: A narrow line must fit better than a line of any of these widths does nearby.
_HYDROGEN_WIDTHS_KMS = (18.0, 32.0)
#: A feature is tried if it has the first number of σ, which noise reaches in under 1 % of averages.
#: It is kept if the logarithm of the evidence then grows by the second.
_NEEDED = {NARROW: (4.5, 3.0), DIP: (5.0, 9.0), STEP: (4.2, 4.0)}
#: Real baselines have dips and steps of their own, which the flexible baseline covers. Beyond this
#: distance from helium they hardly move y+, so only those with the second gain in evidence count.
_NEAR_HELIUM_KMS, _NEEDED_FAR = 55.0, 30.0
#: A dip or a step within this many FWHM of hydrogen only shapes its profile.
_OFF_HYDROGEN_FWHM = {DIP: 0.9, STEP: 1.6}
#: Carbon comes from neutral gas, which may move by this much against the ionised gas. A narrow line
#: is expected there, and needs less.
CARBON_REACH_KMS, _NEEDED_OF_CARBON = 14.0, (3.2, 0.0)
#: A dip of this share of hydrogen's peak is sought before any further component is.
_DEEP = 0.1
#: A feature that later components have brought under this many σ is dropped.
_LEAST_SIGMA = 2.5
_MOST = {NARROW: 8, DIP: 3, STEP: 2}
#: Negative carbon beyond this many σ is no noise, but a dip.
NEGATIVE_SIGMA = 4.0


def with_narrow_lines(model: LineModel, guesses: Sequence[Guess]) -> tuple[LineModel, Values]:
    """Put strong narrow lines into a model before its first fit, which they would lead astray.

    The strongest near carbon's place is carbon. The values with which that starts are returned too.
    """
    start: Values = {}
    for area, centre, fwhm in guesses[: _MOST[NARROW]] if model.recipe.is_helium else ():
        width = float(np.clip(fwhm, 3.0, 10.0))
        if is_near_carbon(model, centre) and not start:
            model, start = _with_carbon_at(model, Feature(NARROW, area, centre, width), None)
        else:
            model = replace(model, features=(*model.features, Feature(NARROW, area, centre, width)))
    return model, start


def _with_carbon_at(
    model: LineModel, line: Feature, hydrogen_area: float | None
) -> tuple[LineModel, Values]:
    shift = line.centre_kms - (model.recipe.carbon_offset_kms or 0.0)
    start = {
        "carbon": line.size / (hydrogen_area or model.parameters["area"].mean),
        "carbon_centre": line.centre_kms,
        "carbon_width": math.log(line.width_kms),
    }
    return replace(model, carbon_shift_kms=shift), start


def has_deep_dip(joint: JointFit) -> bool:
    """Whether the average falls far below the straight line that most of it follows."""
    from scipy.ndimage import median_filter

    data = joint.data
    ends = np.array_split(np.array([data.velocity_kms, data.intensity]), 2, axis=1)
    (first, low), (last, high) = (np.median(half, axis=1) for half in ends)
    level = low + (high - low) * (data.velocity_kms - first) / (last - first)
    depth = np.max(median_filter(level - data.intensity, 5))
    return bool(depth > _DEEP + _NEEDED[DIP][0] * np.median(data.noise))


def with_features(joint: JointFit, best: Posterior, kinds: Sequence[str]) -> Posterior:
    """Add features of some kinds for as long as the evidence asks for them."""
    if not joint.recipe.is_helium:
        return best
    if joint.recipe.baseline_model != "flexible":
        # Without their rivals, the ripples, dips and steps would be found in every ripple.
        kinds = [NARROW]
    while True:
        found = [feature.kind for feature in best.model.features]
        trials = [
            (trial.log_evidence - best.log_evidence - bar, trial)
            for kind in kinds
            if found.count(kind) < _MOST[kind]
            for bar, trial in _trials(joint, best, kind)
        ]
        gain, trial = max(trials, key=lambda own: own[0], default=(0.0, best))
        if gain <= 0:
            return best
        best = trial


def without_needless_features(joint: JointFit, best: Posterior) -> Posterior:
    """Drop each feature that has become insignificant, or has changed its sign."""
    for k, feature in reversed(list(enumerate(best.model.features))):
        row = list(best.values).index(name := f"feature_size_{k}")
        size = best.values[name] * math.copysign(1, feature.size)
        if size < _LEAST_SIGMA * math.sqrt(abs(best.covariance[row, row])):
            model, start = best.model.without_feature(k, best.solution.values)
            best = joint.settled(joint.solve(model, start, best.solution.hypothesis))
    return best


def without_negative_carbon(joint: JointFit, best: Posterior) -> Posterior:
    """Hold at zero any carbon that noise has made negative. Above 1 GHz, it is in emission."""
    model = best.model
    for n in range(model.n_components if model.has_carbon and joint.recipe.is_helium else 0):
        if -NEGATIVE_SIGMA < carbon_sigma(best, n) < 0:
            held = (f"carbon_{n}", -best.values["carbon"]) if n else ("carbon", 0.0)
            model = replace(model, pinned=(*model.pinned, held))
            best = joint.posterior(replace(best.solution, model=model))
    return best


def carbon_sigma(best: Posterior, n: int) -> float:
    """Return the carbon of one component, in units of its error."""
    value, slopes = split(best.model.component(best.model.stepped(best.values), n)["carbon"])
    return float(value / math.sqrt(max(float(slopes @ best.covariance @ slopes), 1e-30)))


def is_near_carbon(model: LineModel, centre_kms: FloatArray | float) -> FloatArray:
    """Whether a narrow line at this offset from hydrogen is taken to be its carbon."""
    place = model.recipe.carbon_offset_kms if model.has_carbon else None
    return np.asarray(np.abs(centre_kms - (place or np.inf)) < CARBON_REACH_KMS)


def _trials(joint: JointFit, best: Posterior, kind: str) -> Iterator[tuple[float, Posterior]]:
    """Yield the fits with the clearest feature of a kind, and the evidence that each must gain."""
    solutions = [best.solution]
    # Whatever the baseline has taken up may be a feature, so each is also sought without it.
    if best.has_structure or (best.has_polynomial and kind != NARROW):
        hypothesis = joint.polynomial if kind == NARROW else joint.plain
        solutions.append(replace(best.solution, hypothesis=hypothesis))
    tried: list[float] = []
    for solution in solutions:
        feature = _clearest(joint, solution, kind)
        if feature is None or feature.centre_kms in tried:
            continue
        tried.append(feature.centre_kms)
        model, start, bar = solution.model, solution.values, _NEEDED[kind][1]
        options = [(replace(model, features=(*model.features, feature)), start)]
        if kind == NARROW and is_near_carbon(model, feature.centre_kms):
            bar = _NEEDED_OF_CARBON[1]
            if not model.carbon_shift_kms:
                shifted, moved = _with_carbon_at(model, feature, start["area"])
                options.append((shifted, start | moved))
        elif kind != NARROW:
            is_far = abs(feature.centre_kms - model.recipe.helium_offset_kms) > _NEAR_HELIUM_KMS
            bar = _NEEDED_FAR if is_far else bar
            # Most of these fail by far, and slowly. One linear step shows that well enough.
            if is_far and joint.preview(*options[0]).log_evidence < best.log_evidence:
                continue
        for option in options:
            if math.isfinite((trial := joint.solve(*option, solution.hypothesis)).chi2):
                yield bar, joint.settled(trial)


def _clearest(joint: JointFit, solution: Solution, kind: str) -> Feature | None:
    data, model, widths = joint.data, solution.model, _TRIAL_WIDTHS_KMS[kind]
    velocity = data.velocity_kms
    places = (velocity[1:] + velocity[:-1]) / 2 if kind == STEP else velocity
    places = places[:: 2 if kind == DIP else 1]

    def scanned(centres: FloatArray, own_widths: Sequence[float]) -> FloatArray:
        """The size and the σ of each trial, as (2, width, centre)."""
        centre, width = np.meshgrid(centres, own_widths)
        found = joint.scan(solution, shapes(kind, velocity, centre.ravel(), width.ravel()))
        return np.reshape(found, (2, *centre.shape))

    size, sigma = scanned(places, widths)
    needed = np.full(len(places), _NEEDED[kind][0])
    if kind == NARROW:
        # Real noise and real profiles may scatter more than the fit expects.
        scatter = max(MAD_TO_SIGMA * float(np.median(np.abs(sigma[0]))), 1.0)
        needed = scatter * np.where(is_near_carbon(model, places), _NEEDED_OF_CARBON[0], needed)
        if np.any(sigma > needed):
            rival = scanned(places, _HYDROGEN_WIDTHS_KMS)[1].max(axis=0)
            is_near = np.abs(places - places[:, None]) < _HYDROGEN_WIDTHS_KMS[0] / 2
            needed = np.maximum(needed, np.max(is_near * rival, axis=1))
    else:
        for n in range(model.n_components):
            line = model.component(solution.values, n)
            reach = _OFF_HYDROGEN_FWHM[kind] * line["fwhm"]
            needed[np.abs(places - line["centre"]) < reach] = np.inf
    # Within a line's width of an end of the band, anything may be the baseline.
    margin = np.minimum(places - velocity[0], velocity[-1] - places)
    needed[margin < joint.recipe.nominal_fwhm_kms * (0.2 if kind == NARROW else 1)] = np.inf
    sigma = {NARROW: sigma, DIP: -sigma, STEP: np.abs(sigma)}[kind]
    if kind == DIP:
        # A narrow dip beside carbon only mends the shape of carbon and sulphur.
        sigma[0, is_near_carbon(model, places)] = 0
    best = np.unravel_index(np.argmax(np.where(sigma > needed, sigma, 0)), sigma.shape)
    if sigma[best] <= needed[best[1]]:
        return None
    return Feature(kind, float(size[best]), float(places[best[1]]), widths[best[0]])
