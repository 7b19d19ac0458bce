"""The notices that a calibrated fit may give rise to."""

import math
from collections.abc import Sequence

import numpy as np

from yplus_study.averaging.baseline import in_windows
from yplus_study.core.arrays import FloatArray
from yplus_study.core.notice_kinds import (
    BASELINE_DOMINATES,
    BASELINE_STEP,
    INTERLOPER_ON_HELIUM,
    NARROW_LINES,
    NEGATIVE_CARBON,
    NEGATIVE_FEATURE,
    NEGATIVE_HELIUM,
    NOISY_HELIUM,
    NOT_CONVERGED,
    NOT_HELIUM_ALONE,
    ON_A_BOUND,
    POOR_FIT,
    TROUGH_IN_BASELINE,
)
from yplus_study.core.notices import Notice, NoticeKind
from yplus_study.core.quantities import HIGHEST_POSSIBLE_Y_PLUS, HIGHEST_USUAL_Y_PLUS
from yplus_study.core.recipe import Recipe
from yplus_study.core.transitions import ON_HELIUM_KMS
from yplus_study.fitting.calibrated.feature_search import NEGATIVE_SIGMA, carbon_sigma
from yplus_study.fitting.calibrated.features import Dip, NarrowLine, Step
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior
from yplus_study.fitting.calibrated.line_model import is_on_helium
from yplus_study.fitting.calibrated.terms import Parameter
from yplus_study.fitting.gaussian_fits import on_bound
from yplus_study.fitting.lines import ComponentFit, FeatureFit, LineFit, Ratio
from yplus_study.preparation.field.line_maps import height_filter

#: Helium and hydrogen in one H II region differ in velocity by about this much, at most.
_CENTRE_TOLERANCE_KMS = 0.4
#: Helium is mostly within this share of the width that follows from hydrogen's.
_WIDTH_TOLERANCE = 0.08
#: Helium is suspect when its centre or width is this many σ from what is expected.
_SUSPECT_SIGMA = 3.0
#: The residuals are also judged on their own within this many line widths of helium.
_NEAR_HELIUM_FWHM = 1.8
#: So many lines of other species mean that fainter ones lie unseen on helium.
_FOREST = 3
#: A trough in the baseline is named if it has this share of hydrogen's peak, and this many times
#: the noise, below the straight line through this many line widths on each side.
_TROUGH, _TROUGH_SIGMA, _TROUGH_FWHM = 0.15, 12.0, 1.5
#: Noise at helium is worth a warning if it is this many times that of the line-free channels.
_NOISIER = 1.4


def fit_notices(
    joint: JointFit, best: Posterior, components: Sequence[ComponentFit], ratio: Ratio
) -> list[Notice]:
    """Return every notice about how well the model suits the average."""
    model, values, recipe = best.model, best.values, joint.recipe
    notices = [] if best.solution.converged else [NOT_CONVERGED()]
    if (excess := misfit(joint, best)) > 1:
        notices.append(POOR_FIT(excess=excess))
    of_features = {x for feature in model.features for x in feature.parameters}
    on_bounds = [
        x.name for x in values if x not in of_features and on_bound(values[x], x.low, x.high)
    ]
    if on_bounds:
        notices.append(ON_A_BOUND(parameters=list(dict.fromkeys(on_bounds))))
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
        notices += _impossible(ratio)
    return notices


def feature_notices(
    features: Sequence[FeatureFit], best: Posterior, hydrogen: LineFit, zero_kms: float
) -> list[Notice]:
    """Name the dips, the steps and the lines of other species. Hydrogen is at ``zero_kms``."""
    model, notices = best.model, []

    def add(kind: NoticeKind, found: Sequence[FeatureFit]) -> None:
        places = [zero_kms + feature.centre_kms for feature in found]
        heights = [feature.height / hydrogen.peak for feature in found]
        notices.append(kind(velocities_kms=places, heights=heights))

    dips, steps, lines = (
        [feature for feature in features if feature.kind == term.kind]
        for term in (Dip, Step, NarrowLine)
    )
    if dips:
        add(NEGATIVE_FEATURE, dips)
    if model.carbon and model.recipe.is_helium and carbon_sigma(best, model.main) < -NEGATIVE_SIGMA:
        notices.append(NEGATIVE_CARBON())
    if steps:
        add(BASELINE_STEP, steps)
    if len(lines) >= _FOREST or any(is_on_helium(line.centre_kms, model.recipe) for line in lines):
        add(NARROW_LINES, lines)
    return notices


