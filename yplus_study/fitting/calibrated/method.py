"""The calibrated fit: every component and the baseline together, with measured errors."""

import math
from dataclasses import replace

import numpy as np

from yplus_study.averaging.average import Average, channels_in
from yplus_study.averaging.baseline import fit_baseline
from yplus_study.averaging.noise.shape import LEAST_SPECTRA, variance_of_residuals
from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray, gaussian
from yplus_study.core.errors import require
from yplus_study.core.notices import Notice
from yplus_study.fitting.calibrated.binning import bin_average
from yplus_study.fitting.calibrated.doubts import (
    error_from_doubts,
    feature_notices,
    fit_notices,
    goodness_of_fit,
    helium_departures,
    hidden_gas_notices,
    hidden_helium_notices,
    misfit,
    noise_notices,
    trough_notices,
)
from yplus_study.fitting.calibrated.estimates import Estimates, without_shape_bias
from yplus_study.fitting.calibrated.feature_search import without_negative_carbon
from yplus_study.fitting.calibrated.joint_model import JointFit, Posterior, Solution, evaluate
from yplus_study.fitting.calibrated.line_model import LineModel, split
from yplus_study.fitting.calibrated.odds import Odds
from yplus_study.fitting.calibrated.search import best_fit
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.gaussian_fits import (
    MIN_LINE_CHANNELS,
    no_hydrogen,
    require_baseline,
    require_helium_channels,
)
from yplus_study.fitting.lines import DETECTION_SIGMA, MIN_ERROR, Ratio, upper_limit
from yplus_study.settings.recipe import Recipe

#: A line that is this many times the rms is not fitted to within its noise.
_BRIGHT = 30.0
#: A fit whose hydrogen has this many times the area of the first guess has run away.
_MOST_AREA = 1e3
#: Coverage is even if this share of the weight has data around helium.
_EVEN_COVERAGE = 0.93


def fit(given: FitInput) -> Fit:
    """Fit the joint model of all the lines and the baseline, and propagate the noise to y+."""
    found = _fit(given, given.relative_variance)
    if given.sums.n_spectra >= LEAST_SPECTRA or np.ptp(given.relative_variance):
        return found
    # Too few spectra to compare with each other show their noise in the residuals.
    width = given.sums.correlation.width
    residual = (given.average.intensity - found.model) / given.average.rms
    residual[np.abs(found.model - found.baseline) > _BRIGHT * given.average.rms] = np.nan
    relative = variance_of_residuals(residual, given.average.velocity_kms, width, given.recipe)
    return _fit(given, relative) if np.ptp(relative) else found


