"""The commands that work on one field: a run, a check, a map and a stack.

Each makes the request that a Python caller would, writes the result into its folder, and returns
the content of ``result.json``. matplotlib is slow to load, so figures are imported where drawn.
"""

from functools import partial
from pathlib import Path
from typing import Any

from astropy.table import Table

from yplus_study.api.boundary import announcing_compilation
from yplus_study.api.checking import check_field
from yplus_study.api.loading.demo import demo_observation
from yplus_study.api.maps import map_field
from yplus_study.api.measured_field import MeasuredField, measure_field
from yplus_study.api.request import Request, Reuse
from yplus_study.api.transitions import stack_field
from yplus_study.cli.running.job import RunContext
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import BinsConfig, MapConfig, ReportConfig, RunConfig
from yplus_study.core.processes import expect_work, share_out, using_processes
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import input_files, write_text
from yplus_study.io.outputs.catalogues import model_table
from yplus_study.io.outputs.map_products import MapProducts, write_map_products
from yplus_study.io.outputs.products import AVERAGE, CATALOG, write_ecsv, write_products
from yplus_study.io.outputs.run_folder import PROVENANCE
from yplus_study.io.outputs.stacked import stacked_header, write_stacked
from yplus_study.io.sky.field import select_field
from yplus_study.io.spectra.read import read_observation
from yplus_study.reporting.pages.html import check_page, check_table, images_in, parts_page
from yplus_study.reporting.paper.catalogue_tables import write_bin_tables
from yplus_study.reporting.paper.line_tables import write_for_journal
from yplus_study.reporting.paper.references import write_references
from yplus_study.reporting.summaries import print_headline
from yplus_study.tracking.inputs import RecordedField, input_records, setting_records

#: The figures that the page of a map shows.
_OF_A_MAP = "y_plus_map", "integral_map", "profile", "relations", "joint", "average"


#: A bin of faint gas needs some hundreds of spectra, which tells how many bins to expect.
_SPECTRA_PER_BIN = 300


def run(config: RunConfig, context: RunContext) -> dict[str, Any]:
    """Do ``yplus``."""
    measured = _measure(config, context)
    summary = measured.summary()
    _write_run(measured, summary, config.report, context.folder.path)
    return summary


def check(config: RunConfig, context: RunContext) -> dict[str, Any]:
    """Do ``yplus check``."""
    measured, folder = _measure(config, context), context.folder.path
    checked, summary = check_field(measured)
    _write_run(measured, summary, config.report, folder)
    _write_table(folder / "checks.ecsv", check_table(summary), summary)
    if config.report.figures:
        from yplus_study.reporting.figures.checks import save_check_figures
        from yplus_study.reporting.figures.style import styled

        with styled(config.report.style, summary):
            save_check_figures(folder, checked, measured.field.observation)
    write_text(
        folder / "report.html", check_page(summary, measured.measurement.recipe, images_in(folder))
    )
    return summary