def trough_notices(joint: JointFit, best: Posterior, zero_kms: float) -> list[Notice]:
    """Name a deep dip that the baseline has taken up, as it may the two ghosts of a line."""
    fwhm, velocity = joint.recipe.nominal_fwhm_kms, joint.data.velocity_kms[::2]
    offsets = fwhm * np.linspace(-_TROUGH_FWHM, _TROUGH_FWHM, 13)
    places = velocity[
        (velocity > velocity[0] - offsets[0]) & (velocity < velocity[-1] + offsets[0])
    ]
    if not (joint.recipe.is_helium and len(places)):
        return []
    baseline = joint.basis(places[:, None] + offsets) @ best.coefficients
    heights = baseline @ height_filter(offsets, fwhm)
    if -heights.min() < max(_TROUGH, _TROUGH_SIGMA * joint.data.line_noise):
        return []
    return [
        TROUGH_IN_BASELINE(velocity_kms=zero_kms + places[heights.argmin()], height=heights.min())
    ]


def noise_notices(
    relative_variance: FloatArray, velocity_kms: FloatArray, recipe: Recipe
) -> list[Notice]:
    """Say if helium's channels are clearly noisier than the others."""
    at_helium = relative_variance[in_windows(velocity_kms, [recipe.helium_window])].mean()
    if (times := math.sqrt(at_helium / np.median(relative_variance))) < _NOISIER:
        return []
    return [NOISY_HELIUM(times=times)]


def _impossible(ratio: Ratio) -> list[Notice]:
    if ratio.value < -_SUSPECT_SIGMA * ratio.total_error:
        return [NEGATIVE_HELIUM(y_plus=ratio.value)]
    if ratio.value - _SUSPECT_SIGMA * ratio.total_error > HIGHEST_POSSIBLE_Y_PLUS:
        return [NOT_HELIUM_ALONE("impossible", y_plus=ratio.value)]
    return []


def misfit(joint: JointFit, best: Posterior) -> float:
    """Return the residuals over the noise on the scale of a line, or 1 if chance explains them.

    They are judged over the whole span, and near helium alone, and the worse of the two counts.
    """
    velocity, fwhm, worst = joint.data.velocity_kms, best.model.fwhm_kms, 1.0
    # Bins of a third of a line width show misfits that single channels hide.
    bins = np.floor(3 * (velocity - velocity[0]) / fwhm).astype(int)
    is_near = np.abs(velocity - joint.recipe.helium_offset_kms) < _NEAR_HELIUM_FWHM * fwhm
    for part in np.ones_like(is_near), is_near:
        counts = np.bincount(bins[part])
        sums = np.bincount(bins[part], (best.residual / joint.data.sigma)[part])[counts > 0]
        reduced = float(np.mean(sums**2 / counts[counts > 0])) if len(sums) else 0.0
        if reduced > 1 + 5 * math.sqrt(2 / max(len(sums), 1)):
            worst = max(worst, math.sqrt(reduced))
    return worst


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
        NOT_HELIUM_ALONE(
            "component", centre_kms=component.hydrogen.centre_kms, y_plus=component.y_plus
        )
        for component in components
        if component.y_plus - _SUSPECT_SIGMA * component.y_plus_err > HIGHEST_USUAL_Y_PLUS
        and any(other.y_plus < 0.7 * component.y_plus for other in components)
    ]


def _departure(best: Posterior, parameter: Parameter, tolerance: float) -> tuple[float, float]:
    """Return how far the data alone put a parameter from its prior, and that in σ.

    The σ includes a ``tolerance``: how far real helium may depart from the prior.
    """
    variance = best.variance(parameter)
    from_data = max(1 - variance / parameter.spread**2, 1e-3)
    offset = (best.values[parameter] - parameter.mean) / from_data
    return offset, abs(offset) / math.sqrt(variance / from_data + tolerance**2)
