"""The fit of one sightline, as rows of the two catalogues, and its place in the Galaxy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from yplus_study.analysis.parts.bins import BinResult
from yplus_study.analysis.parts.shared import N_RESPONSES, Placement, span_of
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError
from yplus_study.core.notices import Quality
from yplus_study.fitting.calibrated.linearised import Reading
from yplus_study.fitting.lines import DETECTION_SIGMA, upper_limit
from yplus_study.measurement import pipeline
from yplus_study.settings.recipe import Recipe

#: A table as a plain array for each column.
Columns = dict[str, Any]


#: A row with any of these flags has no y+, and stays out of the models and the survey's average.
UNRELIABLE = Quality.POOR_FIT | Quality.NOT_HELIUM | Quality.FAILED | Quality.NOT_SEPARATED

LEFT_OUT = UNRELIABLE | Quality.REJECTED

_NO_READING = Reading(math.nan, math.nan, math.nan, np.zeros(N_RESPONSES))
#: The Sun's radius and the speed of rotation, after Reid et al. (2019, ApJ, 885, 131).
SUN_KPC, ROTATION_KMS = 8.15, 236.0
#: This near the Galactic centre and the anticentre, rotation is across the line of sight.
_CENTRE_DEG, _ANTICENTRE_DEG = 15.0, 20.0
#: Gas may exceed the tangent point's velocity by this much, through streaming and turbulence.
_BEYOND_TANGENT_KMS = 30.0
_EDGE_KPC = 30.0


class Sightline(NamedTuple):
    """One row of the table of sightlines, and its rows of the table of components."""

    row: dict[str, Any]
    components: list[dict[str, Any]]


def fit_sums(sums: AverageSums | None, recipe: Recipe, span_kms: Any = None) -> BinResult:
    """Fit a sightline whose spectra are no longer at hand, as when it lies across tiles."""
    if sums is None:
        return BinResult.failed("It has no usable spectrum.")
    if span_kms is None:
        span_kms = span_of(sums, np.array([sums.centroid_kms]))
    try:
        fitted = pipeline.fit(sums, replace(recipe, target_error=None), helium_widening=0.0)
    except YPlusError as error:
        return BinResult.failed(error)
    return BinResult.of(fitted.as_quoted(), Placement.around(sums, span_kms))


def sightline_of(result: BinResult) -> Sightline:
    """Return the rows of a fit. One whose y+ is withheld is flagged, and keeps its hydrogen."""
    summary, linear = result.summary, result.linearised
    flags = sum({notice.kind.flag for notice in result.notices if notice.kind.flag})
    components = [
        _lines(component)
        | _ratio(linear.clouds[n] if linear else _NO_READING, flags)
        | {"component": n}
        for n, component in enumerate(summary.get("components", ()))
    ]
    first = components[0] if components else _lines({}) | _ratio(_NO_READING, Quality.FAILED)
    row = {key: value for key, value in first.items() if key != "component"} | result.gas
    row |= {
        key: summary.get(key)
        for key in ("y_plus_err", "y_plus_err_baseline", "rms", "reduced_chi2")
    }
    row |= {"n_averaged": summary.get("n_averaged", 0), "n_components": len(components)}
    row |= _null(_NO_READING, math.nan) | {"noise_share": math.nan}
    if linear and result.influence:
        row |= _ratio(linear.total, flags) | _null(linear.null, linear.null_kms)
        row["noise_share"] = min(
            math.sqrt(result.influence.variance) / summary["y_plus_err_total"], 1
        )
    return Sightline(row, components)


def as_columns(sightlines: Sequence[Sightline]) -> tuple[Columns, Columns]:
    """Return the two tables. A component's ``sightline`` counts from 0 among these."""
    of_component = _lines({}) | _ratio(_NO_READING, 0)
    rows = [
        component | {"sightline": n}
        for n, line in enumerate(sightlines)
        for component in line.components
    ]
    return (
        _columns([line.row for line in sightlines], sightline_of(BinResult.failed("")).row),
        _columns(rows, of_component | {"component": 0, "sightline": 0}),
    )


def _columns(rows: Sequence[dict[str, Any]], example: dict[str, Any]) -> Columns:
    return {
        key: np.array([row[key] for row in rows], dtype=float).reshape(-1, *np.shape(value))
        for key, value in example.items()
    }


def _null(null: Reading, velocity_kms: float) -> dict[str, Any]:
    return {
        "null": null.y_plus,
        "null_err": null.error,
        "null_response": null.response,
        "null_kms": velocity_kms,
    }


