"""Tables in any usual format, with their columns, positions and remarks."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import Angle, SkyCoord
from astropy.io import fits
from astropy.table import Table
from numpy.typing import NDArray

from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import ROWS_SKIPPED
from yplus_study.core.notices import Notice
from yplus_study.io.files import read_text
from yplus_study.io.formats.delimited import SEXAGESIMAL, is_missing, is_number, parse_delimited
from yplus_study.io.formats.fits_file import Keywords, is_fits, open_fits
from yplus_study.io.formats.units import (
    degrees_per,
    hz_per,
    intensity_factor,
    is_frequency_unit,
    is_spectral_unit,
    metres_per,
)
from yplus_study.io.limits import MAX_SPECTRA
from yplus_study.settings.study import refuse_huge_yaml

_UNIT_IN_NAME = re.compile(r"(.*?)\s*[\[(]([^\])]*)[\])]")


#: The formats that astropy reads for us, each with the mark by which a file is known to be one.
_FORMATS = {
    ("ascii.ecsv", "ECSV"): re.compile(r"\A\s*# %ECSV"),
    ("votable", "VOTable"): re.compile(r"\A\s*<(\?xml|VOTABLE)"),
    ("ascii.cds", "machine-readable table"): re.compile(r"(?m)^Byte-by-byte Description of file"),
    ("ascii.ipac", "IPAC table"): re.compile(r"\A(\s*\\.*\n)*+\s*(\|.*\|\s*\n)++[^|\n]+(\n|\Z)"),
}
_UNIT = r"[kMGT]?Hz"
_REST = re.compile(
    rf"(?:rest[\s_-]*fre?q(?:uency)?|\bfreq0|\b(?:nu|f)[\s_]?(?:0|rest))[\s_\[(]*({_UNIT})?[\])]?"
    r"[\s:=,;'\"]*"
    r"(\d{1,3}(?:[,.' ]\d{3}\b)+(?:[.,]\d+)?(?![.,]?\d|[ed])|\d+[.,]?\d*(?:[ed][+-]?\d+)?)"
    rf"[\s,;/\[(]*({_UNIT})?",
    re.IGNORECASE,
)
_FRAME_IN_LABEL = re.compile(r"\b(?:LSR|BARY|HELIO|TOPO|GEO|GALACTO|LGROUP|CMB|SOURCE|REST)[A-Z]*")
#: A heading such as ``aperture_arcmin`` or ``Radius'``.
_SIZE = re.compile(
    r"(?i)(aperture|radius|size|rad)[\s_/]*(arc(?:min|sec)|deg|rad|mas|k?pc|pix\w*|px|['\"′″°]+)"
)


@dataclass(frozen=True)
class InputColumn:
    """``name`` is without its unit. ``cells`` are numbers, or text that is converted on demand."""

    name: str
    unit: str
    cells: NDArray[Any]
    path: Path
    line_numbers: list[int] | None = None

    def numbers(self) -> FloatArray:
        """The values, with NaN for blanks. Anything else that is not a number is refused."""
        require(self.cells.ndim == 1, f"{self.path}: column {self.name!r} holds arrays.")
        if self.cells.dtype.kind in "fiub":
            return np.asarray(np.ma.filled(self.cells.astype(float), np.nan))
        cells = self.texts().tolist()
        with suppress(ValueError):
            if "_" not in "".join(cells):
                return np.array(cells, dtype=float)
        for row, cell in enumerate(cells):
            if not (is_number(cell) or is_missing(cell)):
                raise YPlusError(f"{self._place(row)}: {cell!r} is not a number.")
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        # Only a comma that cannot be a thousands separator proves that commas are decimal marks.
        if commas and (
            any("." in cell for cell in cells)
            or all(re.fullmatch(r"[+-]?([1-9]\d{0,2},\d{3}|\d{1,3})|\D*", cell) for cell in cells)
        ):
            raise YPlusError(
                f"{self._place(commas[0])}: the comma in {cells[commas[0]]!r} may mark decimals or "
                "thousands. Save the table with decimal points and no thousands separators."
            )
        spelling = str.maketrans(",dD", ".ee")
        return np.array([np.nan if is_missing(c) else float(c.translate(spelling)) for c in cells])

    def degrees_per_unit(self, usual: float) -> float:
        """The size of the unit of a column of angles, or the ``usual`` one if it gives none."""
        return degrees_per(self.unit, f"{self.path}: the column {self.name!r}", usual)

    def texts(self) -> NDArray[np.str_]:
        return np.char.strip(np.asarray(self.cells).astype(str))

    def _place(self, row: int) -> str:
        place = f"line {self.line_numbers[row]}" if self.line_numbers else f"row {row + 1}"
        return f"{self.path}, {place}" + (f", column {self.name!r}" if self.name else "")


@dataclass(frozen=True)
class InputTable:
    """The columns of a file. ``remarks`` are its comments, or its header as ``KEY = VALUE``."""

    path: Path
    columns: list[InputColumn]
    remarks: str = ""
    notices: tuple[Notice, ...] = ()

    @property
    def names(self) -> str:
        """The column names, for a message."""
        return ", ".join(column.name for column in self.columns[:30] if column.name) or "unnamed"

    def find(self, *names: str) -> InputColumn | None:
        """The column of the first name that the table has.

        Of several that match, such as VizieR's ``_RAJ2000`` and ``RAJ2000``, the exact one is
        taken.
        """
        for name in (_split_unit(heading)[0] for heading in names):
            found = [c for c in self.columns if simplify(c.name) == simplify(name)]
            found = [c for c in found if c.name == name] or found
            require(
                len(found) < 2, f"{self.path} has {len(found)} columns named {name!r}. Rename one."
            )
            if found:
                return found[0]
        return None

    def named(self, name: str, key: str) -> InputColumn:
        """The column that a setting names."""
        column = self.find(name)
        if column is None:
            raise YPlusError(f"{key}: {self.path} has no column {name!r}. It has: {self.names}.")
        return column


def simplify(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def read_table(path: Path, most_rows: int = MAX_SPECTRA) -> InputTable:
    """The first table of a FITS file, one of astropy's formats, or plain columns of text."""
    if is_fits(path):
        with open_fits(path) as hdus:
            tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
            require(tables, f"{path} holds no table.")
            return fits_table(path, tables[0])
    text = read_text(path)
    if text.count("\n") > most_rows:
        n_rows = re.subn(r"\n[ \t]*[-+.\d]", "", text)[1]
        require(n_rows <= most_rows, f"{path} has {n_rows:,} rows; the limit is {most_rows:,}.")
    for (kind, name), mark in _FORMATS.items():
        if mark.search(text):
            return _read_by_astropy(path, text, kind, name)
    parsed = parse_delimited(text, str(path))
    cells = np.array(parsed.rows, dtype=object).T
    columns = [
        _column(path, name, unit, values, parsed.line_numbers)
        for name, unit, values in zip(parsed.names, parsed.units, cells, strict=True)
    ]
    notices = (ROWS_SKIPPED(name=path.name, count=parsed.n_totals),) if parsed.n_totals else ()
    return InputTable(path, columns, "\n".join(parsed.remarks), notices)


