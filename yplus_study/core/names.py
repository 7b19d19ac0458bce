"""What the lines of a measurement are called.

The code, the settings and the stored keys call the line that spectra are aligned on hydrogen, and
the second one helium. So do our sentences, until `LineNames.worded` puts the real names in.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from yplus_study.core.transitions import C_KMS

#: The lines to which receivers are most often tuned, in MHz.
_OTHER_LINES_MHZ = {
    "H I": (1420.406,),
    "OH": (1612.231, 1665.402, 1667.359, 1720.530),
    "formaldehyde": (4829.660, 14_488.479),
    "methanol": (6668.519, 12_178.597, 36_169.265, 44_069.41),
    "water": (22_235.080,),
    "ammonia": (23_694.496, 23_722.634, 23_870.129),
    "CS": (48_990.955, 97_980.953),
    "HCN": (88_631.6,),
    "HCO+": (89_188.525,),
    "N2H+": (93_173.7, 93_176.26),
    "C18O": (109_782.173, 219_560.354),
    "13CO": (110_201.354, 220_398.684),
    "CO": (115_271.202, 230_538.0, 345_795.99),
}
_SAME_LINE_KMS = 5.0
#: One of our words, unless it is part of a key or of a file's name.
_WORD = re.compile(
    r"(?<![\w./_-])(?P<article>(?:[Ii]ts|[Tt]he|[Aa]|[Nn]o|[Ee]ach|\d+) )?"
    r"(?P<word>[Hh]ydrogen|[Hh]elium|y\+|\$y\^\+\$)(?P<line> line\b)?(?![\w/_]|\.\w)"
)


class LineNames(NamedTuple):
    """The names of the line that the spectra are aligned on, the second line, and their ratio."""

    main: str = "hydrogen"
    second: str = "helium"
    ratio: str = "y+"

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Self:
        """Return the names in a ``result.json``. Those of earlier releases have none."""
        return cls(**summary.get("line_names", {}))

    @property
    def symbols(self) -> tuple[str, str]:
        """Short names of the two lines, for a mark in a figure or a cell of a table."""
        main, second = (
            {"hydrogen": "H", "helium": "He"}.get(name, name.removeprefix("the "))
            for name in (self.main, self.second)
        )
        return main, second

    def worded(self, text: str, escape: Callable[[str], str] = str) -> str:
        """Put these names into a text of ours. ``escape`` keeps them from being read as markup.

        >>> LineNames("CO", "the second line").worded("Helium is near its hydrogen line.")
        'The second line is near its CO line.'
        """

        def named(match: re.Match[str]) -> str:
            word, article, line = match["word"], match["article"] or "", match["line"] or ""
            role = {"hydrogen": 0, "helium": 1}.get(word.lower(), 2)
            if (name := self[role]) == LineNames()[role]:
                return match[0]
            if name.startswith("the "):
                name, line = name.removeprefix("the ") if article else name, ""
                starts = word[0].isupper() or (
                    role == 2 and text[: match.start()][-2:] in ("", ". ")
                )
                name = name.capitalize() if starts and not article else name
            return article + escape(name) + line

        return _WORD.sub(named, text)


def other_line_at(rest_hz: float) -> str:
    """Name the well-known line, other than a recombination line, that has this rest frequency."""
    for name, frequencies in _OTHER_LINES_MHZ.items():
        if C_KMS * min(abs(rest_hz / 1e6 / own - 1) for own in frequencies) < _SAME_LINE_KMS:
            return name
    return ""
