"""The columns and keywords of an SDFITS table, and the rows of it that can be read together."""

import copy
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.io.formats.fits_file import Keywords


class SdfitsTable:
    """In SDFITS, any quantity may be a column, or a keyword if it is the same in every row."""

    def __init__(self, path: Path, primary: fits.Header, hdu: Any, data: DataConfig) -> None:
        self.hdu = hdu
        self.header = Keywords(str(path), primary, hdu.header, overrides=data.header)
        overridden = {str(key).upper() for key in data.header}
        self.columns = {name.upper() for name in hdu.columns.names} - overridden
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
