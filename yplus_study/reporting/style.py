"""The look of every figure, and saving it for the screen and for a journal."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import NullFormatter

from yplus_study.io.files import replacing

#: Okabe and Ito's palette, which stays distinct with every common kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = (
    *("#0072B2", "#D55E00", "#009E73"),
    *("#CC79A7", "#E69F00", "#56B4E9"),
)
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
GREY, PALE = "#555555", "#E6E6E6"
VELOCITY_LABEL = "Velocity from hydrogen (km s$^{-1}$)"

_SETTINGS: Any = {
    # STIX comes with matplotlib, matches a journal's text, and is far quicker to embed than DejaVu.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "legend.fontsize": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.dpi": "figure",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.useoffset": False,
    "text.usetex": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


class InlineFigure(Figure):
    """A figure that a notebook shows as it is, without pyplot or a backend."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with styled():
            self.savefig(image, format="png", dpi=110)
        return image.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """Our settings for matplotlib, inside the block only."""
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextmanager
def figure(
    stem: Path, size: tuple[float, float], formats: tuple[str, ...] = ("png", "pdf")
) -> Iterator[Figure]:
    """A figure, in inches, that is saved in each format when the block ends."""
    with styled():
        canvas = Figure(figsize=size, dpi=150, layout="constrained")
        yield canvas
        if not formats:
            return
        # Laid out once. With an engine in place, each format would first draw the figure unseen.
        ConstrainedLayoutEngine().execute(canvas)
        canvas.set_layout_engine(None)
        for kind in formats:
            with replacing(stem.with_suffix(f".{kind}")) as scratch:
                canvas.savefig(scratch, metadata={"CreationDate": None} if kind == "pdf" else None)


def plain_log(axis: Axis) -> None:
    """Label a logarithmic axis 1, 10, 100. Typesetting powers takes longer than the whole plot."""
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(NullFormatter())


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({literal(unit)})" if unit else label
