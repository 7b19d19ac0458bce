"""How any input describes its values, and how a second input is brought onto the first.

Cubes, SDFITS, tables, maps and lists all give a `Description`, which `describe` reads from their
keywords. `bring_onto` is the only place where two descriptions are compared.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits

from yplus_study.core.arrays import FloatArray
from yplus_study.core.doppler import redshift_of, velocity_of
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import (
    CONTINUUM_SCALED,
    UNIT_CONVERTED,
    VELOCITIES_CONVERTED,
)
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Description, Header, Spectra
from yplus_study.core.transitions import C_KMS
from yplus_study.io.formats import fits_axes
from yplus_study.io.formats.beams import KELVIN_PER_JY, beam_in
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import (
    hz_per,
    intensity_factor,
    is_frequency_unit,
    kms_per,
    scale_in,
)

#: The Sun's motion in each frame, in km/s along the Galactic axes U, V and W. For LSRK it is
#: 20 km/s towards 18h, +30° (B1900).
SOLAR_MOTION_KMS = {
    "LSRK": (10.27, 15.32, 7.74),
    "LSRD": (9.0, 12.0, 7.0),
    "BARYCENT": (0.0, 0.0, 0.0),
    "HELIOCEN": (0.0, 0.0, 0.0),
    "GALACTOC": (9.0, 232.0, 7.0),
}
#: The brightness temperature of optically thin free-free emission goes as this power of frequency.
_FREE_FREE_INDEX = -2.1
#: A continuum this close to the line's frequency differs by under 1 %, and is taken as it is.
_SAME_FREQUENCY = 0.005


def describe(header: Keywords, ctype: str, hdus: fits.HDUList | None = None) -> Description:
    """Read the keywords of any input, whose spectral axis has the type ``ctype``, if it has one."""
    stated, defined = fits_axes.frames_in(header, ctype)
    rest_hz = fits_axes.rest_frequency(header)
    return Description(
        Path(header.name).name,
        ctype,
        fits_axes.convention(ctype, header.text("VELDEF"), header.known("VELREF")),
        stated or defined,
        rest_hz,
        rest_hz,
        header.text("BUNIT"),
        *beam_in(header, fits.HDUList() if hdus is None else hdus),
        header.known("BLANK"),
        header.text("TSCALE", "TEMPSCAL"),
    )


def header_of(path: Path, kind: str, written: Description, **more: Any) -> Header:
    """Return the header of one file's spectra, with the axis, frame and beam that it describes."""
    about: dict[str, Any] = {
        "spectral_axis": written.spectral_axis,
        "velocity_frame": written.frame,
    }
    about |= {"beam_arcsec": written.beam_arcsec, "beam_shape": written.beam_shape}
    return Header(path.name, kind, (path,), written=written, **about | more)


def bring_onto(
    values: FloatArray,
    quantity: Literal["velocity", "intensity", "continuum"],
    given: Description,
    target: Description,
    notices: list[Notice],
    positions: SkyCoord | None = None,
) -> FloatArray:
    """Convert the values of a second input to the terms of the first, or say what differs.

    Parameters
    ----------
    values : ndarray
        The second input's values, in its own unit.
    quantity : str
        What they are. Velocities come out in km/s, in the target's convention and frame.
        Intensities come out in its unit, and a continuum also at its frequency. Their beams must
        have been matched before.
    given, target : Description
        The second input and the first. What either does not say is taken to be the same in both.
    notices : list of Notice
        Every conversion is added here.
    positions : SkyCoord, optional
        Where each value lies, which a change of frame needs.

    Raises
    ------
    YPlusError
        If the two differ in a way that their descriptions do not allow us to undo.
    """
    if quantity == "velocity":
        return _velocities(values, given, target, notices, positions)
    factor = _intensity_factor(given, target, notices)
    ratio = target.frequency_hz / given.frequency_hz if given.frequency_hz else 0.0
    if quantity == "continuum" and ratio and abs(ratio - 1) > _SAME_FREQUENCY:
        # A flux density gains a factor ν² over a temperature.
        factor *= ratio ** (_FREE_FREE_INDEX + 2 * ("jy" in target.unit.lower()))
        gigahertz = {"before": given.frequency_hz / 1e9, "after": target.frequency_hz / 1e9}
        notices.append(CONTINUUM_SCALED(name=given.name, **gigahertz))
    return factor * values


