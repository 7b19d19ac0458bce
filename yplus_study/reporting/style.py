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
from matplotlib.ticker import NullFormatter

from yplus_study.io.files import replacing

#: Okabe and Ito's palette, which stays distinct with every common kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = (
    *("#0072B2", "#D55E00", "#009E73"),
    *("#CC79A7", "#E69F00", "#56B4E9"),
)
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
GREY, PALE = "#555555", "#E6E6E6"
VELOCITY_LABEL = "Velocity from hydrogen (km s⁻¹)"

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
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
        canvas = Figure(figsize=size, layout="constrained")
        yield canvas
        for kind in formats:
            with replacing(stem.with_suffix(f".{kind}")) as scratch:
                canvas.savefig(
                    scratch, dpi=150, metadata={"CreationDate": None} if kind == "pdf" else None
                )
            # The layout of the first format serves the others.
            canvas.set_layout_engine("none")


def plain_log(axis: Axis) -> None:
    """Label a logarithmic axis 1, 10, 100. Typesetting powers takes longer than the whole plot."""
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(NullFormatter())


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({literal(unit)})" if unit else label