def _fit(given: FitInput, relative_variance: FloatArray) -> Fit:
    """Fit an average whose channels have the variance of the line-free ones times these factors."""
    average, recipe, velocity = given.average, given.recipe, given.average.velocity_kms
    line, fwhm, peak = _first_look(given)
    bias = given.bias
    # Scaled to the noise on the scale of a line, so that χ² weighs rightly against the priors.
    template = gaussian(velocity, 1.0, recipe.helium_offset_kms, 0.8 * fwhm)
    variance = given.noise.variance_inflation(average, template) * (average.rms / peak) ** 2
    variance = variance * relative_variance * given.noise.student_factor + MIN_ERROR**2
    intensity = (average.intensity - bias) / peak
    data = bin_average(average, intensity, variance, line / peak, fwhm, recipe)
    joint = JointFit(data, _for_coverage(average, recipe), given.stripes_rms / peak)
    lines = LineModel.of(
        joint.recipe,
        fwhm,
        data.velocity_kms,
        interlopers=given.interlopers,
        helium_widening=given.helium_widening,
        known_y_plus=given.known_y_plus,
        offset_doubt_kms=given.offset_doubt_kms,
    )
    area = GAUSSIAN_AREA * peak * fwhm
    other_gas = [gas._replace(area=gas.area / area) for gas in given.other_gas]
    free = best_fit(joint, lines, Odds(given.blended_share, given.noise.dof), other_gas)
    require(
        0 < free.values[lines.main.area] < _MOST_AREA,
        recipe.line_names().fill(
            "The fit could not tell {main} from the structure around it, such as the ghosts of "
            "frequency switching or a strong ripple. To see the average, use method=average_only."
        ),
    )

    best = without_negative_carbon(joint, free, DETECTION_SIGMA if given.is_one_of_many else 0.0)
    if recipe.is_helium and recipe.baseline_model == "flexible":
        best = joint.with_weak_features(best.solution)
    best = without_shape_bias(joint, best)
    estimates = Estimates(joint, best, peak)
    ratio, notices = _ratio(given, estimates, relative_variance)
    components, features = estimates.components(Estimates(joint, free, peak)), estimates.features()
    hydrogen, zero_kms = components[0].hydrogen, given.sums.centroid_kms
    notices += feature_notices(features, free, hydrogen, zero_kms)
    notices += hidden_gas_notices(features, components, zero_kms)
    notices += hidden_helium_notices(features, hydrogen, recipe, zero_kms)
    notices += trough_notices(joint, best, zero_kms)
    notices += noise_notices(relative_variance, velocity, recipe)
    basis = joint.whole_basis(velocity)[:, : len(best.coefficients)]
    curves = estimates.curves(velocity) * average.response
    baseline = peak * (basis @ best.coefficients + best.model.steps(best.values, velocity)[0])
    model = baseline + curves.sum(axis=0) + bias
    line_free = channels_in(average, *recipe.windows.baseline)
    squares = np.sum((average.intensity - model)[line_free] ** 2)
    rows = best.model.rows
    kinds = "hydrogen", "helium", "carbon", "sulphur"
    parts = [
        [row for kind in kinds for part in cloud for row in rows(kind, part)]
        for cloud in estimates.clouds
    ]
    parts += [rows("interloper", interloper) for interloper in lines.interlopers]
    baseline_variance = np.sum(basis @ best.coefficient_covariance * basis, axis=1)
    reduced_chi2, p_value = goodness_of_fit(joint, best)
    return Fit(
        baseline=baseline,
        model=model,
        rms=math.sqrt(squares / (line_free.sum() - recipe.polynomial_order - 1)),
        hydrogen=hydrogen,
        helium=components[0].helium,
        ratio=ratio,
        notices=(*fit_notices(joint, best, components, ratio), *notices),
        components=components,
        interlopers=estimates.interlopers(),
        baseline_err=peak * np.sqrt(np.maximum(baseline_variance, 0)),
        parts=tuple(curves[part].sum(axis=0) for part in parts),
        reduced_chi2=reduced_chi2,
        p_value=p_value,
        misfit=misfit(joint, best),
        helium_widening=lines.helium.widening(lines.main, best.values),
        features=features,
        hydrogen_area=estimates.hydrogen_area(),
        unit_helium=estimates.unit_helium(velocity) * average.response,
        helium_misshape=max(sigma for _, sigma in helium_departures(joint, best)),
        estimates=estimates,
    )


def _for_coverage(average: Average, recipe: Recipe) -> Recipe:
    """Free the whole polynomial if the spectra that cover helium are not those that cover the rest.

    Each spectrum's edge or gap leaves a small kink in the baseline, which the evidence cannot see.
    """
    offset = recipe.helium_offset_kms
    near = channels_in(average, (offset - abs(offset) / 2, offset + abs(offset) / 2))
    is_even = average.coverage[near].mean() > _EVEN_COVERAGE
    return recipe if is_even else replace(recipe, least_baseline_order=recipe.polynomial_order)


def _first_look(given: FitInput) -> tuple[FloatArray, float, float]:
    """Return the average minus a first baseline, and the rough FWHM and peak of its hydrogen.

    The last two come from the catalogue, since a blend can defeat a single Gaussian.
    """
    average, recipe = given.average, given.recipe
    require_helium_channels(average, recipe)
    require_baseline(average, recipe)
    line_free = channels_in(average, *recipe.windows.baseline)
    line = (
        average.intensity - fit_baseline(average.intensity, line_free, recipe.polynomial_order)[0]
    )
    window = line[channels_in(average, recipe.windows.hydrogen)]
    require(
        len(window) >= MIN_LINE_CHANNELS and np.ptp(window) > 0,
        no_hydrogen(average, recipe).message(),
    )
    peak, fwhm = given.sums.mean_peak, given.sums.mean_fwhm_kms
    # A catalogue may be on another scale of intensity, so the average has the last word.
    top = max(window.max(), np.ptp(window))
    peak = min(max(peak, top / 2), 2 * top)
    return line, max(fwhm, average.step_kms), float(peak)


