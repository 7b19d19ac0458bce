"""A whole survey: measure the tiles, merge them, fit the models, and put its summary together."""

import functools
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from yplus_study.analysis.surveys.merging import Merged, merge_tiles
from yplus_study.analysis.surveys.models import Relation, fit_relations
from yplus_study.analysis.surveys.sightlines import UNRELIABLE
from yplus_study.api.measured_field import summary_of
from yplus_study.api.tiles.job import SurveySettings
from yplus_study.api.tiles.scheduling import Scheduler, Tiles, measure_tiles
from yplus_study.config.schema import FieldConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.catalog import Origin
from yplus_study.core.notice_kinds import (
    RELATION_NOT_FITTED,
    SURVEY_OF_BLENDS,
    TILE_SKIPPED,
    UNRELIABLE_SIGHTLINES,
    notice_from_record,
)
from yplus_study.core.notices import Notice, Quality, notices_summary
from yplus_study.io.observation import unit_vectors
from yplus_study.io.outputs.catalogues import catalogue, model_table
from yplus_study.io.outputs.products import AVERAGE, average_table
from yplus_study.io.sky.field import describe_field
from yplus_study.io.sky.regions import kind_of_regions
from yplus_study.io.sky.wise import read_wise
from yplus_study.measurement.pipeline import fit
from yplus_study.measurement.result import FittedAverage
from yplus_study.measurement.summary import plain_values


@dataclass(frozen=True, repr=False)
class Survey:
    """All that a survey found. ``tables`` has its tables, under the stems of their files."""

    merged: Merged
    whole: FittedAverage
    relations: list[Relation]
    tables: dict[str, Table]
    summary: dict[str, Any]
    files: list[dict[str, Any]]


def measure_tiles_together(
    settings: SurveySettings, models: Sequence[str], scheduler: Scheduler | None = None
) -> Survey:
    """Measure and merge the tiles, and fit y+ against radius and the other ``models``."""
    request, recipe, store = settings.request, settings.request.recipe, settings.store
    tiles = measure_tiles(settings, scheduler or Scheduler())
    keys = [receipt["key"] for _, receipt in tiles.finished]
    remarks = [store.remarks(key) for key in keys]
    loaders = [functools.partial(store.load, key) for key in keys]
    merged = merge_tiles(loaders, recipe, _circles(settings.field, remarks))
    whole = fit(merged.sums, recipe)
    quantities = list(dict.fromkeys(["radius", *models]))
    relations = fit_relations(merged, quantities)

    names = {number: name for of_tile in remarks for number, name in of_tile["regions"]}
    tables = {
        "sightlines": catalogue(merged.sightlines, names, tiles.unit),
        "components": catalogue(merged.components, names, tiles.unit),
        "models": model_table(relations),
        "tiles": _tile_table(tiles, merged),
        Path(AVERAGE).stem: average_table(whole),
    }
    label = f"a survey of {len(keys)} tiles" if len(keys) > 1 else "a survey of 1 tile"
    summary = (
        summary_of(whole, label, settings.truth) | _counts(tiles, merged) | _gradient(relations)
    )
    notices = [*request.setting_notices(), *_tile_notices(tiles, remarks)]
    notices += [*_model_notices(merged, relations, quantities), *whole.notices]
    summary |= notices_summary(notices, whole.names)
    if request.weights and recipe.weighting != "map":
        summary["weighting"] = "given"
    summary["aligned_on"] = (Origin.TRACER if request.lines else Origin.DECOMPOSITION).aligned_on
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
    return np.array([circle for of_tile in remarks for circle in of_tile["circles"]]).reshape(-1, 4)


def _counts(tiles: Tiles, merged: Merged) -> dict[str, Any]:
    flags, n_tiles = merged.sightlines["flags"], len(tiles.finished)
    return {
        "complete": not tiles.skipped,
        "n_tiles": n_tiles,
        "n_tiles_reused": sum(receipt["key"] in tiles.reused for _, receipt in tiles.finished),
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


def _tile_notices(tiles: Tiles, remarks: Sequence[dict[str, Any]]) -> list[Notice]:
    """Name the skipped tiles, and give each notice of the others once, with its tiles."""
    notices = [TILE_SKIPPED(name=path.name, reason=why) for path, why in tiles.skipped.items()]
    where: dict[Notice, list[str]] = {}
    for (tile, _), of_tile in zip(tiles.finished, remarks, strict=True):
        for notice in dict.fromkeys(map(notice_from_record, of_tile["notices"])):
            where.setdefault(notice, []).append(tile.name)
    for notice, (first, *others) in where.items():
        notices.append(notice.about(f"{first} and {len(others)} more" if others else first))
    return notices


def _model_notices(
    merged: Merged, relations: Sequence[Relation], quantities: Sequence[str]
) -> list[Notice]:
    notices = [
        RELATION_NOT_FITTED(name, against=name)
        for name in quantities
        if all(relation.against != name for relation in relations)
    ]
    flags = merged.sightlines["flags"]
    if unreliable := np.count_nonzero(flags & int(UNRELIABLE)):
        notices.append(UNRELIABLE_SIGHTLINES(count=unreliable, total=len(flags)))
    if merged.kept_blends:
        notices.append(SURVEY_OF_BLENDS())
    return notices
