"""One configured measurement: read, choose the field, clean, catalogue, measure, write."""

from dataclasses import replace
from typing import Any

from astropy.table import Table

from yplus_study.config.checks import idle_settings
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import RunConfig
from yplus_study.io.files import replacing
from yplus_study.io.outputs.products import write_products
from yplus_study.io.outputs.run_folder import PROVENANCE, RunFolder
from yplus_study.io.sky.continuum import with_continuum
from yplus_study.io.sky.field import Field, select_field
from yplus_study.io.spectra.read import read_observation
from yplus_study.pipeline import measure
from yplus_study.reporting.compile_notice import announcing_compilation
from yplus_study.reporting.journal import write_for_journal
from yplus_study.results.distribution import fit_distribution
from yplus_study.results.measurement import Measurement
from yplus_study.simulation.injection import Recovery, inject_and_recover
from yplus_study.stacking.prepare import prepare
from yplus_study.tracking.inputs import input_records
from yplus_study.workflows.catalogs import load_catalog
from yplus_study.workflows.demo import demo_observation


def run(config: RunConfig, folder: RunFolder) -> dict[str, Any]:
    """Measure y+, write the data files and figures, and return the content of ``result.json``."""
    return measure_field(config, folder)[2]


def read_field(config: RunConfig, folder: RunFolder) -> Field:
    """Read the configured field, and record the checksums of its files."""
    if config.data.name == "demo":
        observation = demo_observation(config.data, config.seed)
    else:
        observation = read_observation(config.data)
    field = select_field(observation, config.field)
    folder.update(PROVENANCE, **input_records(config, field))
    return field


@announcing_compilation()
def measure_field(
    config: RunConfig, folder: RunFolder
) -> tuple[Field, Measurement, dict[str, Any]]:
    """`run`, for a caller that goes on with the field and its result."""
    recipe = recipe_of(config)
    field = read_field(config, folder)
    observation = field.observation
    field = replace(field, spectra=prepare(with_continuum(field, config.continuum.path), recipe))
    catalog, catalog_notes = load_catalog(field, config.catalog, recipe, config.cache_dir)
    result = measure(field.spectra, recipe, catalog)

    usable = result.selection.ranked
    in_hii = None if field.in_hii is None else field.in_hii[usable]
    distribution = fit_distribution(catalog.peak[usable], in_hii)
    recovery = _injection(config, field, result, folder)
    write_products(folder.path, result, field.spectra, synthetic=observation.truth is not None)
    if config.report.figures:
        # matplotlib is slow to load.
        from yplus_study.reporting.run_figures import run_figures
        from yplus_study.reporting.style import styled

        with styled(config.report.style):
            for draw in run_figures(folder.path, result, field, distribution, recovery):
                draw()
    notes = [*idle_settings(config), *field.spectra.notes, *catalog_notes, *result.warnings]
    summary = result.summary() | {
        "input": observation.label,
        "synthetic": observation.truth,
        "velocity_frame": observation.velocity_frame,
        "intensity_distribution": distribution and distribution.summary(),
        "injection": recovery and recovery.summary(),
        "warnings": list(dict.fromkeys(notes)),
    }
    write_for_journal(folder.path, summary, recipe)
    return field, result, summary


def _injection(
    config: RunConfig, field: Field, result: Measurement, folder: RunFolder
) -> Recovery | None:
    if not config.injection.trials:
        return None
    recovery = inject_and_recover(
        field.spectra, result, config.injection.y_plus, config.injection.trials
    )
    columns = {"y_plus": recovery.values, "y_plus_err": recovery.errors}
    with replacing(folder.path / "injection.ecsv") as scratch:
        Table(columns, meta={"y_plus_injected": recovery.injected, "SYNTHET": True}).write(scratch)
    return recovery
