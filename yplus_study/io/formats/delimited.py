"""Finding the separator, the header and the rows of a plain text table."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yplus_study.core.errors import YPlusError, require

#: A space stands for any run of white space.
_SEPARATORS = ("\t", ";", ",", "|", " ")
#: A spreadsheet's error, such as #DIV/0!, begins a row and not a comment.
_COMMENT = re.compile(r"(?!\s*#(N/A|[A-Z/0]+[!?]))\s*(#|!|%|//)+\s*")
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
#: A remark about the whole table, which must not be taken for the names of its columns.
_LABEL = re.compile(r"(?i)\W*(([xye](label|unit)|title|coordinate|region.*)\s*:|rest[\s_-]*fre?q)")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_UNIT = re.compile(
    r"[\[(].*[\])]|[kc]?m ?(/ ?s|s-1)|[kmg]?hz|m?k|m?jy(/beam)?|deg|arc(sec|min)|pix\w*|mag|"
    r"\W?[hd]:m:s\W?|-+|",
    re.IGNORECASE,
)
_FILE_NAME = re.compile(r"(?i).+\.(txt|dat|csv|tsv|ecsv|asc(ii)?|(sd)?fits?)(\.gz)?")
#: An angle in hours or degrees, minutes and seconds.
SEXAGESIMAL = re.compile(r"[+−-]?\d+\s*[:hd° ]\s*\d+\s*[:m'′ ].*")
#: A row that begins so is a total only if it does not fit the table, or if its numbers are sums.
_TOTALS = re.compile(r"(?i)\W*((grand |sub)?totals?|sum|mean|average|median)\b:?(\s|[\";,|]|$)")


@dataclass(frozen=True)
class Delimited:
    """Cells as text. ``names`` and ``units`` hold empty strings where the file gives none.

    ``remarks`` are the titles and comments above the rows. ``n_totals`` rows were passed over.
    """

    names: list[str]
    units: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    remarks: list[str]
    n_totals: int


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _is_datum(cell: str) -> bool:
    """Whether a cell is a number, an angle or the name of a file, as no cell of a header is."""
    return (
        is_number(cell)
        or bool(_FILE_NAME.fullmatch(cell))
        or bool(SEXAGESIMAL.fullmatch(cell) and not re.search(r"[\t;|.].*\.", cell))
    )


def parse_delimited(text: str, name: str) -> Delimited:
    """Split a table. Titles, comments and totals are passed over, and a ragged row is refused."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')]
    body = [(n, line) for n, line in lines if not _COMMENT.match(line.lstrip('"'))]
    require(body, f"{name} holds no table.")
    sample = [line for _, line in body[-1 :: -max(1, len(body) // 100)]]
    top = [line for _, line in body[:50]]
    separator = max(_SEPARATORS, key=lambda candidate: _score(sample, candidate, top))
    require(
        _score(sample, separator, top),
        f"{name} holds no table with two or more columns of numbers.",
    )
    cells = [_split(line, separator) for line in sample]
    width = Counter(len(row) for row in cells if any(map(_is_datum, row))).most_common(1)[0][0]

    rows = [row for row in cells if len(row) == width and any(map(_is_datum, row))]
    numeric = [i for i in range(width) if sum(_is_datum(row[i]) for row in rows) > len(rows) / 2]
    start = _first_row([line for _, line in body], separator, width, numeric or [0])
    require(start < len(body), f"{name} holds no rows of numbers.")
    remarks = [line for n, line in lines if n < body[start][0]]
    names, units = _header([x for x in remarks if not _LABEL.match(x)], separator, width)
    table, line_numbers, n_totals = list[list[str]](), [], 0
    for n, row in _records(body[start:], separator, name):
        row = row if any(row[width:]) else row[:width]
        if _TOTALS.match(row[0]) and (
            len(row) != width or 0 in numeric or _sums_up(row, table, numeric)
        ):
            n_totals += 1
        elif row != names:
            require(
                len(row) == width,
                f"{name}, line {n}: {len(row)} values where the table has {width} columns. Mend "
                "the line, or start it with # if it is a remark.",
            )
            table.append(row)
            line_numbers.append(n)
    require(table, f"{name} holds no rows of numbers.")
    return Delimited(names, units, table, line_numbers, remarks, n_totals)


def _sums_up(row: list[str], above: list[list[str]], numeric: list[int]) -> bool:
    """Whether each number of a row is the sum, the mean or the median of those above it."""
    columns = [
        [
            float(x[n].lower().replace(",", ".").replace("d", "e"))
            for x in (*above, row)
            if is_number(x[n])
        ]
        for n in numeric
        if is_number(row[n])
    ]
    return (
        len(above) > 1
        and bool(columns)
        and any(
            all(
                others and math.isclose(own, f(others), rel_tol=1e-5, abs_tol=0.006)
                for *others, own in columns
            )
            for f in (np.sum, np.mean, np.median)
        )
    )


def _records(
    lines: list[tuple[int, str]], separator: str, name: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row, with the number of its first line. A quote may span lines."""
    texts = (" ".join(line.split()) if separator == " " else line for _, line in lines)
    # The mark at the end stays a row of its own, unless a quote was left open.
    reader, first = csv.reader([*texts, "end"], delimiter=separator, skipinitialspace=True), 0
    while first < len(lines):
        try:
            row = [cell.strip() for cell in next(reader)]
        except csv.Error as error:
            raise YPlusError(f"{name}, line {lines[first][0]}: {error}.") from None
        # Two ditto marks would quote the row between them.
        swallowed = reader.line_num > first + 1 and any(
            sum(map(_is_datum, cell.split(separator))) > 1 + (separator == " ") for cell in row
        )
        if swallowed or reader.line_num > len(lines):
            raise YPlusError(
                f"{name}, line {lines[first][0]}: a quotation mark is not closed in its row."
            )
        yield lines[first][0], row or [""]
        first = reader.line_num


def _first_row(lines: list[str], separator: str, width: int, numeric: list[int]) -> int:
    """Where the rows begin. A title or a header has words where the rows have numbers."""
    below_header = False
    for i, line in enumerate(lines):
        row = _split(line, separator)
        values = [_is_value(row[column]) for column in numeric if column < len(row)]
        if not any(map(_is_datum, row)):
            below_header = len(row) == width and all(row)
        elif (below_header and len(row) == width) or (len(row) > 1 and values and all(values)):
            # Below a header, even a damaged row is a row, so that it is reported and not lost.
            return i
    return len(lines)


def _is_value(cell: str) -> bool:
    return _is_datum(cell) or is_missing(cell)


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        line = re.sub(r"\s+", " ", line.strip()) if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise YPlusError(f"A line of the table cannot be split into cells: {error}") from None
    return [cell.strip() for cell in cells]


def _score(lines: list[str], separator: str, top: list[str]) -> float:
    """The share of lines that have one number of cells, times the share of numbers in them.

    Names and positions may hold spaces, so it counts double if a heading in ``top`` has as many.
    """
    rows = [row for line in lines if any(map(_is_datum, row := _split(line, separator)))]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    cells = [cell for row in rows if len(row) == width for cell in row]
    headings = [row for line in top if not any(map(_is_datum, row := _split(line, separator)))]
    weight = 2 if width in map(len, headings) else 1
    return weight * round(count / len(lines) * sum(map(_is_value, cells)) / len(cells), 2)


def _header(lines: list[str], separator: str, width: int) -> tuple[list[str], list[str]]:
    """Names and units from the lines above the first row. A line that is no comment wins."""
    units = [""] * width
    for commented in (False, True):
        for line in reversed(lines):
            if bool(_COMMENT.match(line)) != commented or not re.search(r"[^\W\d]", line):
                continue
            line = _COMMENT.sub("", line, count=1) if commented else line
            cells = _split(line, separator)
            if len(cells) != width and commented:
                cells = line.split()
            if len(cells) != width and len(wide := re.split(r"\s{2,}|\t", line.strip())) == width:
                # "Flux density" is one name, where wider gaps separate the columns.
                cells = wide
            if len(cells) != width:
                # "velocity (km/s)" is one name, even where spaces separate the columns.
                cells = _split(
                    re.sub(r"\s+([\[(][^\])]*[\])])", lambda m: m[1].replace(" ", ""), line),
                    separator,
                )
            cells = cells[:width] if not any(cells[width:]) else cells
            if len(cells) != width or sum(map(bool, cells)) < min(2, width - 1):
                continue
            written = [cell for cell in cells if cell]
            if 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in written) <= len(written):
                return cells, units
            units = [cell.strip('[]()"') if cell.strip("-") else "" for cell in cells]
    return [""] * width, units
