"""The spectra of other packages, as FITS in memory. None of those packages need be installed."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from yplus_study.config.schema import DataConfig
from yplus_study.core.axis import EVEN_TO
from yplus_study.core.errors import require
from yplus_study.core.spectra import Spectra
from yplus_study.io.spectra.cube import read_image
from yplus_study.io.spectra.polarisation import mean_of_hands, total_intensity_planes


def has_spectral_axis(data: Any) -> bool:
    """Whether this is a cube or a spectrum of spectral-cube, or specutils' ``Spectrum``."""
    return any(hasattr(type(data), name) for name in ("spectral_axis", "stokes_data"))


def read_object(data: Any, config: DataConfig) -> Spectra:
    """Read an object for which `has_spectral_axis` holds. Whatever it masks becomes a blank."""
    require(
        config.hdu is None and config.source is None and config.columns is None,
        f"hdu, source and columns do nothing for a {type(data).__name__}. Leave them out.",
    )
    with warnings.catch_warnings():
        # spectral-cube remarks on beams and on the size of a cube, which are dealt with here.
        warnings.simplefilter("ignore")
        if hasattr(type(data), "stokes_data"):
            hdus = _total_intensity(data)
        else:
            hdus = _specutils(data) if hasattr(type(data), "flux") else _spectral_cube(data)
    is_cube = hdus[0].data.ndim == 3 and not hasattr(type(data), "flux")
    return read_image(Path("SpectralCube" if is_cube else "Spectrum"), hdus, hdus[0], config)


def _spectral_cube(cube: Any) -> fits.HDUList:
    cube = cube.with_fill_value(np.nan)
    hdus = cube.hdulist if hasattr(type(cube), "hdulist") else fits.HDUList([cube.hdu])
    # The HDU of a spectrum lacks its mask, and that of a dask cube has not been computed.
    values = cube.filled_data[:].value if cube.ndim == 1 else hdus[0].data
    return fits.HDUList([fits.PrimaryHDU(np.asarray(values), hdus[0].header), *hdus[1:]])


def _total_intensity(stokes: Any) -> fits.HDUList:
    names = list(stokes.components)
    planes = total_intensity_planes(names, "The StokesSpectralCube", [])
    parts = [_spectral_cube(getattr(stokes, names[plane])) for plane in planes]
    shape = parts[0][0].data.shape
    hands = [hdus[0].data.reshape(shape[0], -1).T for hdus in parts]
    parts[0][0].data = mean_of_hands(hands).T.reshape(shape)
    return parts[0]


def _specutils(spectrum: Any) -> fits.HDUList:
    axis = spectrum.spectral_axis
    is_velocity = axis.unit.is_equivalent("m/s")
    require(
        is_velocity or axis.unit.is_equivalent("Hz", units.spectral()),
        f"The spectral axis is in {axis.unit}. Give it as a velocity or a frequency.",
    )
    unit = "m/s" if is_velocity else "Hz"
    values = units.Quantity(axis.value, axis.unit).to_value(unit, units.spectral())
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    require(
        np.all(np.abs(values - even) <= EVEN_TO * abs(step)),
        "The spectral axis is not evenly spaced in velocity or frequency. Resample it first.",
    )
    kinds = {"optical": "VOPT", "relativistic": "VELO"}
    kind = kinds.get(getattr(axis, "doppler_convention", ""), "VRAD") if is_velocity else "FREQ"
    cards = {"CTYPE1": kind, "CUNIT1": unit, "CRPIX1": 1.0}
    cards |= {"CRVAL1": values[0], "CDELT1": step, "BUNIT": str(spectrum.flux.unit)}
    if (rest := getattr(axis, "doppler_rest", None)) is not None and rest.value > 0:
        cards["RESTFRQ"] = rest.to_value("Hz", units.spectral())
    flux = np.where(False if spectrum.mask is None else spectrum.mask, np.nan, spectrum.flux.value)
    flux = np.moveaxis(flux, getattr(spectrum, "spectral_axis_index", -1), -1)
    return fits.HDUList([fits.PrimaryHDU(flux, fits.Header(cards))])
