"""Which spectra lie in some regions: those of DS9, CRTF, a FITS mask or the WISE catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import ROWS_SKIPPED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.io.files import read_text
from yplus_study.io.formats.fits_file import is_fits, open_fits
from yplus_study.io.formats.tables import read_table
from yplus_study.io.sky.crtf import is_crtf, read_crtf
from yplus_study.io.sky.ds9 import is_ds9, read_ds9
from yplus_study.io.sky.images import read_map

#: An image with more values than this is a map of something, and not of numbered regions.
_MAX_MASK_VALUES = 5000


def inside_any(regions: Sequence[tuple[str, IntArray]], n_spectra: int) -> BoolArray:
    """The spectra in any of the regions."""
    inside = np.zeros(n_spectra, dtype=bool)
    for _, rows in regions:
        inside[rows] = True
    return inside


def read_regions(
    path: Path,
    observation: Spectra,
    notices: list[Notice],
    classes: Sequence[str] | None = None,
) -> list[tuple[str, IntArray]]:
    """The name and the spectra of each region. In a mask, each whole number is a region."""
    kind = kind_of_regions(path)
    if kind == "table":
        regions = read_wise(path, classes)
        notices += regions.notices
        return list(zip(regions.names, regions.members(observation.positions), strict=True))
    require(classes is None, f"field.hii_classes needs the WISE catalogue, and {path} is not that.")
    if kind == "mask":
        planes, _ = read_map(path, observation, notices, any_grid=True)
        mask = np.abs(np.nan_to_num(planes)).max(axis=0)
        if np.any(mask != np.round(mask)) or len(np.unique(mask)) > _MAX_MASK_VALUES:
            mask = np.sign(mask)
        return [
            (f"{value:.15g}", np.flatnonzero(mask == value)) for value in np.unique(mask[mask > 0])
        ]
    return (read_ds9 if kind == "ds9" else read_crtf)(read_text(path), path, observation, notices)


def kind_of_regions(path: Path) -> str:
    """Say whether a file is a ``table`` of circles, a ``mask``, ``ds9`` or ``crtf``."""
    if not is_fits(path):
        text = read_text(path)
        return "ds9" if is_ds9(text) else "crtf" if is_crtf(text) else "table"
    with open_fits(path) as hdus:
        has_table = any(isinstance(hdu, fits.BinTableHDU) for hdu in hdus)
        has_image = any(hdu.is_image and hdu.size for hdu in hdus)
    return "table" if has_table and not has_image else "mask"


@dataclass(frozen=True)
class HiiRegions:
    names: list[str]
    centres: SkyCoord
    radius_deg: FloatArray
    #: K for a known region, C or G for a candidate, Q for a radio-quiet one, and "-" if not given.
    classes: list[str]
    notices: list[Notice]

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
    values = np.array(
        [
            x.numbers() * x.degrees_per_unit(usual)
            for x, usual in ((lon, 1), (lat, 1), (size, 1 / 3600))
        ]
    )
    # A row of totals has no position at all.
    wanted = ~np.isnan(values[:2]).all(axis=0)
    notices = [*table.notices]
    if not wanted.all():
        notices.append(ROWS_SKIPPED(name=path.name, count=int(np.sum(~wanted))))
    is_valid = np.isfinite(values).all(axis=0) & (np.abs(values[1]) <= 90) & (values[2] >= 0)
    bad = np.flatnonzero(wanted & ~is_valid)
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
        wanted &= np.isin(found, [name.upper() for name in classes])
    names, values, found = names[wanted], values[:, wanted], found[wanted]
    centres = SkyCoord(values[0], values[1], unit="deg", frame="galactic")
    return HiiRegions(names.tolist(), centres, values[2], found.tolist(), notices)
