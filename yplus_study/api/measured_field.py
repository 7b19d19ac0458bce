"""A request that has been carried out, and the one place where its summary is put together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from astropy.table import Table

from yplus_study.analysis.simulations.injection import Recovery, inject_and_recover
from yplus_study.api.loading.fluxes import flux_weights
from yplus_study.api.loading.sources import control_notices
from yplus_study.api.request import PreparedField, Request, Reuse, prepare_field, with_weights
from yplus_study.core.notices import Notice, notices_summary
from yplus_study.core.progress import watched_by
from yplus_study.core.recipe import Recipe
from yplus_study.io.outputs.products import Products
from yplus_study.io.sky.field import Field
from yplus_study.measurement.distribution import PeakDistribution, fit_distribution
from yplus_study.measurement.integrals import FurtherInputs, further_integrals, with_window_of
from yplus_study.measurement.pipeline import measure_prepared
from yplus_study.measurement.result import FittedAverage, Measurement
from yplus_study.measurement.revisions import FORMAT


@dataclass(frozen=True, repr=False)
class MeasuredField:
    """A request, the field as it was prepared for it, and the measurement.

    The controls, the injections and the distribution of peaks are made when they are first used.
    ``asked`` is the request's recipe, with the window of any tracer.
    """

    request: Request
    preparation: PreparedField
    asked: Recipe
    measurement: Measurement

    @property
    def field(self) -> Field:
        return self.preparation.field

    @cached_property
    def distribution(self) -> PeakDistribution | None:
        """The fits to the brightest peaks of the field."""
        usable, in_hii = self.measurement.selection.ranked, self.field.in_hii
        peak = self.measurement.catalog.peak[usable]
        return fit_distribution(peak, None if in_hii is None else in_hii[usable])

    @cached_property
    def recovery(self) -> Recovery | None:
        """What became of the lines that were injected, if the request asks for any."""
        y_plus, trials = self.request.injection.y_plus, self.request.injection.trials
        if not trials:
            return None
        return inject_and_recover(self.field.spectra, self.measurement, y_plus, trials)

    @cached_property
    def controls(self) -> Table:
        """The integral of each stack of the sources' velocities at random positions."""
        table = Table(names=("integral", "integral_err"))
        stack, weight = self.preparation.stack, self.preparation.weight
        if not (stack and self.request.catalog.controls):
            return table
        # Random positions are summed as the sources were, and not wherever their noise is highest.
        used = self.measurement.recipe
        recipe = replace(used, method="average_only", weighting=used.weight_rule, selection="all")
        recipe = replace(recipe, hydrogen_window=[*used.hydrogen_window], fitted_windows=())
        for apertures in stack.random_apertures(self.request.catalog.controls, recipe.seed, weight):
            with watched_by(None):
                field, prepared = stack.prepare(apertures, recipe)
                if weight is not None:
                    prepared = with_weights(prepared, weight[field.rows], self.request)
                table.add_row(measure_prepared(prepared, recipe).integral)
        return table

    @cached_property
    def further(self) -> FurtherInputs:
        """What the flux and the ratio to the tracer need, if an integral is what was measured."""
        if self.request.recipe.quantity.is_ratio:
            return FurtherInputs()
        stack, catalog = self.preparation.stack, self.measurement.catalog
        weight = stack.flux_weights(catalog) if stack else flux_weights(self.field, catalog)
        return FurtherInputs(self.preparation.tracer, weight)

    @cached_property
    def _further_integrals(self) -> tuple[dict[str, Any], list[Notice]]:
        tracer = self.further.tracer
        given = self.field.spectra, self.measurement, self.further, self.asked
        numbers, notices = further_integrals(*given)
        if tracer:
            numbers |= {"tracer_unit": tracer.spectra.unit}
            notices += tracer.catalog.notices
        return numbers, notices

    @cached_property
    def products(self) -> Products:
        return Products.of(self.measurement, self.field.spectra)

    def summary(self, more: Sequence[Notice] = ()) -> dict[str, Any]:
        """Return the content of ``result.json``. A map adds ``more`` notices to it."""
        observation, stack, result = (
            self.field.observation,
            self.preparation.stack,
            self.measurement,
        )
        summary = summary_of(result, observation.label, observation.truth)
        notices = [*self.request.setting_notices(), *self.field.notices, *result.notices]
        summary |= self._further_integrals[0]
        notices += self._further_integrals[1]
        if stack:
            summary |= stack.summary(result.used, self.controls)
            notices += control_notices(summary["control"])
        summary |= {
            "field": self.field.description,
            "velocity_frame": observation.header.velocity_frame,
            "beam_arcsec": observation.header.beam_arcsec,
            "beam": observation.header.beam_summary,
            "intensity_distribution": self.distribution and self.distribution.summary(),
            "injection": self.recovery and self.recovery.summary(),
        }
        return summary | notices_summary([*notices, *more], result.names)


def measure_field(field: Field, request: Request, reuse: Reuse | None = None) -> MeasuredField:
    """Carry out a request on a field."""
    preparation = prepare_field(field, request, reuse)
    recipe = with_window_of(preparation.tracer, request.recipe)
    measurement = measure_prepared(preparation.examined_for(request.recipe), recipe)
    return MeasuredField(request, preparation, recipe, measurement)


def summary_of(fitted: FittedAverage, label: str, truth: str | None) -> dict[str, Any]:
    """Begin the ``result.json`` of a field or a survey. Only a tracked run has a ``run_id``."""
    start = {"format": FORMAT, "run_id": None}
    return start | fitted.summary() | {"input": label, "synthetic": truth}
