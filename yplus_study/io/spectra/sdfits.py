"""Calibrated SDFITS: a spectrum per row, each with its own axis."""

import copy
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.typing import NDArray

from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import FRAME_KEPT, POLARISATIONS_SKIPPED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Description, Spectra
from yplus_study.io.description import describe, header_of
from yplus_study.io.formats import fits_axes
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.units import SpectralAxis, refuse_counts
from yplus_study.io.limits import check_shape
from yplus_study.io.spectra.column_roles import is_axis_name
from yplus_study.io.spectra.flags import Mask, excluded_channels, without_channels
from yplus_study.io.spectra.frames import in_frame_of_rest
from yplus_study.io.spectra.polarisation import TOTAL_INTENSITY_CODES
from yplus_study.settings.groups import DataSettings


class SdfitsTable:
    """In SDFITS, any quantity may be a column, or a keyword if it is the same in every row."""

    def __init__(self, path: Path, primary: fits.Header, hdu: Any, data: DataSettings) -> None:
        self.hdu = hdu
        self.header = Keywords(str(path), primary, hdu.header, overrides=data.header)
        self.columns = {name.upper() for name in hdu.columns.names} - set(self.header.overrides)
        self._rows: slice | IntArray = slice(None)
        self.n_rows = len(hdu.data)

    def has(self, key: str) -> bool:
        return key in self.columns or bool(self.header.text(key))

    def cells(self, key: str) -> NDArray[Any]:
        """A column as one array. Arrays of variable length will do if they are all as long."""
        cells = np.asarray(self.hdu.data[key])[self._rows]
        if cells.dtype.kind == "O" and len({np.shape(cell) for cell in cells}) == 1:
            return np.stack(list(cells))
        return cells

    def texts(self, key: str) -> NDArray[np.str_]:
        if key in self.columns:
            return np.char.strip(self.cells(key).astype(str))
        return np.full(self.n_rows, self.header.text(key))

    def numbers(self, key: str) -> FloatArray:
        if key in self.columns:
            return np.array(self.cells(key), dtype=float).reshape(self.n_rows)
        return np.full(self.n_rows, self.header.required(key))

    def keywords(self, row: int) -> Keywords:
        """The header, together with every column that has a single value in one row."""
        header, cells = copy.copy(self.header), self.hdu.data
        number = np.arange(len(cells))[self._rows][row]
        values = {key: cells[key][number] for key in self.columns}
        header.values = header.values | {k: x for k, x in values.items() if not np.ndim(x)}
        return header

    def unit_of(self, key: str) -> str:
        return str(self.hdu.columns[key].unit or "") if key in self.columns else ""

    def axis_number(self, is_wanted: Callable[[str], bool]) -> int | None:
        """The number of the first axis of the data whose CTYPE passes a test."""
        kinds = {n: "".join(self.texts(f"CTYPE{n}")[:1]).upper() for n in range(1, 5)}
        return next((n for n, kind in kinds.items() if is_wanted(kind)), None)

    def key_of(self, prefix: str, column: str) -> str:
        """The keyword or the column, such as TUNIT7, that describes the column of the data.

        A column of that kind keeps its name when the data are moved, so its number may be stale.
        """
        keyword = f"{prefix}{self.hdu.columns.names.index(column) + 1}"
        stale = sorted(name for name in self.columns if re.fullmatch(rf"{prefix}\d+", name))
        return stale[0] if len(stale) == 1 and keyword not in self.columns else keyword

    def alike(self, column: str) -> list[Self]:
        """Divide the table into the rows whose data in a column have one shape."""
        shapes, cells = self.texts(self.key_of("TDIM", column)), self.hdu.data[column]
        if cells.dtype.kind == "O":
            shapes = np.char.add(shapes, [f" {np.size(cell)}" for cell in cells])
        kinds = dict.fromkeys(shapes.tolist())
        return (
            [self._part(np.flatnonzero(shapes == x)) for x in kinds] if len(kinds) > 1 else [self]
        )

    def _part(self, rows: IntArray) -> Self:
        part = copy.copy(self)
        part._rows, part.n_rows = rows, len(rows)
        return part


