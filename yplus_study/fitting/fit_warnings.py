"""Doubts about a calibrated fit, in words."""

import math
from collections.abc import Sequence

import numpy as np

from yplus_study.averaging.baseline import in_windows
from yplus_study.core.arrays import FloatArray
from yplus_study.core.recipe import Recipe
from yplus_study.core.transitions import ON_HELIUM_KMS
from yplus_study.fitting.feature_search import NEGATIVE_SIGMA, carbon_sigma
from yplus_study.fitting.features import DIP, NARROW, STEP, FeatureFit
from yplus_study.fitting.joint_model import JointFit, Posterior
from yplus_study.fitting.line_model import is_on_helium
from yplus_study.fitting.lines import ComponentFit, LineFit, Ratio
from yplus_study.spatial.line_maps import height_filter

#: Helium and hydrogen in one H II region differ in velocity by about this much, at most.
_CENTRE_TOLERANCE_KMS = 0.4
#: Helium is mostly within this share of the width that follows from hydrogen's.
_WIDTH_TOLERANCE = 0.08
#: Helium is suspect when its centre or width is this many σ from what is expected.
_SUSPECT_SIGMA = 3.0
#: Hardly any gas in the Galaxy has a higher y+.
_MOST_Y_PLUS = 0.12
#: No nebula has a y+ above this, even where a star's wind has enriched it.
_IMPOSSIBLE_Y_PLUS = 0.2
#: The residuals are also judged on their own within this many line widths of helium.
_NEAR_HELIUM_FWHM = 1.8
#: So many lines of other species mean that fainter ones lie unseen on helium.
_FOREST = 3
#: A trough in the baseline is named if it has this share of hydrogen's peak, and this many times
#: the noise, below the straight line through this many line widths on each side.
_TROUGH, _TROUGH_SIGMA, _TROUGH_FWHM = 0.15, 12.0, 1.5
#: Noise at helium is worth a warning if it is this many times that of the line-free channels.
_NOISIER = 1.4


def fit_warnings(
    joint: JointFit, best: Posterior, components: Sequence[ComponentFit], ratio: Ratio
) -> list[str]:
    """Return every warning about a fit."""
    notes = []
    if not best.solution.converged:
        notes.append("The fit did not converge. Check the figure, the windows and baseline.order.")
    if (excess := misfit(joint, best)) > 1:
        remedy = "other lines, interference or ripples"
        notes.append(
            f"Poor fit: on the scale of a line the residuals are {excess:.1f} times the noise, "
            f"which the error does not cover. Check the figure for {remedy}, and leave them out "
            "with baseline.windows or cleaning.exclude_kms."
        )
    on_bounds = [
        name.rstrip("_0123456789").replace("_", " ")
        for name, prior in best.model.parameters.items()
        if math.isfinite(size := prior.high - prior.low)
        and not name.startswith("feature")
        and min(best.values[name] - prior.low, prior.high - best.values[name]) < 1e-3 * size
    ]
    if on_bounds:
        notes.append(
            f"The fit ended on a bound of: {', '.join(dict.fromkeys(on_bounds))}. The model may "
            "not suit these lines. Check the figure, the windows and the settings under lines."
        )
    gas = [zone.expected for zone in best.model.zones if zone.expected]
    has_other_cause = any(is_on_helium(own.centre_kms, joint.recipe) for own in gas)
    # On a flat baseline, that part of the error is only the allowance for a bright line's shape.
    is_uneven = best.has_structure or ratio.stripes_error > ratio.error
    if (ratio.baseline_error or 0.0) > 2 * ratio.error and is_uneven and not has_other_cause:
        notes.append(
            "The baseline dominates the error: it has ripples or structure that the polynomial "
            "does not follow. Averaging more spectra will not lower that part."
        )
    for interloper in best.model.interlopers:
        near = abs(interloper.offset_kms - joint.recipe.helium_offset_kms) < ON_HELIUM_KMS
        if near and interloper.ratio_spread > ratio.total_error / 2:
            notes.append(
                f"{interloper.name} lies on helium, at {interloper.offset_kms:+.0f} km/s. y+ rests "
                "on its strength being near that of LTE, and the error allows for that."
            )
    if ratio.detected and joint.recipe.is_helium:
        notes += _not_helium(joint, best) or _too_much_helium(components)
    if joint.recipe.is_helium:
        notes += _impossible(ratio)
    return notes


