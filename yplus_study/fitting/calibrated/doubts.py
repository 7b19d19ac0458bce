"""The doubts about a calibrated fit: what each adds to the error, or why y+ is withheld."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from yplus_study.averaging.baseline import in_windows
from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.methods import HIGHEST_POSSIBLE_Y_PLUS, HIGHEST_USUAL_Y_PLUS
from yplus_study.core.notice_kinds import (
    BASELINE_DOMINATES,
    FEATURE_MODELLED,
    INTERLOPER_ON_HELIUM,
    NEGATIVE_HELIUM,
    NOISY_HELIUM,
    NOT_HELIUM_ALONE,
    ON_A_BOUND,
    POOR_FIT,
)
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import ON_HELIUM_KMS
from yplus_study.fitting.calibrated.features import DEEP_DIP, DEEP_DIP_SIGMA, Dip, NarrowLine, Step
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior, evaluate
from yplus_study.fitting.calibrated.line_model import is_on_helium
from yplus_study.fitting.calibrated.terms import Parameter
from yplus_study.fitting.gaussian_fits import on_bound
from yplus_study.fitting.lines import ComponentFit, FeatureFit, LineFit, Ratio
from yplus_study.preparation.field.line_maps import height_filter
from yplus_study.settings.recipe import Recipe

#: Helium and hydrogen in one H II region differ in velocity by about this much, at most.
_CENTRE_TOLERANCE_KMS = 0.4
#: Helium is mostly within this share of the width that follows from hydrogen's.
_WIDTH_TOLERANCE = 0.08
#: y+ is withheld when helium's centre, width or area is this many σ from what it can be. Noise does
#: that to about one fit in a thousand, so the mean of many non-detections stays unbiased.
_SUSPECT_SIGMA = 3.5
#: From this many σ on, helium's centre and width widen the error. A line that hides in it lies
#: about the second number of hydrogen's widths away.
_DOUBTFUL_SIGMA, _HIDDEN_OFFSET = 2.0, 0.25
#: That error is at most this share of y+, so that a clear line is still a detection.
_MOST_SHARE = 0.25
#: The residuals are also judged on their own within this many line widths of helium.
_NEAR_HELIUM_FWHM = 1.8
#: Residuals up to this many times the noise widen the error. Beyond that, there is no y+.
_MOST_MISFIT = 3.0
#: A larger change of the level than this share is an offset between sub-bands, and not a gain.
_MOST_GAIN = 0.25
#: So many lines of other species mean that fainter ones lie unseen on helium.
_FOREST = 3
#: A trough is measured below the straight line through this many line widths on each side. It is
#: no ripple if it is a deep dip. On helium, it need have only this share of hydrogen's height.
_TROUGH_FWHM, _TROUGH_ON_HELIUM = 1.5, 0.08
#: Within this many of hydrogen's widths, a dip and helium have no separate peaks.
_BLENDED_FWHM = 0.5
#: A component with less than this share of hydrogen's area moves y+ too little to matter.
_TELLING_SHARE = 0.05
#: Noise at helium is worth a warning if it is this many times that of the line-free channels.
_NOISIER = 1.4


def fit_notices(
    joint: JointFit, best: Posterior, components: Sequence[ComponentFit], ratio: Ratio
) -> list[Notice]:
    """Return every notice about how well the model suits the average."""
    model, values, recipe = best.model, best.values, joint.recipe
    notices = (
        [POOR_FIT("residuals", excess=excess)]
        if (excess := misfit(joint, best)) > _MOST_MISFIT
        else []
    )
    of_features = {x for feature in model.features for x in feature.parameters}
    on_bounds = [x for x in values if x not in of_features and on_bound(values[x], x.low, x.high)]
    if names := [x.name for x in on_bounds]:
        is_strained = len(names) > 1 and recipe.is_helium
        notices.append(POOR_FIT("bounds") if is_strained else ON_A_BOUND(parameters=names))
    for centre in (part.centre for part in model.further if part.centre in on_bounds):
        if recipe.is_helium and is_on_helium(values[centre], recipe):
            notices.append(NOT_HELIUM_ALONE("cloud"))
    expected = [component.expected for component in model.further if component.expected]
    has_other_cause = any(is_on_helium(gas.centre_kms, recipe) for gas in expected)
    # On a flat baseline, that part of the error is only the allowance for a bright line's shape.
    is_uneven = best.has_structure or ratio.stripes_error > ratio.error
    if (ratio.baseline_error or 0.0) > 2 * ratio.error and is_uneven and not has_other_cause:
        notices.append(BASELINE_DOMINATES())
    for prior in (interloper.prior for interloper in model.interlopers):
        is_near = abs(prior.offset_kms - recipe.helium_offset_kms) < ON_HELIUM_KMS
        if is_near and prior.ratio_spread > ratio.total_error / 2:
            notices.append(INTERLOPER_ON_HELIUM(interloper=prior.name, offset_kms=prior.offset_kms))
    if ratio.detected and recipe.is_helium:
        notices += _not_helium(joint, best) or _too_much_helium(components)
    if recipe.is_helium:
        notices += _impossible(ratio, recipe)
    return notices


def feature_notices(
    features: Sequence[FeatureFit], best: Posterior, hydrogen: LineFit, zero_kms: float
) -> list[Notice]:
    """Name the dips, the steps and the lines of other species. Hydrogen is at ``zero_kms``."""
    model, notices = best.model, []

    def add(case: str, found: Sequence[FeatureFit]) -> None:
        places = [zero_kms + feature.centre_kms for feature in found]
        heights = [feature.height / hydrogen.peak for feature in found]
        notices.append(FEATURE_MODELLED(case, velocities_kms=places, heights=heights))

    dips, steps, lines = (
        [feature for feature in features if feature.kind == term.kind]
        for term in (Dip, Step, NarrowLine)
    )
    if dips:
        add("dip", dips)
    if steps:
        add("step", steps)
    if len(lines) >= _FOREST or any(is_on_helium(line.centre_kms, model.recipe) for line in lines):
        add("lines", lines)
    return notices


def hidden_gas_notices(
    features: Sequence[FeatureFit], components: Sequence[ComponentFit], zero_kms: float
) -> list[Notice]:
    """Find a component that lies in a dip. The two cancel, so its area could be anything."""
    lines = [component.hydrogen for component in components]
    total = sum(line.area for line in lines)
    return [
        NEGATIVE_HELIUM("component", velocity_kms=zero_kms + dip.centre_kms)
        for dip in features
        for line in lines
        if dip.kind == Dip.kind
        and line.area > _TELLING_SHARE * total
        and abs(dip.centre_kms - line.centre_kms) < line.fwhm_kms / 2
        and -dip.height > line.peak / 2
    ]


def hidden_helium_notices(
    features: Sequence[FeatureFit], hydrogen: LineFit, recipe: Recipe, zero_kms: float
) -> list[Notice]:
    """Find a deep dip on helium. The two blend into one trough, which a fit cannot share out."""
    return [
        NEGATIVE_HELIUM("trough", velocity_kms=zero_kms + dip.centre_kms, depth=depth)
        for dip in features
        if dip.kind == Dip.kind
        and (depth := -dip.height / hydrogen.peak) > DEEP_DIP
        and abs(dip.centre_kms - recipe.helium_offset_kms) < _BLENDED_FWHM * hydrogen.fwhm_kms
    ]


def trough_notices(joint: JointFit, best: Posterior, zero_kms: float) -> list[Notice]:
    """Find a deep dip, such as the ghost of a line, that the baseline or helium has taken up."""
    data, recipe, model = joint.data, joint.recipe, best.model
    offsets = recipe.nominal_fwhm_kms * np.linspace(-_TROUGH_FWHM, _TROUGH_FWHM, 13)
    velocity = data.velocity_kms
    places = velocity[
        (velocity > velocity[0] - offsets[0]) & (velocity < velocity[-1] + offsets[0])
    ]
    if not (recipe.is_helium and len(places)):
        return []
    curve = joint.whole_basis(velocity)[:, : len(best.coefficients)] @ best.coefficients
    curve += np.minimum(evaluate(model, best.values, velocity, rows=model.rows("helium"))[0], 0)
    around = np.interp(places[:, None] + offsets, velocity, curve)
    depths = -around @ height_filter(offsets, recipe.nominal_fwhm_kms)
    is_near = np.abs(places - recipe.helium_offset_kms) < recipe.nominal_fwhm_kms
    least = np.where(is_near, _TROUGH_ON_HELIUM, DEEP_DIP)
    depths *= depths > np.maximum(least, DEEP_DIP_SIGMA * data.line_noise)
    if not depths.any():
        return []
    at_kms = zero_kms + places[depths.argmax()]
    return [NEGATIVE_HELIUM("trough", velocity_kms=at_kms, depth=depths.max())]


def error_from_doubts(joint: JointFit, best: Posterior, y_plus: float, error: float) -> float:
    """Return what the faults of a fit add in quadrature to the ``error`` of its y+."""
    model, recipe, values = best.model, joint.recipe, best.values
    parts = [error * math.sqrt(misfit(joint, best) ** 2 - 1)]
    if not best.solution.converged:
        parts.append(y_plus - model.total_y_plus(best.solution.values, joint.span_kms))
    if recipe.is_helium:
        # Another line in helium's moves its centre or widens it, by about its share of the area.
        (shift_kms, shift_sigma), (width, width_sigma) = helium_departures(joint, best)
        share = math.hypot(shift_kms / (_HIDDEN_OFFSET * model.fwhm_kms), max(width, 0))
        doubt = math.hypot(shift_sigma, width_sigma * (width > 0)) - _DOUBTFUL_SIGMA
        if max(shift_sigma, width_sigma) <= _SUSPECT_SIGMA:
            parts.append(y_plus * min(share, _MOST_SHARE) * float(np.clip(doubt, 0, 1)))
    # A step between the two lines may be a change of gain, which would scale one of them.
    for step in (feature for feature in model.features if isinstance(feature, Step)):
        size, centre_kms, _ = step.at(values)
        basis = joint.whole_basis(np.array([centre_kms]))[0, : len(best.coefficients)]
        level = abs(basis @ best.coefficients)
        is_between = (
            abs(centre_kms - recipe.helium_offset_kms / 2)
            < (abs(recipe.helium_offset_kms) + model.fwhm_kms) / 2
        )
        if is_between and abs(size) < _MOST_GAIN * level:
            parts.append(y_plus * size / level)
    return math.hypot(*parts)


def noise_notices(
    relative_variance: FloatArray, velocity_kms: FloatArray, recipe: Recipe
) -> list[Notice]:
    """Say if helium's channels are clearly noisier than the others."""
    at_helium = relative_variance[in_windows(velocity_kms, [recipe.windows.helium])].mean()
    if (times := math.sqrt(at_helium / np.median(relative_variance))) < _NOISIER:
        return []
    return [NOISY_HELIUM(times=times)]


