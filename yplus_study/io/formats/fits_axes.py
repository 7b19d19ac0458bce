"""The axes of a FITS image, in every dialect that radio packages write.

astropy's WCS refuses or misreads several of these, so the keywords are read here. It is given
what it does know: velocities whose channels are even in frequency.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.wcs import Wcsprm

from yplus_study.core.arrays import EVEN_TO, FloatArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import KEYWORD_ASSUMED, VELOCITIES_CONVERTED
from yplus_study.core.notices import Notice
from yplus_study.core.transitions import C_KMS
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import SpectralAxis
from yplus_study.settings.groups import DataSettings

_SPECTRAL = re.compile(r"FREQ|VRAD|VOPT|VELO|FELO|VLSR|VHEL|VEL$|WAVE|AWAV")
_CELESTIAL = re.compile(r"RA(-|$)|DEC(-|$)|[GE]L(ON|AT)")
_FRAMES = {
    "LSR": "LSRK",
    "HEL": "HELIOCEN",
    "BAR": "BARYCENT",
    "OBS": "TOPOCENT",
    "TOP": "TOPOCENT",
    "LSD": "LSRD",
    "GAL": "GALACTOC",
    "GEO": "GEOCENTR",
    "CMB": "CMBDIPOL",
}
#: The frames that AIPS and CASA number from 1 in VELREF.
_VELREF = ("LSRK", "BARYCENT", "TOPOCENT", "LSRD", "GEOCENTR", "SOURCE", "GALACTOC")
#: Velocities whose channels are even in frequency, and the name that wcslib has for each.
_EVEN_IN_FREQUENCY = {"FELO": "VOPT-F2W", "VOPT-F2W": "VOPT-F2W", "VELO-F2V": "VELO-F2V"}
_SPELLINGS = {"LSR": "LSRK", "BARY": "BARYCENT", "HELIO": "HELIOCEN", "TOPO": "TOPOCENT"}
_CONVENTIONS = {
    **dict.fromkeys(("FREQ", "VRAD", "RADI"), "radio"),
    **dict.fromkeys(("VOPT", "FELO", "OPTI", "WAVE", "AWAV"), "optical"),
    **dict.fromkeys(("RELA", "TRUE"), "relativistic"),
}
MEDIA = {"WAVE": "vacuum", "AWAV": "air"}
#: Two rest frequencies are the same if they differ by less than this share, or 0.1 km/s.
_SAME_REST = 3e-7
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
    header: Keywords, axis: int, n_channels: int, data: DataSettings, notices: list[Notice]
) -> SpectralAxis:
    """The spectral axis, which must be linear and independent of position."""
    ctype = axis_type(header, axis)
    require_one_rest_frequency(header, data)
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
    as_written = SpectralAxis(
        np.array([value + (1 - pixel) * step]),
        np.array([step]),
        n_channels,
        ctype.startswith("FREQ"),
        header.text(f"CUNIT{axis}"),
        rest_frequency(header),
        convention(ctype, header.text("VELDEF"), header.known("VELREF")),
        MEDIA.get(ctype[:4], ""),
    )
    return made_even(as_written, ctype, np.array([pixel]), header.name, data, notices)


def made_even(
    axis: SpectralAxis,
    ctype: str,
    reference_pixel: FloatArray,
    name: str,
    data: DataSettings,
    notices: list[Notice],
) -> SpectralAxis:
    """Put right an axis such as FELO, whose step holds only at its reference pixel.

    Such an axis is exactly even in radio velocity, and becomes that. In a band so narrow that a
    straight line is as good, it keeps the file's convention.
    """
    kind = _EVEN_IN_FREQUENCY.get(ctype) or _EVEN_IN_FREQUENCY.get(ctype[:4])
    if kind is None:
        require(
            not re.search(r"-(LOG|TAB|GR[AI]|[FWVA]2[FWVA])$", ctype),
            f"{name}: the spectral axis {ctype} is not evenly spaced. Regrid it first.",
        )
        return axis
    first, step = axis.in_kms(name, data, [])
    to_kms = (step / axis.step)[:, None]
    # The first, the middle and the last channel of each axis, in its own and in radio velocities.
    pixels = np.linspace(1, axis.n_channels, 3)
    stated, radio = np.empty((2, len(first), 3))
    for n, pixel in enumerate(reference_pixel):
        wcs = Wcsprm(naxis=1)
        # The velocities do not depend on the rest frequency, but wcslib wants one.
        wcs.ctype, wcs.cunit, wcs.restfrq, wcs.crpix = [kind], ["m/s"], 1e9, [pixel]
        wcs.crval, wcs.cdelt = [1e3 * (first[n] + (pixel - 1) * step[n])], [1e3 * step[n]]
        stated[n] = wcs.p2s(pixels[:, None], 1)["world"][:, 0] / 1e3
        wcs.sptr("VRAD-???")
        radio[n] = wcs.p2s(pixels[:, None], 1)["world"][:, 0] / 1e3
    sag = stated[:, 1:2] - stated[:, ::2].mean(axis=1, keepdims=True)
    ends = (stated + sag / 2) / to_kms
    if np.any(np.abs(sag[:, 0] / 2) > EVEN_TO * np.abs(step)):
        notices.append(
            VELOCITIES_CONVERTED(after="radio", before=axis.convention, name=Path(name).name)
        )
        ends, axis = radio / to_kms, replace(axis, convention="radio")
    return replace(axis, first=ends[:, 0], step=(ends[:, 2] - ends[:, 0]) / (axis.n_channels - 1))


def rest_frequency_keys(header: Keywords) -> list[str]:
    """Return the keywords that hold the rest frequency in Hz. One that the user gave wins."""
    given = [key for key in ("RESTFRQ", "RESTFREQ") if header.positive(key)]
    in_hz = [key for key in given if header.required(key) >= 1e6]
    return [key for key in given if key in header.overrides] or in_hz or given or ["FREQ0"]


def require_one_rest_frequency(header: Keywords, data: DataSettings) -> None:
    """Refuse a header whose two keywords name different lines, unless the user names the line."""
    values = [header.positive(key) or 0.0 for key in rest_frequency_keys(header)]
    require(
        data.rest_frequency or max(values) - min(values) <= _SAME_REST * max(values),
        f"{header.name}: RESTFRQ is {values[0]:.10g} Hz and RESTFREQ is {values[-1]:.10g} Hz. "
        "Give the right one in data.rest_frequency.",
    )


def rest_frequency(header: Keywords) -> float:
    """The rest frequency in Hz, which may be given as a wavelength. It is 0 if there is none."""
    wavelength_m = header.positive("RESTWAV")
    return header.positive(*rest_frequency_keys(header)) or (
        1e3 * C_KMS / wavelength_m if wavelength_m else 0.0
    )


def frames_in(header: Keywords, ctype: str) -> tuple[str | None, str | None]:
    """Return the standard of rest of an axis, and the one in which VELDEF wants its velocities.

    The first is in SPECSYS, or else in VELREF, or else in a suffix such as ``-LSR``. That is the
    order of wcslib, which calls ``-HEL`` barycentric where we keep the name, 0.013 km/s away.
    """

    def of_suffix(text: str) -> str | None:
        suffix = text.upper()[4:].lstrip("-")
        return "LSRD" if suffix == "LSRD" else _FRAMES.get(suffix[:3])

    specsys, code = header.text("SPECSYS").upper(), int(header.known("VELREF") or 0) % 256
    of_code = _VELREF[code - 1] if 0 < code <= len(_VELREF) else None
    stated = _SPELLINGS.get(specsys, specsys) or of_code or of_suffix(ctype)
    return stated, of_suffix(header.text("VELDEF"))


def convention(ctype: str, veldef: str = "", velref: float | None = None) -> str:
    """Say whether an axis gives radio, optical or relativistic velocities, if its header does.

    A frequency axis becomes radio velocity. AIPS adds 256 to VELREF for the radio convention, and
    in VELDEF, VELO means radio, as it does to dysh. wcslib takes ``VELO-LSR`` with neither as
    optical. We leave it open, because MIRIAD writes the same for radio velocities.
    """
    defined = _CONVENTIONS.get(veldef.upper()[:4].replace("VELO", "RADI"))
    if known := _CONVENTIONS.get(ctype[:4]) or defined:
        return known
    if velref:
        return "radio" if velref >= 256 else "optical"
    return "relativistic" if ctype in ("VELO", "VELO-F2V") else ""