def fits_table(path: Path, hdu: Any, *headers: fits.Header) -> InputTable:
    """The columns of a FITS table. Its remarks come from its header, and then from any others.

    If it has one row, in which cells hold arrays, the longest of those are its columns.
    """
    columns = []
    for column in hdu.columns:
        cells = np.array(hdu.data[column.name])
        if cells.dtype.kind in "iu" and column.null is not None:
            cells = np.ma.masked_equal(cells, column.null)
        columns.append(_column(path, column.name, column.unit or "", cells))
    keywords = Keywords(str(path), *headers, hdu.header, overrides={}).values
    if len(hdu.data) == 1 and (length := max(np.size(x.cells[0]) for x in columns)) > 1:
        keywords |= {x.name: f"{x.cells[0]} {x.unit}" for x in columns if not np.ndim(x.cells[0])}
        columns = [
            replace(x, cells=np.ravel(x.cells[0])) for x in columns if np.size(x.cells[0]) == length
        ]
    comments = [str(line) for line in hdu.header.get("COMMENT", ())]
    return InputTable(path, columns, "\n".join([*_remarks(keywords), *comments]))


def _remarks(meta: Mapping[str, Any]) -> Iterator[str]:
    for key, value in meta.items():
        if isinstance(value, Mapping):
            # An IPAC table holds each keyword as {"value": ...}.
            yield from _remarks({key: value["value"]} if "value" in value else value)
        else:
            yield from value if key == "comments" else [f"{key} = {value}"]