def _impossible(ratio: Ratio, recipe: Recipe) -> list[Notice]:
    if ratio.value < -_SUSPECT_SIGMA * ratio.total_error:
        return [NEGATIVE_HELIUM("line", sigma=-ratio.value / ratio.total_error)]
    least = ratio.value - _SUSPECT_SIGMA * ratio.total_error
    if least > HIGHEST_POSSIBLE_Y_PLUS and recipe.model_other_gas:
        return [NOT_HELIUM_ALONE("impossible", share=ratio.value)]
    return []


def misfit(joint: JointFit, best: Posterior) -> float:
    """Return the residuals over the noise on the scale of a line, or 1 if chance explains them.

    They are judged over the whole span, and near helium alone, and the worse of the two counts.
    """
    from_helium, worst = np.abs(joint.data.velocity_kms - joint.recipe.helium_offset_kms), 1.0
    for reach_kms in np.inf, _NEAR_HELIUM_FWHM * best.model.fwhm_kms:
        sums = _squared_residuals(joint, best, from_helium < reach_kms)
        reduced = float(np.mean(sums)) if len(sums) else 0.0
        if reduced > 1 + 5 * math.sqrt(2 / max(len(sums), 1)):
            worst = max(worst, math.sqrt(reduced))
    return worst


def goodness_of_fit(joint: JointFit, best: Posterior) -> tuple[float, float]:
    """Return χ² per degree of freedom on the scale of a line, and the chance of a larger one."""
    squares = _squared_residuals(joint, best, np.ones(len(best.residual), dtype=bool))
    # A parameter that its prior holds takes up only a part of a degree of freedom.
    fitted = np.sum(best.sensitivity.T * best.solution.jacobian) + joint.recipe.polynomial_order
    dof = max(len(squares) - fitted, 1.0)
    return float(squares.sum() / dof), float(chdtrc(dof, squares.sum()))


