"""Which spectra lie in the regions of a file: DS9, CRTF, a FITS mask or the WISE catalogue."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from yplus_study.core.arrays import BoolArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats.fits_file import is_fits, open_fits
from yplus_study.io.formats.text import read_text
from yplus_study.io.sky.crtf import is_crtf, read_crtf
from yplus_study.io.sky.ds9 import is_ds9, read_ds9
from yplus_study.io.sky.images import read_map
from yplus_study.io.sky.wise import read_wise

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
