"""Which spectra lie in the regions of a file: DS9, CRTF, a FITS mask or the WISE catalogue."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs.utils import celestial_frame_to_wcs

from yplus_study.core.arrays import BoolArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.formats.fits_file import is_fits, open_fits
from yplus_study.io.formats.text import read_text
from yplus_study.io.observation import Observation, unit_vectors
from yplus_study.io.sky.images import read_map
from yplus_study.io.sky.wise import read_wise

_SHAPE = r"(?:circle|ellipse|box|polygon|annulus|point|line|text|panda|epanda|bpanda)"
_DS9 = re.compile(rf"(?im)^#\s*Region file format|(?:^|;)\s*[+-]?\s*{_SHAPE}\s*(?:\(|\s[+-]?\d)")
_CRTF = re.compile(r"(?im)^#CRTF|^[^#\n]*\[\s*\[")
_NO_AREA = ("Point", "Line", "Text")
_PLANE_DEG = 1 / 3600
_MAX_MASK_VALUES = 5000


def inside_any(regions: Sequence[tuple[str, IntArray]], n_spectra: int) -> BoolArray:
    """The spectra in any of the regions."""
    inside = np.zeros(n_spectra, dtype=bool)
    for _, rows in regions:
        inside[rows] = True
    return inside


def read_regions(
    path: Path, observation: Observation, notes: list[str], classes: Sequence[str] | None = None
) -> list[tuple[str, IntArray]]:
    """The name and the spectra of each region. In a mask, each whole number is a region."""
    if is_fits(path):
        with open_fits(path) as hdus:
            is_table = any(isinstance(hdu, fits.BinTableHDU) for hdu in hdus)
            is_table &= not any(hdu.is_image and hdu.size for hdu in hdus)
        text = ""
    else:
        text = read_text(path)
        is_table = not (_DS9.search(text) or _CRTF.search(text))
    if is_table:
        regions = read_wise(path, classes)
        return list(zip(regions.names, regions.members(observation.positions), strict=True))
    require(classes is None, f"field.hii_classes needs the WISE catalogue, and {path} is not that.")
    if not text:
        planes, _ = read_map(path, observation, any_grid=True)
        mask = np.abs(np.nan_to_num(planes)).max(axis=0)
        if np.any(mask != np.round(mask)) or len(np.unique(mask)) > _MAX_MASK_VALUES:
            mask = np.sign(mask)
        return [
            (f"{value:g}", np.flatnonzero(mask == value)) for value in np.unique(mask[mask > 0])
        ]

    allowed = np.ones(len(observation.spectra), dtype=bool)
    included = []
    for number, shape in enumerate(parse_regions(text, path, notes), 1):
        inside = _contains(shape, observation, path)
        if shape.meta.get("include", True):
            name = shape.meta.get("text") or shape.meta.get("label") or f"region {number}"
            included.append((str(name), np.flatnonzero(inside)))
        else:
            allowed &= ~inside
    everything = [("all", np.arange(len(allowed)))]
    return [(name, rows[allowed[rows]]) for name, rows in included or everything]


def parse_regions(text: str, path: Path, notes: list[str]) -> list[Any]:
    """The regions that have an area. A line that cannot be read is refused, not passed over."""
    from regions import Regions  # Slow to import, and most runs have no region file.

    lines = [line.strip() for line in text.split("\n") if line.strip()]
    crtf = bool(_CRTF.search(text)) and not _DS9.search(text)
    if crtf:
        lines = ["#CRTFv0", *(line for line in lines if not line.startswith("#"))]
    kind = "CRTF" if crtf else "DS9"
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        try:
            shapes = list(Regions.parse("\n".join(lines) + "\n", format=kind.lower()))
        except Exception as error:  # The parsers raise all kinds on a damaged line.
            raise YPlusError(f"{path} cannot be read as {kind} regions: {error}") from None
    unread = [str(r.message) for r in remarks if "skipping" in str(r.message).lower()]
    lost = [
        text for text in unread if not re.search("vector|ruler|compass|projection|segment", text)
    ]
    require(
        not lost, f"{path} has a line that cannot be used. Mend or remove it: {''.join(lost[:1])}"
    )
    areas = [
        shape
        for shape in shapes
        if not type(shape).__name__.startswith(_NO_AREA) and shape.meta.get("type") != "ann"
    ]
    require(areas, f"{path} holds no region with an area.")
    if skipped := len(shapes) - len(areas) + len(unread):
        notes.append(
            f"{skipped} shapes in {path.name} have no area or are annotations, and were skipped."
        )
    return areas


def _contains(shape: Any, observation: Observation, path: Path) -> BoolArray:
    """The spectra in a shape or, if it lies between spaxel centres, the spaxel that holds it."""
    from regions import PixCoord, PixelRegion, RegionMeta

    shape = shape.copy(meta=RegionMeta())
    spectra = observation.spectra
    if isinstance(shape, PixelRegion):
        require(
            observation.grid_shape, f"{path} is in pixels, and {observation.label} is not a cube."
        )
        return np.asarray(shape.contains(PixCoord(spectra.x, spectra.y)))
    centre = shape.center if hasattr(shape, "center") else shape.vertices[0]
    # The shape is drawn on its own tangent plane, where the cube's projection cannot distort it.
    plane = celestial_frame_to_wcs(centre.frame, projection="TAN")
    plane.wcs.crval = centre.spherical.lon.deg, centre.spherical.lat.deg
    plane.wcs.cdelt = -_PLANE_DEG, _PLANE_DEG
    flat = shape.to_pixel(plane)
    reach = np.radians(_PLANE_DEG * (1.5 * np.abs(flat.bounding_box.extent).max() + 2))
    positions = observation.positions
    direction = unit_vectors(centre.transform_to(positions.frame.replicate_without_data()))[0]
    near = np.flatnonzero(observation.directions @ direction > np.cos(min(reach, 1.5)))
    inside = np.zeros(len(spectra), dtype=bool)
    if len(near):
        inside[near] = flat.contains(PixCoord(*plane.world_to_pixel(positions[near])))
    if inside.any() or "Annulus" in type(shape).__name__:
        return inside
    return spaxel_holding(centre, observation)


def spaxel_holding(position: SkyCoord, observation: Observation) -> BoolArray:
    """The spectra of the pixel that holds a position. None of a list, or off the cube."""
    spectra = observation.spectra
    if observation.wcs is None:
        return np.zeros(len(spectra), dtype=bool)
    x, y = np.round(observation.wcs.world_to_pixel(position))
    return np.asarray((spectra.x == x) & (spectra.y == y))
