"""What else the spectra of another line give: a plain mean, a flux, and a ratio to their tracer.

Each is one more average of the same spaxels, made by the same stages with other weights or of
another cube. ``docs/other-lines.md`` describes them.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Origin
from yplus_study.core.errors import YPlusError
from yplus_study.core.methods import AVERAGE_ONLY
from yplus_study.core.notice_kinds import (
    INTEGRAL_INCOMPLETE,
    INTEGRAL_WITHOUT_ERROR,
    NO_BASELINE,
    SIGNAL_LEFT_OUT,
    WEIGHTING_MOVES_INTEGRAL,
)
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.integral import Integral, integral_bias
from yplus_study.measurement.pipeline import Prepared, add_up, fit, weigh
from yplus_study.measurement.result import FittedAverage, Measurement
from yplus_study.measurement.summary import plain_values
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.preparation.noise.spatial import correlation_length

#: A weighting or a cut is worth a warning if it changes the signal by more than this share, and by
#: more than this many σ.
_LARGE_SHARE, _SIGMA = 0.1, 3.0
#: With fewer channels beyond the emission, a spectrum takes its level from the average.
_FEWEST_FOR_A_LEVEL = 8
#: These notices about the tracer's average put its integral in doubt.
_OF_THE_TRACER = INTEGRAL_INCOMPLETE, INTEGRAL_WITHOUT_ERROR, NO_BASELINE


class FurtherInputs(NamedTuple):
    """A tracer's cube at the same spaxels, and what each spectrum adds to a flux in Jy per unit."""

    tracer: Prepared | None = None
    flux_weight: FloatArray | None = None

    def take(self, rows: IntArray) -> "FurtherInputs":
        """Return the same for some of the spectra, such as those of one bin."""
        weight = None if self.flux_weight is None else self.flux_weight[rows]
        return FurtherInputs(self.tracer.take(rows) if self.tracer else None, weight)


def further_integrals(
    spectra: Spectra, result: Measurement, inputs: FurtherInputs
) -> tuple[dict[str, Any], list[Notice]]:
    """Return the flux and the ratio to the tracer for ``result.json``, and any doubts."""
    if result.fit.ratio or not math.isfinite(result.integral.value):
        return {}, []
    data, used = Prepared(spectra, result.catalog), result.weight * result.used
    made = [(used, result.integral)]

    def mean_with(weight: FloatArray) -> Integral:
        for earlier, integral in made:
            if np.allclose(weight / weight.max(), earlier / earlier.max(), rtol=1e-6, atol=0):
                return integral
        made.append((weight, _averaged(data, weight, result, result.correlation).integral))
        return made[-1][1]

    numbers, notices = dict[str, float](), []
    plain = mean_with(np.where(result.weight > 0, 1.0, 0.0))
    if abs(result.integral.value - plain.value) > max(
        _LARGE_SHARE * abs(plain.value), _SIGMA * plain.error
    ):
        moved = {"weighted": result.integral.value, "plain": plain.value, "error": plain.error}
        notices.append(WEIGHTING_MOVES_INTEGRAL(**moved))
    if inputs.flux_weight is not None:
        weight = np.where(result.catalog.usable(None), inputs.flux_weight, 0.0)
        numbers |= Integral(*(float(weight.sum()) * x for x in mean_with(weight))).summary("flux")
    if inputs.tracer:
        tracer, doubts = _of_tracer(inputs.tracer, used, result)
        numbers |= {"tracer_integral": tracer.value, "tracer_integral_err": tracer.error}
        numbers |= _ratio(result.integral, tracer).summary("tracer_ratio")
        notices += doubts
    return plain_values(numbers), notices


def _averaged(
    prepared: Prepared,
    weight: FloatArray,
    result: Measurement,
    correlation: ChannelCorrelation | None = None,
) -> FittedAverage:
    """Average spectra with given weights, in the windows of a measurement."""
    recipe = replace(result.recipe, method=AVERAGE_ONLY.name, selection="all", max_components=None)
    weighted = prepared._replace(catalog=replace(prepared.catalog, weight=weight / weight.max()))
    return fit(add_up(weigh(weighted, recipe, correlation)).selected, recipe)


