"""Positions on the sky, from two columns of a table."""

import warnings
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import Angle, SkyCoord

from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.formats.delimited import SEXAGESIMAL, is_missing
from yplus_study.io.formats.tables import InputColumn, simplify

_DEGREES_PER = {"rad": 180 / np.pi, "h": 15.0, "hour": 15.0, "hourangle": 15.0}


def positions_in(
    lon: InputColumn, lat: InputColumn, frame: Any, *, blanks: bool = False
) -> SkyCoord:
    """Read degrees, or sexagesimal text. Without a ``frame``, the first column's name gives it.

    With ``blanks``, a row that lacks a coordinate has a position of NaN, and is not refused.
    """
    name = simplify(lon.name)
    if frame is None:
        equatorial = "fk4" if "1950" in name else "icrs"
        frame = {"gl": "galactic", "ra": equatorial}.get(name[:2])
    require(
        frame is not None, f"{lon.path}: say which frame {lon.name!r} is in, with catalog.frame."
    )
    is_galactic = getattr(frame, "name", frame) == "galactic"
    degrees = _degrees(lon, "deg" if is_galactic else "hourangle"), _degrees(lat, "deg")
    is_valid = np.isfinite(degrees[0]) & (np.abs(degrees[1]) <= 90)
    if blanks and is_valid.any():
        is_blank = np.isnan(degrees[0] + degrees[1])
        is_valid |= is_blank
        degrees = np.where(is_blank, np.nan, degrees[0]), np.where(is_blank, np.nan, degrees[1])
    require(
        is_valid.all(),
        f"{lon.path} has a position that is blank or not in degrees, in row "
        f"{np.argmin(np.append(is_valid, False)) + 1}. Check catalog.columns.",
    )
    return SkyCoord(*degrees, unit="deg", frame=frame)


def _degrees(column: InputColumn, sexagesimal_unit: str) -> FloatArray:
    if column.cells.dtype.kind in "fiu" or not any(map(SEXAGESIMAL.fullmatch, column.texts())):
        return column.numbers() * _DEGREES_PER.get(column.unit, 1.0)
    is_given = np.array([not is_missing(text) for text in column.texts()])
    texts, degrees = column.texts()[is_given].tolist(), np.full(len(is_given), np.nan)
    mixed = next((text for text in texts if not SEXAGESIMAL.fullmatch(text)), None)
    where = f"{column.path}, column {column.name!r}"
    require(mixed is None, f"{where}: {mixed!r} is not sexagesimal, as the other rows are.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            degrees[is_given] = Angle(texts, sexagesimal_unit).deg
    except (ValueError, units.UnitsError) as error:
        raise YPlusError(f"{where} has a position that cannot be read: {error}") from None
    return degrees
