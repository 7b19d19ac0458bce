"""One configured survey: measure the tiles, merge them, fit the models, and write it all."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from yplus_study.config.checks import config_warnings
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import FieldConfig, SurveyConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.io.files import existing_file
from yplus_study.io.observation import unit_vectors
from yplus_study.io.outputs.catalogues import catalogue, model_table, write_catalogue
from yplus_study.io.outputs.products import AVERAGE, average_table, write_ecsv
from yplus_study.io.outputs.run_folder import PROVENANCE
from yplus_study.io.outputs.tile_store import TileStore
from yplus_study.io.sky.field import describe_field
from yplus_study.io.sky.regions import kind_of_regions
from yplus_study.io.sky.wise import read_wise
from yplus_study.loading.demo import write_demo_survey
from yplus_study.pipeline import fit
from yplus_study.reporting.catalogue_tables import write_survey_tables
from yplus_study.reporting.compile_notice import announcing_compilation
from yplus_study.reporting.methods_text import write_methods
from yplus_study.reporting.terminal import warn
from yplus_study.results.measurement import FittedAverage
from yplus_study.results.summary import plain_values
from yplus_study.running.context import RunContext
from yplus_study.survey.merging import Merged, merge_tiles
from yplus_study.survey.models import Relation, fit_relations
from yplus_study.survey.sightlines import UNRELIABLE, Quality
from yplus_study.tiles.job import SurveySettings
from yplus_study.tiles.scheduling import Tiles, measure_tiles
from yplus_study.tracking.inputs import setting_records


@dataclass(frozen=True, repr=False)
class Survey:
    """All that a survey found. ``tables`` has its tables, under the stems of their files."""

    merged: Merged
    whole: FittedAverage
    relations: list[Relation]
    tables: dict[str, Table]
    summary: dict[str, Any]
    files: list[dict[str, Any]]


@announcing_compilation()
def run(config: SurveyConfig, context: RunContext) -> dict[str, Any]:
    """Write the catalogues, the models and the report, and return ``result.json``."""
    folder = context.folder
    data, field, scratch, truth = config.data, config.field, folder.path / "tiles", None
    if data.name == "demo_survey":
        paths, regions, truth = write_demo_survey(scratch, data, config.seed)
        data = replace(data, path=paths)
        field = replace(field, hii_regions=field.hii_regions or regions)
    others = setting_records(config)
    store = TileStore.of(config.cache_dir, scratch)
    recipe, target_error = recipe_of(config), config.survey.target_error
    settings = SurveySettings(data, field, recipe, target_error, store, scratch, config.threads)
    if config.catalog.name == "tracer":
        tracer = str(existing_file(str(config.catalog.path), "catalog.path"))
        settings = replace(settings, align_on=tracer, tracer_unit=config.catalog.velocity_unit)
    if recipe.weighting == "map":
        settings = replace(settings, weights=str(config.weighting.path))
    report = functools.partial(warn, label="Done")
    survey = measure_survey(settings, config.survey.models, report, context.hydra_config)

    notes = [*config_warnings(config), *survey.summary["warnings"]]
    summary: dict[str, Any] = survey.summary | {"synthetic": truth, "warnings": notes}
    digest = hashlib.sha256("".join(own["sha256"] for own in survey.files).encode()).hexdigest()
    files = ([] if truth else survey.files) + others
    folder.update(PROVENANCE, input_label=summary["input"], input_sha256=digest, files=files)
    for name, table in survey.tables.items():
        table.meta["SYNTHET"] = truth is not None
        if name in ("sightlines", "components"):
            write_catalogue(folder.path / name, table)
        else:
            write_ecsv(folder.path / f"{name}.ecsv", table)
    write_methods(folder.path, summary, recipe)
    write_survey_tables(folder.path, survey.tables, summary)
    _present(folder.path, survey, summary, config)
    return summary


def measure_survey(
    settings: SurveySettings,
    models: Sequence[str],
    report: Callable[[str], None],
    hydra_config: Any = None,
) -> Survey:
    """Measure and merge the tiles, and fit y+ against radius and the other ``models``."""
    recipe, store = settings.recipe, settings.store
    tiles = measure_tiles(settings, report, hydra_config)
    keys = [receipt["key"] for _, receipt in tiles.finished]
    remarks = [store.remarks(key) for key in keys]
    loaders = [functools.partial(store.load, key) for key in keys]
    merged = merge_tiles(loaders, recipe, _circles(settings.field, remarks))
    whole = fit(merged.sums, recipe)
    quantities = list(dict.fromkeys(["radius", *models]))
    relations = fit_relations(merged, quantities)

    names = {number: name for own in remarks for number, name in own["regions"]}
    tables = {
        "sightlines": catalogue(merged.sightlines, names, tiles.unit),
        "components": catalogue(merged.components, names, tiles.unit),
        "models": model_table(relations),
        "tiles": _tile_table(tiles, merged),
        Path(AVERAGE).stem: average_table(whole),
    }
    notes = _tile_warnings(tiles, remarks) + _model_warnings(merged, relations, quantities)
    summary = whole.summary() | _counts(tiles, merged) | _gradient(relations)
    summary["warnings"] = [*notes, *whole.warnings]
    summary["aligned_on"] = "tracer" if settings.align_on else "line"
    summary["field"] = describe_field(settings.field)
    summary["sightline_target_error"] = settings.target_error
    files = [
        {"setting": "data.path", "path": str(path), "bytes": path.stat().st_size}
        | {"sha256": checksum, "scope": "file"}
        for tile, receipt in tiles.finished
        for path, checksum in zip(tile.paths, receipt["sha256"], strict=True)
    ]
    return Survey(merged, whole, relations, tables, plain_values(summary), files)


def _circles(field: FieldConfig, remarks: Sequence[dict[str, Any]]) -> FloatArray:
    """The H II regions: a catalogue's own circles, or else those that stand in for shapes."""
    if field.hii_regions and kind_of_regions(Path(field.hii_regions)) == "table":
        regions = read_wise(Path(field.hii_regions), field.hii_classes)
        return np.column_stack([unit_vectors(regions.centres), regions.radius_deg])
    return np.array([circle for own in remarks for circle in own["circles"]]).reshape(-1, 4)


