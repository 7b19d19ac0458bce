"""One configured measurement: read, choose the field, clean, catalogue, measure, write."""

from typing import Any, NamedTuple

from astropy.table import Table

from yplus_study.config.checks import config_warnings
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import RunConfig
from yplus_study.io.outputs.products import write_ecsv, write_products
from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.io.sky.field import Field
from yplus_study.loading.field import prepare_field
from yplus_study.loading.sources import control_warnings
from yplus_study.pipeline import Prepared, measure_prepared
from yplus_study.reporting.compile_notice import announcing_compilation
from yplus_study.reporting.journal import write_for_journal
from yplus_study.reporting.summaries import print_headline
from yplus_study.results.distribution import fit_distribution
from yplus_study.results.measurement import Measurement
from yplus_study.running.context import RunContext
from yplus_study.simulation.injection import Recovery, inject_and_recover


class MeasuredField(NamedTuple):
    """A field, its prepared spectra, their measurement, and the content of ``result.json``."""

    field: Field
    prepared: Prepared
    result: Measurement
    summary: dict[str, Any]


def run(config: RunConfig, context: RunContext) -> dict[str, Any]:
    """Measure y+, write the data files and figures, and return the content of ``result.json``."""
    summary = measure_field(config, context).summary
    write_for_journal(context.folder.path, summary, recipe_of(config))
    return summary


@announcing_compilation()
def measure_field(config: RunConfig, context: RunContext) -> MeasuredField:
    """Do all of `run` but the files for a journal, for a caller that goes on from there."""
    recipe, folder = recipe_of(config), context.folder
    field, prepared, stack = prepare_field(config, context, recipe)
    result, observation = measure_prepared(prepared, recipe), field.observation
    summary = result.summary() | {"input": observation.label, "synthetic": observation.truth}
    if context.sweep is None:
        # The files and the figures take longer than the measurement did.
        print_headline(summary)

    usable = result.selection.ranked
    in_hii = None if field.in_hii is None else field.in_hii[usable]
    distribution = fit_distribution(result.catalog.peak[usable], in_hii)
    if stack:
        controls = stack.controls(config.catalog.controls, recipe)
        summary |= stack.summary(result.used, controls)
        if len(controls):
            controls.meta["SYNTHET"] = observation.truth is not None
            write_ecsv(folder.path / "controls.ecsv", controls)
    recovery = _injection(config, field, result, folder)
    write_products(folder.path, result, field.spectra, synthetic=observation.truth is not None)
    if config.report.figures:
        # matplotlib is slow to load.
        from yplus_study.reporting.run_figures import save_run_figures
        from yplus_study.reporting.style import styled

        with styled(config.report.style, result.names):
            save_run_figures(folder.path, result, field, distribution, recovery)
    notes = [*config_warnings(config), *field.spectra.notes, *result.warnings]
    notes += control_warnings(summary)
    summary |= {
        "field": field.description,
        "velocity_frame": observation.velocity_frame,
        "intensity_distribution": distribution and distribution.summary(),
        "injection": recovery and recovery.summary(),
        "warnings": list(dict.fromkeys(notes)),
    }
    return MeasuredField(field, prepared, result, summary)


def _injection(
    config: RunConfig, field: Field, result: Measurement, folder: RunFolder
) -> Recovery | None:
    if not config.injection.trials:
        return None
    recovery = inject_and_recover(
        field.spectra, result, config.injection.y_plus, config.injection.trials
    )
    columns = {"y_plus": recovery.values, "y_plus_err": recovery.errors}
    table = Table(columns, meta={"y_plus_injected": recovery.injected, "SYNTHET": True})
    write_ecsv(folder.path / "injection.ecsv", table)
    return recovery
