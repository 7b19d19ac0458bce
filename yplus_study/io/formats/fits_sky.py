"""The sky coordinates of a FITS image, after Calabretta & Greisen (2002), A&A 395, 1077.

Only a clean celestial header is handed to astropy's WCS, which refuses or misreads old dialects.
"""

import math
import re
import warnings

import numpy as np
from astropy.coordinates import BarycentricMeanEcliptic, BaseCoordinateFrame, SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import wcs_to_celestial_frame

from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import KEYWORD_ASSUMED, NO_SKY_COORDINATES
from yplus_study.core.notices import Notice
from yplus_study.io.formats.fits_axes import axis_type, is_celestial, matrix_element
from yplus_study.io.formats.fits_file import Keywords

_DEGREES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "rad": 180 / math.pi}
_CYLINDRICAL = ("CAR", "CEA", "MER")
#: The name of a WCS that was ecliptic in its file. Its equinox follows.
_WAS_ECLIPTIC = "Rotated from the ecliptic of "


def celestial_wcs(header: Keywords, axes: tuple[int, int], notices: list[Notice]) -> WCS | None:
    """The WCS of two sky axes. None, with a note, if the header does not define one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wcs = WCS(_celestial_header(header, axes, notices))
            wcs.wcs.set()
            if wcs.wcs.lngtyp == "ELON":
                wcs = _equatorial(wcs, f"J{_equinox(header) or 2000:g}")
            wcs_to_celestial_frame(wcs)
            wcs.pixel_to_world(0, 0)
    except (ValueError, MemoryError) as error:
        reason = error if isinstance(error, YPlusError) else str(error).strip().splitlines()[-1]
        notices.append(NO_SKY_COORDINATES(reason=str(reason)))
        return None
    return wcs


def _celestial_header(
    header: Keywords, axes: tuple[int, int], notices: list[Notice]
) -> fits.Header:
    clean = fits.Header()
    types = [axis_type(header, axis) for axis in axes]
    require(all(map(is_celestial, types)), f"the sky axes are {types[0]!r} and {types[1]!r}.")
    matrix = np.array([[matrix_element(header, i, j) or 0.0 for j in axes] for i in axes])
    latitude = 1 if re.match(r"DEC|.LAT", types[1]) else 0
    angle = math.radians(header.number(f"CROTA{axes[latitude]}") or 0.0) * (2 * latitude - 1)
    if angle and not any(re.match(r"(CD|PC)\d", key) for key in header.values):
        cos, sin = math.cos(angle), math.sin(angle)
        matrix = np.array([[cos, -sin], [sin, cos]]) @ matrix
    if all(header.number(f"NAXIS{axis}") == 1 for axis in axes):
        # A single spectrum has a position, but its pixel need not have a size.
        matrix += np.diag(1e-12 * ~matrix.any(axis=1))
    require(np.linalg.det(matrix) != 0, "the pixel size is missing or 0.")
    scale = np.array([_degrees_per_unit(header, axis) for axis in axes])
    matrix *= scale[:, None]
    missing = [f"{key}{n}" for key in ("CRVAL", "CRPIX") for n in axes]
    value, pixel = np.reshape([header.number(key) or 0.0 for key in missing], (2, 2))
    if missing := [key for key in missing if not header.text(key)]:
        notices.append(KEYWORD_ASSUMED(keyword=" or ".join(missing)))
    value *= scale
    if any(len(ctype.rstrip("-")) < 8 for ctype in types):
        # Axes without a projection are linear, as CAR is when its reference is on the equator.
        types = [f"{ctype.split('-')[0]:-<5}CAR" for ctype in types]
        pixel -= np.linalg.inv(matrix)[:, latitude] * value[latitude]
        value[latitude] = 0.0
        notices.append(KEYWORD_ASSUMED("projection"))
    if types[0][5:] in _CYLINDRICAL and value[latitude] == 0:
        # wcslib gives no position more than 180° from the reference, where many surveys of the
        # plane have pixels. Moving the reference along the equator changes no other position.
        sides = np.array([header.known(f"NAXIS{axis}") or 1 for axis in axes])
        along = matrix[1 - latitude]
        to_middle = along @ ((sides + 1) / 2 - pixel)
        if abs(to_middle) + np.abs(along) @ sides / 2 > 180:
            pixel += np.linalg.inv(matrix)[:, 1 - latitude] * to_middle
            value[1 - latitude] = (value[1 - latitude] + to_middle) % 360
    for n, axis in enumerate(axes, 1):
        clean[f"CTYPE{n}"], clean[f"CUNIT{n}"] = types[n - 1], "deg"
        clean[f"CRVAL{n}"], clean[f"CRPIX{n}"] = value[n - 1], pixel[n - 1]
        clean[f"CD{n}_1"], clean[f"CD{n}_2"] = matrix[n - 1]
        for m in range(21):
            if (number := header.number(f"PV{axis}_{m}")) is not None:
                clean[f"PV{n}_{m}"] = number
    for key in ("LONPOLE", "LATPOLE"):
        if (number := header.number(key)) is not None:
            clean[key] = number
    if types[latitude].startswith("DEC"):
        if system := header.text("RADESYS", "RADECSYS"):
            clean["RADESYS"] = system.upper()
        if equinox := _equinox(header):
            clean["EQUINOX"] = equinox
    return clean


def _degrees_per_unit(header: Keywords, axis: int) -> float:
    unit = header.text(f"CUNIT{axis}").lower() or "deg"
    scale = next((value for name, value in _DEGREES.items() if unit.startswith(name)), 0.0)
    require(scale, f"CUNIT{axis} is {unit!r}.")
    return scale


def _equinox(header: Keywords) -> float | None:
    year = re.search(r"\d{4}(\.\d*)?", header.text("EQUINOX", "EPOCH"))
    return float(year[0]) if year else None


def file_frame(wcs: WCS) -> BaseCoordinateFrame:
    """The frame in which the file of a `celestial_wcs` gave its coordinates."""
    if wcs.wcs.name.startswith(_WAS_ECLIPTIC):
        return BarycentricMeanEcliptic(equinox=wcs.wcs.name.removeprefix(_WAS_ECLIPTIC))
    return wcs_to_celestial_frame(wcs)


def _equatorial(wcs: WCS, equinox: str) -> WCS:
    """Describe an ecliptic grid in ICRS, since astropy would take its coordinates for RA and Dec.

    The frames differ by a rotation, so only the reference point and the pole change. The pole's
    native coordinates follow from equation 5 of Calabretta & Greisen.
    """
    ecliptic, order = BarycentricMeanEcliptic(equinox=equinox), [wcs.wcs.lng, wcs.wcs.lat]
    reference = SkyCoord(*wcs.wcs.crval[order], unit="deg", frame=ecliptic).icrs
    pole = SkyCoord(0, 90, unit="deg").transform_to(ecliptic)
    native_lon, native_colatitude, lonpole = np.radians(wcs.wcs.cel.euler[:3])
    sin, cos = math.sin(pole.lat.rad), math.cos(pole.lat.rad)
    along, across = (cos * f(pole.lon.rad - native_lon) for f in (math.cos, math.sin))
    tilt_sin, tilt_cos = math.sin(native_colatitude), math.cos(native_colatitude)
    header = wcs.to_header()
    for n, kind, value in zip(order, ("RA--", "DEC-"), (reference.ra, reference.dec), strict=True):
        header[f"CTYPE{n + 1}"] = kind + header[f"CTYPE{n + 1}"][4:]
        header[f"CRVAL{n + 1}"] = value.deg
    header["LONPOLE"] = math.degrees(
        lonpole + math.atan2(-across, sin * tilt_sin - along * tilt_cos)
    )
    header["LATPOLE"] = math.degrees(math.asin(sin * tilt_cos + along * tilt_sin))
    header["RADESYS"], header["WCSNAME"] = "ICRS", _WAS_ECLIPTIC + equinox
    return WCS(header)
