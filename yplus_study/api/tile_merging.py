"""A whole survey: measure the tiles, merge them, fit the models, and put its summary together."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Column, Table

from yplus_study.analysis.parts.merging import (
    Merged,
    add_totals,
    best_of,
    merge_tiles,
    with_given_radii,
)
from yplus_study.analysis.parts.regression import Points
from yplus_study.analysis.parts.relations import require_new_columns
from yplus_study.analysis.parts.sightlines import LEFT_OUT, UNRELIABLE, Columns
from yplus_study.analysis.parts.survey_models import fit_models
from yplus_study.analysis.parts.tile import TileResult, empty_tile
from yplus_study.api.map_bins import hii_circles
from yplus_study.api.tile_jobs import (
    FinishedTile,
    PointingJob,
    Scheduler,
    SurveyInputs,
    measure_tiles,
)
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import FloatArray
from yplus_study.core.catalog import Origin
from yplus_study.core.errors import YPlusError, nearest, require
from yplus_study.core.notice_kinds import (
    ALL_BLENDS_KEPT,
    DOUBTFUL_REGIONS,
    NO_RELIABLE_SIGHTLINE,
    TILE_SKIPPED,
    UNRELIABLE_SIGHTLINES,
    notice_from_record,
)
from yplus_study.core.notices import Notice, Quality, notices_summary
from yplus_study.io.sky.field import describe_field
from yplus_study.io.sky.images import SkyImage, filler_in, filler_notices
from yplus_study.io.sky.regions import kind_of_regions, read_wise
from yplus_study.measurement.kept_fit import PARTS, PartFits, curves_of
from yplus_study.measurement.pipeline import fit
from yplus_study.measurement.summary import plain_values
from yplus_study.reporting.relations import departures
from yplus_study.settings.groups import FieldSettings, SurveySettings
from yplus_study.settings.model import Settings
from yplus_study.store.inputs import InputFile, inputs_of, require_unchanged
from yplus_study.store.part_tables import COLUMNS, catalogue, model_table
from yplus_study.store.products import average_table
from yplus_study.store.run_folder import AVERAGE


def measure_tiles_together(
    settings: Settings, scratch: Path, scheduler: Scheduler
) -> tuple[dict[str, Any], dict[str, Any], list[InputFile | dict[str, Any]]]:
    """Measure and merge the tiles, and fit y+ against radius and the terms that were asked for.

    Return the content of ``result.json``, the data files, and the entries of the files read.
    """
    of_maps, others = list[Notice](), inputs_of(settings, data=False)
    images = _covariate_images(settings.survey.covariates, of_maps)
    survey, idle = SurveyInputs.of(settings, scratch), settings.idle_notices()
    settings = survey.settings
    recipe, config = settings.recipe, settings.survey
    tiles, skipped = measure_tiles(survey, scheduler)
    remarks, loaders = [tile.remarks for tile in tiles], [tile.load for tile in tiles]
    regions, size_deg = _regions(settings.field, remarks), max(x["pixel_deg"] for x in remarks)
    if pointings := [tile.job.tile for tile in tiles if isinstance(tile.job, PointingJob)]:
        loaders = [functools.partial(_as_region, load, n) for n, load in enumerate(loaders)]
        regions = _Regions(
            np.empty((0, 4)), {n: (x.name, "-", np.nan) for n, x in enumerate(pointings)}
        )
    maps = {name: functools.partial(_means_at, image, size_deg) for name, image in images.items()}
    merged = merge_tiles(loaders, recipe, regions.circles, maps)
    of_pointings = {}
    if pointings:
        given = np.transpose([(x.radius_kpc, x.distance_kpc) for x in pointings])
        of_pointings = {
            "n_pointings": len(pointings),
            "n_radii_given": with_given_radii(merged, *given),
        }
        merged = replace(merged, of_pointings=True)
    for name, image in images.items():
        known = np.isfinite(merged.sightlines[name]).any()
        require(known, f"survey.covariates.{name}: {image.path} covers no sightline.")
        means = merged.sightlines[name]
        of_maps += filler_notices(means, filler_in(means), image.path.name, "kept")
    described = regions.columns(merged.sightlines)
    described["warnings"] = np.array([" ".join(kept.summary["warnings"]) for kept in merged.fits])
    rejected = _reject(merged, described["name"], config)
    totals = _totals(merged, tiles)
    require_unchanged(others)
    whole = fit(best_of(totals), recipe)
    if totals.keys() == {"flagged"}:
        whole = replace(whole, notices=(NO_RELIABLE_SIGHTLINE(), *whole.notices))
    whole = whole.as_quoted()
    models = fit_models(merged, [*config.models, *images], config.joint)

    def table_of(columns: Columns, points: Points) -> Table:
        rows = columns.get("sightline", slice(None))
        columns = columns | {key: values[rows] for key, values in described.items()}
        units = {name: image.description.unit for name, image in images.items()}
        return catalogue(
            columns | {"y_plus_shared": points.shared.mean}, tiles[0].job.target.unit, units
        )

    of_models = models.summary() | rejected
    tables = {
        "sightlines": table_of(merged.sightlines, models.sightlines),
        "components": table_of(merged.components, models.components),
        "models": model_table(of_models["models"]),
        "tiles": _tile_table(tiles, skipped, merged),
        Path(AVERAGE).stem: average_table(curves_of(whole), whole.unit),
    }
    label = f"a survey of {len(tiles)} {tiles[0].job.kind[: -1 if len(tiles) == 1 else None]}"
    summary = whole.summary() | {"input": label, "synthetic": survey.truth}
    summary |= _counts(tiles, skipped, merged) | of_pointings | of_models
    notices = [*idle, *_tile_notices(tiles, skipped), *of_maps]
    summary |= _doubtful_regions(tables["sightlines"], remarks, notices)
    notices += [*models.notices, *_sightline_notices(merged, totals), *whole.notices]
    summary |= notices_summary(notices, whole.names)
    summary["aligned_on"] = (Origin.TRACER if settings.lines else Origin.DECOMPOSITION).aligned_on
    summary["field"] = describe_field(settings.field)
    summary["sightline_target_error"] = config.target_error
    inputs = [*{x["path"]: x for tile in tiles for x in tile.entries if not survey.truth}.values()]
    summary, meaning = plain_values(summary), COLUMNS["departure_sigma"][1]
    tables["sightlines"]["departure_sigma"] = Column(
        departures(tables, summary), description=meaning
    )
    files = {f"{name}.ecsv": table for name, table in tables.items()}
    files[PARTS] = PartFits(merged.fits, merged.spaxels).as_arrays()
    return summary, files, [*inputs, *others]


def _as_region(load: Callable[[], TileResult], number: int) -> TileResult:
    """Load a pointing as the H II region of some number."""
    tile = load()
    return replace(tile, sightlines=tile.sightlines | {"region": np.array([number])})


def _reject(merged: Merged, names: Any, config: SurveySettings) -> dict[str, Any]:
    """Flag the sightlines that the user rejects, and return what the models give with them."""
    for name in (name for name in config.reject if name not in names):
        close = nearest(name, list(names))
        raise YPlusError(
            f"survey.reject: there is no sightline {name}. "
            f"{f'The nearest name is {close}. ' if close else ''}"
            "Those of diffuse gas change with the settings that divide or weight it."
        )
    if not (is_rejected := np.isin(names, config.reject)).any():
        return {"n_rejected": 0, "with_rejected": None}
    before = fit_models(merged, joint=config.joint).summary()
    merged.sightlines["flags"] |= int(Quality.REJECTED) * is_rejected
    merged.components["flags"] |= (
        int(Quality.REJECTED) * is_rejected[merged.components["sightline"]]
    )
    keys = [key for key in before if key.startswith(("gradient_per", "hii_offset", "joint"))]
    return {
        "n_rejected": is_rejected.sum(),
        "with_rejected": plain_values({x: before[x] for x in keys}),
    }


def _totals(merged: Merged, tiles: Sequence[FinishedTile]) -> dict[str, AverageSums]:
    """Return `Merged.totals` without the sightlines that are rejected or flagged.

    A tile has left out those that it flagged itself. It must be added up again for one that the
    user rejects, or for an H II region that was flagged only when its parts were joined.
    """
    is_out = (merged.sightlines["flags"] & int(LEFT_OUT)) > 0
    if not is_out.any():
        return merged.totals
    totals: dict[str, AverageSums] = {}
    for finished, numbers in zip(tiles, merged.numbers, strict=True):
        tile = finished.load()
        sums, known = tile.sums, (tile.sightlines["flags"].astype(int) & int(UNRELIABLE)) > 0
        if np.any(is_out[numbers] & ~known):
            rows = tile.spaxels["row"][(is_out[numbers] | known)[tile.spaxels["sightline"]]]
            sums = finished.job.sums_without(rows) or {"flagged": best_of(sums)}
        add_totals(totals, sums)
    return totals


def _covariate_images(files: Mapping[str, str], notices: list[Notice]) -> dict[str, SkyImage]:
    """Open the covariates, so that a mistake in one shows before any tile is measured."""
    require_new_columns(files, [*COLUMNS, *empty_tile(0).sightlines, "moments"])
    images = {
        x: SkyImage.read(path, f"survey.covariates.{x}", notices) for x, path in files.items()
    }
    for name, image in images.items():
        require(image.wcs, f"survey.covariates.{name}: {image.path} has no sky coordinates.")
    return images


def _means_at(image: SkyImage, size_deg: float, directions: FloatArray) -> FloatArray:
    x, y, z = directions.T
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    return image.means(SkyCoord(lon, lat, unit="rad", frame="galactic"), size_deg)


class _Regions(NamedTuple):
    """The H II regions as circles, and the name, the class and the radius of each by its number."""

    circles: FloatArray
    described: dict[int, tuple[str, str, float]]

    def columns(self, sightlines: Columns) -> Columns:
        """Describe each sightline. One of diffuse gas is named after its position."""
        rows = [
            self.described.get(int(number), ("", "-", np.nan)) for number in sightlines["region"]
        ]
        counts, names = Counter(row[0] for row in rows), []
        for (name, *_), lon, lat in zip(rows, sightlines["lon"], sightlines["lat"], strict=True):
            is_enough = name and counts[name] == 1
            place = f"G{lon:07.3f}{lat:+z07.3f}"
            names.append(" ".join((name if is_enough else f"{name} {place}").split()))
        columns = {
            "hii_class": [row[1] for row in rows],
            "hii_radius_arcsec": [row[2] for row in rows],
        }
        return {key: np.array(values) for key, values in (columns | {"name": names}).items()}


def _regions(field: FieldSettings, remarks: Sequence[dict[str, Any]]) -> _Regions:
    """Take a catalogue's own circles, or else the spaxels that the tiles found in some shapes."""
    if isinstance(field.hii_regions, str) and kind_of_regions(Path(field.hii_regions)) == "table":
        wise = read_wise(Path(field.hii_regions), field.hii_classes)
        described = zip(wise.names, wise.classes, 3600 * wise.radius_deg, strict=True)
        return _Regions(hii_circles(field), dict(enumerate(described)))
    whole: dict[int, tuple[str, str, float]] = {}
    for number, name, area in (region for x in remarks for region in x.get("regions", ())):
        so_far = whole[number][2] if number in whole else 0.0
        whole[number] = name, "-", math.hypot(so_far, 3600 * math.sqrt(area / math.pi))
    return _Regions(np.reshape([y for x in remarks for y in x.get("circles", ())], (-1, 4)), whole)