def feature_warnings(
    features: Sequence[FeatureFit], best: Posterior, hydrogen: LineFit, zero_kms: float
) -> list[str]:
    """Name the dips, the steps and the lines of other species. Hydrogen is at ``zero_kms``."""

    def listed(kind: str) -> str:
        return " and ".join(
            f"{zero_kms + own.centre_kms:z.0f} km/s ({own.height / hydrogen.peak:+.1%} of hydrogen)"
            for own in features
            if own.kind == kind
        )

    notes, model = [], best.model
    if dips := listed(DIP):
        notes.append(
            f"There is a negative feature at {dips}. It may be a ghost of frequency switching, "
            "emission in the reference position, or absorption. It was modelled, but the like may "
            "lie unseen on hydrogen or helium, and y+ would be wrong. Check the calibration."
        )
    if model.has_carbon and model.recipe.is_helium and carbon_sigma(best, 0) < -NEGATIVE_SIGMA:
        notes.append(
            "There is a negative feature at carbon's place, and it was fitted as carbon. Carbon "
            "absorbs only below about 1 GHz, so above that, check the reference position."
        )
    if steps := listed(STEP):
        notes.append(
            f"The baseline has a step at {steps}, as where two sub-bands meet. It was modelled. "
            "If the gain differs across it too, y+ is wrong by that share."
        )
    others = [own.centre_kms for own in features if own.kind == NARROW]
    if len(others) >= _FOREST or any(is_on_helium(own, model.recipe) for own in others):
        places = ", ".join(f"{zero_kms + own:z.0f}" for own in others)
        notes.append(
            f"Narrow lines, such as those of molecules, lie at {places} km/s. They were modelled, "
            "but the line at helium's place may not be helium alone. Check another transition."
        )
    return notes


def trough_warnings(joint: JointFit, best: Posterior, zero_kms: float) -> list[str]:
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
        f"There is a negative feature at {zero_kms + places[heights.argmin()]:z.0f} km/s "
        f"({heights.min():+.0%} of hydrogen), which was taken for baseline. If it is no ripple, "
        "but a ghost of frequency switching or emission in the reference position, y+ is wrong."
    ]


def noise_warnings(
    relative_variance: FloatArray, velocity_kms: FloatArray, recipe: Recipe
) -> list[str]:
    """Say if helium's channels are clearly noisier than the others."""
    at_helium = relative_variance[in_windows(velocity_kms, [recipe.helium_window])].mean()
    if (times := math.sqrt(at_helium / np.median(relative_variance))) < _NOISIER:
        return []
    return [
        f"The noise varies along the band, and helium's channels are {times:.1f} times noisier "
        "than most. The error allows for that."
    ]


def _impossible(ratio: Ratio) -> list[str]:
    if ratio.value < -_SUSPECT_SIGMA * ratio.total_error:
        return [
            f"The line at helium's place is negative (y+ = {ratio.value:.3f}), so the limit on y+ "
            "means nothing. It may be a ghost of frequency switching, emission in the reference "
            "position, or absorption."
        ]
    if ratio.value - _SUSPECT_SIGMA * ratio.total_error > _IMPOSSIBLE_Y_PLUS:
        return [
            f"No nebula has y+ = {ratio.value:.2f}, so the line at helium's place may not be "
            "helium alone. Hydrogen at another velocity, or another line, may lie there."
        ]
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
    priors = best.model.parameters
    tolerance = math.hypot(_CENTRE_TOLERANCE_KMS, best.model.offset_doubt_kms)
    of_centre = _departure(best, "helium_centre", tolerance)
    tolerance = _WIDTH_TOLERANCE if best.model.is_thermal else priors["helium_width"].spread
    # Wide channels, and the shift between them, widen helium more than hydrogen.
    tolerance += (float(np.diff(joint.data.velocity_kms).min()) / best.model.fwhm_kms) ** 2
    return [of_centre, _departure(best, "helium_width", tolerance)]


def _not_helium(joint: JointFit, best: Posterior) -> list[str]:
    notes = []
    (shift, shift_sigma), (width, width_sigma) = helium_departures(joint, best)
    signs = [f"lies {shift:+.1f} km/s from helium's centre"] * (shift_sigma > _SUSPECT_SIGMA)
    signs += [f"has {math.exp(width):.2g} times helium's width"] * (width_sigma > _SUSPECT_SIGMA)
    if signs:
        notes.append(
            f"The line at helium's place {' and '.join(signs)}, so it may not be helium alone. "
            "Hydrogen at another velocity, or another line, may lie there, and y+ would be wrong."
        )
    return notes


def _too_much_helium(components: Sequence[ComponentFit]) -> list[str]:
    """The fit can hide another line beside helium in a component that has far too much of it."""
    return [
        f"The component at {own.hydrogen.centre_kms:+.0f} km/s has y+ = {own.y_plus:.2f}, which is "
        "far more than the others, so the line at helium's place may not be helium alone. Hydrogen "
        "at another velocity, or another line, may lie there, and y+ would be wrong."
        for own in components
        if own.y_plus - _SUSPECT_SIGMA * own.y_plus_err > _MOST_Y_PLUS
        and any(other.y_plus < 0.7 * own.y_plus for other in components)
    ]


def _departure(best: Posterior, name: str, tolerance: float) -> tuple[float, float]:
    """Return how far the data alone put a parameter from its prior, and that in σ.

    The σ includes a ``tolerance``: how far real helium may depart from the prior.
    """
    prior, row = best.model.parameters[name], list(best.values).index(name)
    variance = float(best.covariance[row, row])
    from_data = max(1 - variance / prior.spread**2, 1e-3)
    offset = (best.values[name] - prior.mean) / from_data
    return offset, abs(offset) / math.sqrt(variance / from_data + tolerance**2)
