"""The calibrated fit: the joint model, with errors from the measured noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.core.arrays import BoolArray, FloatArray, gaussian
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.gaussian_fits import channels_in
from yplus_study.fitting.joint_model import (
    JointModel,
    Solution,
    Values,
    components,
    line_shapes,
    parameters,
    profile,
)
from yplus_study.fitting.lines import (
    DETECTION_SIGMA,
    MIN_ERROR,
    Fit,
    LineFit,
    Ratio,
    upper_limit,
)
from yplus_study.fitting.stack import Stack
from yplus_study.uncertainty.bootstrap import BlockBootstrap
from yplus_study.uncertainty.noise_bias import noise_bias

#: The model describes a real hydrogen profile to about this fraction. Without it, a very
#: bright line would bend the baseline to fit details of its own shape.
_PROFILE_TOLERANCE = 0.01
#: A line is fitted out to this many hydrogen FWHM, even between the baseline windows.
_LINE_REACH = 2.2
#: Two each way, because an odd and an even order often give nearly the same answer.
_NEIGHBOURING_ORDERS = 2


@dataclass(frozen=True)
class _Problem:
    """The joint model of one average, and the units that it works in."""

    model: JointModel
    hydrogen: LineFit
    noise_bias: FloatArray

    def solve(self, intensity: FloatArray, order: int, start: Values | None = None) -> Solution:
        return self.model.solve((intensity - self.noise_bias) / self.hydrogen.peak, order, start)


def fit(stack: Stack) -> Fit:
    """Fit the joint model of all the lines and the baseline, and propagate the noise to y+."""
    average, first, noise, recipe = stack.average, stack.first_fit, stack.noise, stack.recipe
    spectra, catalog, selection = stack.alignment.spectra, stack.catalog, stack.selection
    # What the noise is expected to add, for having also set the centroids, weights and selection.
    bias = noise_bias(spectra, catalog, selection, average.velocity_kms, stack.correlation, recipe)
    resample = None
    if recipe.error == "bootstrap":
        resample = BlockBootstrap.of(stack.alignment, selection.rows, stack.weight, catalog, recipe)
    assert first.hydrogen is not None
    helium_fwhm = recipe.helium_width_ratio * first.hydrogen.fwhm_kms
    template = gaussian(average.velocity_kms, 1.0, recipe.helium_offset_kms, helium_fwhm)
    # Scaled to the noise on the scale of a line, so that χ² weighs rightly against the priors.
    variance = (
        noise.variance_inflation(average, template) * (average.rms / first.hydrogen.peak) ** 2
    )
    problem = _Problem(_model(average, first, variance, recipe), first.hydrogen, bias)
    peak, order = first.hydrogen.peak, recipe.baseline_order
    best = problem.solve(average.intensity, order)

    def error(slopes: Values) -> float:
        """The 1σ error of a quantity with these derivatives: the noise, and the priors' share."""
        direction = np.array([slopes.get(name, 0.0) for name in best.values])
        variance = noise.variance(direction @ best.sensitivity / peak)
        return math.sqrt(variance + np.sum((direction @ best.prior_sensitivity) ** 2))

    def refit(intensity: FloatArray, order: int = order) -> float:
        filled = np.where(np.isfinite(intensity), intensity, average.intensity)
        return float(problem.solve(filled, order, best.values).values["y_plus"])

    value = float(best.values["y_plus"])
    statistical = resample(refit) if resample else error({"y_plus": 1.0})
    statistical = max(statistical, MIN_ERROR)
    orders = range(max(order - _NEIGHBOURING_ORDERS, 0), order + _NEIGHBOURING_ORDERS + 1)
    by_order = [value if n == order else refit(average.intensity, n) for n in orders]
    systematic = float(np.std(by_order, ddof=1))
    total = math.hypot(statistical, systematic)
    ratio = Ratio(
        value,
        statistical,
        value >= DETECTION_SIGMA * total,
        upper_limit(value, total),
        systematic,
        best.sensitivity[best.row("y_plus")] / peak,
    )

    model = peak * (best.baseline + best.lines) + bias
    residual = average.intensity - model
    line_free = channels_in(average, *recipe.baseline_windows)
    rms = math.sqrt(np.sum(residual[line_free] ** 2) / (line_free.sum() - order - 1))
    hydrogen, helium = _line_fits(best, first.hydrogen, error)
    notes = _warnings(best, problem.model, residual / peak, ratio)
    notes += resample.warnings if resample else []
    return Fit(peak * best.baseline, model, rms, hydrogen, helium, ratio, tuple(notes))


def noise_for_error(error: float, average: Average, first: Fit, recipe: Recipe) -> float:
    """The white noise per channel, over the hydrogen peak, that gives y+ a certain error.

    Only the hydrogen line and the grid of the average are used. Helium is taken to be at 6σ.
    """
    noise = error
    for _ in range(4):
        model = _model(average, first, np.full(len(average.velocity_kms), noise**2), recipe)
        start = {name: parameter.start for name, parameter in model.parameters.items()}
        start["y_plus"] = 6 * error
        best = model.solve(profile(model.velocity, components(start)), recipe.baseline_order, start)
        found = np.hypot(
            noise * np.linalg.norm(best.sensitivity[best.row("y_plus")]),
            np.linalg.norm(best.prior_sensitivity[best.row("y_plus")]),
        )
        noise *= error / float(found)
    return noise