def _doubtful_regions(
    sightlines: Table, remarks: Sequence[dict[str, Any]], notices: list[Notice]
) -> dict[str, Any]:
    """Count the H II regions that are radio-quiet candidates, or smaller than their tile's beam."""
    hii = sightlines[sightlines["gas"] == "hii"]
    beams = np.array([of_tile["beam_arcsec"] for of_tile in remarks], dtype=float)[hii["tile"]]
    quiet, small = np.sum(hii["hii_class"] == "Q"), np.sum(2 * hii["hii_radius_arcsec"] < beams)
    if quiet or small:
        notices.append(DOUBTFUL_REGIONS(total=len(hii), quiet=quiet, small=small))
    return {"n_hii_radio_quiet": quiet, "n_hii_smaller_than_beam": small}


def _counts(
    tiles: Sequence[FinishedTile], skipped: Mapping[Path, str], merged: Merged
) -> dict[str, Any]:
    flags, n_tiles = merged.sightlines["flags"], len(tiles)
    return {
        "complete": not skipped,
        "n_tiles": n_tiles,
        "n_tiles_reused": sum(tile.reused for tile in tiles),
        "skipped_tiles": [path.name for path in skipped],
        "n_spectra": merged.n_spectra,
        "n_sightlines": len(flags),
        "n_sightlines_hii": np.sum(merged.sightlines["region"] >= 0),
        "n_sightlines_detected": np.sum(flags & int(Quality.NOT_DETECTED | Quality.FAILED) == 0),
    }


