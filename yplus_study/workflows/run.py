"""One configured measurement: read, choose the field, clean, catalogue, measure, write."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from astropy.table import Table

from yplus_study.cleaning.clean import cleaning_settings
from yplus_study.config.checks import idle_settings
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import RunConfig
from yplus_study.core.recipe import Recipe
from yplus_study.decomposition.decompose import decomposition_settings
from yplus_study.io.files import input_files
from yplus_study.io.outputs.products import write_ecsv, write_products
from yplus_study.io.outputs.run_folder import PROVENANCE, RunFolder
from yplus_study.io.sky.continuum import with_continuum
from yplus_study.io.sky.field import Field, select_field
from yplus_study.io.spectra.read import read_observation
from yplus_study.pipeline import measure
from yplus_study.reporting.compile_notice import announcing_compilation
from yplus_study.reporting.journal import write_for_journal
from yplus_study.reporting.summaries import print_headline
from yplus_study.results.distribution import PeakDistribution, fit_distribution
from yplus_study.results.measurement import Measurement
from yplus_study.simulation.injection import Recovery, inject_and_recover
from yplus_study.stacking.cutting import transitions_in
from yplus_study.stacking.prepare import prepare
from yplus_study.tracking.inputs import input_records, setting_records
from yplus_study.workflows.catalogs import load_catalog
from yplus_study.workflows.demo import demo_observation
from yplus_study.workflows.memory import copied_figure, remembered
from yplus_study.workflows.second_core import share_out


def run(config: RunConfig, folder: RunFolder) -> dict[str, Any]:
    """Measure y+, write the data files and figures, and return the content of ``result.json``."""
    return measure_field(config, folder)[2]


def read_field(config: RunConfig, folder: RunFolder) -> Field:
    """Read the configured field, and record the checksums of its files."""

    def read() -> tuple[Field, dict[str, Any]]:
        if config.data.name == "demo":
            observation = demo_observation(config.data, config.seed)
        else:
            observation = read_observation(config.data)
        field = select_field(observation, config.field)
        return field, input_records(config, field)

    field, records = remembered("field", _inputs(config), read)
    folder.update(PROVENANCE, **records)
    return field


@announcing_compilation()
def measure_field(
    config: RunConfig, folder: RunFolder
) -> tuple[Field, Measurement, dict[str, Any]]:
    """`run`, for a caller that goes on with the field and its result."""
    recipe = recipe_of(config)
    field, inputs = _prepared(read_field(config, folder), config, recipe)
    settings = asdict(config.catalog), decomposition_settings(recipe), recipe.model_interlopers
    catalog, catalog_notes = remembered(
        "catalog",
        (inputs, repr(settings), recipe.is_helium),
        lambda: load_catalog(field, config.catalog, recipe, config.cache_dir),
    )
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
        _draw(folder.path, config, result, field, distribution, recovery)
    notes = [*idle_settings(config), *field.spectra.notes, *catalog_notes, *result.warnings]
    summary |= {
        "velocity_frame": observation.velocity_frame,
        "intensity_distribution": distribution and distribution.summary(),
        "injection": recovery and recovery.summary(),
        "warnings": list(dict.fromkeys(notes)),
    }
    write_for_journal(folder.path, summary, recipe)
    return field, result, summary


def _inputs(config: RunConfig) -> str:
    """All that the field depends on, with the size and the date of each file of the input."""
    paths = input_files(config.data.path) if config.data.name == "file" else []
    dates = [(path.stat().st_size, path.stat().st_ctime_ns) for path in paths]
    seed = config.data.name == "demo" and config.seed
    return repr((config.data, config.field, paths, dates, seed, setting_records(config)))


def _prepared(field: Field, config: RunConfig, recipe: Recipe) -> tuple[Field, str]:
    """The field with its spectra cleaned and stacked, and all that those depend on."""
    # Several transitions are each measured on the way, which takes the whole recipe.
    several = len(transitions_in(field.spectra, recipe)) > 1
    settings = recipe if several else (cleaning_settings(recipe), recipe.transitions)
    inputs = repr((_inputs(config), settings, recipe.has_width_ratio))
    spectra = remembered(
        "prepared", inputs, lambda: prepare(with_continuum(field, config.continuum.path), recipe)
    )
    return replace(field, spectra=spectra), inputs


def _draw(
    folder: Path,
    config: RunConfig,
    result: Measurement,
    field: Field,
    distribution: PeakDistribution | None,
    recovery: Recovery | None,
) -> None:
    # matplotlib is slow to load.
    from yplus_study.reporting.run_figures import run_figures
    from yplus_study.reporting.style import styled

    jobs = run_figures(folder, result, field, distribution, recovery)
    # These two show the spectra and their weights, which the fit's settings do not change.
    recipe, arrays = result.recipe, (result.weight, result.used, result.catalog.peak)
    shown = _inputs(config), config.report.style, recipe.weighting, recipe.selection
    for name in jobs.keys() & {"weights", "intensities"}:
        if copied_figure(folder / name, (repr(shown), *(array.tobytes() for array in arrays))):
            del jobs[name]
    with styled(config.report.style):
        share_out([*jobs.values()], alone=config.threads == 1)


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
