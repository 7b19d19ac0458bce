"""The tiles of a survey, put together."""

import functools
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.analysis.parts.bins import GAS_COLUMNS
from yplus_study.analysis.parts.relations import weighted_means, weighted_sums
from yplus_study.analysis.parts.shared import SharedTerms
from yplus_study.analysis.parts.sightlines import (
    Columns,
    as_columns,
    distance_to_circles,
    fit_sums,
    galactocentric_kpc,
    radius_at_distance,
    sightline_of,
)
from yplus_study.analysis.parts.tile import TileResult
from yplus_study.averaging.sums import AverageSums
from yplus_study.averaging.windows import with_windows_for
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.names import LineNames
from yplus_study.core.notices import Quality
from yplus_study.core.progress import track
from yplus_study.measurement.kept_fit import KeptFit
from yplus_study.settings.recipe import Recipe

#: The sums from which the survey's average is taken, in order of preference.
_FOR_AVERAGE = ("kept", "all", "flagged")


@dataclass(frozen=True)
class Merged:
    """A whole survey, whose tables are as in `TileResult`.

    ``numbers`` gives, for each tile, the row that each of its sightlines has become. ``totals`` has
    the sums of `sums_for_average` over all the tiles, and of the tiles that are wholly ``flagged``.
    The ``spaxels`` have ``lon``, ``lat``, and the number of their sightline as ``part``.
    ``covariates`` names the columns that are means of the user's maps. In a survey
    ``of_pointings`` each tile is one source.
    """

    n_spectra: int
    totals: dict[str, AverageSums]
    numbers: list[IntArray]
    sightlines: Columns
    components: Columns
    pairs: FloatArray
    spaxels: Columns
    fits: list[KeptFit]
    shared: SharedTerms
    covariates: tuple[str, ...]
    of_pointings: bool = False


def merge_tiles(
    tiles: Sequence[Callable[[], TileResult]],
    recipe: Recipe,
    circles: FloatArray,
    covariates: Mapping[str, Callable[[FloatArray], FloatArray]] | None = None,
) -> Merged:
    """Add up tiles, which are loaded one at a time, and give each sightline its place.

    An H II region that lies in several tiles is fitted again, from the sums of all its parts.
    ``circles`` are the H II regions, as `distance_to_circles` takes them. Each of the
    ``covariates`` gives the values of a map at some Galactic unit vectors.
    """
    to_regions = functools.partial(distance_to_circles, circles=circles)
    maps: dict[str, Any] = {"hii_distance_arcmin": to_regions, **(covariates or {})}
    evidence, spaxels, fits = [], [], []
    totals: dict[str, AverageSums] = {}
    sightlines, components, pairs, n_spectra, first = [], [], [], 0, 0
    for n, load in enumerate(track(tiles, "Merging tiles")):
        tile = load()
        add_totals(totals, tile.sums)
        size = len(tile.sightlines["region"])
        moments = _moments(tile.spaxels, size, maps.values())
        sightlines.append(tile.sightlines | {"tile": np.full(size, n), "moments": moments})
        evidence.append(tile.evidence)
        fits += tile.fits
        lon, lat = np.array(_degrees(*tile.spaxels["direction"].T), dtype=np.float32)
        place = {
            "part": (tile.spaxels["sightline"] + first).astype(np.int32),
            "lon": lon,
            "lat": lat,
        }
        spaxels.append(place | {key: tile.spaxels[key] for key in ("used", "on_cloud")})
        components.append(tile.components | {"sightline": tile.components["sightline"] + first})
        pairs.append(tile.pairs + np.array([first, first, 0]))
        n_spectra, first = n_spectra + tile.n_spectra, first + size
    require(
        totals,
        f"None of the {n_spectra:,} spectra has a line in emission. Check catalog.search_kms and "
        "catalog.min_snr.",
    )
    tables = _stacked(sightlines), _stacked(components), np.vstack(pairs), _stacked(spaxels)
    number, joined = _join_regions(*tables, fits, tiles, recipe)
    _place(*joined[:2], maps)
    numbers = np.split(number, np.cumsum([len(table["region"]) for table in sightlines])[:-1])
    width_kms = with_windows_for(best_of(totals).sampling, recipe).nominal_fwhm_kms
    shared = SharedTerms(evidence, width_kms)
    return Merged(n_spectra, totals, numbers, *joined, shared, tuple(covariates or ()))


def add_totals(totals: dict[str, AverageSums], of_tile: Mapping[str, AverageSums]) -> None:
    """Add what one tile gives to the survey's average."""
    for name in of_tile.keys() & _FOR_AVERAGE:
        totals[name] = totals[name] + of_tile[name] if name in totals else of_tile[name]


def best_of(totals: Mapping[str, AverageSums]) -> AverageSums:
    """Return the sums of the survey's average."""
    return next(totals[name] for name in _FOR_AVERAGE if name in totals)


