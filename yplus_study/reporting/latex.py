"""Text and tables as LaTeX that any engine compiles, in which a user's text stays text."""

import io
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from astropy.table import Table

from yplus_study.core.names import spelled_out
from yplus_study.io.files import readable
from yplus_study.reporting.words import with_error

KMS = r"km\,s$^{-1}$"
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a row's "\\", a bare bracket or star would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "\n": " ",
}
_SYMBOLS = {"±": r"\pm", "×": r"\times", "−": "-", "°": r"^\circ", "′": "'", "″": "''", "µ": r"\mu"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
#: The Greek letters that LaTeX has a command for. The others look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_SYMBOLS |= {letter: f"\\{spelled_out(letter)}" for letter in _GREEK}
#: A table with more rows goes over several pages.
_ROWS_PER_PAGE = 45


def latex_text(text: str) -> str:
    """Return text as ASCII LaTeX. A character that LaTeX lacks is given by its code."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", readable(text))))


def _latex_character(character: str) -> str:
    if character in _LATEX or " " <= character <= "~":
        return _LATEX.get(character, character)
    if character in _SYMBOLS:
        return f"${_SYMBOLS[character]}$"
    kind, _, plain = unicodedata.decomposition(character).partition(" ")
    if kind in ("<super>", "<sub>") and " " not in plain:
        place = "superscript" if kind == "<super>" else "subscript"
        return rf"\text{place}{{{latex_text(chr(int(plain, 16)))}}}"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def measured(value: float, error: float | None) -> str:
    """Write a value to the two leading digits of its error."""
    if not math.isfinite(value):
        return r"\nodata"
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", with_error(value, error))
    return f"${text}$".replace("±", r"\pm")


def deluxetable(
    caption: str, columns: Sequence[tuple[str, str]], rows: Sequence[Sequence[str]], remarks: str
) -> str:
    """Return an AASTeX table. Each column has a heading and a unit. All is LaTeX already."""
    layout = {
        "tabletype": "deluxetable*",
        "caption": caption,
        "col_align": "l" + "c" * (len(columns) - 1),
        "units": {name: f"({unit})" for name, unit in columns if unit},
        "tablefoot": rf"\tablecomments{{{remarks}}}",
    }
    text = _written([name for name, _ in columns], rows, "ascii.aastex", layout)
    return "\\startlongtable\n" + text if len(rows) > _ROWS_PER_PAGE else text


def tabular(headings: Sequence[str], rows: Sequence[Sequence[str]], n_left: int, note: str) -> str:
    """Return a table that needs no package, whose first ``n_left`` columns are set to the left.

    The headings and the cells are LaTeX already, and the note is plain text.
    """
    layout: dict[str, Any] = dict.fromkeys(("header_start", "header_end", "data_end"), r"\hline")
    if note:
        layout["data_end"] += f"\n\\multicolumn{{{len(headings)}}}{{l}}{{{latex_text(note)}}} \\\\"
    layout |= {"tabletype": None, "col_align": ("l" * n_left).ljust(len(headings), "r")}
    return _written(headings, rows, "ascii.latex", layout)


def _written(names: Sequence[str], rows: Sequence[Sequence[str]], kind: str, layout: Any) -> str:
    table = Table(rows=rows or None, names=names, dtype=[str] * len(names))
    table.write(text := io.StringIO(), format=kind, latexdict=layout)
    return text.getvalue()
