"""The WISE catalogue of Galactic H II regions, or any table of circles with its column names."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.spectra import unit_vectors
from yplus_study.io.formats.tables import read_table, simplify

_DEGREES = {"": 1 / 3600, "arcsec": 1 / 3600, "arcmin": 1 / 60, "deg": 1.0}


@dataclass(frozen=True)
class HiiRegions:
    names: list[str]
    centres: SkyCoord
    radius_deg: FloatArray
    #: K for a known region, C or G for a candidate, Q for a radio-quiet one, and "-" if not given.
    classes: list[str]

    def members(self, positions: SkyCoord) -> list[IntArray]:
        """For each region, the indices of the positions in it."""
        from scipy.spatial import KDTree

        points = unit_vectors(positions)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        centres = unit_vectors(self.centres.transform_to(positions.frame.replicate_without_data()))
        chords = 2 * np.sin(np.radians(np.minimum(self.radius_deg, 180)) / 2)
        return [known[rows] for rows in KDTree(points[known]).query_ball_point(centres, chords)]


def read_wise(path: Path, classes: Sequence[str] | None = None) -> HiiRegions:
    """The regions of all classes, or of some of K, C, G and Q."""
    table = read_table(path)
    lon, lat = table.find("GLong", "GLON"), table.find("GLat")
    size = table.find("Radius", "Size", "Rad")
    if lon is None or lat is None or size is None:
        raise YPlusError(
            f"{path} is not DS9 or CRTF regions, a FITS mask, or a table with GLong, GLat and "
            f"Radius (or Size). Its columns are: {table.names}."
        )
    require(simplify(size.unit) in _DEGREES, f"{path}: the radius is in {size.unit!r}, not arcsec.")
    values = np.array(
        [lon.numbers(), lat.numbers(), size.numbers() * _DEGREES[simplify(size.unit)]]
    )
    bad = np.flatnonzero(
        ~np.isfinite(values).all(axis=0) | (np.abs(values[1]) > 90) | (values[2] < 0)
    )
    require(not len(bad), f"{path}: row {np.sum(bad[:1]) + 1} has no valid position and radius.")
    named = table.find("GName", "WISE Name", "Name")
    names = named.texts() if named else np.array([f"row {n + 1}" for n in range(values.shape[1])])
    column = table.find("Catalog", "Class", "Cl")
    found = np.char.upper(column.texts()) if column else np.full(len(names), "-")
    if classes is not None:
        require(column, f"field.hii_classes needs a column Catalog, and {path} has {table.names}.")
        unknown = sorted({name.upper() for name in classes} - {*found, *"KCGQ"})
        require(
            classes and not unknown,
            f"field.hii_classes is {list(classes)}; choose from K, C, G, Q.",
        )
        wanted = np.isin(found, [name.upper() for name in classes])
        names, values, found = names[wanted], values[:, wanted], found[wanted]
    centres = SkyCoord(values[0], values[1], unit="deg", frame="galactic")
    return HiiRegions(names.tolist(), centres, values[2], found.tolist())