def _counts(tiles: Tiles, merged: Merged) -> dict[str, Any]:
    flags, n_tiles = merged.sightlines["flags"], len(tiles.finished)
    return {
        "input": f"a survey of {n_tiles} tile{'s' * (n_tiles > 1)}",
        "complete": not tiles.skipped,
        "n_tiles": n_tiles,
        "n_tiles_reused": sum(own["key"] in tiles.reused for _, own in tiles.finished),
        "skipped_tiles": [path.name for path in tiles.skipped],
        "n_spectra": merged.n_spectra,
        "n_sightlines": len(flags),
        "n_sightlines_hii": np.sum(merged.sightlines["region"] >= 0),
        "n_sightlines_detected": np.sum(flags & int(Quality.NOT_DETECTED | Quality.FAILED) == 0),
    }


def _gradient(relations: Sequence[Relation]) -> dict[str, Any]:
    radial = next((x for x in relations if (x.against, x.gas) == ("radius", "all")), None)
    keys = {"gradient_per_kpc": "slope", "hii_offset": "hii_offset", "intrinsic_scatter": "scatter"}
    return {
        f"{key}{part}": radial and getattr(radial, f"{field}{part}")
        for key, field in keys.items()
        for part in ("", "_err")
    } | {"models": [plain_values(asdict(relation)) for relation in relations]}


def _tile_table(tiles: Tiles, merged: Merged) -> Table:
    counts = np.bincount(merged.sightlines["tile"], minlength=len(tiles.finished))
    rows = [
        (tile.name, True, count, receipt["n_shared"], "-")
        for (tile, receipt), count in zip(tiles.finished, counts, strict=True)
    ]
    rows += [(path.name, False, 0, 0, reason) for path, reason in tiles.skipped.items()]
    return Table(rows=rows, names=("file", "used", "n_sightlines", "n_shared", "reason_skipped"))


def _tile_warnings(tiles: Tiles, remarks: Sequence[dict[str, Any]]) -> list[str]:
    notes = [
        f"The survey is incomplete: {path.name} was skipped. {reason}"
        for path, reason in tiles.skipped.items()
    ]
    where: dict[str, list[str]] = {}
    for (tile, _), own in zip(tiles.finished, remarks, strict=True):
        for note in dict.fromkeys(own["notes"]):
            where.setdefault(note, []).append(tile.name)
        if not (own["velocity_frame"] or "LSR").startswith("LSR"):
            note = f"Velocities are {own['velocity_frame']}, and the radii take them to be V_LSR."
            where.setdefault(note, []).append(tile.name)
    for note, names in where.items():
        notes.append(names[0] + f" and {len(names) - 1} more" * (len(names) > 1) + f": {note}")
    return notes


def _model_warnings(
    merged: Merged, relations: Sequence[Relation], quantities: Sequence[str]
) -> list[str]:
    notes = [
        f"y+ was not fitted against {name}: too few reliable sightlines have a value of it."
        + " There is no radius near the Galactic centre and anticentre." * (name == "radius")
        for name in quantities
        if all(relation.against != name for relation in relations)
    ]
    flags = merged.sightlines["flags"]
    if unreliable := np.count_nonzero(flags & int(UNRELIABLE)):
        notes.append(
            f"{unreliable:,} of {len(flags):,} sightlines have no reliable y+, and are not in the "
            "models. Their flags say why."
        )
    if merged.kept_blends:
        notes.append("Every spectrum is a blend, so all were kept in the survey's average.")
    return notes


def _present(folder: Path, survey: Survey, summary: dict[str, Any], config: SurveyConfig) -> None:
    from yplus_study.reporting.html import write_survey_report

    if config.report.figures:
        # matplotlib is slow to load.
        from yplus_study.reporting.run_figures import save_average
        from yplus_study.reporting.style import styled
        from yplus_study.reporting.survey_figures import save_survey_figures

        label = summary["input"].replace("a ", "a synthetic " if summary["synthetic"] else "a ", 1)
        with styled(config.report.style, recipe_of(config).line_names()):
            save_average(folder / "average", survey.whole, summary, label)
            save_survey_figures(folder, survey.merged, survey.relations, label)
    write_survey_report(folder, summary, survey.tables["tiles"])
