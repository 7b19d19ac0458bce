"""What y+ can be fitted against, and how each term is named in words and on an axis."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from yplus_study.core.errors import require

#: Before a term's name, this asks for its logarithm to base 10.
LOG = "log_"


class Term(NamedTuple):
    """A column of the tables, what a sentence calls it, and the label of its axis."""

    column: str
    words: str
    axis: str


BUILT_IN = {
    "radius": Term("galactocentric_kpc", "Galactocentric radius", "Galactocentric radius (kpc)"),
    "latitude": Term("lat", "absolute Galactic latitude", "|b| (deg)"),
    "intensity": Term(
        "hydrogen_area", "the logarithm of {main}'s integral", "log₁₀ of {main}'s integral"
    ),
    "hii_distance": Term(
        "hii_distance_arcmin",
        "the distance to the nearest H II region",
        "Distance to an H II region (arcmin)",
    ),
}


def term_named(name: str) -> Term:
    """Describe a built-in term, a covariate, or the logarithm of either."""
    plain = name.removeprefix(LOG)
    column, words, axis = BUILT_IN.get(plain, Term(plain, plain, plain))
    if plain == name:
        return Term(column, words, axis)
    return Term(column, f"the logarithm of {words}", f"log₁₀ of {axis}")


def covariate_files(key: str, files: Any) -> dict[str, Any]:
    """Check that a setting gives a file for each name, and that the names can be columns."""
    require(hasattr(files, "items"), f"{key} takes names and files, such as {{pah: 8um.fits}}.")
    for name, path in files.items():
        require(
            re.fullmatch(r"[A-Za-z]\w{0,39}", str(name), re.ASCII) and not name.startswith(LOG),
            f"{key} has the name {name!r}. Use a letter and then letters, digits and underscores, "
            f"and do not begin with {LOG}.",
        )
        require(name not in BUILT_IN, f"{key}: {name} is built in. Choose another name.")
        require(path, f"{key}.{name} needs a FITS image.")
    return dict(files)


def needs_hii_regions(terms: Iterable[str]) -> bool:
    return any(term.removeprefix(LOG) == "hii_distance" for term in terms)
