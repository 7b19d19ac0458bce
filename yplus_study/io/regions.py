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

from yplus_study.arrays import BoolArray
from yplus_study.errors import YPlusError, require
from yplus_study.io.fits_file import is_fits, open_fits
from yplus_study.io.observation import Observation, unit_vectors
from yplus_study.io.sky_map import read_map
from yplus_study.io.text import read_text
from yplus_study.io.wise import read_wise

_SHAPE = r"(?:circle|ellipse|box|polygon|annulus|point|line|text|panda|epanda|bpanda)"
_DS9 = re.compile(rf"(?im)^#\s*Region file format|(?:^|;)\s*[+-]?\s*{_SHAPE}\s*(?:\(|\s[+-]?\d)")
_CRTF = re.compile(r"(?im)^#CRTF|^[^#\n]*\[\s*\[")
_NO_AREA = ("Point", "Line", "Text")
_PLANE_DEG = 1 / 3600


def inside_regions(
    path: Path, observation: Observation, notes: list[str], classes: Sequence[str] | None = None
) -> BoolArray:
    """The spectra in any of the file's regions, and in none of its exclusions."""
    if is_fits(path):
        with open_fits(path) as hdus:
            is_table = any(isinstance(hdu, fits.BinTableHDU) for hdu in hdus)
            is_table &= not any(hdu.is_image and hdu.size for hdu in hdus)
        text = ""
    else:
        text = read_text(path)
        is_table = not (_DS9.search(text) or _CRTF.search(text))
    if is_table:
        return read_wise(path, classes).contain(observation.positions)
    require(classes is None, f"field.hii_classes needs the WISE catalogue, and {path} is not that.")
    if not text:
        planes, _ = read_map(path, observation, any_grid=True)
        return np.asarray(np.any(np.nan_to_num(planes) != 0, axis=0))

    shapes = parse_regions(text, path, notes)
    included = [shape for shape in shapes if shape.meta.get("include", True)]
    excluded = [shape for shape in shapes if not shape.meta.get("include", True)]
    inside = np.full(len(observation.spectra), not included)
    for shape in included:
        inside |= _contains(shape, observation, path)
    for shape in excluded:
        inside &= ~_contains(shape, observation, path)
    return inside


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