def _model(average: Average, first: Fit, variance: FloatArray, recipe: Recipe) -> JointModel:
    """The model for channels of a given variance, in units of the hydrogen peak."""
    assert first.hydrogen is not None
    velocity, fwhm = average.velocity_kms, first.hydrogen.fwhm_kms
    outline = gaussian(velocity, 1.0, 0.0, fwhm) + gaussian(velocity, 0.2, 0.0, 2.5 * fwhm)
    sigma = np.sqrt(variance + (_PROFILE_TOLERANCE * outline) ** 2 + MIN_ERROR**2)
    fitted = _fitted_channels(average, first, sigma, recipe)
    free = parameters(first.hydrogen, recipe)
    carbon = recipe.carbon_offset_kms
    if carbon is None or np.sum(fitted & (np.abs(velocity - carbon) < 0.15 * fwhm)) < 1:
        free = {name: p for name, p in free.items() if not name.startswith("carbon")}
    return JointModel(velocity / fwhm, fitted, sigma, free)


def _fitted_channels(average: Average, first: Fit, sigma: FloatArray, recipe: Recipe) -> BoolArray:
    """The windows, and the flanks of the lines in the gaps between them.

    A gap may have been left for another line, so a flank of hydrogen that rises again is left out.
    """
    assert first.hydrogen is not None
    velocity, fwhm = average.velocity_kms, first.hydrogen.fwhm_kms
    reach, helium = _LINE_REACH * fwhm, recipe.helium_offset_kms
    helium_reach = 0.75 * reach * recipe.helium_width_ratio
    lines = [(helium - helium_reach, helium + helium_reach)]
    if recipe.carbon_offset_kms is not None:
        lines.append(
            (recipe.carbon_offset_kms - 0.75 * fwhm, recipe.carbon_offset_kms + 0.75 * fwhm)
        )
    windows = (recipe.hydrogen_window, recipe.helium_window, *recipe.baseline_windows)
    fitted = channels_in(average, *windows, *lines)
    line = (average.intensity - first.baseline) / first.hydrogen.peak
    size = max(1, round(fwhm / 4 / average.step_kms))
    for side in (-1, 1):
        near = channels_in(average, (-reach, reach)) & (side * velocity > 0)
        flank = np.flatnonzero(near)[::side]
        outer = flank[~fitted[flank]]
        if len(outer) >= size:
            smooth = np.convolve(line[outer], np.ones(size) / size, "valid")
            rise = np.max(smooth - np.minimum.accumulate(smooth))
            if rise > max(0.03, 7 * np.median(sigma[outer]) / math.sqrt(size)):
                continue
        fitted[outer] = True
    return fitted


def _line_fits(
    best: Solution, unit: LineFit, error: Callable[[Values], float]
) -> tuple[LineFit, LineFit]:
    step = 1e-4
    shapes = line_shapes(best.values)
    moved = {name: line_shapes(best.values | {name: x + step}) for name, x in best.values.items()}
    slopes = [
        {name: (other[i] - shape) / step for name, other in moved.items()}
        for i, shape in enumerate(shapes)
    ]
    hydrogen, helium = (
        LineFit(
            float(unit.peak * shapes[i]),
            unit.peak * error(slopes[i]),
            float(unit.fwhm_kms * shapes[i + 1]),
            float(unit.fwhm_kms * shapes[i + 2]),
            unit.fwhm_kms * error(slopes[i + 2]),
        )
        for i in (0, 3)
    )
    return hydrogen, helium


def _warnings(best: Solution, model: JointModel, residual: FloatArray, ratio: Ratio) -> list[str]:
    notes = []
    if not best.converged:
        notes.append("The fit did not converge. Check the figure, the windows and baseline.order.")
    # Bins of a third of a line width show misfits that single channels hide.
    bins = np.floor(3 * model.velocity[model.fitted]).astype(int)
    counts = np.bincount(bins - bins.min())
    sums = np.bincount(bins - bins.min(), (residual / model.sigma)[model.fitted])
    reduced = float(np.mean(sums[counts > 0] ** 2 / counts[counts > 0]))
    if reduced > 1 + 6 * math.sqrt(2 / np.count_nonzero(counts)):
        notes.append(
            f"Poor fit: on the scale of a line the residuals are {math.sqrt(reduced):.1f} times "
            "the noise, which y_plus_err does not cover. Check the figure for other lines or "
            "ripples, and baseline.order and baseline.windows."
        )
    if best.on_bounds:
        notes.append(
            f"The fit ended on a bound of: {', '.join(best.on_bounds)}. The model may not suit "
            "these lines. Check the figure, the windows and the settings under lines."
        )
    if ratio.baseline_error is not None and ratio.baseline_error > 2 * ratio.error:
        notes.append(
            "The baseline dominates: y+ moves with baseline.order by more than twice its "
            "statistical error. Quote y_plus_err_baseline too."
        )
    return notes