def _ratio(
    given: FitInput, estimates: Estimates, relative_variance: FloatArray
) -> tuple[Ratio, list[Notice]]:
    """Return y+ with its errors, and any notice from the bootstrap."""
    best, joint, average = estimates.best, estimates.joint, given.average
    value, slopes = split(best.model.total_y_plus(estimates.stepped, joint.span_kms))
    by_bin = slopes @ best.sensitivity / estimates.scale
    gradient = joint.data.per_channel(by_bin, len(average.velocity_kms))
    variance = given.noise.variance(gradient * np.sqrt(relative_variance))
    noise, notices = math.sqrt(variance * given.noise.student_factor), list[Notice]()
    if given.bootstrap:
        resampled = given.bootstrap(
            lambda other: _refitted(joint, best, (other - average.intensity) / estimates.scale)
        )
        notices = given.bootstrap.notices
        noise = max(noise, resampled) if notices else resampled
    # Where the noise hides the shape of a line, its prior stands in, with an error of its own.
    by_prior = dict(zip(best.values, slopes @ best.prior_sensitivity, strict=True))
    # Other gas differs from place to place as a baseline does, and more time will not lower it.
    expected = (part for part in best.model.further if part.expected)
    of_gas = (x for part in expected for x in (part.area, part.centre, part.log_width))
    other_gas = math.hypot(*(by_prior.pop(parameter) for parameter in of_gas))
    error = max(math.hypot(noise, *by_prior.values()), MIN_ERROR)
    # What a real profile adds to the model's acts on helium as the baseline does.
    profile = (slopes @ best.sensitivity) ** 2 @ (joint.data.sigma**2 - joint.data.noise**2)
    baseline = math.sqrt(max(float(slopes @ best.baseline_covariance @ slopes + profile), 0.0))
    baseline = math.hypot(baseline if given.recipe.baseline_model == "flexible" else 0, other_gas)
    y_plus = float(value)
    doubts = error_from_doubts(joint, best, y_plus, math.hypot(error, baseline))
    baseline = math.hypot(baseline, doubts, given.transitions_error)
    total = math.hypot(error, baseline)
    detected = y_plus >= DETECTION_SIGMA * total
    ratio = Ratio(
        y_plus,
        error,
        detected,
        upper_limit=upper_limit(y_plus, total),
        baseline_error=baseline,
        gradient=gradient,
        relative_rms=np.sqrt(relative_variance),
        stripes_error=min(joint.stripes_error(slopes @ best.sensitivity), baseline),
        other_gas_error=other_gas,
    )
    return ratio, notices


def _refitted(joint: JointFit, best: Posterior, change: FloatArray) -> float:
    """Return y+ from a new fit of the same lines, to the best model plus a change in each channel.

    A resampled average has its own noise on top of the real one. The model takes the place of the
    data, so that twice the noise is not taken for structure in the baseline.
    """
    data = joint.data
    intensity = data.intensity - best.residual + data.per_bin(np.nan_to_num(change))
    other = replace(joint, data=replace(data, intensity=intensity))
    # A resample may show a short ripple that the average does not, and then has other hypotheses.
    hypothesis = best.best_hypothesis if other.structure is joint.structure else other.plain
    found = other.refit_under_best_baseline(other.solve(best.model, best.values, hypothesis))
    return float(found.model.total_y_plus(found.values, joint.span_kms))


def noise_for_error(error: float, average: Average, fwhm_kms: float, recipe: Recipe) -> float:
    """Return the white noise per channel, over the hydrogen peak, that gives y+ a certain error.

    Only the grid of the average is used. Helium is taken to be at 6σ, and the baseline to be clean.
    """
    noise, line = error, gaussian(average.velocity_kms, 1.0, 0.0, fwhm_kms) + 0 * average.intensity
    for _ in range(4):
        data = bin_average(average, line, np.full(len(line), noise**2), line, fwhm_kms, recipe)
        joint = JointFit(data, recipe)
        model = LineModel.of(recipe, fwhm_kms, data.velocity_kms)
        values = model.first_values({model.main.y_plus: 6 * error})
        slopes = evaluate(model, values, data.velocity_kms)[1]
        best = joint.posterior(
            Solution(model, values, data.intensity, slopes, joint.plain, 0, True)
        )
        noise *= error / math.sqrt(best.variance(model.main.y_plus))
    return noise
