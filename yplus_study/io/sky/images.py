"""FITS images of the sky, such as masks and parameter maps, sampled at each spectrum."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from astropy.wcs import WCS

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.io.files import existing_file
from yplus_study.io.formats.fits_file import Keywords, open_fits
from yplus_study.io.formats.fits_sky import celestial_wcs
from yplus_study.io.observation import Observation
from yplus_study.io.spectra.cube import Scaling


def read_image_values(path: str, observation: Observation, name: str) -> FloatArray:
    """Return a value for each spectrum, from an image on any grid. ``name`` is its setting."""
    planes, _ = read_map(existing_file(path, name), observation, any_grid=True)
    require(len(planes) == 1, f"{name}: {path} has {len(planes)} planes. Give an image.")
    return np.asarray(planes[0])


def image_header(path: Path) -> tuple[Keywords, int]:
    """Return the header of a file's first image, and its number of planes."""
    with open_fits(path) as hdus:
        image = _first_image(path, hdus)
        return Keywords(str(path), image.header, overrides={}), math.prod(image.shape[:-2])


def read_map(path: Path, observation: Observation, *, any_grid: bool) -> tuple[FloatArray, str]:
    """(plane, spectrum) values of an image, NaN off its edge, and its unit.

    With ``any_grid``, an image on another grid gives its nearest pixel. Without, it is refused.
    """
    with open_fits(path) as hdus:
        image = _first_image(path, hdus)
        header, stored = Keywords(str(path), image.header, overrides={}), image.data
        planes = Scaling.of(header, stored)(stored).reshape(-1, *stored.shape[-2:])
    wcs = celestial_wcs(header, (1, 2), [])
    pixel = nearest_pixels(path, wcs, planes.shape[1:], observation, any_grid=any_grid)
    values = np.where(pixel >= 0, planes.reshape(len(planes), -1)[:, pixel], np.nan)
    return values.astype(float), header.text("BUNIT")


def nearest_pixels(
    path: Path, wcs: WCS | None, shape: tuple[int, ...], observation: Observation, *, any_grid: bool
) -> IntArray:
    """Number the pixel of a file's grid on which each spectrum lies. It is −1 off the edge."""
    (ny, nx), x, y = shape, observation.spectra.x, observation.spectra.y
    same_shape = observation.grid_shape == (ny, nx)
    by_position = wcs is not None and observation.has_positions
    rows, columns = observation.grid_shape or (0, 0)
    grid = f"the cube's {columns} × {rows}" if rows else "a list of spectra"
    require(
        same_shape or (by_position and any_grid),
        f"{path} has {nx} × {ny} pixels, which does not match {grid}. Regrid it to the data.",
    )
    if wcs is not None and by_position:
        on_map = np.round(np.nan_to_num(wcs.world_to_pixel(observation.positions), nan=-1))
        require(
            any_grid or np.mean((on_map[0] == x) & (on_map[1] == y)) > 0.99,
            f"{path} has the cube's shape but other sky coordinates. Regrid it to the cube.",
        )
        x, y = np.clip(on_map, -1, max(nx, ny)).astype(np.int64)
    return np.where((x >= 0) & (x < nx) & (y >= 0) & (y < ny), y * nx + x, -1)


def _first_image(path: Path, hdus: Any) -> Any:
    images = [hdu for hdu in hdus if hdu.is_image and len(hdu.shape) >= 2 and hdu.size]
    require(images, f"{path} holds no image.")
    return images[0]
