"""Synthetic pointings at H II regions, with the continuum that their temperatures call for."""

from dataclasses import replace

import numpy as np
from astropy import constants, units
from astropy.table import Table

from benchmarks.generators.spectra import VELOCITY, hydrogen_mhz, random_gas

#: The gradients per kpc of y+ and of the temperature.
GRADIENTS = -0.003, 350.0


def continuum_under(gas, n):
    """The LTE continuum under the α line of level n, with its constants derived from astropy's."""
    c, h, k, m, e = constants.c, constants.h, constants.k_B, constants.m_e, constants.e.gauss
    nu, t = hydrogen_mhz(n) * units.MHz, gas.temperature * units.K
    saha = n**2 * (h**2 / (2 * np.pi * m * k * t)) ** 1.5
    saha *= np.exp(h * c * constants.Ryd / (n**2 * k * t))
    line = np.pi * e**2 / (m * c) * 0.190775 * n * (1 + 1.5 / n) * saha * c / nu
    scaled = nu.to_value("GHz") * (gas.temperature / 1e4) ** -1.5
    gaunt = np.log(np.exp(5.96) * scaled ** (-np.sqrt(3) / np.pi) + np.e)
    free_free = 4 * e**6 / (3 * m * h * c) * np.sqrt(2 * np.pi / (3 * k * m * t)) * gaunt / nu**3
    return gas.area * (1 + gas.y_plus) / (line / free_free).to_value("km/s")


def write_pointings(path, n_sources, rng, n=91):
    """Write SDFITS with two rows for each source. Return the truth, as a list of sources."""
    radius, lon = rng.uniform(5, 12, n_sources), rng.uniform(20, 35, n_sources)
    centre = 236 * np.sin(np.radians(lon)) * (8.15 / radius - 1)
    y_plus = 0.085 + GRADIENTS[0] * (radius - 8) + 0.004 * rng.normal(size=n_sources)
    kelvin = 8000 + GRADIENTS[1] * (radius - 8) + 400 * rng.normal(size=n_sources)
    gases = [
        replace(random_gas(rng, 10 ** rng.uniform(-0.5, 0.3), v), y_plus=y, temperature=t)
        for v, y, t in zip(centre, y_plus, kelvin, strict=True)
    ]
    names, rest = [f"source {k}" for k in range(n_sources)], 1e6 * hydrogen_mhz(n)
    lines = np.repeat([gas(VELOCITY + gas.centre) for gas in gases], 2, axis=0)
    rows = Table(
        {"OBJECT": np.repeat(names, 2), "DATA": lines + 0.01 * rng.normal(size=lines.shape)}
    )
    rows["CRVAL1"], rows["CRVAL2"] = np.repeat(VELOCITY[0] + centre, 2), np.repeat(lon, 2)
    rows.meta = {"CTYPE1": "VRAD", "CUNIT1": "km/s", "CDELT1": np.diff(VELOCITY)[0], "CRPIX1": 1.0}
    for key, value in (rows.meta | {"CTYPE2": "GLON", "CTYPE3": "GLAT", "CRVAL3": 0.0}).items():
        rows[key] = value
    rows.meta = {"RESTFREQ": rest, "SPECSYS": "LSRK", "BUNIT": "K"}
    rows.write(path)
    truth = Table({"name": names, "continuum": [continuum_under(gas, n) for gas in gases]})
    truth["true_radius"], truth["true_y_plus"], truth["true_kelvin"] = radius, y_plus, kelvin
    return truth