def _tile_table(
    tiles: Sequence[FinishedTile], skipped: Mapping[Path, str], merged: Merged
) -> Table:
    counts = np.bincount(merged.sightlines["tile"], minlength=len(tiles))
    rows = [
        (tile.job.tile.name, True, count, tile.remarks["n_shared"], "-")
        for tile, count in zip(tiles, counts, strict=True)
    ]
    rows += [(path.name, False, 0, 0, reason) for path, reason in skipped.items()]
    return Table(rows=rows, names=("file", "used", "n_sightlines", "n_shared", "reason_skipped"))


def _tile_notices(tiles: Sequence[FinishedTile], skipped: Mapping[Path, str]) -> list[Notice]:
    """Name the skipped tiles, and give each notice of the others once, with its tiles."""
    notices = [TILE_SKIPPED(name=path.name, reason=why) for path, why in skipped.items()]
    where: dict[Notice, list[str]] = {}
    for tile in tiles:
        for notice in dict.fromkeys(map(notice_from_record, tile.remarks["notices"])):
            where.setdefault(notice, []).append(tile.job.tile.name)
    for notice, (first, *others) in where.items():
        notices.append(notice.about(f"{first} and {len(others)} more" if others else first))
    return notices


def _sightline_notices(merged: Merged, totals: Mapping[str, AverageSums]) -> list[Notice]:
    notices, flags = [], merged.sightlines["flags"]
    if unreliable := np.count_nonzero(flags & int(UNRELIABLE)):
        notices.append(UNRELIABLE_SIGHTLINES(count=unreliable, total=len(flags)))
    if "all" in totals and "kept" not in totals:
        notices.append(ALL_BLENDS_KEPT("modelled"))
    return notices
