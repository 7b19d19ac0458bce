"""What y+ can be fitted against, and how each term is named in words and on an axis."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

#: Before a term's name, this asks for its logarithm to base 10.
LOG = "log_"


class TermNames(NamedTuple):
    """A column of the tables, what a sentence calls it, and the label of its axis."""

    column: str
    words: str
    axis: str


BUILT_IN = {
    "radius": TermNames(
        "galactocentric_kpc", "Galactocentric radius", "Galactocentric radius (kpc)"
    ),
    "latitude": TermNames("lat", "absolute Galactic latitude", "|b| (deg)"),
    "intensity": TermNames(
        "hydrogen_area", "the logarithm of {main}'s integral", "log₁₀ of {main}'s integral"
    ),
    "hii_distance": TermNames(
        "hii_distance_arcmin",
        "the distance to the nearest H II region",
        "Distance to an H II region (arcmin)",
    ),
}


def term_named(name: str) -> TermNames:
    """Describe a built-in term, a covariate, or the logarithm of either."""
    plain = name.removeprefix(LOG)
    column, words, axis = BUILT_IN.get(plain, TermNames(plain, plain, plain))
    if plain == name:
        return TermNames(column, words, axis)
    return TermNames(column, f"the logarithm of {words}", f"log₁₀ of {axis}")


def covariate_files(files: Mapping[str, str]) -> Mapping[str, str]:
    """Check that a setting gives a file for each name, and that the names can be columns."""
    for name, path in files.items():
        if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII) or name.startswith(LOG):
            raise ValueError(
                f"{name!r} cannot be a name. Use a letter and then letters, digits and "
                f"underscores, and do not begin with {LOG}"
            )
        if name in BUILT_IN:
            raise ValueError(f"{name} is built in. Choose another name")
        if not path:
            raise ValueError(f"{name} needs a FITS image")
    return files


def needs_hii_regions(terms: Iterable[str]) -> bool:
    return any(term.removeprefix(LOG) == "hii_distance" for term in terms)
