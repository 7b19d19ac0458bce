"""The axes of a FITS image, in every dialect that radio packages write.

astropy's WCS refuses or misreads several of these, so the keywords are read here and only a clean
celestial header is handed to it.
"""

import math
import re
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import wcs_to_celestial_frame

from yplus_study.core.errors import YPlusError, require
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import SpectralAxis

_SPECTRAL = re.compile(r"FREQ|VRAD|VOPT|VELO|FELO|VLSR|VHEL|VEL$")
_CELESTIAL = re.compile(r"RA(-|$)|DEC(-|$)|[GE]L(ON|AT)")
_DEGREES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "rad": 180 / math.pi}
_FRAMES = {
    "LSR": "LSRK",
    "HEL": "HELIOCEN",
    "BAR": "BARYCENT",
    "OBS": "TOPOCENT",
    "TOP": "TOPOCENT",
}
REST_FREQUENCY_KEYS = ("RESTFRQ", "RESTFREQ", "FREQ0")


def axis_type(header: Keywords, axis: int) -> str:
    return header.text(f"CTYPE{axis}").upper()


def is_spectral(ctype: str) -> bool:
    return bool(_SPECTRAL.match(ctype))


def is_celestial(ctype: str) -> bool:
    return bool(_CELESTIAL.match(ctype))


def matrix_element(header: Keywords, i: int, j: int) -> float | None:
    """World units of axis i per pixel of axis j, from CD, or from PC and CDELT."""

    def spellings(name: str) -> tuple[str, ...]:
        return f"{name}{i}_{j}", f"{name}{i:02}_{j:02}", f"{name}{i:03}{j:03}"

    cd, pc = header.number(*spellings("CD")), header.number(*spellings("PC"))
    if cd is not None and pc is None:
        return cd
    cdelt = header.number(f"CDELT{i}")
    if pc is None:
        return cdelt if i == j else 0.0
    return pc * (1.0 if cdelt is None else cdelt)


def spectral_axis(header: Keywords, axis: int, n_channels: int, notes: list[str]) -> SpectralAxis:
    """The spectral axis, which must be linear and independent of position."""
    ctype = axis_type(header, axis)
    require(
        not ctype.endswith(("-LOG", "-TAB")),
        f"{header.name}: the spectral axis {ctype} is not evenly spaced. Regrid it first.",
    )
    require(
        not any(matrix_element(header, axis, j) for j in range(1, 5) if j != axis),
        f"{header.name}: the spectral axis changes with position. Regrid the cube, or correct its "
        "CD or PC matrix through data.header.",
    )
    step = matrix_element(header, axis, axis)
    step = header.required(f"CDELT{axis}") if step is None else step
    pixel = header.number(f"CRPIX{axis}")
    if pixel is None:
        pixel = 0.0
        notes.append(f"There is no CRPIX{axis}; 0 was assumed, as the FITS standard says.")
    if ctype.startswith("FELO") or ctype.endswith("-F2W"):
        notes.append(f"{ctype} was taken as linear in velocity about its reference channel.")
    return SpectralAxis(
        np.array([header.required(f"CRVAL{axis}") + (1 - pixel) * step]),
        np.array([step]),
        n_channels,
        ctype.startswith("FREQ"),
        header.text(f"CUNIT{axis}"),
        header.positive(*REST_FREQUENCY_KEYS) or 0.0,
    )


def velocity_frame(ctype: str, specsys: str = "") -> str | None:
    """The standard of rest, from SPECSYS or from a suffix such as ``-LSR``."""
    suffix = ctype.partition("-")[2]
    return specsys.upper() or ("LSRD" if suffix in ("LSD", "LSRD") else _FRAMES.get(suffix[:3]))


def celestial_wcs(header: Keywords, axes: tuple[int, int], notes: list[str]) -> WCS | None:
    """The WCS of two sky axes. None, with a note, if the header does not define one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wcs = WCS(_celestial_header(header, axes, notes))
            wcs.wcs.set()
            wcs_to_celestial_frame(wcs)
            wcs.pixel_to_world(0, 0)
    except (ValueError, MemoryError) as error:
        reason = error if isinstance(error, YPlusError) else str(error).strip().splitlines()[-1]
        notes.append(f"The sky coordinates cannot be used, so only field=all works: {reason}")
        return None
    return wcs


def _celestial_header(header: Keywords, axes: tuple[int, int], notes: list[str]) -> fits.Header:
    clean = fits.Header()
    types = [axis_type(header, axis) for axis in axes]
    require(all(map(is_celestial, types)), f"the sky axes are {types[0]!r} and {types[1]!r}.")
    matrix = np.array([[matrix_element(header, i, j) or 0.0 for j in axes] for i in axes])
    latitude = 1 if re.match(r"DEC|.LAT", types[1]) else 0
    angle = math.radians(header.number(f"CROTA{axes[latitude]}") or 0.0) * (2 * latitude - 1)
    if angle and not any(re.match(r"(CD|PC)\d", key) for key in header.values):
        cos, sin = math.cos(angle), math.sin(angle)
        matrix = np.array([[cos, -sin], [sin, cos]]) @ matrix
    require(np.linalg.det(matrix) != 0, "the pixel size is missing or 0.")
    if any(len(ctype) < 8 for ctype in types):
        types = [f"{ctype.split('-')[0]:-<5}CAR" for ctype in types]
        notes.append("The sky axes name no projection; CAR was assumed.")
    for n, axis in enumerate(axes, 1):
        unit = header.text(f"CUNIT{axis}").lower() or "deg"
        scale = next((value for name, value in _DEGREES.items() if unit.startswith(name)), 0.0)
        require(scale, f"CUNIT{axis} is {unit!r}.")
        clean[f"CTYPE{n}"], clean[f"CUNIT{n}"] = types[n - 1], "deg"
        clean[f"CRVAL{n}"] = scale * header.required(f"CRVAL{axis}")
        clean[f"CRPIX{n}"] = header.required(f"CRPIX{axis}")
        clean[f"CD{n}_1"], clean[f"CD{n}_2"] = scale * matrix[n - 1]
        for m in range(21):
            if (value := header.number(f"PV{axis}_{m}")) is not None:
                clean[f"PV{n}_{m}"] = value
    for key in ("LONPOLE", "LATPOLE"):
        if (value := header.number(key)) is not None:
            clean[key] = value
    if types[latitude].startswith("DEC"):
        if system := header.text("RADESYS", "RADECSYS"):
            clean["RADESYS"] = system.upper()
        if equinox := re.search(r"\d{4}(\.\d*)?", header.text("EQUINOX", "EPOCH")):
            clean["EQUINOX"] = float(equinox[0])
    return clean
