"""What the lines of a measurement are called.

The code, the settings and the stored keys call the line that spectra are aligned on hydrogen, and
the second one helium. Sentences and labels have placeholders, which `LineNames.fill` fills in.
"""

import re
import string
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

_SPELLINGS = {
    **{"±": "+/-", "×": "x", "′": "'", "″": '"', "°": " deg", "ß": "ss", "µ": "u", "\u2019": "'"},
    **dict.fromkeys("−–—─", "-"),
}


class _Sentences(string.Formatter):
    """Formats as `str.format` does, but writes a tuple or a list as "1, 2 and 3"."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, tuple | list):
            return listed([format(item, format_spec) for item in value])
        return format(value, format_spec)


def listed(items: Sequence[str]) -> str:
    """Join one or more words as a sentence lists them: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def describe_chance(p_value: float) -> str:
    """Write a p-value. The far tail of no test is known well enough for digits."""
    return "< 0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


def describe_p(p_value: float) -> str:
    """Write a p-value with its name, as in "p = 0.03" or "p < 0.0001"."""
    text = describe_chance(p_value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def velocity_symbol(frame: str | None) -> str:
    """Name a velocity on the data's own axis after its standard of rest, if that is known."""
    if frame in ("LSRK", "LSRD", "LSR"):
        return "V_LSR"
    # A header may hold any text, and the symbol goes into pages and figures.
    return f"V_{frame}" if frame and frame.isalpha() else "V"


class LineNames(NamedTuple):
    """The names of the line that the spectra are aligned on, the second line, and their ratio.

    ``frame`` is the standard of rest of the data's own velocities, if it is known.
    """

    main: str = "hydrogen"
    second: str = "helium"
    ratio: str = "y+"
    frame: str | None = None

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Self:
        """Return the names in a ``result.json``. Without any, they are those of y+."""
        return cls(**summary.get("line_names", {}), frame=summary.get("velocity_frame"))

    def summary(self) -> dict[str, Any]:
        """Return the keys of ``result.json`` from which `of` reads them."""
        names = self._asdict()
        return {"velocity_frame": names.pop("frame"), "line_names": names}

    @property
    def symbols(self) -> tuple[str, str]:
        """Short names of the two lines, for a mark in a figure or a cell of a table."""
        main, second = (
            {"hydrogen": "H", "helium": "He"}.get(name, name.removeprefix("the "))
            for name in (self.main, self.second)
        )
        return main, second

    def marked_up(self, escape: Callable[[str], str]) -> "LineNames":
        """Return the names for LaTeX or matplotlib. ``escape`` keeps a user's name plain text."""
        ratio = "$y^+$" if self.ratio == LineNames().ratio else escape(self.ratio)
        return self._replace(main=escape(self.main), second=escape(self.second), ratio=ratio)

    def fill(self, template: str, /, **values: Any) -> str:
        """Fill a template of ours with these names and with some values.

        ``{main}``, ``{second}`` and ``{ratio}`` are the names. ``{Main}`` and the like start a
        sentence, and ``{bare_main}`` and the like have no "the", so that they can follow "its" or
        "no". ``{V}`` is the symbol of a velocity on the data's own axis, such as V_LSR. A user's
        text must be passed as a value, and never be a part of the template.

        >>> names = LineNames("CO", "the second line")
        >>> names.fill("{Second} is near {main} in {source}.", source="Helium Nebula")
        'The second line is near CO in Helium Nebula.'
        """
        for role, name in self.summary()["line_names"].items():
            # A name such as "c-C3H2" or "y+" keeps its small letter at the start of a sentence.
            is_a_word = name in ("hydrogen", "helium") or name.startswith("the ")
            values[role], values[f"bare_{role}"] = name, name.removeprefix("the ")
            values[role.title()] = name[0].upper() + name[1:] if is_a_word else name
        values.setdefault("V", velocity_symbol(self.frame))
        return _Sentences().format(template, **values)


#: What a figure or a page calls each weighting of ours.
WEIGHTING_WORDS = {
    "intensity_noise": "weights of T/σ²",
    "noise": "weights of 1/σ²",
    "uniform": "equal weights",
}


def spelled_out(character: str) -> str:
    """Write a character in ASCII, such as α as "alpha" and é as "e". It is empty if we cannot."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.partition(" WITH ")[0].rpartition(" ")[2].lower().replace("lamda", "lambda")
        return letter.capitalize() if "CAPITAL" in name else letter
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    # Letters such as ø and ł do not decompose, but their names hold the plain letter.
    if not plain and (latin := re.match(r"LATIN (SMALL|CAPITAL) \w+ (\w\w?)( WITH|$)", name)):
        plain = latin[2].lower() if latin[1] == "SMALL" else latin[2]
    return _SPELLINGS.get(character) or plain


def in_ascii(text: str) -> str:
    """Transliterate a text for a format that is ASCII. What has no spelling keeps its number."""
    composed = unicodedata.normalize("NFC", text)
    return "".join(spelled_out(character) or f"U+{ord(character):04X}" for character in composed)