def _moments(
    spaxels: Columns, size: int, maps: Iterable[Callable[[FloatArray], FloatArray]]
) -> FloatArray:
    """Return each sightline's sums of its direction, its way to the LSR, and some maps."""
    places = spaxels["direction"]
    values = np.column_stack(
        [places, spaxels["to_lsr_kms"], *(values_at(places) for values_at in maps)]
    )
    return weighted_sums(values, spaxels["signal"], spaxels["sightline"], size)


def _stacked(tables: Sequence[Columns]) -> Columns:
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}


def _join_regions(
    sightlines: Columns,
    components: Columns,
    pairs: FloatArray,
    spaxels: Columns,
    fits: list[KeptFit],
    tiles: Sequence[Callable[[], TileResult]],
    recipe: Recipe,
) -> tuple[IntArray, tuple[Columns, Columns, FloatArray, Columns, list[KeptFit]]]:
    """Return the new number of each sightline, and the tables with every region in one row."""
    region = sightlines["region"].astype(np.int64)
    owner, share = np.arange(len(region)), np.ones(len(region))
    refitted, added = np.zeros(len(region), dtype=bool), []
    regions, n_parts = np.unique(region[region >= 0], return_counts=True)
    for split in regions[n_parts > 1]:
        rows = np.flatnonzero(region == split)
        parts = (tiles[int(tile)]().sums.get(str(split)) for tile in sightlines["tile"][rows])
        found = [part for part in parts if part is not None]
        whole = functools.reduce(operator.add, found) if found else None
        span_kms = tiles[int(sightlines["tile"][rows[0]])]().evidence.span_kms
        row, of_components = as_columns([sightline_of(fitted := fit_sums(whole, recipe, span_kms))])
        fits[rows[0]] = fitted.kept(LineNames.of(fitted.summary))
        owner[rows], refitted[rows] = rows[0], True
        share[rows] = sightlines["signal"][rows] / sightlines["signal"][rows].sum()
        # The continuum is not in the sums, so the temperature is the mean of those of the parts.
        kelvin, error = (sightlines[key][rows] for key in GAS_COLUMNS[:2])
        if (known := np.isfinite(kelvin)).any():
            weight = share[rows][known] / share[rows][known].sum()
            row[GAS_COLUMNS[0]][0] = weight @ kelvin[known]
            row[GAS_COLUMNS[1]][0] = np.linalg.norm(weight * error[known])
        for key in ("moments", "signal", "n_spaxels"):
            row[key] = sightlines[key][rows].sum(axis=0, keepdims=True)
        for key, values in row.items():
            sightlines[key][rows[0]] = values[0]
        added.append(of_components | {"sightline": of_components["sightline"] + rows[0]})
    kept = ~refitted[components["sightline"].astype(np.int64)]
    components = _stacked([{key: values[kept] for key, values in components.items()}, *added])
    remaining, number = np.unique(owner, return_inverse=True)
    components["sightline"] = number[components["sightline"].astype(np.int64)]
    order = np.lexsort((components["component"], components["sightline"]))
    ends = pairs[:, :2].astype(np.int64)
    return number, (
        {key: values[remaining] for key, values in sightlines.items()},
        {key: values[order] for key, values in components.items()},
        np.column_stack([number[ends], pairs[:, 2] * np.sqrt(share[ends].prod(axis=1))]),
        spaxels | {"part": number[spaxels["part"]].astype(np.int32)},
        [fits[n] for n in remaining],
    )


def _degrees(x: FloatArray, y: FloatArray, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def _place(sightlines: Columns, components: Columns, maps: Collection[str]) -> None:
    """Give both tables Galactic coordinates, V_LSR, radii and the mean of each map."""
    x, y, z, to_lsr_kms, *means = weighted_means(sightlines.pop("moments"), sightlines["signal"]).T
    sightlines |= dict(zip(maps, means, strict=True))
    sightlines["lon"], sightlines["lat"] = _degrees(x, y, z)
    sightlines["hii_distance_arcmin"][sightlines["region"] >= 0] = 0.0
    for key in ("lon", "lat", "region", "tile", *maps):
        components[key] = sightlines[key][components["sightline"]]
    for table in (sightlines, components):
        table["centre_kms"] = table["centre_kms"] + to_lsr_kms[table.get("sightline", slice(None))]
        radius = galactocentric_kpc(table["lon"], table["lat"], table["centre_kms"])
        table["galactocentric_kpc"] = radius
        table["flags"] = table["flags"].astype(np.int64) | int(Quality.NO_RADIUS) * np.isnan(radius)
    sightlines["velocity_kms"] = sightlines["centre_kms"]


def with_given_radii(survey: Merged, radius_kpc: FloatArray, distance_kpc: FloatArray) -> int:
    """Put the user's radii, or else distances, in place of kinematic radii, and count them."""
    from_distance = radius_at_distance(
        survey.sightlines["lon"], survey.sightlines["lat"], distance_kpc
    )
    given = np.where(np.isnan(radius_kpc), from_distance, radius_kpc)
    for table in survey.sightlines, survey.components:
        radius = given[table.get("sightline", slice(None))]
        known = np.isfinite(radius)
        table["galactocentric_kpc"][known] = radius[known]
        table["flags"][known] &= ~int(Quality.NO_RADIUS)
    return int(np.isfinite(given).sum())