def on_axis_of(
    spectra: Spectra, values: FloatArray, given: Description, notices: list[Notice]
) -> FloatArray:
    """Return a second input's velocity for each spectrum, in km/s on the spectra's own axis."""
    given = replace(given, convention=given.convention or spectra.as_written.convention)
    positions = spectra.positions if given.frame and spectra.header.has_positions else None
    return bring_onto(values, "velocity", given, spectra.description, notices, positions)


def _velocities(
    values: FloatArray,
    given: Description,
    target: Description,
    notices: list[Notice],
    positions: SkyCoord | None,
) -> FloatArray:
    convention, before, after = given.convention, given.frame, target.frame
    if is_frequency_unit(given.unit):
        rest_hz = given.rest_hz or target.rest_hz
        require(rest_hz, f"{given.name} gives frequencies, and has no rest frequency (RESTFRQ).")
        velocity, convention = C_KMS * (1 - values * hz_per(given.unit) / rest_hz), "radio"
    else:
        velocity = values * kms_per(given.unit, given.name, "its unit, or catalog.velocity_unit,")
    if convention and target.convention and convention != target.convention:
        with np.errstate(all="ignore"):
            velocity = velocity_of(redshift_of(velocity, convention), target.convention)
        notices.append(
            VELOCITIES_CONVERTED(name=given.name, before=convention, after=target.convention)
        )
    if not (before and after) or before == after or {before, after} == {"BARYCENT", "HELIOCEN"}:
        return velocity
    if positions is None or not {before, after} <= SOLAR_MOTION_KMS.keys():
        raise YPlusError(
            f"The velocities of {given.name} are {before} and those of {target.name} are {after}, "
            "and their headers do not allow a conversion. If only a label is wrong, set "
            f"+data.header.SPECSYS={before}."
        )
    notices.append(VELOCITIES_CONVERTED(name=given.name, before=before, after=after))
    sphere = positions.galactic.represent_as("unitspherical").to_cartesian()
    motion = np.subtract(SOLAR_MOTION_KMS[after], SOLAR_MOTION_KMS[before])
    return np.asarray(velocity + motion @ sphere.xyz.value)


def _intensity_factor(given: Description, target: Description, notices: list[Notice]) -> float:
    scales = [scale_in(x.unit, x.scale) for x in (given, target)]
    require(
        scales[0] == scales[1] or not all(scales),
        f"{given.name} holds {scales[0]} and {target.name} holds {scales[1]}, which are different "
        "temperature scales. Convert one with its efficiency or, if only a label is wrong, set "
        "data.unit=K and +data.header.TSCALE=null.",
    )
    factor = intensity_factor(given.unit, target.unit)
    if factor and "pix" in given.unit.lower() and given.pixel_sr and target.pixel_sr:
        factor *= target.pixel_sr / given.pixel_sr
    if factor is None:
        at = given.frequency_hz or target.frequency_hz
        before, after = (_in_jy_per_sr(x, at) for x in (given, target))
        if not (before and after):
            raise YPlusError(
                f"{target.name} is in {target.unit or 'no unit'} and {given.name} in "
                f"{given.unit or 'no unit'}, and their headers do not allow a conversion. If they "
                "are on one scale, give them one unit, for example with data.unit."
            )
        factor = before / after
        notices.append(UNIT_CONVERTED(name=given.name, before=given.unit, after=target.unit))
    return factor


def _in_jy_per_sr(description: Description, frequency_hz: float) -> float:
    """Return the surface brightness of one unit of an input, or 0 if its description cannot."""
    arcsec2 = np.radians(1 / 3600) ** 2
    # The solid angle of a Gaussian beam whose FWHM is an arcsecond.
    beam_sr = np.pi / (4 * np.log(2)) * arcsec2
    if kelvin := intensity_factor(description.unit, "K"):
        return float(kelvin * (frequency_hz / 1e9) ** 2 / KELVIN_PER_JY / beam_sr)
    areas = {"sr": 1.0, "arcsec2": arcsec2, "pixel": description.pixel_sr}
    areas["beam"] = beam_sr * (description.beam_arcsec or 0.0) ** 2
    for per, area in areas.items():
        if area and (jy := intensity_factor(description.unit, f"Jy/{per}")):
            return float(jy / area)
    return 0.0
