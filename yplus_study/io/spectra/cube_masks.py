"""The extensions of a FITS file that flag its image: masks, weights and errors."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from yplus_study.config.schema import DataConfig
from yplus_study.core.errors import YPlusError
from yplus_study.core.notices import Notice
from yplus_study.io.spectra.flags import Mask

_MASKS = ("MASK", "FLAG", "FLAGS")
_WEIGHTS = ("WEIGHT", "WEIGHTS", "WHT", "IVAR")
_ERRORS = ("ERR", "ERROR", "ERRORS", "UNCERT", "UNCERTAINTY", "VAR", "VARIANCE", "RMS", "NOISE")


def is_about_the_data(hdu: Any) -> bool:
    """Whether an extension describes the data, and is no data itself."""
    return hdu.name in (*_MASKS, *_WEIGHTS, *_ERRORS)


def masks_of(
    hdus: fits.HDUList,
    hdu: Any,
    spectral_index: int,
    arranged: Callable[[NDArray[Any]], NDArray[Any]],
    path: Path,
    data: DataConfig,
    notices: list[Notice],
) -> list[Mask]:
    """Return an image's mask and its weights, of which 0 is a flag, each ``arranged`` as it is."""
    if data.mask == "ignore":
        return []
    masks = []
    if flags := _extension(hdus, hdu, _MASKS):
        values = flags.data != -zero if (zero := flags.header.get("BZERO")) else flags.data
        if (values := _as_image(values, hdu.shape, spectral_index)) is None:
            raise YPlusError(
                f"{path}: the extension {flags.name} has the shape {flags.shape} and the data "
                f"{hdu.shape}. Set data.mask=ignore to read the data without it."
            )
        masks.append(Mask.of(arranged(values), f"the mask of {path.name}", data, notices))
    if (weights := _extension(hdus, hdu, _WEIGHTS)) and not weights.header.get("BZERO"):
        values = _as_image(weights.data, hdu.shape, spectral_index)
        # Weights that are all 0 were never filled in.
        if values is not None and any(np.any(plane > 0) for plane in np.atleast_2d(weights.data)):
            masks.append(Mask(arranged(values), set_is_bad=False))
    return [mask for mask in masks if mask]


def _extension(hdus: fits.HDUList, hdu: Any, names: tuple[str, ...]) -> Any:
    found = [x for x in hdus if x.name in names and x.is_image and x.size and x is not hdu]
    return next((x for x in found if x.ver == hdu.ver), found[0] if found else None)


def _as_image(
    values: NDArray[Any], shape: tuple[int, ...], spectral_index: int
) -> NDArray[Any] | None:
    """Give values the shape of the image, if they are of all of it, of its sky or of its band."""
    of_band = [n if i == spectral_index else 1 for i, n in enumerate(shape)]
    of_sky = [1 if i == spectral_index else n for i, n in enumerate(shape)]
    for part in (list(shape), of_band, of_sky):
        for candidate in (part, [1, *part[1:]]):
            if [n for n in candidate if n > 1] == [n for n in values.shape if n > 1]:
                return np.broadcast_to(values.reshape(candidate), shape)
    return None
