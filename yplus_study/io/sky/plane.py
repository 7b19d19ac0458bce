"""Flat views of the sky, on which the shapes of region files are drawn."""

import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.io.formats.fits_sky import file_frame


def tangent_plane(centre: SkyCoord, positions: SkyCoord) -> tuple[FloatArray, FloatArray]:
    """Project positions on the plane that touches the sky at a centre.

    Returns
    -------
    x, y : ndarray
        Degrees to the west and to the north, in the centre's frame, as on an image with north
        up. They are NaN on the far side of the sky.
    """
    frame = centre.frame.replicate_without_data()
    points = unit_vectors(positions.transform_to(frame, merge_attributes=False))
    lon, lat = centre.spherical.lon.rad, centre.spherical.lat.rad
    west = [np.sin(lon), -np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    depth = points @ unit_vectors(centre)[0]
    depth = np.where(depth > 0, depth, np.nan)
    return np.degrees(points @ west / depth), np.degrees(points @ north / depth)


def near(centre: SkyCoord, radius_deg: float, observation: Spectra) -> IntArray:
    """Return the rows of the spectra within a radius of a position."""
    frame = observation.positions.frame.replicate_without_data()
    direction = unit_vectors(centre.transform_to(frame, merge_attributes=False))[0]
    # The margin covers the rounding of a cosine that is very close to 1.
    reach = min(np.radians(radius_deg) + 1e-7, 1.5)
    return np.flatnonzero(observation.directions @ direction > np.cos(reach))


def spaxel_holding(position: SkyCoord, spectra: Spectra) -> BoolArray:
    """Mark the spectra of the pixel that holds a position. A list of spectra has no pixels."""
    if spectra.header.wcs is None:
        return np.zeros(len(spectra), dtype=bool)
    x, y = np.round(spectra.header.wcs.world_to_pixel(position))
    return np.asarray((spectra.x == x) & (spectra.y == y))


def sky_frame(spectra: Spectra) -> BaseCoordinateFrame:
    """Return the frame in which the file of some spectra gives their positions."""
    if spectra.header.wcs is not None:
        return file_frame(spectra.header.wcs)
    return spectra.positions.frame.replicate_without_data()


def footprint(spectra: Spectra) -> str:
    """Give the range of the positions of some spectra, in words."""
    sphere = spectra.positions.spherical
    known = np.isfinite(sphere.lon.deg + sphere.lat.deg)
    if not known.any():
        return "no valid position"
    lon, lat = sphere.lon.deg[known], sphere.lat.deg[known]
    # Measured from the middle, so that a range across zero stays in one piece.
    middle = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True) % 360
    lon = middle + (lon - middle + 180) % 360 - 180
    frame = spectra.positions.frame.name
    names = ("l", "b") if frame == "galactic" else ("RA", "Dec")
    return (
        f"{names[0]} {lon.min():.4f}° to {lon.max():.4f}°, "
        f"{names[1]} {lat.min():.4f}° to {lat.max():.4f}° ({frame})"
    )
