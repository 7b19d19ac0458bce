"""The fit of one sightline, as rows of the two catalogues, and its place in the Galaxy."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from yplus_study.analysis.parts.shared import N_RESPONSES, Placement, span_of
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError
from yplus_study.core.notice_kinds import BIN_FAILED
from yplus_study.core.notices import Quality, notices_summary
from yplus_study.fitting.calibrated.linearised import Linearised, Reading
from yplus_study.fitting.lines import DETECTION_SIGMA, NO_LINE, LineFit, upper_limit
from yplus_study.measurement import pipeline
from yplus_study.measurement.kept_fit import KeptFit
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
    """One row of the table of sightlines, its rows of the table of components, and its fit."""

    row: dict[str, Any]
    components: list[dict[str, Any]]
    kept: KeptFit
    linearised: Linearised | None = None


def fit_sightline(
    sums: AverageSums | None, recipe: Recipe, placement: Placement | None = None
) -> Sightline:
    """Fit an average. One that has no usable spectrum, or defeats the fit, is flagged.

    So is one whose y+ is withheld, and that keeps its hydrogen.
    """
    reason = "It has no usable spectrum."
    try:
        fitted = None if sums is None else pipeline.fit(sums, recipe, is_one_of_many=True)
    except YPlusError as error:
        fitted, reason = None, str(error)
    zero = math.nan if sums is None else sums.centroid_kms
    row = _lines(NO_LINE, NO_LINE, NO_LINE, zero) | _ratio(_NO_READING, Quality.FAILED)
    row |= _null(_NO_READING, math.nan) | {"n_averaged": 0, "n_components": 0}
    row |= dict.fromkeys(
        ("y_plus_err", "y_plus_err_baseline", "rms", "reduced_chi2", "noise_share"), math.nan
    )
    if fitted is None or fitted.fit.ratio is None:
        return Sightline(row, [], KeptFit(notices_summary([BIN_FAILED(error=reason)]), {}))
    fitted = fitted.as_quoted()
    assert sums is not None
    placement = placement or Placement.around(sums, span_of(sums, np.array([zero])))
    fit, linear = fitted.fit, placement.linearised(fitted.fit)
    flags = sum({notice.kind.flag for notice in fitted.notices if notice.kind.flag})
    components = [
        _lines(component.hydrogen, component.helium, component.carbon or NO_LINE, zero)
        | _ratio(linear.clouds[n] if linear else _NO_READING, flags)
        | {"component": n}
        for n, component in enumerate(fit.components)
    ]
    row |= {key: value for key, value in components[0].items() if key != "component"}
    row |= {"rms": fit.rms, "reduced_chi2": fit.reduced_chi2}
    row |= {"n_averaged": sums.n_spectra, "n_components": len(components)}
    if linear and fit.ratio and fitted.influence:
        row |= _ratio(linear.total, flags) | _null(linear.null, linear.null_kms)
        row |= {
            "y_plus_err": fit.ratio.error,
            "y_plus_err_baseline": fit.ratio.baseline_error or 0.0,
            "noise_share": min(math.sqrt(fitted.influence.variance) / fit.ratio.total_error, 1.0),
        }
    summary = fitted.fit_summary() | notices_summary(fitted.notices, fitted.names)
    summary["interlopers"] = [{"name": x.name, "offset_kms": x.offset_kms} for x in fit.interlopers]
    summary["line_names"] = fitted.names._asdict()
    return Sightline(row, components, KeptFit.of(fitted, summary), linear)


def as_columns(sightlines: Sequence[Sightline]) -> tuple[Columns, Columns]:
    """Return the two tables. A component's ``sightline`` counts from 0 among these."""
    of_component = _lines(NO_LINE, NO_LINE, NO_LINE, 0) | _ratio(_NO_READING, 0)
    rows = [
        component | {"sightline": n}
        for n, line in enumerate(sightlines)
        for component in line.components
    ]
    return (
        _columns([line.row for line in sightlines], fit_sightline(None, Recipe()).row),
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


def _lines(hydrogen: LineFit, helium: LineFit, carbon: LineFit, zero: float) -> dict[str, float]:
    row = {"centre_kms": zero + hydrogen.centre_kms, "centre_err_kms": hydrogen.centre_err_kms}
    for name, line in (("hydrogen", hydrogen), ("helium", helium), ("carbon", carbon)):
        keys = "peak", "peak_err", "fwhm_kms", "fwhm_err_kms", "area", "area_err"
        row |= {f"{name}_{key}": getattr(line, key) for key in keys}
    return row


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


def velocity_kms(lon_deg: FloatArray | float, radius_kpc: FloatArray) -> FloatArray:
    """Return the V_LSR of gas in the plane, which is the inverse of `galactocentric_kpc`."""
    return np.asarray(ROTATION_KMS * np.sin(np.radians(lon_deg)) * (SUN_KPC / radius_kpc - 1))


def distance_to_circles(points: FloatArray, circles: FloatArray) -> FloatArray:
    """Return the angle in arcminutes from each unit vector to the nearest edge, or 0 inside one.

    ``circles`` has a row of three components of a unit vector and a radius in degrees. With no
    circles, the result is NaN.
    """
    distance = np.full(len(points), np.nan)
    if not (len(points) and len(circles)):
        return distance

    def to_edges(some: FloatArray, of: FloatArray) -> FloatArray:
        return np.asarray(np.degrees(np.arccos(np.clip(some @ of.T[:3], -1, 1))) - of[:, 3])

    # Of a whole catalogue, few circles can be the nearest to any of the points.
    reach = np.degrees(np.arccos(np.clip(points @ points[0], -1, 1))).max()
    from_first = to_edges(points[0], circles)
    circles = circles[~(from_first > from_first.min() + 2 * reach)]
    size = 2**22 // len(circles) + 1
    for first in range(0, len(points), size):
        distance[first : first + size] = to_edges(points[first : first + size], circles).min(axis=1)
    return np.asarray(60 * np.maximum(distance, 0))
