"""Positions on the sky, from two columns of a table."""

import re
import warnings
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import Angle, SkyCoord

from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.formats.tables import InputColumn, simplify

_SEXAGESIMAL = re.compile(r"[+−-]?\d+\s*[:hd° ]\s*\d+\s*[:m'′ ].*")
_DEGREES_PER = {"rad": 180 / np.pi, "h": 15.0, "hour": 15.0, "hourangle": 15.0}


def positions_in(lon: InputColumn, lat: InputColumn, frame: Any) -> SkyCoord:
    """Read degrees, or sexagesimal text. Without a ``frame``, the first column's name gives it."""
    name = simplify(lon.name)
    if frame is None:
        frame = "galactic" if name.startswith("gl") else "icrs" if name.startswith("ra") else None
    require(
        frame is not None, f"{lon.path}: say which frame {lon.name!r} is in, with catalog.frame."
    )
    is_galactic = getattr(frame, "name", frame) == "galactic"
    degrees = _degrees(lon, "deg" if is_galactic else "hourangle"), _degrees(lat, "deg")
    is_valid = np.isfinite(degrees[0]) & (np.abs(degrees[1]) <= 90)
    require(
        is_valid.all(),
        f"{lon.path} has a position that is blank or not in degrees, in row "
        f"{np.argmin(np.append(is_valid, False)) + 1}. Check catalog.columns.",
    )
    return SkyCoord(*degrees, unit="deg", frame=frame)


def _degrees(column: InputColumn, sexagesimal_unit: str) -> FloatArray:
    if column.cells.dtype.kind in "fiu" or not any(map(_SEXAGESIMAL.fullmatch, column.texts())):
        return column.numbers() * _DEGREES_PER.get(column.unit, 1.0)
    texts = column.texts().tolist()
    mixed = next((text for text in texts if not _SEXAGESIMAL.fullmatch(text)), None)
    where = f"{column.path}, column {column.name!r}"
    require(mixed is None, f"{where}: {mixed!r} is not sexagesimal, as the other rows are.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(Angle(texts, sexagesimal_unit).deg)
    except (ValueError, units.UnitsError) as error:
        raise YPlusError(f"{where} has a position that cannot be read: {error}") from None