def _of_tracer(
    tracer: Prepared, weight: FloatArray, result: Measurement
) -> tuple[Integral, list[Notice]]:
    """The tracer's own noise chose its spaxels and set their shifts, which is corrected for."""
    try:
        fitted = _averaged(tracer, weight, result)
    except YPlusError:
        return Integral(), []
    doubts = [x.about("The tracer") for x in fitted.notices if x.kind in _OF_THE_TRACER]
    value, error = fitted.integral
    return Integral(value - integral_bias(fitted.given), error), doubts


def _ratio(line: Integral, tracer: Integral) -> Integral:
    if tracer.is_noise or not tracer.value > 0:
        return Integral()
    ratio = line.value / tracer.value
    return Integral(ratio, math.hypot(line.error, ratio * tracer.error) / tracer.value)


def left_out_notices(spectra: Spectra, result: Measurement) -> list[Notice]:
    """Whether much of the signal lies in spectra that were left out of an integral.

    Those may have no known velocity. So they are summed as they were read, over all the velocities
    at which the averaged ones have their lines.
    """
    if result.fit.ratio or not result.integral.value > 0:
        return []
    catalog, window = result.catalog, result.recipe.hydrogen_window
    reasons = catalog.exclusions(result.recipe.component_limit)
    unplaced = "no_line" if catalog.origin.shows_lines else "no_velocity"
    left_out = {unplaced: reasons["no_line"], "blends": reasons["too_many_components"]}
    if not any(rows.any() for rows in left_out.values()) or catalog.origin is Origin.SOURCES:
        return []
    kept = np.flatnonzero(result.weight > 0)
    reach_kms = np.quantile(catalog.centre_kms[kept], [0.01, 0.99]) + window
    sums, variances = _unaligned_sums(spectra, reach_kms, result)
    total = sums[~reasons["no_data"]].sum()
    notices = []
    for case, marked in left_out.items():
        if len(rows := np.flatnonzero(marked)) and sums[rows].sum() > _LARGE_SHARE * total > 0:
            shared = 1 + 2 * np.pi * correlation_length(spectra, rows) ** 2
            if sums[rows].sum() > _SIGMA * math.sqrt(shared * variances[rows].sum()):
                share = min(sums[rows].sum() / total, 1.0)
                notices.append(SIGNAL_LEFT_OUT(case, share=share, count=len(rows)))
    return notices


def _unaligned_sums(spectra: Spectra, reach_kms: FloatArray, result: Measurement) -> FloatArray:
    """Return each spectrum's sum between two velocities, above its level, and the variance."""
    rows = np.flatnonzero(result.catalog.rms > 0)
    usual_level, sums = result.fit.baseline[result.average.zero], np.zeros((2, len(spectra)))
    for part, block in spectra.blocks(rows, "Summing what was left out"):
        velocity, has_data = spectra.velocities_kms(rows[part]), np.isfinite(block)
        inside = has_data & (velocity >= reach_kms[0]) & (velocity <= reach_kms[1])
        n_in, n_out = inside.sum(axis=1), np.sum(has_data & ~inside, axis=1)
        has_level = (n_out >= _FEWEST_FOR_A_LEVEL) & result.recipe.has_baseline
        n_out = np.where(has_level, n_out, np.inf)
        level = np.sum(block, axis=1, where=has_data & ~inside, dtype=float) / n_out
        level = np.where(has_level, level, usual_level)
        step, rms = spectra.step_kms[rows[part]], result.catalog.rms[rows[part]]
        sums[0, rows[part]] = step * (np.sum(block, 1, float, where=inside) - n_in * level)
        sums[1, rows[part]] = (
            (step * rms) ** 2 * result.correlation.width * n_in * (1 + n_in / n_out)
        )
    return sums
