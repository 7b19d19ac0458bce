"""A caller's regions, masks and maps, as something for each spectrum."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from yplus_study.core.arrays import FloatArray, IntArray, filled, in_kms
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import BARE_SPECTRA, Spectra
from yplus_study.io.files import existing_file
from yplus_study.io.sky.ds9 import place_shapes
from yplus_study.io.sky.images import read_image_values
from yplus_study.io.sky.regions import read_regions
from yplus_study.settings.declaring import InMemory, Input


def regions_of(
    given: Any,
    name: str,
    observation: Spectra,
    notices: list[Notice],
    classes: Sequence[str] | None = None,
) -> list[tuple[str, IntArray]]:
    """Return the name and the rows of each region of a file, of some shapes, or of a mask."""
    if isinstance(given, str):
        return read_regions(existing_file(given, name), observation, notices, classes)
    if shapes := _shapes(given):
        require(
            not any(type(shape).__name__.startswith(("Point", "Line", "Text")) for shape in shapes),
            f"{name} has a point, a line or a text, which has no area. Leave it out.",
        )
        return place_shapes([("image", shape) for shape in shapes], observation, Path(name))
    mask = np.nan_to_num(_per_spectrum(filled(given, name), observation, name))
    require(
        np.all((mask >= 0) & (mask == mask.round())),
        f"{name} must be true inside and false outside, or number its regions from 1.",
    )
    return [
        (f"{number:.15g}", np.flatnonzero(mask == number)) for number in np.unique(mask[mask > 0])
    ]


def region_file(given: Input, folder: Path) -> str | None:
    """Return the path of a region file. Shapes are written into the folder, for tiles to read."""
    if not isinstance(given, InMemory):
        return given
    from regions import Regions

    name = given.name
    shapes, path = _shapes(given.value), folder / f"{name}.reg"
    require(shapes, f"{name} must be a file, or shapes of the regions package.")
    try:
        path.write_text(Regions(shapes).serialize(format="ds9"), encoding="utf-8")
    except (AttributeError, KeyError, TypeError, ValueError):
        raise YPlusError(f"{name} has a shape that a DS9 file cannot hold.") from None
    return str(path)


def _shapes(given: Any) -> list[Any]:
    """Return the shapes of the ``regions`` package that were given, or none if it is not that."""
    shapes = getattr(given, "regions", given if isinstance(given, list | tuple) else [given])
    are_shapes = all(hasattr(shape, "contains") and hasattr(shape, "meta") for shape in shapes)
    return list(shapes) if are_shapes else []


def values_of(
    given: Any, name: str, observation: Spectra, notices: list[Notice], *, kms: bool = False
) -> FloatArray:
    """Return a number for each spectrum, from a FITS image on any grid or from an array.

    With ``kms``, an array that is a Quantity is converted to km/s.
    """
    if not isinstance(given, str):
        return _per_spectrum(in_kms(given, name) if kms else filled(given, name), observation, name)
    return read_image_values(given, observation, name, notices)[0]


def _per_spectrum(values: FloatArray, observation: Spectra, name: str) -> FloatArray:
    spectra, grid = observation, observation.header.grid_shape
    if values.shape == (len(spectra),):
        return values
    if grid and values.ndim == 2:
        holds = observation.header.kind == BARE_SPECTRA and np.prod(grid) > len(spectra)
        if values.shape == grid or (holds and np.all(np.greater_equal(values.shape, grid))):
            return np.asarray(values[spectra.y, spectra.x])
    or_image = f", or an image of the shape {grid}" if grid else ""
    raise YPlusError(
        f"{name} has the shape {values.shape}. Give a value for each of the {len(spectra)} "
        f"spectra{or_image}."
    )
