"""Doubts about a calibrated fit, in words."""

import math
from collections.abc import Sequence

import numpy as np

from yplus_study.core.transitions import ON_HELIUM_KMS
from yplus_study.fitting.joint_model import JointFit, Posterior
from yplus_study.fitting.line_model import is_on_helium
from yplus_study.fitting.lines import ComponentFit, LineFit, Ratio

#: Helium and hydrogen in one H II region differ in velocity by about this much, at most.
_CENTRE_TOLERANCE_KMS = 0.4
#: Helium is mostly within this share of the width that follows from hydrogen's.
_WIDTH_TOLERANCE = 0.08
#: Helium is suspect when its centre or width is this many σ from what is expected.
_SUSPECT_SIGMA = 3.0
#: Hardly any gas in the Galaxy has a higher y+.
_MOST_Y_PLUS = 0.12
#: Hydrogen is this wide at 4,000 K from its temperature alone, and no H II region is cooler.
_NARROWEST_KMS = 13.5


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
        and min(best.values[name] - prior.low, prior.high - best.values[name]) < 1e-3 * size
    ]
    if on_bounds:
        notes.append(
            f"The fit ended on a bound of: {', '.join(dict.fromkeys(on_bounds))}. The model may "
            "not suit these lines. Check the figure, the windows and the settings under lines."
        )
    gas = [zone.expected for zone in best.model.zones if zone.expected]
    has_other_cause = any(is_on_helium(own.centre_kms, joint.recipe) for own in gas)
    if (ratio.baseline_error or 0.0) > 2 * ratio.error and not has_other_cause:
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
        notes += _not_helium(best, components[0].hydrogen) or _too_much_helium(components)
    return notes


def misfit(joint: JointFit, best: Posterior) -> float:
    """Return the residuals over the noise on the scale of a line, or 1 if chance explains them."""
    # Bins of a third of a line width show misfits that single channels hide.
    bins = np.floor(3 * joint.data.velocity_kms / best.model.fwhm_kms).astype(int)
    counts = np.bincount(bins - bins.min())
    sums = np.bincount(bins - bins.min(), best.residual / joint.data.sigma)
    reduced = float(np.mean(sums[counts > 0] ** 2 / counts[counts > 0]))
    return math.sqrt(reduced) if reduced > 1 + 5 * math.sqrt(2 / np.count_nonzero(counts)) else 1.0


def _not_helium(best: Posterior, hydrogen: LineFit) -> list[str]:
    notes, priors = [], best.model.parameters
    shift, shift_sigma = _departure(best, "helium_centre", _CENTRE_TOLERANCE_KMS)
    tolerance = _WIDTH_TOLERANCE if best.model.is_thermal else priors["helium_width"].spread
    width, width_sigma = _departure(best, "helium_width", tolerance)
    signs = [f"lies {shift:+.1f} km/s from helium's centre"] * (shift_sigma > _SUSPECT_SIGMA)
    signs += [f"has {math.exp(width):.2g} times helium's width"] * (width_sigma > _SUSPECT_SIGMA)
    if signs:
        notes.append(
            f"The line at helium's place {' and '.join(signs)}, so it may not be helium alone. "
            "Hydrogen at another velocity, or another line, may lie there, and y+ would be wrong."
        )
    if hydrogen.fwhm_kms + 3 * hydrogen.fwhm_err_kms < _NARROWEST_KMS:
        notes.append(
            f"The line is {hydrogen.fwhm_kms:.3g} km/s wide, too narrow for a recombination line "
            "of ionised gas, so what lies at helium's place is not helium. For another kind of "
            "line, use method=average_only."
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