def _squared_residuals(joint: JointFit, best: Posterior, part: BoolArray) -> FloatArray:
    """Return χ² of each third of a line's width, in which misfits show that channels hide."""
    velocity = joint.data.velocity_kms
    bins = np.floor(3 * (velocity - velocity[0]) / best.model.fwhm_kms).astype(int)[part]
    counts, sums = np.bincount(bins), np.bincount(bins, (best.residual / joint.data.sigma)[part])
    return np.asarray(sums[counts > 0] ** 2 / counts[counts > 0])


def helium_departures(joint: JointFit, best: Posterior) -> list[tuple[float, float]]:
    """Return the `_departure` of helium's centre, and that of the logarithm of its width."""
    helium = best.model.helium
    tolerance = math.hypot(_CENTRE_TOLERANCE_KMS, helium.offset_doubt_kms)
    of_centre = _departure(best, helium.centre, tolerance)
    tolerance = _WIDTH_TOLERANCE if helium.log_temperature else helium.log_width.spread
    # Wide channels, and the shift between them, widen helium more than hydrogen.
    tolerance += (float(np.diff(joint.data.velocity_kms).min()) / best.model.fwhm_kms) ** 2
    return [of_centre, _departure(best, helium.log_width, tolerance)]


def _not_helium(joint: JointFit, best: Posterior) -> list[Notice]:
    (shift, shift_sigma), (width, width_sigma) = helium_departures(joint, best)
    signs = {"centre": shift_sigma, "width": width_sigma}
    case = "_and_".join(sign for sign, sigma in signs.items() if sigma > _SUSPECT_SIGMA)
    return [NOT_HELIUM_ALONE(case, shift_kms=shift, width=math.exp(width))] if case else []


def _too_much_helium(components: Sequence[ComponentFit]) -> list[Notice]:
    """The fit can hide another line beside helium in a component that has far too much of it."""
    return [
        NOT_HELIUM_ALONE("component", centre_kms=component.hydrogen.centre_kms)
        for component in components
        if component.y_plus - _SUSPECT_SIGMA * component.y_plus_err > HIGHEST_USUAL_Y_PLUS
        and any(other.y_plus < 0.7 * component.y_plus for other in components)
    ]


def _departure(best: Posterior, parameter: Parameter, tolerance: float) -> tuple[float, float]:
    """Return how far the data alone put a parameter from its prior, and that in σ.

    The σ includes a ``tolerance``: how far real helium may depart from the prior.
    """
    # The variance under any one hypothesis, without what the hypotheses add by disagreeing.
    row = best.row(parameter)
    variance = best.prior_sensitivity[row, row] * parameter.spread
    from_data = max(1 - variance / parameter.spread**2, 1e-3)
    offset = (best.values[parameter] - parameter.mean) / from_data
    return offset, abs(offset) / math.sqrt(variance / from_data + tolerance**2)
