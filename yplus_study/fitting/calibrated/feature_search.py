"""Finding narrow lines, dips and steps in the residuals of a fit, around its hydrogen.

A model that lacks a strong component bends its other lines and its baseline out of shape, and does
not find its way back. So the strong components are found first, by the decomposition that every
single spectrum goes through.

Each kind is slid along the residuals at a few widths. The clearest is fitted together with the
lines, so that it can be judged against any baseline that could stand in for it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import FWHM_PER_SIGMA, GAUSSIAN_AREA, MAD_TO_SIGMA, FloatArray
from yplus_study.fitting.calibrated.binning import BinnedAverage
from yplus_study.fitting.calibrated.features import (
    DEEP_DIP,
    DEEP_DIP_SIGMA,
    Dip,
    Feature,
    NarrowLine,
    Step,
)
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior, Solution
from yplus_study.fitting.calibrated.line_model import LineModel, split
from yplus_study.fitting.calibrated.odds import Odds, is_near_carbon, sigma_worth_a_fit
from yplus_study.fitting.calibrated.terms import Component, FurtherComponent, Values
from yplus_study.preparation.decomposition.components import MAX_GAUSSIANS, Search, add_components
from yplus_study.preparation.decomposition.line_search import search_spaces

#: The noise over a line's width is taken as at least this share of the peak, so that the details
#: of a bright line's shape do not become Gaussians of their own.
_LEAST_NOISE = 0.003
#: Fainter components do no harm to the first fit, and are sought in its residuals.
_LEAST_PEAK = 0.04
#: Another line within this many of hydrogen's FWHM of a known place, and with under this share of
#: hydrogen's area, is helium, carbon or an interloper.
_COMPANION_REACH, _COMPANION_AREA = 0.5, 0.3
#: In nominal widths. Narrower lines are carbon or interference, and broader ones are baseline.
_NARROWEST, _BROADEST = 0.4, 3.0


class Guess(NamedTuple):
    """One Gaussian, in km/s and in the fit's unit of intensity."""

    area: float
    centre: float
    fwhm: float

    @property
    def peak(self) -> float:
        return self.area / (GAUSSIAN_AREA * self.fwhm)


def first_guesses(data: BinnedAverage, model: LineModel) -> tuple[list[Guess], list[Guess]]:
    """Return the strong hydrogen components, and the strong narrow lines from the largest down.

    The component that was aligned on comes first. The dips that the model has are filled in.
    """
    nominal, intensity = model.recipe.nominal_fwhm_kms, data.intensity
    for dip in model.features:
        area, centre, fwhm = dip.at({x: x.mean for x in dip.parameters})
        intensity = intensity - area * dip.shapes(data.velocity_kms, centre, fwhm)[:, 0]
    lines = _gaussians(intensity, data, model)
    strong = [
        line
        for line in lines
        if line.peak > _LEAST_PEAK
        and not any(_is_companion(line, parent, model) for parent in lines)
    ]
    found = [line for line in strong if _NARROWEST < line.fwhm / nominal < 0.99 * _BROADEST]
    at_zero = [line for line in found if abs(line.centre) < line.fwhm]
    if not at_zero:
        return [], []
    main = max(at_zero, key=lambda g: g.area / g.fwhm * 16.0 ** -((g.centre / g.fwhm) ** 2))
    narrow = [line for line in strong if line.fwhm / nominal <= _NARROWEST]
    others = sorted((line for line in found if line is not main), reverse=True)
    return [main, *others], sorted(narrow, reverse=True)


def with_deep_dips(data: BinnedAverage, model: LineModel) -> LineModel:
    """Put deep dips, such as the ghosts of frequency switching, into a model before its first fit.

    They may be the troughs of a ripple, so that fit must compete with one that lacks them.
    """
    recipe, depth = model.recipe, np.maximum(np.median(data.intensity) - data.intensity, 0)
    least = max(DEEP_DIP, DEEP_DIP_SIGMA * data.line_noise)
    if not (recipe.is_helium and recipe.baseline_model == "flexible" and depth.max() > least):
        return model
    for dip in _gaussians(depth, data, model)[: _SEARCHES[Dip].most]:
        if dip.peak > least and _NARROWEST * recipe.nominal_fwhm_kms < dip.fwhm < Dip.widths_kms[1]:
            model = model.with_feature(Dip.seen(-dip.area, dip.centre, dip.fwhm))
    return model


def _gaussians(intensity: FloatArray, data: BinnedAverage, model: LineModel) -> list[Guess]:
    """Decompose a curve that has a value for each bin of ``data``."""
    nominal, velocity = model.recipe.nominal_fwhm_kms, data.velocity_kms
    step = max(min(nominal, model.fwhm_kms) / 10, np.ptp(velocity) / 2000)
    grid = np.arange(velocity[0], velocity[-1], step)
    values = np.interp(grid, velocity, intensity)
    noise = max(data.line_noise, _LEAST_NOISE) * math.sqrt(nominal / step)
    search = Search(0.0, len(grid) - 1.0, _BROADEST * nominal / step, _LEAST_PEAK)
    table = np.zeros((MAX_GAUSSIANS, 3))
    count = add_components(
        values, noise, search, table, np.empty(len(grid)), search_spaces(len(grid))
    )
    peak, centre, fwhm = (table[:count] * [1, step, step * FWHM_PER_SIGMA] + [0, grid[0], 0]).T
    return [Guess(*row) for row in zip(GAUSSIAN_AREA * peak * fwhm, centre, fwhm, strict=True)]


