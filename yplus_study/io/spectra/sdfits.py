"""Calibrated SDFITS: a spectrum per row, each with its own axis."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.typing import NDArray

from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats import fits_axes
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import C_KMS, SpectralAxis
from yplus_study.io.limits import check_shape
from yplus_study.io.observation import Observation

#: Stokes I, RR, LL, XX and YY, and 0 for unknown. The other products hold no total intensity.
_TOTAL_INTENSITY = (0, 1, -1, -2, -5, -6)


def is_sdfits(hdu: Any) -> bool:
    return isinstance(hdu, fits.BinTableHDU) and _data_column(hdu) is not None


def _data_column(hdu: fits.BinTableHDU) -> str | None:
    return next((n for n in hdu.columns.names if n.upper() in ("DATA", "SPECTRUM")), None)


class _SdfitsTable:
    """In SDFITS, any quantity may be a column, or a keyword if it is the same in every row."""

    def __init__(self, path: Path, primary: fits.Header, hdu: Any, data: DataConfig) -> None:
        self.hdu = hdu
        self.header = Keywords(str(path), primary, hdu.header, overrides=data.header)
        overridden = {str(key).upper() for key in data.header}
        self.columns = {name.upper() for name in hdu.columns.names} - overridden

    def has(self, key: str) -> bool:
        return key in self.columns or bool(self.header.text(key))

    def texts(self, key: str) -> NDArray[np.str_]:
        if key in self.columns:
            return np.char.strip(np.asarray(self.hdu.data[key]).astype(str))
        return np.full(len(self.hdu.data), self.header.text(key))

    def numbers(self, key: str) -> FloatArray:
        if key in self.columns:
            return np.array(self.hdu.data[key], dtype=float).reshape(len(self.hdu.data))
        return np.full(len(self.hdu.data), self.header.required(key))

    def unit_of(self, key: str) -> str:
        return str(self.hdu.columns[key].unit or "") if key in self.columns else ""


@dataclass(frozen=True)
class _TableRows:
    stored: NDArray[Any]
    rows: IntArray
    descending: BoolArray

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.stored.shape[1]

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.stored[self.rows[rows]].astype(np.float32)
        return np.where(self.descending[rows, None], values[:, ::-1], values)


def source_names(path: Path, primary: fits.Header, hdu: Any, data: DataConfig) -> list[str]:
    """The sources in a table."""
    return [str(name) for name in np.unique(_SdfitsTable(path, primary, hdu, data).texts("OBJECT"))]


def read_sdfits(path: Path, primary: fits.Header, hdu: Any, data: DataConfig) -> list[Observation]:
    """The rows of one table that belong to ``data.source``, as one observation per unit."""
    table = _SdfitsTable(path, primary, hdu, data)
    notes: list[str] = []
    wanted = np.ones(len(hdu.data), dtype=bool)
    if data.source not in (None, "all"):
        wanted = np.char.lower(table.texts("OBJECT")) == str(data.source).strip().lower()
    if table.has("CRVAL4") and np.all(np.isin(table.texts("CTYPE4"), ["STOKES", ""])):
        cross = wanted & ~np.isin(table.numbers("CRVAL4"), _TOTAL_INTENSITY)
        if cross.any():
            notes.append(
                f"{cross.sum()} rows of cross-polarisation or Stokes Q, U or V were skipped."
            )
        wanted &= ~cross

    column = str(_data_column(hdu))
    unit_key = f"TUNIT{hdu.columns.names.index(column) + 1}"
    units = table.texts(unit_key if table.has(unit_key) else "BUNIT")
    units = np.full(len(units), data.unit) if data.unit else units
    raw = wanted & np.char.startswith(np.char.lower(units), "count")
    require(
        not raw.any(),
        f"{path}: {raw.sum()} rows are uncalibrated counts. Calibrate them first, for example with "
        "dysh or GBTIDL. If only the label is wrong, set data.unit.",
    )
    return [
        _observation(
            path, table, column, np.flatnonzero(wanted & (units == unit)), str(unit), data, notes
        )
        for unit in np.unique(units[wanted])
    ]


def _observation(
    path: Path,
    table: _SdfitsTable,
    column: str,
    rows: IntArray,
    unit: str,
    data: DataConfig,
    notes: list[str],
) -> Observation:
    stored = np.asarray(table.hdu.data[column])
    require(
        stored.dtype.kind in "fiu" and sum(n > 1 for n in stored.shape[1:]) == 1,
        f"{path}: each row of {column} must hold one spectrum of a fixed length. Write each "
        "polarisation or beam as a row of its own.",
    )
    stored = stored.reshape(len(stored), -1)
    n_channels = stored.shape[1]
    check_shape(path, len(rows), n_channels)
    ctype, frame, first, step = _velocity_axes(table, rows, n_channels, data, notes)
    spectra = Spectra(
        _TableRows(stored, rows, step < 0),
        np.minimum(first, first + (n_channels - 1) * step),
        np.abs(step),
        np.arange(len(rows)),
        np.zeros(len(rows), dtype=np.int64),
        unit,
    )
    beam = table.header.positive("BMAJ")
    return Observation(
        spectra,
        path.name,
        "SDFITS",
        (path,),
        ctype,
        frame,
        listed_positions=_positions(table, rows),
        beam_arcsec=beam and 3600 * beam,
        notes=tuple(notes),
    )


def _velocity_axes(
    table: _SdfitsTable, rows: IntArray, n_channels: int, data: DataConfig, notes: list[str]
) -> tuple[str, str | None, FloatArray, FloatArray]:
    """The axis type and frame, and each row's first channel and step in km/s."""
    name = table.header.name
    types = np.char.upper(table.texts("CTYPE1")[rows])
    ctype = str(types[0])
    require(
        all(fits_axes.is_spectral(kind) and kind[:4] == ctype[:4] for kind in np.unique(types)),
        f"{name}: CTYPE1 is {', '.join(map(repr, np.unique(types).tolist()))}, not one kind of "
        "frequency or velocity. Set it, for example with +data.header.CTYPE1=FREQ-OBS.",
    )
    step = table.numbers("CDELT1")[rows]
    first = table.numbers("CRVAL1")[rows] + (1 - table.numbers("CRPIX1")[rows]) * step
    frame = fits_axes.velocity_frame(ctype, table.header.text("SPECSYS"))
    topocentric = np.array([fits_axes.velocity_frame(kind) or frame for kind in types])
    topocentric = np.isin(topocentric.astype(str), ["TOPOCENT", "None"])
    if ctype.startswith("FREQ") and topocentric.any():
        if table.has("VFRAME"):
            beta = np.where(topocentric, table.numbers("VFRAME")[rows], 0) / (1e3 * C_KMS)
            require(
                np.all(np.abs(beta) < 0.01),
                f"{name}: VFRAME is not a velocity in m/s. Set +data.header.VFRAME=VALUE.",
            )
            doppler = np.sqrt((1 + beta) / (1 - beta))
            first, step = first * doppler, step * doppler
            frame = fits_axes.velocity_frame(str(table.texts("VELDEF")[rows[0]]).upper())
        else:
            notes.append("There is no VFRAME, so the velocities were left in the observed frame.")
    rest = next(
        (table.numbers(k)[rows] for k in fits_axes.REST_FREQUENCY_KEYS if table.has(k)), 0.0
    )
    is_frequency = ctype.startswith("FREQ")
    # The SDFITS convention fixes Hz, so that is no assumption.
    unit = str(table.texts("CUNIT1")[rows[0]]) or table.unit_of("CRVAL1") or "Hz" * is_frequency
    axis = SpectralAxis(first, step, n_channels, is_frequency, unit, rest)
    return ctype, frame, *axis.in_kms(name, data, notes)


def _positions(table: _SdfitsTable, rows: IntArray) -> SkyCoord | None:
    kinds = np.unique(np.char.upper(table.texts("CTYPE2")[rows]))
    if len(kinds) != 1 or not kinds[0].startswith(("RA", "GLON")):
        return None
    system = str(table.texts("RADESYS")[rows[0]]).lower()
    if not system:
        system = "fk4" if str(table.texts("EQUINOX")[rows[0]]).startswith("1950") else "fk5"
    frame = "galactic" if kinds[0].startswith("GLON") else system
    try:
        lon, lat = table.numbers("CRVAL2")[rows], table.numbers("CRVAL3")[rows]
        return SkyCoord(lon, lat, unit="deg", frame=frame)
    except (YPlusError, ValueError):
        return None
