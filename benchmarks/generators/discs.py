"""Synthetic cubes of a faint inclined disc and of faint sources, whose lines are not Gaussian."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy.ndimage import convolve1d, gaussian_filter

CENTRE_DEG = (150.0, 30.0)
PIXEL_ARCSEC, BEAM_PIXELS, CHANNEL_KMS = 4.0, 3.0, 5.0
C_KMS = 299_792.458


class Disc(NamedTuple):
    """The lines as (y, x, channel), and maps of their velocity and their radius in arcminutes."""

    lines: np.ndarray
    velocity_kms: np.ndarray
    centre_kms: np.ndarray
    radius_arcmin: np.ndarray
    inclination_deg: float
    position_angle_deg: float


def profile(offset_kms, width_kms):
    """A skewed line with exponential wings, and unit area."""
    u = offset_kms / width_kms
    return 1 / np.cosh(np.clip(u, -30, 30)) ** 2 * (1 + 0.5 * np.tanh(u)) / (2 * width_kms)


def disc(rng, size=96, reach_kms=400.0, broad_centre=False):
    """A rotating exponential disc. Most of its lines are lower than the rms of `noise`.

    A ``broad_centre`` has four times the flux, in lines that are up to 130 km/s wide.
    """
    inclination, angle = rng.uniform(30, 65), rng.uniform(0, 360)
    north, west = np.indices((size, size)) - (size - 1) / 2
    turn = np.radians(angle)
    major = north * np.cos(turn) - west * np.sin(turn)
    minor = (north * np.sin(turn) + west * np.cos(turn)) / np.cos(np.radians(inclination))
    radius = np.hypot(major, minor)
    centre = 180 * np.tanh(radius / (size / 10)) * major / radius * np.sin(np.radians(inclination))
    clumps = gaussian_filter(rng.normal(size=radius.shape), 2)
    area = 96 * np.exp(-radius / (size / 4) + 0.3 * clumps / clumps.std())
    velocity = np.arange(-reach_kms, reach_kms + 1, CHANNEL_KMS)
    width = 9 + 8 * np.exp(-radius / (size / 8))
    if broad_centre:
        core = np.exp(-((radius / (size / 10)) ** 2))
        area, width = area * (1 + 3 * core), width + 58 * core
    lines = area[..., None] * profile(velocity - centre[..., None], width[..., None])
    return Disc(lines, velocity, centre, radius * PIXEL_ARCSEC / 60, inclination, angle)


def noise(rng, shape):
    """Noise of unit rms that is shared within a beam, and Hanning smoothed."""
    values = gaussian_filter(rng.normal(size=shape), (*[BEAM_PIXELS / 2.355] * 2, 0), mode="wrap")
    values = convolve1d(values, [0.25, 0.5, 0.25], mode="wrap")
    return values / values.std()


def sky_header(size, pixel_arcsec=PIXEL_ARCSEC):
    """The header of a square image around `CENTRE_DEG`."""
    header = fits.Header({"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "RADESYS": "ICRS"})
    header.update(CRVAL1=CENTRE_DEG[0], CRVAL2=CENTRE_DEG[1])
    header.update(CRPIX1=(size + 1) / 2, CRPIX2=(size + 1) / 2)
    header.update(CDELT1=-pixel_arcsec / 3600, CDELT2=pixel_arcsec / 3600)
    return header


def write_cube(path, cube, velocity_kms, **keywords):
    """Write (y, x, channel) values in K, on radio velocities."""
    header, beam_deg = sky_header(len(cube)), BEAM_PIXELS * PIXEL_ARCSEC / 3600
    header.update(CTYPE3="VRAD", CUNIT3="km/s", CRPIX3=1.0, CRVAL3=velocity_kms[0])
    header.update(CDELT3=velocity_kms[1] - velocity_kms[0], SPECSYS="LSRK", BUNIT="K")
    header.update({"BMAJ": beam_deg, "BMIN": beam_deg} | keywords)
    fits.writeto(path, np.moveaxis(cube, -1, 0).astype(np.float32), header, overwrite=True)
    return path


def sources(rng, n=30, size=96, area=60.0, redshifts=(0.1, 0.11)):
    """Return unresolved sources as (y, x, channel), the radio velocities, and their table.

    ``area`` is the integral at a source's centre, in its own frame.
    """
    low, high = (C_KMS * z / (1 + z) for z in redshifts)
    velocity = np.arange(low - 300, high + 300, 2 * CHANNEL_KMS)
    z, (x, y) = rng.uniform(*redshifts, n), rng.integers(2, size - 2, (2, n))
    own_frame = (velocity - (C_KMS * z / (1 + z))[:, None]) * (1 + z[:, None])
    rows, columns = np.indices((size, size))[..., None]
    beam = 0.5 ** (4 * ((columns - x) ** 2 + (rows - y) ** 2) / BEAM_PIXELS**2)
    horns = (profile(own_frame - 25, 10) + profile(-own_frame - 25, 10)) / 2
    ra, dec = WCS(sky_header(size)).pixel_to_world_values(x, y)
    return area * beam @ horns, velocity, Table({"RA": ra, "Dec": dec, "z": z})
