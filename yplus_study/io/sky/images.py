"""FITS images of the sky, such as masks and parameter maps, sampled at each spectrum."""

from pathlib import Path

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import require
from yplus_study.io.files import existing_file
from yplus_study.io.formats.fits_file import Keywords, open_fits
from yplus_study.io.formats.fits_sky import celestial_wcs
from yplus_study.io.formats.units import kms_per
from yplus_study.io.observation import Observation
from yplus_study.io.spectra.cube import Scaling


def read_image_values(
    path: str, observation: Observation, name: str, *, kms: bool = False
) -> FloatArray:
    """Return a value for each spectrum, from the image on any grid that the setting ``name`` gives.

    With ``kms``, the image holds velocities, which are converted to km/s.
    """
    planes, unit = read_map(existing_file(path, name), observation, any_grid=True)
    require(len(planes) == 1, f"{name}: {path} has {len(planes)} planes. Give an image.")
    return np.asarray(planes[0] * (kms_per(unit, path, "its BUNIT") if kms else 1.0))


def read_map(path: Path, observation: Observation, *, any_grid: bool) -> tuple[FloatArray, str]:
    """(plane, spectrum) values of an image, NaN off its edge, and its unit.

    With ``any_grid``, an image on another grid gives its nearest pixel. Without, it is refused.
    """
    with open_fits(path) as hdus:
        images = [hdu for hdu in hdus if hdu.is_image and len(hdu.shape) >= 2 and hdu.size]
        require(images, f"{path} holds no image.")
        header = Keywords(str(path), images[0].header, overrides={})
        stored = images[0].data
        planes = Scaling.of(header, stored)(stored).reshape(-1, *stored.shape[-2:])
    ny, nx = planes.shape[1:]
    wcs = celestial_wcs(header, (1, 2), [])
    x, y = observation.spectra.x, observation.spectra.y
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
    covered = (x >= 0) & (x < nx) & (y >= 0) & (y < ny)
    values = np.full((len(planes), len(x)), np.nan)
    values[:, covered] = planes[:, y[covered], x[covered]]
    return values, header.text("BUNIT")
