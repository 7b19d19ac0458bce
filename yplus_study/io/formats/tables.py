"""Tables in any usual format, with columns found whatever their case or padding."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.typing import NDArray

from yplus_study.config.yaml_size import refuse_huge_yaml
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.formats.delimited import is_missing, is_number, parse_delimited
from yplus_study.io.formats.fits_file import Keywords, is_fits, open_fits
from yplus_study.io.formats.text import read_text
from yplus_study.io.formats.units import is_spectral_unit

_UNIT_IN_NAME = re.compile(r"(.*?)\s*[\[(]([^\])]*)[\])]")


#: The formats that astropy reads for us, each with the mark by which a file is known to be one.
_FORMATS = {
    ("ascii.ecsv", "ECSV"): re.compile(r"\A\s*# %ECSV"),
    ("votable", "VOTable"): re.compile(r"\A\s*<(\?xml|VOTABLE)"),
    ("ascii.cds", "machine-readable table"): re.compile(r"(?m)^Byte-by-byte Description of file"),
    ("ascii.ipac", "IPAC table"): re.compile(r"\A(\s*\\.*\n)*\s*(\|.*\|\s*\n)+[^|\n]+(\n|\Z)"),
}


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


def read_table(path: Path) -> InputTable:
    """The first table of a FITS file, one of astropy's formats, or plain columns of text."""
    if is_fits(path):
        with open_fits(path) as hdus:
            tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
            require(tables, f"{path} holds no table.")
            return fits_table(path, tables[0])
    text = read_text(path)
    for (kind, name), mark in _FORMATS.items():
        if mark.search(text):
            return _read_by_astropy(path, text, kind, name)
    parsed = parse_delimited(text, str(path))
    cells = np.array(parsed.rows, dtype=object).T
    columns = [
        _column(path, name, unit, values, parsed.line_numbers)
        for name, unit, values in zip(parsed.names, parsed.units, cells, strict=True)
    ]
    return InputTable(path, columns, "\n".join(parsed.remarks))


def fits_table(path: Path, hdu: Any, *headers: fits.Header) -> InputTable:
    """The columns of a FITS table. Its remarks come from its header, and then from any others."""
    columns = []
    for column in hdu.columns:
        cells = np.array(hdu.data[column.name])
        if cells.dtype.kind in "iu" and column.null is not None:
            cells = np.ma.masked_equal(cells, column.null)
        columns.append(_column(path, column.name, column.unit or "", cells))
    keywords = Keywords(str(path), *headers, hdu.header, overrides={}).values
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
    except (ValueError, LookupError, TypeError, AttributeError) as error:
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
    # astropy's SpectralCoord carries its own rest frequency.
    rests = [getattr(column, "doppler_rest", None) for column in table.columns.values()]
    cards = [f"RESTFRQ = {rest}" for rest in rests if rest is not None]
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
    if match := _UNIT_IN_NAME.fullmatch(heading):
        return match[1].rstrip("_"), match[2].strip()
    for mark in re.finditer(r"[\s_/]", heading):
        if is_spectral_unit(heading[mark.end() :]):
            return heading[: mark.start()], heading[mark.end() :]
    return heading, ""
