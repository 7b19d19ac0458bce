"""A field that has been measured, and the one place where its summary is put together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from yplus_study.analysis.integrals import FurtherInputs, further_integrals, with_window_of
from yplus_study.analysis.simulations.injection import Recovery, inject_and_recover
from yplus_study.api.preparing import PreparedField, prepare_field, read_field, with_weights
from yplus_study.api.sources import control_notices, flux_weights
from yplus_study.core.catalog import area_shares
from yplus_study.core.notices import Notice, notices_summary
from yplus_study.core.progress import watched_by
from yplus_study.io.sky.field import Field
from yplus_study.measurement.distribution import PeakDistribution, fit_distribution
from yplus_study.measurement.pipeline import measure_prepared
from yplus_study.measurement.result import Measurement
from yplus_study.settings.declaring import settings_in
from yplus_study.settings.model import Settings
from yplus_study.settings.recipe import Recipe
from yplus_study.store.cache import Memory
from yplus_study.store.inputs import InputFile, fingerprint, inputs_of, require_unchanged
from yplus_study.store.products import files_of


@dataclass(frozen=True, repr=False)
class MeasuredField:
    """Some settings, the field as it was prepared with them, and the measurement.

    The controls, the injections and the distribution of peaks are made when they are first used.
    ``asked`` is their recipe, with the window of any tracer, and ``inputs`` lists the files read.
    """

    settings: Settings
    preparation: PreparedField
    asked: Recipe
    measurement: Measurement
    inputs: Sequence[InputFile]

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
        """What became of the lines that were injected, if the settings ask for any."""
        y_plus, trials = self.settings.injection_y_plus, self.settings.injection_trials
        if not trials:
            return None
        return inject_and_recover(self.field.spectra, self.measurement, y_plus, trials)

    @cached_property
    def controls(self) -> Table:
        """The integral of each stack of the sources' velocities at random positions."""
        table = Table(names=("integral", "integral_err"))
        stack, weight = self.preparation.stack, self.preparation.weight
        if not (stack and self.settings.catalog.controls):
            return table
        # Random positions are summed as the sources were, and not wherever their noise is highest.
        used = self.measurement.recipe
        recipe = replace(used, method="average_only", weighting=used.weight_rule, selection="all")
        recipe = replace(
            recipe, hydrogen_window=used.windows.hydrogen, baseline_windows=used.windows.baseline
        )
        for apertures in stack.random_apertures(
            self.settings.catalog.controls, recipe.seed, weight
        ):
            with watched_by(None):
                field, prepared = stack.prepare(apertures, recipe)
                if weight is not None:
                    prepared = with_weights(prepared, weight[field.rows], self.settings)
                table.add_row(measure_prepared(prepared, recipe).integral)
        return table

    @cached_property
    def further(self) -> FurtherInputs:
        """What the flux and the ratio to the tracer need, if an integral is what was measured."""
        if self.settings.recipe.quantity.is_ratio:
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

    def _gas_seen(self) -> dict[str, float | None]:
        """Say what the average is a mean of: how bright its gas is, and how much is in regions."""
        result, in_hii = self.measurement, self.field.in_hii
        peak = np.nan_to_num(result.catalog.peak)
        shares = area_shares(result.weight * result.used, peak, result.catalog.fwhm_kms)
        has_regions = in_hii is not None and shares.any()
        return {
            "signal_in_hii_regions": float(shares[in_hii].sum()) if has_regions else None,
            "signal_weighted_peak": float(shares @ peak) if shares.any() else None,
        }

    def files(self) -> dict[str, Any]:
        """Return its tables and arrays, under the names of their files."""
        files = files_of(self.measurement, self.field.spectra)
        if len(self.controls):
            files["controls.ecsv"] = self.controls
        if recovery := self.recovery:
            columns = {"y_plus": recovery.values, "y_plus_err": recovery.errors}
            files["injection.ecsv"] = Table(columns, meta={"y_plus_injected": recovery.injected})
        return files

    def figure_saver(
        self, summary: Mapping[str, Any], files: Mapping[str, Any]
    ) -> Callable[[Path], None]:
        """Return a function that saves its figures in a folder, and holds none of the spectra."""
        more = self.field.observation.header.wcs, self.distribution, self.recovery
        recipe, style = self.measurement.recipe, self.settings.style
        return partial(_save_figures, summary, files, recipe, style, more)

    def summary(self, more: Sequence[Notice] = ()) -> dict[str, Any]:
        """Return the content of ``result.json``. A map adds ``more`` notices to it."""
        observation, result = self.field.observation, self.measurement
        summary: dict[str, Any] = result.summary() | {
            "input": observation.label,
            "synthetic": observation.truth,
        }
        notices = [*self.settings.idle_notices(), *self.field.notices, *result.notices]
        summary |= self._further_integrals[0]
        notices += self._further_integrals[1]
        if stack := self.preparation.stack:
            summary |= stack.summary(result.used, self.controls)
            notices += control_notices(summary["control"])
        summary |= {
            **self._gas_seen(),
            "field": self.field.description,
            "beam_arcsec": observation.header.beam_arcsec,
            "beam": observation.header.beam_summary,
            "intensity_distribution": self.distribution and self.distribution.summary(),
            "injection": self.recovery and self.recovery.summary(),
        }
        return summary | notices_summary([*notices, *more], result.names)


def measure_field(settings: Settings, memory: Memory | None = None) -> MeasuredField:
    """Read and measure the field that some settings name.

    The runs of a sweep share a ``memory``, so that only the first reads and prepares that field.
    """
    inputs, key = inputs_of(settings), ""
    if memory:
        # The seed of a field is in its key only if the field is drawn from it.
        seed = settings.data.name != "file" and settings.recipe.seed
        later = (*{x.key for x in settings_in(Recipe).values()}, "injection", "map", "labels")
        names = [file.path.name for file in inputs]
        key = fingerprint(settings, inputs, seed, names, but=later)
    memory = memory or Memory()
    field = memory.held("field", key, partial(read_field, settings))
    preparation = prepare_field(field, settings, memory, key)
    recipe = with_window_of(preparation.tracer, settings.recipe)
    measurement = measure_prepared(preparation.examined(settings.recipe), recipe)
    require_unchanged(inputs)
    return MeasuredField(settings, preparation, recipe, measurement, inputs)


def _save_figures(
    summary: Mapping[str, Any],
    files: Mapping[str, Any],
    recipe: Recipe,
    style: str,
    more: tuple[Any, ...],
    folder: Path,
) -> None:
    # matplotlib is slow to load.
    from yplus_study.reporting.figures.runs import save_run_figures
    from yplus_study.reporting.figures.style import styled

    with styled(style, summary):
        save_run_figures(folder, summary, files, recipe, *more)
