"""Synthetic spectra and files, written from formulae and without the package's own generator."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from yplus_study import Spectra
from yplus_study.core.catalog import Catalog

C_KMS = 299_792.458
VELOCITY = np.linspace(-300, 300, 1201)


def gauss(v, peak, centre, fwhm):
    return peak * np.exp(-4 * np.log(2) * ((v - centre) / fwhm) ** 2)


def rrl(peak, centre, fwhm=28.0, y_plus=0.08, carbon=0.0, v=VELOCITY):
    """Hydrogen, helium 21.6 / 28 as wide, and carbon, with a last axis of channels."""
    peak, centre, fwhm, y_plus = (
        np.asarray(x, float)[..., None] for x in (peak, centre, fwhm, y_plus)
    )
    helium = gauss(v, peak * y_plus * 28 / 21.6, centre - 122.15, fwhm * 21.6 / 28)
    return gauss(v, peak, centre, fwhm) + helium + gauss(v, carbon * peak, centre - 149.56, 7.0)


def true_catalog(peak, centre, fwhm=28.0, rms=0.01):
    columns = [np.array(x, float).ravel() for x in np.broadcast_arrays(peak, centre, fwhm, rms)]
    return Catalog(*columns, np.ones(len(columns[0]), dtype=int))


@dataclass
class Toy:
    """A (y, x, channel) cube and its truth."""

    cube: np.ndarray
    peak: np.ndarray
    centre: np.ndarray

    @property
    def spectra(self):
        return Spectra.from_arrays(VELOCITY, self.cube, unit="K")

    @property
    def catalog(self):
        return true_catalog(self.peak, self.centre)


def toy(shape=(6, 8), y_plus=0.08, rms=0.01, seed=0, peaks=(0.2, 1.0)):
    rng = np.random.default_rng(seed)
    peak, centre = rng.uniform(*peaks, shape), rng.uniform(60, 99, shape)
    cube = rrl(peak, centre, y_plus=y_plus) + rms * rng.standard_normal((*shape, len(VELOCITY)))
    return Toy(cube.astype(np.float32), peak, centre)


def cube_header(shape, lon=30.75, lat=0.0, pixel=1 / 120, frame=("GLON-CAR", "GLAT-CAR")):
    return {
        **{"CTYPE1": frame[0], "CRVAL1": lon, "CRPIX1": (shape[1] + 1) / 2, "CDELT1": -pixel},
        **{"CTYPE2": frame[1], "CRVAL2": lat, "CRPIX2": (shape[0] + 1) / 2, "CDELT2": pixel},
        **{"CTYPE3": "VRAD", "CRVAL3": -300e3, "CRPIX3": 1.0, "CDELT3": 500.0, "CUNIT3": "m/s"},
        **{"BUNIT": "K", "SPECSYS": "LSRK", "BMAJ": 0.04, "BMIN": 0.04},
    }


def fits_header(keywords):
    return fits.Header([(key, value) for key, value in keywords.items() if value is not None])


def write_cube(path, cube, **keywords):
    """Write a (y, x, channel) array. A keyword of None is left out."""
    header = fits_header(cube_header(cube.shape) | keywords)
    fits.PrimaryHDU(np.moveaxis(cube, -1, 0), header).writeto(path, output_verify="ignore")
    return Path(path)


def strict_json(path):
    def refuse(constant):
        raise AssertionError(f"{constant} in {path}")

    return json.loads(Path(path).read_text(encoding="utf-8"), parse_constant=refuse)


def codes(found):
    """The codes of the notices of a summary, of a public result, or of a stage's result."""
    if hasattr(found, "notices"):
        return [notice.kind.code for notice in found.notices]
    summary = found if isinstance(found, dict) else found.summary()
    return [notice["code"] for notice in summary["notices"]]