def _is_companion(line: Guess, parent: Guess, model: LineModel) -> bool:
    offsets = [model.recipe.helium_offset_kms, *(x.prior.offset_kms for x in model.interlopers)]
    return line.area < _COMPANION_AREA * parent.area and any(
        abs(line.centre - parent.centre - offset) < _COMPANION_REACH * parent.fwhm
        for offset in offsets
    )


class _Search(NamedTuple):
    """How one kind of feature is sought.

    It is tried at ``trial_widths_kms``, and a model has no more than ``most`` of the kind.
    """

    trial_widths_kms: tuple[float, float]
    most: int


_SEARCHES: dict[type[Feature], _Search] = {
    NarrowLine: _Search((4.0, 8.0), most=8),
    Dip: _Search((8.0, 26.0), most=3),
    Step: _Search((2.0, 12.0), most=2),
}
#: Within this many widths of a strong component, a dip would only shape that profile, and is not
#: sought. A step is sought even there, since it would otherwise pass for more gas.
_DIP_OFF_HYDROGEN_FWHM = 0.9
#: A narrow line must fit better than a line of any of these widths does nearby.
_HYDROGEN_WIDTHS_KMS = (18.0, 32.0)
#: A component is strong if it has this share of the main one's area.
_STRONG_SHARE = 0.3
#: Helium is suspect if the logarithm of its width over the expected one is below this.
_NARROW_HELIUM = -0.2
#: Negative carbon beyond this many σ is no noise, but a dip.
NEGATIVE_SIGMA = 4.0


def with_narrow_lines(model: LineModel, guesses: Sequence[Guess]) -> tuple[LineModel, Values]:
    """Put strong narrow lines into a model before its first fit, which they would lead astray.

    The strongest near carbon's place is carbon. The values with which that starts are returned too.
    """
    start: Values = {}
    for area, centre, fwhm in (
        guesses[: _SEARCHES[NarrowLine].most] if model.recipe.is_helium else ()
    ):
        line = NarrowLine.seen(area, centre, float(np.clip(fwhm, 3.0, 10.0)))
        if is_near_carbon(model, centre) and not start:
            model, start = _with_carbon_at(model, line, model.main.area.mean)
        else:
            model = model.with_feature(line)
    return model, start


def _with_carbon_at(
    model: LineModel, line: Feature, hydrogen_area: float
) -> tuple[LineModel, Values]:
    """Take a narrow line to be carbon. Return that model, and carbon's values at the start."""
    assert model.carbon is not None
    carbon = model.carbon.shifted(line.centre.mean - model.carbon.centre.mean)
    start = {
        carbon.ratio: line.size.mean / (hydrogen_area or model.main.area.mean),
        carbon.centre: line.centre.mean,
        carbon.log_width: line.log_width.mean,
    }
    return replace(model, carbon=carbon), start


def with_another_feature(joint: JointFit, best: Posterior, odds: Odds) -> Iterator[Posterior]:
    """Yield the fits with the clearest further feature of each kind, where one is promising."""
    if not joint.recipe.is_helium:
        return
    # Without their rivals, the ripples, dips and steps would be found in every ripple.
    kinds = [*_SEARCHES] if joint.recipe.baseline_model == "flexible" else [NarrowLine]
    found = [type(feature) for feature in best.model.features]
    for kind in kinds:
        if found.count(kind) < _SEARCHES[kind].most:
            yield from _trials(joint, best, kind, odds)
    if NarrowLine not in found:
        yield from _with_narrow_core(joint, best)


def _with_narrow_core(joint: JointFit, best: Posterior) -> Iterator[Posterior]:
    """Yield the fit with a narrow line on helium, if helium is much narrower than expected.

    Helium gives way to such a line, so the residuals do not show it.
    """
    model, values, main = best.model, best.values, best.model.main
    if model.helium.widening(main, values) > _NARROW_HELIUM or not values[main.y_plus] > 0:
        return
    area, centre = values[main.y_plus] * values[main.area], values[model.helium.centre]
    line = NarrowLine.seen(area / 3, centre + values[main.centre], 8.0)
    start = {x: value for x, value in values.items() if x not in model.helium.parameters}
    trial = joint.solve(model.with_feature(line), start, best.best_hypothesis)
    if math.isfinite(trial.chi2):
        yield joint.refit_under_best_baseline(trial)


