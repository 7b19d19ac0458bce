"""How a finished fit responds to what it may share with other fits, and what it shows of that.

Two things are shared: a baseline, and the error in the width that is expected of helium. Both are
too weak for one sightline to measure, and neither averages down. Near the best fit the model is
linear in them, so many fits can be corrected together without fitting any again.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray
from yplus_study.fitting.calibrated.estimates import Estimates
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior, evaluate
from yplus_study.fitting.calibrated.line_model import LineModel, split
from yplus_study.fitting.calibrated.terms import USUAL_Y_PLUS, Values
from yplus_study.preparation.field.line_maps import REACH_FWHM, height_filter

#: The null test looks at the first of these multiples of helium's offset that the fit covers. The
#: first is beyond carbon, where a Galactic sightline seldom has other gas.
_NULL_PLACES = (1.85, -1.0)


class Reading(NamedTuple):
    """One y+ of a fit.

    ``expected_error`` is the error that it would have if helium had its usual strength and shape.
    The fitted error rises with the fitted y+, so a mean that was weighted by it would read low.
    ``response`` is the change of y+ per unit of each shared term. The last of those is the
    logarithm of helium's true width over the one that was expected.
    """

    y_plus: float
    error: float
    expected_error: float
    response: FloatArray


class Linearised(NamedTuple):
    """The y+ of a whole fit, of each cloud, and at ``null_kms``, where there is no helium.

    The fit's residuals give the shared terms c the likelihood
    ``exp(pull · c − c · curvature · c / 2)``. ``line_noise`` is its noise over a line's width.
    """

    total: Reading
    clouds: list[Reading]
    null: Reading
    null_kms: float
    curvature: FloatArray
    pull: FloatArray
    line_noise: float


class _Problem:
    """A fit as linear least squares. Its rows are the bins, and then the priors."""

    def __init__(
        self, joint: JointFit, model: LineModel, slopes: FloatArray, baseline: FloatArray
    ) -> None:
        self._sigma, self._whitener = joint.data.sigma[:, None], joint.whitener(baseline)
        self._priors = np.diag(1 / model.priors[1])
        self.design = self.rows(slopes, self._priors)

    def rows(self, of_bins: FloatArray, of_priors: FloatArray | None = None) -> FloatArray:
        """Return columns over their errors, and without what the baseline takes of them."""
        scaled, (left, right) = of_bins / self._sigma, self._whitener
        if of_priors is None:
            of_priors = np.zeros((len(self._priors), scaled.shape[1]))
        return np.vstack([scaled - left @ (right @ scaled), of_priors])


def linearise(estimates: Estimates, ratio_error: float, basis: FloatArray) -> Linearised:
    """Linearise a fit. ``basis`` is the shared baseline's (bin, term), in the data's unit."""
    joint, best = estimates.joint, estimates.best
    model, solution, helium = best.model, best.solution, best.model.helium
    width = best.row(helium.log_width)
    basis = basis / estimates.scale * (joint.recipe.baseline_model == "flexible")
    # A width that the user has set is not second-guessed.
    per_width = -("helium_width" not in joint.recipe.priors) / helium.log_width.spread
    by_width = per_width * best.prior_sensitivity[:, width]
    of_gas = _taken_for_gas(joint, best, basis)
    by_term = np.column_stack(
        [best.sensitivity @ basis + best.prior_sensitivity @ of_gas, by_width]
    )

    usual = best.values | {x: x.mean for x in helium.parameters}
    usual |= {part.y_plus: 0.0 for part in model.further} | {model.main.y_plus: USUAL_Y_PLUS}
    # Carbon is held only where noise has made it negative, which must not pass for a shared dip.
    free = replace(model, pinned=())
    flexible = np.hstack([best.best_hypothesis, joint.polynomial])
    design = _Problem(joint, free, joint.in_bins(free, usual)[1], flexible).design
    expected = np.linalg.pinv(design / (size := np.linalg.norm(design, axis=0) + 1e-30))
    expected /= size[:, None]

    def reading(value: float, error: float, slopes: FloatArray, gain: FloatArray) -> Reading:
        variance = abs((gain @ expected) @ (slopes @ expected))
        return Reading(value, error, math.sqrt(variance), gain @ by_term)

    value, slopes = split(model.total_y_plus(estimates.stepped, joint.span_kms))
    mean, spread = free.priors[:2]

    def columns(values: Values, lines: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The shared terms in the bins and the priors, with the residuals as a last column."""
        of_priors = np.column_stack([of_gas, 0 * mean, (mean - list(values.values())) / spread])
        of_priors[width, -2] = per_width
        return np.column_stack([basis, 0 * lines, joint.data.intensity - lines]), of_priors

    null_kms, shape = _null_line(joint, free, usual)

    as_fitted = _Problem(joint, free, solution.jacobian, best.best_hypothesis)
    line = _left_by(as_fitted.design, as_fitted.rows(shape))[:, 0]
    weight = float(line @ line) if math.isfinite(null_kms) else math.nan
    *response, null = line @ as_fitted.rows(*columns(solution.values, solution.lines)) / weight

    # What the sightline's own baseline took for structure is evidence of the shared one.
    orders = joint.polynomial if best.has_polynomial else joint.plain
    point = _with_expected_shape(best)
    at_point, jacobian = joint.in_bins(free, point)
    plain = _Problem(joint, free, jacobian, np.hstack([orders, joint.stripes]))
    lines = np.hstack([plain.design, plain.rows(shape)]) if weight > 0 else plain.design
    left = _left_by(lines, plain.rows(*columns(point, at_point)))
    smooth = np.linalg.qr(_left_by(lines, plain.rows(joint.basis(joint.data.velocity_kms))))[0]
    # But a baseline that is far worse than the noise is mostly the sightline's own.
    doubt = max(float(np.mean((left[:, -1] @ smooth) ** 2)) - 1, 1.0)
    products = left[:, :-1].T @ left / doubt
    return Linearised(
        total=reading(float(value), ratio_error, slopes, slopes),
        clouds=[reading(*cloud) for cloud in estimates.y_plus_of_clouds],
        null=Reading(null, weight**-0.5, weight**-0.5, np.array(response)),
        null_kms=null_kms,
        curvature=products[:, :-1].astype(np.float32),
        pull=products[:, -1],
        line_noise=estimates.scale * joint.data.line_noise * math.sqrt(doubt),
    )


