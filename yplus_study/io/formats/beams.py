"""The beam of a file, and its beam for each channel, wherever its writer put them."""

import math
import re
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import BEAMS_VARY
from yplus_study.core.notices import Notice
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import SpectralAxis, intensity_factor
from yplus_study.settings.groups import DataSettings

#: T = this × S / (ν² θ_maj θ_min), in K, Jy/beam, GHz and arcseconds. It is the Rayleigh-Jeans law,
#: c² / (2 k ν² Ω), for a Gaussian beam with Ω = π θ_maj θ_min / (4 ln 2).
KELVIN_PER_JY = 1.22212e6
_ARCSEC = {"deg": 3600.0, "arcmin": 60.0, "rad": 180 * 3600 / math.pi}
_NUMBER = r"\s*=\s*([-+]?\d*\.?\d+(?:E[-+]?\d+)?)\s*"
_AIPS_BEAM = re.compile(rf"AIPS\s.*?BMAJ{_NUMBER}BMIN{_NUMBER}(?:BPA{_NUMBER})?")


class ChannelBeams(NamedTuple):
    """Beams in arcseconds, each with its channel and its plane of polarisation, counted from 0."""

    major: FloatArray
    minor: FloatArray
    angle_deg: FloatArray
    channel: IntArray | None = None
    plane: IntArray | None = None

    @property
    def areas(self) -> FloatArray:
        """θ_maj θ_min. CASA gives a flagged channel a beam of almost zero, which is NaN here."""
        area = self.major * self.minor
        return np.where(area > 1e-12, area, np.nan)


def channel_beams(header: Keywords, hdus: fits.HDUList) -> ChannelBeams | None:
    """Return the beams of CASA's table, or those of the keywords BMAJ1, BMAJ2 and so on."""
    if "BEAMS" in hdus and {"BMAJ", "BMIN"} <= set((table := hdus["BEAMS"]).columns.names):

        def arcsec(key: str) -> FloatArray:
            unit = (table.columns[key].unit or "").lower()
            scale = next((value for word, value in _ARCSEC.items() if unit.startswith(word)), 1.0)
            return np.asarray(scale * table.data[key].astype(float))

        angle, channel, plane = (
            np.asarray(table.data[key], dtype=kind) if key in table.columns.names else None
            for key, kind in (("BPA", float), ("CHAN", np.int64), ("POL", np.int64))
        )
        angle = np.zeros(len(table.data)) if angle is None else angle
        beams = ChannelBeams(arcsec("BMAJ"), arcsec("BMIN"), angle, channel, plane)
    else:
        keys = [key[4:] for key in header.values if re.fullmatch(r"BMAJ\d+", key)]
        major, minor, angle = (
            np.array([header.known(f"{name}{n}") or 0.0 for n in keys])
            for name in ("BMAJ", "BMIN", "BPA")
        )
        channel = np.array([int(n) for n in keys], dtype=np.int64)
        beams = ChannelBeams(3600 * major, 3600 * np.where(minor, minor, major), angle, channel)
    return beams if np.isfinite(beams.areas).any() else None


def beam_in(header: Keywords, hdus: fits.HDUList) -> tuple[float | None, tuple[float, float]]:
    """Return the beam as `Description` holds it: its mean FWHM in arcseconds, and its shape."""
    if major := header.positive("BMAJ"):
        minor, angle = header.positive("BMIN") or major, header.known("BPA") or 0.0
    elif arcsec := header.positive("BMMAJ", "BMMAX"):
        # GIPSY's keywords are in arcseconds.
        major, minor = arcsec / 3600, (header.positive("BMMIN") or arcsec) / 3600
        angle = header.known("BMPA") or 0.0
    elif beams := channel_beams(header, hdus):
        area = np.nanmedian(beams.areas)
        n = np.nanargmin(np.abs(beams.areas - area))
        return math.sqrt(area), (float(beams.major[n] / beams.minor[n]), float(beams.angle_deg[n]))
    else:
        # AIPS adds a line to the history whenever a task changes the beam, so the last one holds.
        found = [match.groups("0") for match in map(_AIPS_BEAM.search, header.history) if match]
        major, minor, angle = map(float, found[-1] if found else "000")
    if not (major > 0 and minor > 0):
        return None, (1.0, 0.0)
    return 3600 * math.sqrt(major * minor), (major / minor, angle)


def beam_factors(
    header: Keywords,
    hdus: fits.HDUList,
    axis: SpectralAxis,
    planes: list[int],
    unit: str,
    data: DataSettings,
    notices: list[Notice],
) -> tuple[FloatArray | None, str]:
    """Return the (plane, channel) factors that take a changing beam out of Jy/beam, and the unit.

    Extended emission in Jy/beam follows the area of the beam, so a beam that differs between
    hydrogen and helium would change y+. The factors are None if nothing is to be converted, and
    NaN at a channel that has no beam.
    """
    beams, jy = channel_beams(header, hdus), intensity_factor(unit, "Jy/beam")
    if jy is None or data.keep_jy_per_beam:
        return None, unit
    if beams is None:
        require(
            header.text("CASAMBM").upper() not in ("T", "TRUE"),
            f"{header.name} says that its beam changes from channel to channel (CASAMBM), but its "
            "table of beams is missing. In Jy/beam, such a change distorts the spectrum. Use the "
            "file that CASA exported or, if it now has one beam, set +data.header.CASAMBM=false.",
        )
        return None, unit
    areas, row = beams.areas, np.arange(len(beams.major))
    channel = row % axis.n_channels if beams.channel is None else beams.channel
    plane = row // axis.n_channels if beams.plane is None else beams.plane
    if np.ptp(channel) == 0:
        return None, unit
    by_plane = []
    for wanted in planes:
        rows = np.flatnonzero((plane == wanted) | (np.ptp(plane) == 0))
        require(
            len(rows) == axis.n_channels == len(set(channel[rows])),
            f"{header.name} has {axis.n_channels} channels and {len(rows)} beams. Export it again, "
            "or set data.keep_jy_per_beam=true to ignore the beams.",
        )
        by_plane.append(areas[rows[np.argsort(channel[rows])]])
    if (frequencies := axis.frequencies_hz(data)) is None:
        notices.append(BEAMS_VARY("scaled"))
        return np.nanmedian(areas) / np.array(by_plane), unit
    notices.append(BEAMS_VARY("converted", unit=unit))
    return jy * KELVIN_PER_JY / ((frequencies / 1e9) ** 2 * np.array(by_plane)), "K"
