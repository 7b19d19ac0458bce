"""One configured measurement: read, choose the field, clean, catalogue, measure, write."""

from functools import partial
from importlib import import_module
from typing import Any

from astropy.table import Table

from yplus_study.config.checks import idle_settings
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import RunConfig
from yplus_study.core.memory import Same
from yplus_study.io.outputs.products import write_ecsv, write_products
from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.io.sky.field import Field
from yplus_study.pipeline import measure
from yplus_study.reporting.compile_notice import announcing_compilation
from yplus_study.reporting.journal import write_for_journal
from yplus_study.reporting.summaries import print_headline
from yplus_study.results.distribution import PeakDistribution, fit_distribution
from yplus_study.results.measurement import Measurement
from yplus_study.simulation.injection import Recovery, inject_and_recover
from yplus_study.workflows.loading import field_with_catalog


def run(config: RunConfig, folder: RunFolder) -> dict[str, Any]:
    """Measure y+, write the data files and figures, and return the content of ``result.json``."""
    return measure_field(config, folder)[2]


@announcing_compilation()
def measure_field(
    config: RunConfig, folder: RunFolder
) -> tuple[Field, Measurement, dict[str, Any]]:
    """`run`, for a caller that goes on with the field and its result."""
    recipe = recipe_of(config)
    field, catalog, catalog_notes = field_with_catalog(config, folder, recipe)
    result, observation = measure(field.spectra, recipe, catalog), field.observation
    summary = result.summary() | {"input": observation.label, "synthetic": observation.truth}
    if folder.provenance["sweep"] is None:
        # The files and the figures take longer than the measurement did.
        print_headline(summary)

    usable = result.selection.ranked
    in_hii = None if field.in_hii is None else field.in_hii[usable]
    distribution = fit_distribution(catalog.peak[usable], in_hii)
    recovery = _injection(config, field, result, folder)
    write_products(folder.path, result, field.spectra, synthetic=observation.truth is not None)
    if config.report.figures:
        _draw(folder, config, result, field, distribution, recovery)
    notes = [*idle_settings(config), *field.spectra.notes, *catalog_notes, *result.warnings]
    summary |= {
        "velocity_frame": observation.velocity_frame,
        "intensity_distribution": distribution and distribution.summary(),
        "injection": recovery and recovery.summary(),
        "warnings": list(dict.fromkeys(notes)),
    }
    write_for_journal(folder.path, summary, recipe)
    return field, result, summary


def _draw(
    folder: RunFolder,
    config: RunConfig,
    result: Measurement,
    field: Field,
    distribution: PeakDistribution | None,
    recovery: Recovery | None,
) -> None:
    # matplotlib is slow to load.
    from yplus_study.reporting.run_figures import run_figures
    from yplus_study.reporting.style import draw_in_style
    from yplus_study.workflows.drawing import draw_figures

    if folder.provenance["sweep"] and field.observation.wcs:
        # Otherwise each of the sweep's helpers would have to load it.
        import_module("astropy.visualization.wcsaxes")
    jobs = run_figures(folder.path, result, field, distribution, recovery)
    recipe, growth = result.recipe, result.growth
    common = Same(field.spectra), config.report.style, recipe.weighting, recipe.selection
    weights = *common, *map(Same, (result.weight, result.used, result.catalog.peak))
    curve = *common, result.selection.n, *map(Same, (growth.n, growth.predicted, growth.measured))
    shown = {"weights": weights, "intensities": weights, "snr_curve": curve}
    jobs = {name: partial(draw_in_style, config.report.style, job) for name, job in jobs.items()}
    draw_figures(folder.path, jobs, shown, alone=config.threads == 1)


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