def _with_expected_shape(best: Posterior) -> Values:
    """Return the values that a fit would have if helium's centre and width were as expected.

    Noise that widens helium raises its fitted area too. Around the best fit it would count for more
    than noise that narrows helium, and many faint sightlines would show it too wide.
    """
    shape = best.model.helium.parameters
    rows, point = [*map(best.row, shape)], np.array(list(best.values.values()))
    to_prior = [x.mean for x in shape] - point[rows]
    point += best.covariance[:, rows] @ np.linalg.solve(
        best.covariance[np.ix_(rows, rows)], to_prior
    )
    return dict(zip(best.values, point.clip(*best.model.priors[2:]), strict=True))


def _taken_for_gas(joint: JointFit, best: Posterior, basis: FloatArray) -> FloatArray:
    """Return how far each shared term moves the mean of each prior, in units of its spread.

    The other gas that a fit expects was found in its tile's faint spaxels, where a crest of the
    shared baseline looks the same. So whatever all the tiles show of that baseline is taken out of
    the expected gas too, and only the rest counts as an arm.
    """
    moved = np.zeros((len(best.values), basis.shape[1]))
    for part in best.model.further:
        if gas := part.expected:
            offset = joint.data.velocity_kms - gas.centre_kms
            near = np.abs(offset) < REACH_FWHM * gas.fwhm_kms
            area = GAUSSIAN_AREA * gas.fwhm_kms * height_filter(offset[near], gas.fwhm_kms)
            share = area @ basis[near] / best.values[part.main.area]
            moved[best.row(part.area)] = share / part.area.spread
    return moved


def _left_by(design: FloatArray, columns: FloatArray) -> FloatArray:
    """Return what is left of some columns once a design has fitted them."""
    fitted = np.linalg.qr(design)[0]
    return np.asarray(columns - fitted @ (fitted.T @ columns))


def _null_line(joint: JointFit, model: LineModel, usual: Values) -> tuple[float, FloatArray]:
    """Return the velocity of the null test, and helium with a y+ of 1 there, as (bin, 1)."""
    data, offset, width = joint.data, joint.recipe.helium_offset_kms, model.fwhm_kms
    for place in offset * np.array(_NULL_PLACES):
        around = place + width * np.array([-1.5, -0.5, 0, 0.5, 1.5])
        if np.abs(data.velocity_kms - around[:, None]).min(axis=1).max() < width / 2:
            values, velocity = usual | {model.main.y_plus: 1.0}, data.velocity_kms - place + offset
            line = evaluate(model, values, velocity, data.blur_kms2, model.rows("helium"))[0]
            return float(place), (data.response * line)[:, None]
    return math.nan, np.zeros((len(data.velocity_kms), 1))
