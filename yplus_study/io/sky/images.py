"""FITS images of the sky, such as masks and parameter maps, sampled at each spectrum."""

import math
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_area

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import MAP_FILLED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Description, Spectra, pixel_sr
from yplus_study.io.description import describe
from yplus_study.io.files import existing_file
from yplus_study.io.formats.fits_axes import axis_type, convention, is_celestial, is_spectral
from yplus_study.io.formats.fits_file import Keywords, open_fits
from yplus_study.io.formats.fits_sky import celestial_wcs
from yplus_study.io.formats.units import hz_per, is_frequency_unit
from yplus_study.io.spectra.cube import Scaling

#: An image with finer pixels is sampled at up to this many places along each side of a spaxel.
_MOST_SAMPLES = 15


#: A value fills a map's blanks if it is this many times as common as any other.
_FILLER_EXCESS = 3


def read_image_values(
    path: str, observation: Spectra, name: str, notices: list[Notice]
) -> tuple[FloatArray, Description]:
    """Return a value for each spectrum, from an image on any grid. ``name`` is its setting."""
    planes, given = read_map(existing_file(path, name), observation, notices, any_grid=True)
    require(len(planes) == 1, f"{name}: {path} has {len(planes)} planes. Give an image.")
    return np.asarray(planes[0]), given


def filler_in(values: FloatArray) -> float | None:
    """Return the value that seems to stand for a map's blanks, if there is one.

    It is 0 or an extreme of the map, and is far more common than any of several other values.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 4:
        return None
    second, first = np.argsort(counts)[-2:]
    is_special = distinct[first] == 0 or first in (0, len(distinct) - 1)
    is_common = (
        counts[first] >= _FILLER_EXCESS * counts[second] and counts[first] > counts.sum() / 20
    )
    return float(distinct[first]) if is_special and is_common else None


def filler_notices(values: FloatArray, filler: float | None, name: str, case: str) -> list[Notice]:
    """Say what share of a map holds a filler, which was either ``blanked`` or ``kept``."""
    if filler is None:
        return []
    share = np.sum(values == filler) / np.isfinite(values).sum()
    return [MAP_FILLED(case, share=float(share), name=name, value=filler)]


@dataclass(frozen=True)
class SkyImage:
    """An image that stays on disk, since a mosaic may be far larger than what is needed."""

    path: Path
    wcs: WCS | None
    description: Description

    @classmethod
    def read(cls, path: str, setting: str, notices: list[Notice]) -> Self:
        with open_fits(file := existing_file(path, setting)) as hdus:
            image = _first_image(file, hdus)
            n_planes = math.prod(image.shape[:-2])
            require(n_planes == 1, f"{setting}: {path} has {n_planes} planes. Give an image.")
            return cls(file, *_place_and_description(file, hdus, image, notices))

    def means(self, positions: SkyCoord, size_deg: float) -> FloatArray:
        """Return the mean over a square around each position, or NaN where there is no value."""
        assert self.wcs is not None
        pixels = np.nan_to_num(self.wcs.world_to_pixel(positions), nan=-1e9).clip(-1e9, 1e9)
        side = size_deg / math.sqrt(proj_plane_pixel_area(self.wcs))
        n = min(max(round(side), 1), _MOST_SAMPLES)
        total, count = np.zeros((2, len(positions)))
        with open_fits(self.path) as hdus:
            image = _first_image(self.path, hdus)
            stored = image.data.reshape(image.shape[-2:])
            scaled = Scaling.of(Keywords(str(self.path), image.header, overrides={}), stored)
            for offset in product(side * ((np.arange(n) + 0.5) / n - 0.5), repeat=2):
                x, y = np.round(pixels + np.array(offset)[:, None]).astype(np.int64)
                on = (x >= 0) & (x < stored.shape[1]) & (y >= 0) & (y < stored.shape[0])
                values = scaled(stored[y[on], x[on]])
                total[on] += np.where(np.isfinite(values), values, 0.0)
                count[on] += np.isfinite(values)
        return np.asarray(total / np.where(count, count, np.nan))


def image_shape(path: Path) -> tuple[int, ...]:
    """Return the shape of a file's first image, with its rows and columns last."""
    with open_fits(path) as hdus:
        return tuple(_first_image(path, hdus).shape)


def _place_and_description(
    path: Path, hdus: Any, image: Any, notices: list[Notice]
) -> tuple[WCS | None, Description]:
    """Read a map's header. A moment map often keeps the spectral axis of its cube, as one plane."""
    header = Keywords(str(path), image.header, overrides={})
    types = {n: axis_type(header, n) for n in range(1, 6)}
    n = next((n for n in range(3, 6) if is_spectral(types[n])), None)
    given = describe(header, types[n] if n else "", hdus)
    if given.spectral_axis.startswith("FREQ"):
        unit = header.text(f"CUNIT{n}") or "Hz"
        frequency_hz = header.positive(f"CRVAL{n}") if is_frequency_unit(unit) else None
        # AIPS and CASA turn such an axis into the velocities that VELREF names.
        stated = convention("", header.text("VELDEF"), header.known("VELREF")) or "radio"
        frequency_hz = frequency_hz * hz_per(unit) if frequency_hz else given.frequency_hz
        given = replace(given, frequency_hz=frequency_hz, convention=stated)
    said: list[Notice] = []
    # A bare array of the cube's shape is a map too, and needs no remark.
    wcs = celestial_wcs(header, (1, 2), said) if any(map(is_celestial, types.values())) else None
    notices += [notice.about(path.name) for notice in said]
    return wcs, replace(given, pixel_sr=pixel_sr(wcs))


def read_map(
    path: Path, observation: Spectra, notices: list[Notice], *, any_grid: bool
) -> tuple[FloatArray, Description]:
    """(plane, spectrum) values of an image, NaN off its edge, and how it describes them.

    With ``any_grid``, an image on another grid gives its nearest pixel. Without, it is refused.
    """
    planes, wcs, given = read_planes(path, notices)
    pixel = nearest_pixels(path, wcs, planes.shape[1:], observation, any_grid=any_grid)
    values = np.where(pixel >= 0, planes.reshape(len(planes), -1)[:, pixel], np.nan)
    return values.astype(float), given


def read_planes(path: Path, notices: list[Notice]) -> tuple[FloatArray, WCS | None, Description]:
    """Return the (plane, y, x) values of an image, its place on the sky, and its description."""
    with open_fits(path) as hdus:
        image = _first_image(path, hdus)
        header, stored = Keywords(str(path), image.header, overrides={}), image.data
        planes = Scaling.of(header, stored)(stored).reshape(-1, *stored.shape[-2:])
    return planes.astype(float), *_place_and_description(path, hdus, image, notices)


def nearest_pixels(
    path: Path, wcs: WCS | None, shape: tuple[int, ...], observation: Spectra, *, any_grid: bool
) -> IntArray:
    """Number the pixel of a file's grid on which each spectrum lies. It is −1 off the edge."""
    (ny, nx), x, y = shape, observation.x, observation.y
    same_shape = observation.header.grid_shape == (ny, nx)
    by_position = wcs is not None and observation.header.has_positions
    rows, columns = observation.header.grid_shape or (0, 0)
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
