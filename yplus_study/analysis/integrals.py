"""What else the spectra of another line give: a flux, and a ratio to their tracer.

Each is one more average of the same spaxels, made by the same stages with other weights or of
another cube. ``docs/other-lines.md`` describes them.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import YPlusError
from yplus_study.core.notice_kinds import NO_TRACER_RATIO
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.integral import Integral
from yplus_study.measurement.pipeline import Prepared, add_up, fit, weigh, with_integral_of_all
from yplus_study.measurement.result import FittedAverage, Measurement
from yplus_study.measurement.summary import plain_values
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.settings.recipe import Recipe


class FurtherInputs(NamedTuple):
    """A tracer's cube at the same spaxels, and what each spectrum adds to a flux in Jy per unit."""

    tracer: Prepared | None = None
    flux_weight: FloatArray | None = None

    def take(self, rows: IntArray) -> "FurtherInputs":
        """Return the same for some of the spectra, such as those of one bin."""
        weight = None if self.flux_weight is None else self.flux_weight[rows]
        return FurtherInputs(self.tracer.take(rows) if self.tracer else None, weight)


def with_window_of(tracer: Prepared | None, recipe: Recipe) -> Recipe:
    """Return a recipe whose line has the tracer's window, if it is too faint to show its own."""
    if not tracer or recipe.quantity.is_ratio or recipe.hydrogen_window:
        return recipe
    with suppress(YPlusError):
        line = weigh(tracer, _for_tracer(recipe)).recipe.windows.hydrogen
        return replace(recipe, fitted_windows={"hydrogen": line})
    return recipe


def further_integrals(
    spectra: Spectra, result: Measurement, inputs: FurtherInputs, asked: Recipe
) -> tuple[dict[str, Any], list[Notice]]:
    """Return the flux and the ratio to the tracer for ``result.json``, and why any is missing.

    ``asked`` is the recipe that gave the result, before its windows were fitted to these spectra.
    """
    if result.recipe.quantity.is_ratio or not math.isfinite(result.integral.value):
        return {}, []
    data, used = Prepared(spectra, result.catalog), result.weight * result.used

    def mean_with(weight: FloatArray) -> Integral:
        if np.allclose(weight / weight.max(), used / used.max(), rtol=1e-6, atol=0):
            return result.integral
        return _averaged(data, weight, asked, result.correlation).integral

    numbers, notices = dict[str, float](), list[Notice]()
    if inputs.flux_weight is not None:
        weight = np.where(result.catalog.usable(None), inputs.flux_weight, 0.0)
        numbers |= Integral(*(float(weight.sum()) * x for x in mean_with(weight))).summary("flux")
    if tracer := inputs.tracer:
        # A ratio is that of the spaxels in which both lines have data.
        both, ratio = used * tracer.catalog.usable(None), Integral()
        value, error = integral = _of_tracer(tracer, both, asked, notices)
        if abs(value) > 0 and integral.is_noise:
            notices.append(NO_TRACER_RATIO("noise"))
        elif not notices:
            line = mean_with(both)
            ratio = Integral(
                line.value / value, math.hypot(line.error, line.value * error / value) / abs(value)
            )
        numbers |= {"tracer_integral": value, "tracer_integral_err": error}
        numbers |= ratio.summary("tracer_ratio")
    return plain_values(numbers), notices


def _averaged(
    prepared: Prepared,
    weight: FloatArray,
    recipe: Recipe,
    correlation: ChannelCorrelation | None = None,
) -> FittedAverage:
    """Average spectra with given weights."""
    recipe = replace(recipe, selection="all", max_components=None)
    catalog = replace(prepared.catalog, weight=weight / (weight.max() or 1))
    weighted = weigh(prepared._replace(catalog=catalog), recipe, correlation)
    return with_integral_of_all(fit(add_up(weighted).selected, weighted.recipe), weighted, recipe)


def _for_tracer(recipe: Recipe) -> Recipe:
    """A tracer may have other lines where the data have none, so it finds its own baseline."""
    plain = replace(recipe, weighting="uniform", selection="all", max_components=None)
    return replace(plain, baseline_windows=None, fitted_windows={})


def _of_tracer(
    tracer: Prepared, weight: FloatArray, recipe: Recipe, notices: list[Notice]
) -> Integral:
    """Return the tracer's integral. If it has none, add a notice that says why."""
    try:
        fitted = _averaged(tracer, weight, _for_tracer(recipe))
    except YPlusError as error:
        notices.append(NO_TRACER_RATIO("failed", reason=str(error)))
        return Integral()
    if math.isnan(fitted.integral.error):
        notices.append(NO_TRACER_RATIO("failed", reason=" ".join(fitted.warnings)))
    return fitted.integral
