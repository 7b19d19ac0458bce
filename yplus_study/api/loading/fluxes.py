"""What turns the intensities of a cube in Jy/beam into a flux."""

import numpy as np

from yplus_study.api.loading.bins import beam_pixels
from yplus_study.core.arrays import FloatArray, gaussian
from yplus_study.core.catalog import Catalog
from yplus_study.core.doppler import redshift_of
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats.beams import KELVIN_PER_JY
from yplus_study.io.formats.units import intensity_factor
from yplus_study.io.sky.field import Field


def flux_weights(field: Field, catalog: Catalog) -> FloatArray | None:
    """Return what a unit of intensity in each spaxel adds to a flux in Jy, if that is known."""
    observation = field.observation
    factor = jy_per_beam(observation, catalog.centre_kms)
    if factor is None or observation.header.wcs is None or not observation.header.beam_arcsec:
        return None
    # Where tiles overlap, they share the flux of a pixel.
    pixels = observation.pixel_numbers[field.rows]
    repeats = np.bincount(pixels, catalog.usable(None))[pixels]
    return np.asarray(factor / beam_pixels(observation) / np.maximum(repeats, 1))


def jy_per_beam(observation: Spectra, centre_kms: FloatArray) -> FloatArray | None:
    """Return one unit of the spectra in Jy/beam at some velocities, if their file was in Jy/beam.

    A cube whose beam changes from channel to channel has been converted to K by its reader.
    """
    held, beam = observation.description, observation.header.beam_arcsec
    if factor := intensity_factor(held.unit, "Jy/beam"):
        return np.full(len(centre_kms), factor)
    was_in_jy = intensity_factor(observation.as_written.unit, "Jy/beam")
    if not (was_in_jy and held.unit == "K" and beam and held.rest_hz):
        return None
    gigahertz = held.rest_hz / 1e9 / (1 + redshift_of(centre_kms, held.convention or "radio"))
    return np.asarray((gigahertz * beam) ** 2 / KELVIN_PER_JY)


def beam_response(observation: Spectra, spaxels: FloatArray, sources: FloatArray) -> FloatArray:
    """Return the beam's height at each spaxel, for a source beside it. Both are unit vectors."""
    assert observation.header.beam_arcsec is not None
    lon = np.arctan2(sources[:, 1], sources[:, 0])
    east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
    x, y = (np.sum(spaxels * axis, axis=1) for axis in (east, np.cross(sources, east)))
    ratio, angle = observation.header.beam_shape[0], np.radians(observation.header.beam_shape[1])
    major, minor = x * np.sin(angle) + y * np.cos(angle), x * np.cos(angle) - y * np.sin(angle)
    arcsec = 3600 * np.degrees(np.sqrt(major**2 / ratio + minor**2 * ratio))
    return gaussian(arcsec, 1.0, 0.0, observation.header.beam_arcsec)