def make_map(config: MapConfig, context: RunContext) -> dict[str, Any]:
    """Do ``yplus map``."""
    # Workers take seconds to start, which they can do while the whole field is measured.
    n_spectra = len(_read_field(config, context).field.spectra)
    expect_work(n_spectra // _SPECTRA_PER_BIN, __name__, "lmfit")
    measured, folder = _measure(config, context), context.folder.path
    summary, products = map_field(measured, config.map)
    table, whole = products.table, measured.measurement
    # The run's own figures are drawn here, while a worker is busy with those of the map.
    write_here = using_processes(1)(_write_run)
    steps = [(partial(write_here, measured, summary, config.report, folder), False)]
    if config.report.figures:
        shown = measured.products.tables, summary, whole.recipe
        settings = config.report.style, config.map
        steps.insert(0, (partial(_draw_map, folder, products, *shown, *settings), True))
    list(share_out(steps, 0, __name__))
    write_map_products(folder, products, whole.average.velocity_kms)
    write_bin_tables(folder, table, summary)
    if summary["models"]:
        _write_table(folder / "models.ecsv", model_table(summary["models"]), summary)
    figures = {name: x for name, x in images_in(folder).items() if name in _OF_A_MAP}
    given = {"bins": table}, summary, whole.recipe, products.parts
    write_text(folder / "report.html", parts_page(*given, figures, products.images["BIN"]))
    return summary


def _draw_map(
    folder: Path,
    products: MapProducts,
    tables: dict[str, Table],
    summary: dict[str, Any],
    recipe: Recipe,
    style: str,
    config: BinsConfig,
) -> None:
    from yplus_study.reporting.figures.average import Drawn
    from yplus_study.reporting.figures.maps import save_map_figures
    from yplus_study.reporting.figures.relations import save_relations
    from yplus_study.reporting.figures.style import styled

    with styled(style, summary):
        shown = Drawn.of(tables[AVERAGE], summary, recipe)
        save_map_figures(folder, products, tables[CATALOG], shown, config)
        save_relations(folder, {"bins": products.table}, summary, summary["input"])


@announcing_compilation()
def stack(config: RunConfig, context: RunContext) -> dict[str, Any]:
    """Do ``yplus stack``."""
    field = _read_field(config, context).field
    spectra, summary = stack_field(field, recipe_of(config))
    header = stacked_header(spectra, field.observation)
    write_stacked(context.folder.path / "stacked.fits", spectra, header)
    write_references(context.folder.path)
    return summary | {"shape": [header[f"NAXIS{n + 1}"] for n in range(header["NAXIS"])]}


def _read_field(config: RunConfig, context: RunContext) -> RecordedField:
    """Read the configured field, and record the checksums of its files in the run's folder."""
    others = setting_records(config)

    def read() -> RecordedField:
        if config.data.name == "demo":
            observation = demo_observation(config.data, config.seed)
        else:
            observation = read_observation(config.data)
        field = select_field(observation, config.field)
        return RecordedField(field, input_records(field, others))

    source: object = config.seed
    if config.data.name == "file":
        states = ((path, path.stat()) for path in input_files(config.data.path))
        source = [(path, state.st_size, state.st_ctime_ns) for path, state in states]
    found = context.held.read.for_inputs((config.data, config.field, source, others), read)
    context.folder.update(PROVENANCE, **found.records)
    return found


@announcing_compilation()
def _measure(config: RunConfig, context: RunContext) -> MeasuredField:
    field, records = _read_field(config, context)
    reuse = Reuse((config.data, config.field, records), context.held.prepared, config.cache_dir)
    measured = measure_field(field, Request.of_config(config), reuse)
    if context.sweep is None:
        # What is still to come takes longer than the measurement did.
        print_headline(measured.measurement.summary() | {"input": field.observation.label})
    return measured


def _write_run(
    measured: MeasuredField, summary: dict[str, Any], report: ReportConfig, folder: Path
) -> None:
    """Write the files that the measurement of any field has."""
    result, field, recovery = measured.measurement, measured.field, measured.recovery
    write_products(folder, measured.products, result.influence, bool(summary["synthetic"]))
    write_for_journal(folder, summary, result.recipe)
    if len(measured.controls):
        _write_table(folder / "controls.ecsv", measured.controls, summary)
    if recovery:
        columns = {"y_plus": recovery.values, "y_plus_err": recovery.errors}
        table = Table(columns, meta={"y_plus_injected": recovery.injected, "SYNTHET": True})
        write_ecsv(folder / "injection.ecsv", table)
    if report.figures:
        from yplus_study.reporting.figures.average import Drawn
        from yplus_study.reporting.figures.runs import save_run_figures
        from yplus_study.reporting.figures.style import styled

        with styled(report.style, summary):
            products, wcs = measured.products, field.observation.header.wcs
            shown = Drawn.of(products.tables[AVERAGE], summary, result.recipe)
            save_run_figures(folder, products, shown, wcs, measured.distribution, recovery)


def _write_table(path: Path, table: Table, summary: dict[str, Any]) -> None:
    table.meta["SYNTHET"] = bool(summary["synthetic"])
    write_ecsv(path, table)