def is_sdfits(hdu: Any) -> bool:
    """Whether a table has a column of spectra, and no column like it that holds their axis."""
    if not (isinstance(hdu, fits.BinTableHDU) and (name := _data_column(hdu))):
        return False
    length = hdu.columns[name].format.repeat
    alike = [x.name for x in hdu.columns if x.format.repeat == length > 1]
    return not (hdu.header["NAXIS2"] == 1 and any(map(is_axis_name, alike)))


def _data_column(hdu: fits.BinTableHDU) -> str | None:
    return next((n for n in hdu.columns.names if n.upper() in ("DATA", "SPECTRUM")), None)


@dataclass(frozen=True)
class _TableRows:
    """Spectra from a (row, polarisation, channel) array. Each is at one of ``rows``, ``planes``."""

    stored: NDArray[Any]
    masks: list[Mask]
    blank: float | None
    rows: IntArray
    planes: IntArray
    descending: BoolArray

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.stored.shape[2]

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        index = self.rows[rows], self.planes[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.stored[index].astype(np.float32)
            if self.blank is not None:
                values[values == np.float32(self.blank)] = np.nan
        for mask in self.masks:
            values[mask.bad(index)] = np.nan
        return np.where(self.descending[rows, None], values[:, ::-1], values)


def source_names(path: Path, primary: fits.Header, hdu: Any, data: DataSettings) -> list[str]:
    """The source of each row of a table."""
    return list(SdfitsTable(path, primary, hdu, data).texts("OBJECT").tolist())


def read_sdfits(path: Path, primary: fits.Header, hdu: Any, data: DataSettings) -> list[Spectra]:
    """The rows of one table that belong to ``data.source``, as an observation for each kind."""
    column = str(_data_column(hdu))
    tables = SdfitsTable(path, primary, hdu, data).alike(column)
    return [part for table in tables for part in _read_rows(path, table, column, data)]


def _read_rows(path: Path, table: SdfitsTable, column: str, data: DataSettings) -> list[Spectra]:
    """Read rows of one shape, as an observation for each unit, scale, frame and convention."""
    notices: list[Notice] = []
    stored, masks = _spectra_and_flags(table, column, data)
    wanted = np.ones(stored.shape[:2], dtype=bool)
    if data.source not in (None, "all"):
        wanted &= np.char.lower(table.texts("OBJECT"))[:, None] == str(data.source).strip().lower()
    cross = wanted & ~np.isin(_stokes_codes(table, stored.shape[1]), TOTAL_INTENSITY_CODES)
    if cross.any():
        notices.append(POLARISATIONS_SKIPPED(count=cross.sum()))
    wanted &= ~cross

    unit_key = table.key_of("TUNIT", column)
    units = table.texts(unit_key if table.has(unit_key) else "BUNIT")
    if not any(units):
        # ATNF's writer puts the unit of the data on the column that holds their shape.
        units = np.full(len(units), table.unit_of(table.key_of("TDIM", column)))
    units = np.full(len(units), data.unit) if data.unit else units
    blank, observations = table.header.known("BLANK"), []
    axis = f"CTYPE{table.axis_number(fits_axes.is_spectral) or 1}"
    frames = (np.char.upper(table.texts(key)) for key in (axis, "SPECSYS", "VELDEF", "TSCALE"))
    kinds = np.column_stack([units, *frames])
    for kind in dict.fromkeys(map(tuple, kinds[wanted.any(axis=1)].tolist())):
        refuse_counts(unit := kind[0], str(path))
        rows, planes = np.nonzero(wanted & np.all(kinds == kind, axis=1)[:, None])
        source = _TableRows(stored, masks, blank, rows, planes, np.zeros(len(rows), dtype=bool))
        observations.append(_observation(path, table, source, unit, data, notices))
    return observations


def _spectra_and_flags(
    table: SdfitsTable, column: str, data: DataSettings
) -> tuple[NDArray[Any], list[Mask]]:
    """The data and each column of flags, as (row, polarisation, channel) arrays."""
    stored = table.cells(column)
    # TDIM may be a column itself. It lists the fastest axis first.
    written = set(table.texts(table.key_of("TDIM", column)))
    lengths = [int(n) for n in re.findall(r"\d+", "".join(written))]
    room = math.prod(stored.shape[1:])
    if table.key_of("TDIM", column) in table.columns and 1 < math.prod(lengths) < room:
        # The column is as long as the longest row, and the others are padded.
        stored = stored.reshape(len(stored), -1)[:, : math.prod(lengths)]
    elif math.prod(lengths) != room:
        lengths = list(stored.shape[:0:-1])
    long = [n for n, length in enumerate(lengths, 1) if length > 1]
    spectral = table.axis_number(fits_axes.is_spectral) or 1
    require(
        stored.dtype.kind in "fiu"
        and (len(long) == 1 or set(long) == {spectral, table.axis_number("STOKES".__eq__)}),
        f"{table.header.name}: each row of {column} must hold one spectrum of a fixed length, or "
        "one for each plane of a STOKES axis. Write each beam or band as a row of its own.",
    )
    shape = len(stored), *(lengths[n - 1] for n in reversed(long))
    channel_first = len(long) == 2 and spectral == long[1]

    def arranged(values: NDArray[Any]) -> NDArray[Any]:
        values = values.reshape(shape[0], -1, shape[-1])
        return values.swapaxes(1, 2) if channel_first else values

    masks = []
    for key in sorted(table.columns & {"FLAGS", "FLAGGED", "FLAG"}) * (data.mask != "ignore"):
        flags, full = table.cells(key).reshape(len(stored), -1), arranged(stored).shape
        flags = flags[:, : stored[0].size] if flags.shape[1] == room else flags
        by_size = {1: (-1, 1, 1), full[1]: (-1, full[1], 1), full[2]: (-1, 1, full[2])}
        require(
            flags.dtype.kind in "fiub" and (flags.size == stored.size or flags.shape[1] in by_size),
            f"{table.header.name}: {key} does not match {column}. Set data.mask=ignore to read the "
            "data without it.",
        )
        flags = (
            arranged(flags) if flags.size == stored.size else flags.reshape(by_size[flags.shape[1]])
        )
        # The convention leaves no doubt that a set flag marks bad data.
        masks.append(Mask(np.broadcast_to(flags, full), data.mask != "good"))
    return arranged(stored), masks


def _stokes_codes(table: SdfitsTable, n_planes: int) -> FloatArray:
    """The Stokes code of each (row, plane), or 0 where the file does not say."""
    axis = table.axis_number("STOKES".__eq__) or (None if table.has("CTYPE4") else 4)
    if axis is None or not table.has(f"CRVAL{axis}"):
        return np.zeros((1, 1)) if n_planes == 1 else np.arange(1.0, n_planes + 1)[None]
    value = table.numbers(f"CRVAL{axis}")[:, None]
    if n_planes == 1:
        return value
    pixel = table.numbers(f"CRPIX{axis}")[:, None] if table.has(f"CRPIX{axis}") else 1.0
    step = table.numbers(f"CDELT{axis}")[:, None] if table.has(f"CDELT{axis}") else np.sign(value)
    return np.asarray(np.round(value + step * (np.arange(1, n_planes + 1) - pixel)))


def _observation(
    path: Path,
    table: SdfitsTable,
    source: _TableRows,
    unit: str,
    data: DataSettings,
    notices: list[Notice],
) -> Spectra:
    rows, n_channels = source.rows, source.shape[1]
    check_shape(path, len(rows), n_channels)
    header = table.keywords(rows[0])
    written, axis = _spectral_axis(table, header, rows, n_channels, data, notices)
    vframe = table.numbers("VFRAME")[rows] if table.has("VFRAME") else None
    frame, at_rest = in_frame_of_rest(header, written, axis, vframe)
    if frame == "TOPOCENT" and axis.is_frequency and vframe is None and not table.has("DELTAV"):
        notices.append(FRAME_KEPT("no_vframe"))
    first, step = at_rest.in_kms(str(path), data, notices)
    excluded = excluded_channels(axis, path.name, data, notices)
    spectra = Spectra(
        replace(source, descending=step < 0),
        np.minimum(first, first + (n_channels - 1) * step),
        np.abs(step),
        np.arange(len(rows)),
        np.zeros(len(rows), dtype=np.int64),
        unit,
        rest_hz=np.full(len(rows), at_rest.rest_in_hz(data), dtype=float),
        convention=axis.convention,
    )
    about = header_of(
        path,
        "SDFITS",
        replace(written, unit=unit),
        velocity_frame=frame,
        listed_positions=_positions(table, rows),
        notices=tuple(notices),
    )
    return replace(without_channels(spectra, excluded, step < 0), header=about)


def _spectral_axis(
    table: SdfitsTable,
    header: Keywords,
    rows: IntArray,
    n_channels: int,
    data: DataSettings,
    notices: list[Notice],
) -> tuple[Description, SpectralAxis]:
    """Describe some rows of one kind, and return the axis of each as the file gives it."""
    n = table.axis_number(fits_axes.is_spectral) or 1
    types = np.char.upper(table.texts(f"CTYPE{n}")[rows])
    ctype = str(types[0])
    require(
        all(fits_axes.is_spectral(kind) and kind[:4] == ctype[:4] for kind in np.unique(types)),
        f"{table.header.name}: CTYPE{n} is {', '.join(map(repr, np.unique(types).tolist()))}, not "
        f"one kind of frequency or velocity. Set it, as in +data.header.CTYPE{n}=FREQ-OBS.",
    )
    value, step, pixel = (table.numbers(f"{key}{n}")[rows] for key in ("CRVAL", "CDELT", "CRPIX"))
    first = value + (1 - pixel) * step
    rest, velocity = (
        next((table.numbers(key)[rows] for key in keys if table.has(key)), 0.0)
        for keys in (fits_axes.rest_frequency_keys(header), fits_axes.SOURCE_VELOCITY_KEYS)
    )
    fits_axes.require_one_rest_frequency(header, data)
    is_frequency, medium = ctype.startswith("FREQ"), fits_axes.MEDIA.get(ctype[:4], "")
    # The SDFITS convention fixes Hz, so that is no assumption.
    unit = (
        str(table.texts(f"CUNIT{n}")[rows[0]])
        or table.unit_of(f"CRVAL{n}")
        or ("Hz" if is_frequency else "")
    )
    written = describe(header, ctype)
    # Frequencies are topocentric unless the file says otherwise, or CLASS wrote it, with DELTAV.
    is_observed = is_frequency and (table.has("VFRAME") or not table.has("DELTAV"))
    if is_observed and not fits_axes.frames_in(header, ctype)[0]:
        written = replace(written, frame="TOPOCENT")
    axis = SpectralAxis(
        first, step, n_channels, is_frequency, unit, rest, written.convention, medium
    )
    axis = fits_axes.made_even(axis, ctype, pixel, header.name, data, notices)
    return written, axis.from_offsets(velocity, data)


def _positions(table: SdfitsTable, rows: IntArray) -> SkyCoord | None:
    n = table.axis_number(lambda kind: kind.startswith(("RA", "GLON"))) or 2
    kinds = np.unique(np.char.upper(table.texts(f"CTYPE{n}")[rows]))
    if len(kinds) != 1 or not kinds[0].startswith(("RA", "GLON")):
        return None
    system = str(table.texts("RADESYS")[rows[0]]).lower()
    if not system:
        system = "fk4" if str(table.texts("EQUINOX")[rows[0]]).startswith("1950") else "fk5"
    frame = "galactic" if kinds[0].startswith("GLON") else system
    try:
        lon, lat = (table.numbers(f"CRVAL{axis}")[rows] for axis in (n, n + 1))
        if table.has("DELTAV") and table.has(f"CDELT{n}") and table.has(f"CDELT{n + 1}"):
            # CLASS gives the source's position, and each spectrum's offset from it as a step.
            lat = lat + table.numbers(f"CDELT{n + 1}")[rows]
            lon = lon + table.numbers(f"CDELT{n}")[rows] / np.cos(np.radians(lat))
        return SkyCoord(lon, lat, unit="deg", frame=frame)
    except (YPlusError, ValueError):
        return None
