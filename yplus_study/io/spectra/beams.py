"""The beam of a cube, and CASA's table of one beam for each channel."""

import math

import numpy as np
from astropy.io import fits

from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import BEAMS_VARY
from yplus_study.core.notices import Notice
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import SpectralAxis, intensity_factor

#: T = this × S / (ν² θ_maj θ_min), in K, Jy/beam, GHz and arcseconds. It is the Rayleigh-Jeans law,
#: c² / (2 k ν² Ω), for a Gaussian beam with Ω = π θ_maj θ_min / (4 ln 2).
_KELVIN_PER_JY = 1.22235e6
_ARCSEC = {"deg": 3600.0, "arcmin": 60.0, "rad": 180 * 3600 / math.pi}


def beam_arcsec(header: Keywords, hdus: fits.HDUList) -> float | None:
    """Return the geometric mean of the beam's FWHM, from the header or the table of beams."""
    if major := header.positive("BMAJ", "BMMAX", "BMMAJ"):
        return 3600 * math.sqrt(major * (header.positive("BMIN", "BMMIN") or major))
    areas = _areas(hdus)
    return math.sqrt(np.nanmedian(areas)) if np.isfinite(areas).any() else None


def beam_shape(header: Keywords, hdus: fits.HDUList) -> tuple[float, float]:
    """Return the beam's major over its minor axis, and its position angle in degrees."""
    if major := header.positive("BMAJ", "BMMAX", "BMMAJ"):
        return major / (header.positive("BMIN", "BMMIN") or major), header.known("BPA") or 0.0
    areas = _areas(hdus)
    if not np.isfinite(areas).any():
        return 1.0, 0.0
    table = hdus["BEAMS"]
    row = table.data[int(np.nanargmin(np.abs(areas - np.nanmedian(areas))))]
    angle_deg = float(row["BPA"]) if "BPA" in table.columns.names else 0.0
    return float(row["BMAJ"] / row["BMIN"]), angle_deg


def beam_factors(
    hdus: fits.HDUList,
    axis: SpectralAxis,
    planes: list[int],
    unit: str,
    name: str,
    data: DataConfig,
    notices: list[Notice],
) -> tuple[FloatArray | None, str]:
    """Return the (plane, channel) factors that take a changing beam out of Jy/beam, and the unit.

    Extended emission in Jy/beam follows the area of the beam, so a beam that differs between
    hydrogen and helium would change y+. The factors are None if nothing is to be converted, and
    NaN at a channel that has no beam.
    """
    areas, jy = _areas(hdus), intensity_factor(unit, "Jy/beam")
    if jy is None or data.keep_jy_per_beam or len(areas) < 2 or not np.isfinite(areas).any():
        return None, unit
    table, row = hdus["BEAMS"], np.arange(len(areas))
    channel, plane = (
        np.asarray(table.data[key], dtype=np.int64) if key in table.columns.names else default
        for key, default in (("CHAN", row % axis.n_channels), ("POL", row // axis.n_channels))
    )
    if np.ptp(channel) == 0:
        return None, unit
    by_plane = []
    for wanted in planes:
        rows = np.flatnonzero((plane == wanted) | (np.ptp(plane) == 0))
        require(
            len(rows) == axis.n_channels == len(set(channel[rows])),
            f"{name} has {axis.n_channels} channels and {len(rows)} beams. Export it again, or "
            "set data.keep_jy_per_beam=true to ignore the beams.",
        )
        by_plane.append(areas[rows[np.argsort(channel[rows])]])
    if (frequencies := axis.in_hz(data)) is None:
        notices.append(BEAMS_VARY("scaled"))
        return np.nanmedian(areas) / np.array(by_plane), unit
    notices.append(BEAMS_VARY("converted", unit=unit))
    gigahertz = (frequencies[0] + frequencies[1] * np.arange(axis.n_channels)) / 1e9
    return jy * _KELVIN_PER_JY / (gigahertz**2 * np.array(by_plane)), "K"


def _areas(hdus: fits.HDUList) -> FloatArray:
    """Return θ_maj θ_min in square arcseconds for each row of the table of beams, if any."""
    if "BEAMS" not in hdus or not {"BMAJ", "BMIN"} <= set(hdus["BEAMS"].columns.names):
        return np.empty(0)
    table, area = hdus["BEAMS"], np.ones(len(hdus["BEAMS"].data))
    for key in ("BMAJ", "BMIN"):
        unit = (table.columns[key].unit or "").lower()
        scale = next((value for word, value in _ARCSEC.items() if unit.startswith(word)), 1.0)
        area *= scale * np.asarray(table.data[key], dtype=float)
    # CASA gives a flagged channel a beam of zero, or of the smallest number that it can write.
    return np.where(area > 1e-12, area, np.nan)
