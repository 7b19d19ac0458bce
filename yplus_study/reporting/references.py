"""The works that a run's paragraph may cite, as text and as BibTeX."""

from pathlib import Path
from typing import NamedTuple

from yplus_study.io.files import write_text


class Reference(NamedTuple):
    """One work. ``cited`` is how a sentence names it, and ``fields`` are those of BibTeX."""

    key: str
    cited: str
    fields: dict[str, str]

    def __str__(self) -> str:
        where = [self.fields.get(name) for name in ("journal", "howpublished", "volume", "pages")]
        doi = self.fields.get("doi")
        return ", ".join(filter(None, [self.cited, *where, doi and f"doi:{doi}"]))

    @property
    def bibtex(self) -> str:
        fields = {**self.fields, "year": self.cited[-4:], "title": f"{{{self.fields['title']}}}"}
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
        return f"@{'article' if 'journal' in fields else 'misc'}{{{self.key},\n{lines}}}\n"


def _article(key: str, cited: str, author: str, title: str, where: str, **more: str) -> Reference:
    parts = dict(zip(("journal", "volume", "pages"), where.split(", "), strict=True))
    return Reference(key, cited, {"author": author, "title": title} | parts | more)


PAPER = _article(
    "anderson2023",
    "Anderson et al. 2023",
    "Anderson, L. D. and Liu, B. and Balser, Dana S. and Bania, T. M. and Haffner, L. M. and "
    "Linville, Dylan J. and Luisi, Matteo and Wenger, Trey V.",
    "Methods for Averaging Spectral Line Data",
    "PASP, 135, 114504",
    doi="10.1088/1538-3873/ad0444",
)
_OTHERS = (
    _article(
        "box1971",
        "Box 1971",
        "Box, M. J.",
        "Bias in Nonlinear Estimation",
        "J. R. Stat. Soc. B, 33, 171",
    ),
    _article(
        "cappellari2003",
        "Cappellari & Copin 2003",
        "Cappellari, M. and Copin, Y.",
        "Adaptive spatial binning of integral-field spectroscopic data using Voronoi tessellations",
        "MNRAS, 342, 345",
    ),
    _article(
        "diehl2006",
        "Diehl & Statler 2006",
        "Diehl, S. and Statler, T. S.",
        "Adaptive binning of X-ray data with weighted Voronoi tessellations",
        "MNRAS, 368, 497",
    ),
    Reference(
        "newville2014",
        "Newville et al. 2014",
        {
            "author": "Newville, M. and Stensitzki, T. and Allen, D. B. and Ingargiola, A.",
            "title": "LMFIT: Non-Linear Least-Square Minimization and Curve-Fitting for Python",
            "howpublished": "Zenodo",
            "doi": "10.5281/zenodo.11813",
        },
    ),
    Reference(
        "draine2011",
        "Draine 2011",
        {
            "author": "Draine, B. T.",
            "title": "Physics of the Interstellar and Intergalactic Medium",
            "howpublished": "Princeton University Press",
        },
    ),
    _article(
        "reid2019",
        "Reid et al. 2019",
        "Reid, M. J. and Menten, K. M. and Brunthaler, A. and others",
        "Trigonometric Parallaxes of High-mass Star-forming Regions: Our View of the Milky Way",
        "ApJ, 885, 131",
    ),
)


def cited_in(text: str) -> list[Reference]:
    """Return the paper, and the other works that a text cites."""
    return [PAPER, *(work for work in _OTHERS if work.cited in text)]


def write_references(folder: Path, text: str = "") -> None:
    """Write ``references.bib`` for a text."""
    write_text(folder / "references.bib", "\n".join(work.bibtex for work in cited_in(text)))