def _lines(component: dict[str, Any]) -> dict[str, Any]:
    """Return the columns of one of the ``components`` of a summary."""
    row = {
        "centre_kms": component.get("velocity_kms"),
        "centre_err_kms": component.get("centre_err_kms"),
    }
    for name in "hydrogen", "helium", "carbon":
        keys = "peak", "peak_err", "fwhm_kms", "fwhm_err_kms", "area", "area_err"
        row |= {f"{name}_{key}": component.get(name, component).get(key) for key in keys}
    return {key: math.nan if value is None else value for key, value in row.items()}


def _ratio(reading: Reading, flags: int) -> dict[str, Any]:
    value, error, expected_error, response = reading
    detected = value >= DETECTION_SIGMA * error
    if not (detected or flags & UNRELIABLE):
        flags |= Quality.NOT_SEPARATED if math.isnan(value) else Quality.NOT_DETECTED
    return {
        "y_plus": value,
        "y_plus_err_total": error,
        "y_plus_err_expected": expected_error,
        "response": response,
        "y_plus_upper_limit": math.nan if detected else upper_limit(value, error),
        "flags": int(flags),
    }


def galactocentric_kpc(
    lon_deg: FloatArray, lat_deg: FloatArray, v_lsr_kms: FloatArray
) -> FloatArray:
    """Return ``R = R₀ Θ sin l / (V_LSR / cos b + Θ sin l)``, or NaN where that does not hold."""
    from_centre = np.abs((lon_deg + 180) % 360 - 180)
    sine = np.sin(np.radians(lon_deg))
    with np.errstate(divide="ignore", invalid="ignore"):
        # The speed of rotation that the gas shows, scaled to the Sun's radius.
        apparent = ROTATION_KMS + v_lsr_kms / np.cos(np.radians(lat_deg)) / sine
        radius = SUN_KPC * ROTATION_KMS / apparent
        least = np.where(from_centre < 90, np.abs(sine), 1.0)
        allowed = (apparent - ROTATION_KMS / least) * np.abs(sine) < _BEYOND_TANGENT_KMS
    allowed &= (from_centre > _CENTRE_DEG) & (from_centre < 180 - _ANTICENTRE_DEG)
    return np.where(allowed & (radius > 0) & (radius < _EDGE_KPC), radius, np.nan)


def radius_at_distance(lon_deg: FloatArray, lat_deg: FloatArray, kpc: FloatArray) -> FloatArray:
    """Return the Galactocentric radius in the plane of a source at some distance from the Sun."""
    in_plane = kpc * np.cos(np.radians(lat_deg))
    return np.asarray(np.abs(in_plane * np.exp(1j * np.radians(lon_deg)) - SUN_KPC))


def velocity_kms(lon_deg: FloatArray | float, radius_kpc: FloatArray) -> FloatArray:
    """Return the V_LSR of gas in the plane, which is the inverse of `galactocentric_kpc`."""
    return np.asarray(ROTATION_KMS * np.sin(np.radians(lon_deg)) * (SUN_KPC / radius_kpc - 1))


def distance_to_circles(points: FloatArray, circles: FloatArray) -> FloatArray:
    """Return the angle in arcminutes from each unit vector to the nearest edge, or 0 inside one.

    ``circles`` has a row of three components of a unit vector and a radius in degrees. With no
    circles, the result is NaN.
    """
    from scipy.spatial import KDTree

    distance = np.full(len(points), np.nan)
    if not (len(points) and len(circles)):
        return distance

    # Of a whole catalogue, few circles can be the nearest to any of the points.
    reach = np.degrees(np.arccos(np.clip(points @ points[0], -1, 1))).max()
    from_first = np.degrees(np.arccos(np.clip(circles[:, :3] @ points[0], -1, 1))) - circles[:, 3]
    circles = circles[~(from_first > from_first.min() + 2 * reach)]
    # The spaxels of a shape are many circles of one radius, of which a tree finds the nearest.
    for radius in np.unique(circles[:, 3]):
        centres = circles[circles[:, 3] == radius, :3]
        nearest = KDTree(centres).query(np.nan_to_num(points))[1] if len(centres) > 1 else 0
        chord = np.linalg.norm(points - centres[nearest], axis=1)
        distance = np.fmin(distance, 2 * np.degrees(np.arcsin(np.minimum(chord / 2, 1))) - radius)
    return np.asarray(60 * np.maximum(distance, 0))
