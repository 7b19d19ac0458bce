"""The axes of a FITS image, in every dialect that radio packages write.

astropy's WCS refuses or misreads several of these, so the keywords are read here.
"""

import re

import numpy as np

from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import AXIS_TAKEN_AS_LINEAR, KEYWORD_ASSUMED
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import C_KMS
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import SpectralAxis

_SPECTRAL = re.compile(r"FREQ|VRAD|VOPT|VELO|FELO|VLSR|VHEL|VEL$")
_CELESTIAL = re.compile(r"RA(-|$)|DEC(-|$)|[GE]L(ON|AT)")
_FRAMES = {
    "LSR": "LSRK",
    "HEL": "HELIOCEN",
    "BAR": "BARYCENT",
    "OBS": "TOPOCENT",
    "TOP": "TOPOCENT",
}
_SPELLINGS = {"LSR": "LSRK", "BARY": "BARYCENT", "HELIO": "HELIOCEN", "TOPO": "TOPOCENT"}
_CONVENTIONS = {
    **dict.fromkeys(("FREQ", "VRAD", "RADI"), "radio"),
    **dict.fromkeys(("VOPT", "FELO", "OPTI"), "optical"),
    "RELA": "relativistic",
}
REST_FREQUENCY_KEYS = ("RESTFRQ", "RESTFREQ", "FREQ0")
#: Where CLASS puts the source's velocity, in m/s.
SOURCE_VELOCITY_KEYS = ("VELO-LSR", "VLSR", "VELO-HEL", "VELO-OBS", "VELO-EAR", "VELOCITY")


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
    in_row = {key[:2] for key in header.values if re.fullmatch(rf"(CD|PC)0*{i}(_\d+|00\d)", key)}
    if pc is None and i == j and in_row:
        # A term that is left out of a matrix is 0 in CD, and 1 on the diagonal of PC.
        return (1.0 if cdelt is None else cdelt) if "PC" in in_row else 0.0
    if pc is None:
        return cdelt if i == j else 0.0
    return pc * (1.0 if cdelt is None else cdelt)


def spectral_axis(
    header: Keywords, axis: int, n_channels: int, notices: list[Notice]
) -> SpectralAxis:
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
        notices.append(KEYWORD_ASSUMED(keyword=f"CRPIX{axis}"))
    if (value := header.number(f"CRVAL{axis}")) is None:
        value = 0.0
        notices.append(KEYWORD_ASSUMED(keyword=f"CRVAL{axis}"))
    if ctype.startswith("FELO") or ctype.endswith("-F2W"):
        notices.append(AXIS_TAKEN_AS_LINEAR(ctype=ctype))
    return SpectralAxis(
        np.array([value + (1 - pixel) * step]),
        np.array([step]),
        n_channels,
        ctype.startswith("FREQ"),
        header.text(f"CUNIT{axis}"),
        rest_frequency(header),
    )


def rest_frequency(header: Keywords) -> float:
    """The rest frequency in Hz, which may be given as a wavelength. It is 0 if there is none."""
    wavelength_m = header.positive("RESTWAV")
    return header.positive(*REST_FREQUENCY_KEYS) or (
        1e3 * C_KMS / wavelength_m if wavelength_m else 0.0
    )


def velocity_frame(ctype: str, specsys: str = "") -> str | None:
    """The standard of rest, from SPECSYS or from a suffix such as ``-LSR``."""
    suffix = ctype.partition("-")[2]
    specsys = _SPELLINGS.get(specsys.upper(), specsys.upper())
    return specsys or ("LSRD" if suffix in ("LSD", "LSRD") else _FRAMES.get(suffix[:3]))


def convention(ctype: str, veldef: str = "", velref: float | None = None) -> str:
    """Say whether an axis gives radio, optical or relativistic velocities, if its header does.

    A frequency axis becomes radio velocity. AIPS adds 256 to VELREF for the radio convention.
    """
    if known := _CONVENTIONS.get(ctype[:4]) or _CONVENTIONS.get(veldef.upper()[:4]):
        return known
    if velref:
        return "radio" if velref > 256 else "optical"
    return "relativistic" if ctype in ("VELO", "VELO-F2V") else ""