def without_negative_carbon(joint: JointFit, best: Posterior, spared_sigma: float) -> Posterior:
    """Hold negative carbon at zero, beyond so many σ. Above 1 GHz, carbon is in emission."""
    model, carbon = best.model, best.model.carbon
    if not (carbon and joint.recipe.is_helium):
        return best
    for component in model.components:
        if -NEGATIVE_SIGMA < carbon_sigma(best, component) < -spared_sigma:
            held = carbon.ratio, 0.0
            if isinstance(component, FurtherComponent) and component.carbon:
                held = component.carbon, -best.values[carbon.ratio]
            model = replace(model, pinned=(*model.pinned, held))
            best = joint.posterior(replace(best.solution, model=model))
    return best


def carbon_sigma(best: Posterior, component: Component) -> float:
    """Return the carbon of one component, in units of its error."""
    value, slopes = split(best.model.gas(component, best.model.stepped(best.values)).carbon)
    return float(value / math.sqrt(max(float(slopes @ best.covariance @ slopes), 1e-30)))


def _trials(
    joint: JointFit, best: Posterior, kind: type[Feature], odds: Odds
) -> Iterator[Posterior]:
    """Yield the fits with the clearest feature of one kind."""
    solutions = [best.solution]
    # Whatever the baseline has taken up may be a feature, so each is also sought without it.
    if best.has_structure or (best.has_polynomial and kind is not NarrowLine):
        hypothesis = joint.polynomial if kind is NarrowLine else joint.plain
        solutions.append(replace(best.solution, hypothesis=hypothesis))
    tried: list[float] = []
    for solution in solutions:
        feature = _clearest(joint, solution, kind, odds)
        if feature is None or feature.centre.mean in tried:
            continue
        tried.append(feature.centre.mean)
        model, start = solution.model, solution.values
        options = [(model.with_feature(feature), start)]
        is_carbon = kind is NarrowLine and is_near_carbon(model, feature.centre.mean)
        may_move = "carbon_centre" not in joint.recipe.priors
        if is_carbon and may_move and model.carbon and not model.carbon.shift_kms:
            shifted, moved = _with_carbon_at(model, feature, start[model.main.area])
            options.append((shifted, start | moved))
        # Most dips and steps fail by far, and slowly. One linear step shows that well enough.
        if kind is not NarrowLine and joint.preview(*options[0]).log_evidence < best.log_evidence:
            continue
        for option in options:
            if math.isfinite((trial := joint.solve(*option, solution.hypothesis)).chi2):
                yield joint.refit_under_best_baseline(trial)


def _clearest(
    joint: JointFit, solution: Solution, kind: type[Feature], odds: Odds
) -> Feature | None:
    model, velocity, search = solution.model, joint.data.velocity_kms, _SEARCHES[kind]
    widths = search.trial_widths_kms
    places = (velocity[1:] + velocity[:-1]) / 2 if kind is Step else velocity
    places = places[:: 2 if kind is Dip else 1]

    def scanned(centres: FloatArray, trial_widths: Sequence[float]) -> FloatArray:
        """The size and the σ of each trial, as (2, width, centre)."""
        centre, width = np.meshgrid(centres, trial_widths)
        found = joint.scan(solution, kind.shapes(velocity, centre.ravel(), width.ravel()))
        return np.reshape(found, (2, *centre.shape))

    size, sigma = scanned(places, widths)
    needed = sigma_worth_a_fit(odds.of_feature(model, kind, places))
    if kind is NarrowLine:
        # Real noise and real profiles may scatter more than the fit expects.
        scatter = max(MAD_TO_SIGMA * float(np.median(np.abs(sigma[0]))), 1.0)
        needed *= scatter
        if np.any(sigma > needed):
            rival = scanned(places, _HYDROGEN_WIDTHS_KMS)[1].max(axis=0)
            is_near = np.abs(places - places[:, None]) < _HYDROGEN_WIDTHS_KMS[0] / 2
            needed = np.maximum(needed, np.max(is_near * rival, axis=1))
    elif kind is Dip:
        clouds = [component.gas(solution.values) for component in model.components]
        # A weak component may itself be the shoulder of a dip that has not been found.
        for gas in (gas for gas in clouds if gas.area > _STRONG_SHARE * clouds[0].area):
            needed[np.abs(places - gas.centre) < _DIP_OFF_HYDROGEN_FWHM * gas.fwhm] = np.inf
    # Within a line's width of an end of the band, anything may be the baseline.
    margin = np.minimum(places - velocity[0], velocity[-1] - places)
    needed[margin < joint.recipe.nominal_fwhm_kms * (0.2 if kind is NarrowLine else 1)] = np.inf
    sigma = {NarrowLine: sigma, Dip: -sigma, Step: np.abs(sigma)}[kind]
    if kind is Dip:
        # A narrow dip beside carbon only mends the shape of carbon and sulphur.
        sigma[0, is_near_carbon(model, places)] = 0
    best = np.unravel_index(np.argmax(np.where(sigma > needed, sigma, 0)), sigma.shape)
    if sigma[best] <= needed[best[1]]:
        return None
    return kind.seen(float(size[best]), float(places[best[1]]), widths[best[0]])
