"""Text and tables as LaTeX that any engine compiles, in which a user's text stays text."""

import math
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from yplus_study.io.files import readable, write_text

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
#: The Greek letters that look like Latin ones have no command.
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
]
_SYMBOLS |= {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.upper().replace('MB', 'M')}"
    ): f"\\{name}"
    for name in _GREEK
}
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
    if not (error and math.isfinite(error)):
        return f"${value:.3g}$"
    digits = min(max(1 - math.floor(math.log10(error)), 0), 12)
    return rf"${value:.{digits}f} \pm {error:.{digits}f}$"


def deluxetable(
    caption: str, columns: Sequence[tuple[str, str]], rows: Sequence[Sequence[str]], remarks: str
) -> str:
    """Return an AASTeX table. Each column has a heading and a unit. All is LaTeX already."""
    names, below = [name for name, _ in columns], [unit and f"({unit})" for _, unit in columns]
    heading = (" & ".join(rf"\colhead{{{text}}}" for text in row) for row in (names, below))
    return "\n".join(
        [
            *([r"\startlongtable"] if len(rows) > _ROWS_PER_PAGE else []),
            rf"\begin{{deluxetable*}}{{l{'c' * (len(columns) - 1)}}}",
            rf"\tablecaption{{{caption}}}",
            r"\tablehead{" + " \\\\\n".join(heading) + "}",
            r"\startdata",
            " \\\\\n".join(" & ".join(row) for row in rows),
            r"\enddata",
            rf"\tablecomments{{{remarks}}}",
            "\\end{deluxetable*}\n",
        ]
    )


def write_latex(
    path: Path, columns: str, headings: Sequence[str], rows: Sequence[Sequence[str]], note: str
) -> None:
    """A ``tabular`` that needs no package. Headings and cells are LaTeX already."""
    heading, *body = (" & ".join(cells) + r" \\" for cells in (headings, *rows))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", heading, r"\hline", *body, r"\hline"]
    if note:
        lines.append(rf"\multicolumn{{{len(headings)}}}{{l}}{{{latex_text(note)}}} \\")
    write_text(path, "\n".join([*lines, r"\end{tabular}", ""]))