def _read_by_astropy(path: Path, text: str, kind: str, name: str) -> InputTable:
    if kind == "ascii.ecsv":
        header = (line.strip()[1:] for line in text.split("\n") if line.lstrip().startswith("#"))
        yaml = "\n".join(line for line in header if line[:1] != "#" and "%ECSV" not in line)
        refuse_huge_yaml(textwrap.dedent(yaml), path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if kind == "votable":
                return astropy_table(path, _votable(path, text))
            lines = [line for line in text.strip("\n").split("\n") if line.strip()]
            return astropy_table(path, Table.read(lines, format=kind, guess=False))
    except YPlusError:
        raise
    except Exception as error:  # The readers raise all kinds on a damaged file.
        raise YPlusError(f"{path} is not a valid {name}: {error}") from None


def _votable(path: Path, text: str) -> Table:
    from astropy.io import votable

    require(
        not re.search(r"<!ENTITY|<(\w+:)?STREAM[^>]*href", text),
        f"{path} refers to data outside itself. Save it with its rows in the file.",
    )
    # The text has been decoded already, whatever encoding its declaration names.
    body = re.sub(r"\A\s*<\?xml[^>]*>", "", text).strip().encode()
    document = votable.parse(io.BytesIO(b'<?xml version="1.0"?>' + body), verify="ignore")
    table = document.get_first_table().to_table(use_names_over_ids=True)
    for item in document.iter_fields_and_params():
        if isinstance(item, votable.tree.Param):
            table.meta[item.name] = f"{item.value} {item.unit or ''}"
    return table


def astropy_table(path: Path, table: Table) -> InputTable:
    """The columns of one of astropy's tables. ``path`` is what messages call it."""
    columns = [
        _column(path, name, str(getattr(column, "unit", None) or ""), _cells(column))
        for name, column in table.columns.items()
    ]
    require(columns, f"{path} has no columns.")
    # astropy's SpectralCoord carries its own rest frequency.
    rests = [getattr(column, "doppler_rest", None) for column in table.columns.values()]
    cards = [f"RESTFRQ = {rest}" for rest in rests if rest is not None]
    # A machine-readable table gives the equinox where it explains its right ascension.
    of_ra = [str(x.info.description) for name, x in table.columns.items() if name[:2] == "RA"]
    cards += [f"EQUINOX = {year}" for year in re.findall("1950|2000", "".join(of_ra))]
    return InputTable(path, columns, "\n".join([*cards, *map(str, _remarks(table.meta))]))


def _cells(column: Any) -> NDArray[Any]:
    return np.ma.masked_array(np.array(column), getattr(column, "mask", False))


def _column(
    path: Path, heading: str, unit: str, cells: NDArray[Any], line_numbers: list[int] | None = None
) -> InputColumn:
    name, unit_in_name = _split_unit(heading)
    return InputColumn(name, unit or unit_in_name, cells, path, line_numbers)


def _split_unit(heading: str) -> tuple[str, str]:
    """Name and unit of ``GLong<br>(deg.)``, ``velocity [km/s]`` or ``freq_MHz``."""
    heading = re.sub(r"(?i)<br\s*/?>", " ", heading).strip()
    if match := _UNIT_IN_NAME.fullmatch(heading) or _SIZE.fullmatch(heading):
        return match[1].rstrip("_"), match[2].strip()
    for mark in re.finditer(r"[\s_/]", heading):
        if is_spectral_unit(heading[mark.end() :]):
            return heading[: mark.start()], heading[mark.end() :]
    return heading, ""


def rest_frequency_in(remarks: str, near_hz: float | None) -> float:
    """Find a rest frequency, such as ``# Rest frequency (MHz): 5008.92``. Return it in Hz, or 0.

    A number without a unit is in Hz, or in the unit that puts it near ``near_hz``: a frequency in
    the table's band. Units differ by factors of 1,000, so that is no guess. Nor can anything else
    tell whether the comma of 5,008 marks decimals or thousands.
    """
    for match in _REST.finditer(remarks):
        digits, unit = re.sub("[' ]", "", match[2].lower().replace("d", "e")), match[1] or match[3]
        thousands = re.findall("[.,]", digits)[:-1]
        # The last mark is the decimal one, unless it is like those before it.
        digits = digits.replace(thousands[0], "") if thousands else digits
        value = float(digits.replace(",", ".")) * hz_per(unit or "Hz")
        is_doubtful = bool(re.fullmatch(r"\d{1,3},\d{3}", match[2]))
        if is_doubtful and not near_hz:
            continue
        if near_hz and 0 < value < 1e16 and (is_doubtful or (not unit and value < 1e6)):
            value *= 1000.0 ** round(math.log(abs(near_hz) / value, 1000))
        if 1e6 <= value < 1e16:
            return value
    return 0.0


def keywords_of(table: InputTable, overrides: Mapping[str, Any] | None = None) -> Keywords:
    """Return the remarks such as ``VELDEF = RADI-LSR`` as a header. The first of a name holds."""
    # dysh leaves numpy's own spelling of a number in an IPAC table.
    found = re.findall(
        r"(?m)^[^\w\n]*+([\w-]+)\s*[=:][ \t'\"]*(?:np\.\w+\()?([^\s'\")]+)", table.remarks
    )
    header = Keywords(str(table.path), overrides=overrides or {})
    header.values = {key.upper(): value for key, value in found[::-1]} | header.values
    return header


def with_gbtidl_header(table: InputTable) -> InputTable:
    """Read the three lines above a GBTIDL export, as the name and the unit of each column.

    They hold the scan; the velocity convention and the intensity scale; and the axis's unit with
    its frame, and the polarisations.
    """
    lines = [line.split() for line in table.remarks.split("\n")]
    if len(lines) != 3 or lines[0][:1] != ["Scan:"] or not (lines[1] and lines[2]):
        return table
    axis, *others = table.columns
    unit, _, frame = lines[2][0].partition("-")
    kind = "frequency" if is_frequency_unit(unit) else "velocity"
    axis = replace(axis, name=kind, unit=unit)
    if not is_spectral_unit(unit):
        axis = replace(axis, name="", unit="")
    others = [replace(column, unit=lines[1][-1]) for column in others]
    return replace(table, columns=[axis, *others], remarks=f"VELDEF = {lines[1][0][:4]}-{frame}")


def with_labels(table: InputTable) -> InputTable:
    """Apply the labels with which CARTA and CASA export a spectral profile.

    ``xLabel`` gives the axis with its convention and frame, ``yLabel`` the unit, and ``eLabel``
    says that the last column holds errors.
    """
    labels = {
        axis: " ".join(re.findall(rf"(?im)^\W*{axis}(?:label|unit)\s*[:=](.*)", table.remarks))
        for axis in "xye"
    }
    units = {
        axis: [*re.findall(r"[\[(]([^\])]*)[\])]", label), *label.split()]
        for axis, label in labels.items()
    }
    (axis, *others), remarks = table.columns, [table.remarks]
    kind = re.search("frequency|velocity|(air )?wavelength|channel", labels["x"].lower())
    if kind and not is_spectral_unit(axis.unit):
        unit = next((x for x in units["x"] if is_spectral_unit(x) or metres_per(x)), "")
        axis = replace(axis, name=kind[0], unit=unit)
        others = [replace(column, name=column.name or "intensity") for column in others]
    if labels["e"] and len(others) > 1:
        others[-1] = replace(others[-1], name="error")
    remarks += [f"VELDEF = {x}" for x in re.findall("RADI|OPTI|RELA|TRUE", labels["x"].upper())]
    remarks += [f"SPECSYS = {x}" for x in _FRAME_IN_LABEL.findall(labels["x"])]
    known = [x for x in units["y"] if any(intensity_factor(x, y) for y in ("K", "Jy", "Jy/beam"))]
    others = [replace(column, unit=column.unit or "".join(known[:1])) for column in others]
    return replace(table, columns=[axis, *others], remarks="\n".join(remarks))


def with_joined_positions(table: InputTable) -> InputTable:
    """Make columns RA and Dec from a journal's ``RAh``, ``RAm``, ``RAs``, ``DE-`` and so on."""
    parts = {column.name.replace("Dec", "DE"): column for column in table.columns}
    if not {"RAh", "RAm", "DEd", "DEm"} <= parts.keys():
        return table

    def joined(name: str, keys: list[str], unit: float | FloatArray) -> InputColumn:
        terms = [np.abs(parts[key].numbers()) / 60**n for n, key in enumerate(keys) if key in parts]
        return InputColumn(name, "deg", unit * np.sum(terms, axis=0), table.path)

    is_south = np.char.startswith(parts.get("DE-", parts["DEd"]).texts(), "-")
    ra = joined("RA", ["RAh", "RAm", "RAs"], 15.0)
    dec = joined("Dec", ["DEd", "DEm", "DEs"], np.where(is_south, -1.0, 1.0))
    return replace(
        table, columns=[ra, dec, *(x for x in table.columns if x is not parts.get("DE-"))]
    )


def positions_in(
    lon: InputColumn, lat: InputColumn, frame: Any, *, blanks: bool = False
) -> SkyCoord:
    """Read degrees, or sexagesimal text. Without a ``frame``, the first column's name gives it.

    With ``blanks``, a row that lacks a coordinate has a position of NaN, and is not refused.
    """
    name = simplify(lon.name)
    if frame is None:
        equatorial = "fk4" if "1950" in name + lon.unit else "icrs"
        frame = {"gl": "galactic", "ra": equatorial}.get(name[:2])
    require(
        frame is not None, f"{lon.path}: say which frame {lon.name!r} is in, with catalog.frame."
    )
    is_galactic = getattr(frame, "name", frame) == "galactic"
    degrees = _degrees(lon, "deg" if is_galactic else "hourangle"), _degrees(lat, "deg")
    is_valid = np.isfinite(degrees[0]) & (np.abs(degrees[1]) <= 90)
    if blanks and is_valid.any():
        is_blank = np.isnan(degrees[0] + degrees[1])
        is_valid |= is_blank
        degrees = np.where(is_blank, np.nan, degrees[0]), np.where(is_blank, np.nan, degrees[1])
    require(
        is_valid.all(),
        f"{lon.path} has a position that is blank or not in degrees, in row "
        f"{np.argmin(np.append(is_valid, False)) + 1}. Check catalog.columns.",
    )
    return SkyCoord(*degrees, unit="deg", frame=frame)


def _degrees(column: InputColumn, sexagesimal_unit: str) -> FloatArray:
    if column.cells.dtype.kind in "fiu" or not any(map(SEXAGESIMAL.fullmatch, column.texts())):
        return column.numbers() * column.degrees_per_unit(1.0)
    is_given = np.array([not is_missing(text) for text in column.texts()])
    texts, degrees = column.texts()[is_given].tolist(), np.full(len(is_given), np.nan)
    mixed = next((text for text in texts if not SEXAGESIMAL.fullmatch(text)), None)
    where = f"{column.path}, column {column.name!r}"
    require(mixed is None, f"{where}: {mixed!r} is not sexagesimal, as the other rows are.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            degrees[is_given] = Angle(texts, sexagesimal_unit).deg
    except (ValueError, units.UnitsError) as error:
        raise YPlusError(f"{where} has a position that cannot be read: {error}") from None
    return degrees
