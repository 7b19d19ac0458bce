"""The look of every figure, and saving it for the screen and for a journal."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.rcsetup import cycler
from matplotlib.ticker import NullFormatter

from yplus_study.core.errors import require, require_one_of
from yplus_study.core.names import LineNames
from yplus_study.io.files import readable, replacing

#: Okabe and Ito's palette, which stays distinct with every common kind of colour blindness.
_PALETTE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
GREY, PALE = "#777777", "#88888833"
#: The width of one column of a journal, in inches.
COLUMN_INCHES = 3.4


_SETTINGS: Any = {
    # STIX comes with matplotlib, matches a journal's text, and is far quicker to embed than DejaVu.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "axes.prop_cycle": cycler(color=_PALETTE),
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "figure.labelsize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.useoffset": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}
_PAPER: Any = {"font.size": 8.5, "lines.linewidth": 0.9, "lines.markersize": 4}
#: Our labels hold users' text and Greek letters, which would stop LaTeX.
_REQUIRED: Any = {"text.usetex": False, "figure.autolayout": False}
_for_paper = ContextVar("for_paper", default=False)
_summary = ContextVar[Mapping[str, Any] | None]("summary", default=None)
FORMATS = "png", "pdf"
#: A PDF without a date is the same on every run. Stronger compression is slow, and gains little.
_SAVING: Any = {
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},
}


class InlineFigure(Figure):
    """A figure that a notebook shows as it is, without pyplot or a backend."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with styled():
            self.savefig(image, format="png", dpi=110)
        return image.getvalue()


@contextmanager
def showing(summary: Mapping[str, Any] | None) -> Iterator[None]:
    """Have the figures that are drawn inside the block follow the ``result.json`` of their data.

    They take the names of the lines from it, and whether the data are synthetic.
    """
    token = _summary.set(summary or _summary.get())
    try:
        yield
    finally:
        _summary.reset(token)


def line_names() -> LineNames:
    """Return the names of the lines that are being shown."""
    return LineNames.of(_summary.get() or {})


def named(template: str, /, **values: Any) -> str:
    """Fill a label of ours with the names of the lines, as `LineNames.fill` does."""
    return line_names().marked_up(literal).fill(template, **values)


def velocity_label() -> str:
    return named("Velocity from {main}") + " (km s$^{-1}$)"


@contextmanager
def styled(style: str | None = None, summary: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Apply our settings for matplotlib inside the block, except those that the user has changed.

    ``style`` is ``screen`` or ``paper``. By default it is that of the enclosing block, and so
    is the ``summary`` that `showing` takes.
    """
    token = _for_paper.set(_for_paper.get() if style is None else style == "paper")
    ours = _SETTINGS | (_PAPER if _for_paper.get() else {})
    unchanged = {k: v for k, v in ours.items() if mpl.rcParams[k] == mpl.rcParamsDefault[k]}
    try:
        with mpl.rc_context(unchanged | _REQUIRED), warnings.catch_warnings(), showing(summary):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        _for_paper.reset(token)


def for_paper() -> bool:
    """Whether figures are being drawn in the style for a paper."""
    return _for_paper.get()


def in_style(size: tuple[float, float]) -> tuple[float, float]:
    """Return a figure's size in inches, which for a paper is one column wide."""
    if not _for_paper.get():
        return size
    # Text does not shrink with the figure, so the height shrinks less than the width.
    return COLUMN_INCHES, size[1] * (COLUMN_INCHES / size[0]) ** 0.5


def finish(canvas: Figure) -> None:
    """Take the titles off a figure for a paper, but keep synthetic data marked as such."""
    if _for_paper.get():
        for panel in canvas.axes:
            panel.set_title("")
        if canvas.get_suptitle():
            canvas.suptitle("").set_in_layout(False)
        if (_summary.get() or {}).get("synthetic"):
            canvas.text(0.995, 0.003, "synthetic data", ha="right", va="bottom", size="x-small")


@contextmanager
def figure(
    stem: Path, size: tuple[float, float], formats: tuple[str, ...] = FORMATS
) -> Iterator[Figure]:
    """A figure, in inches, that is saved in each format when the block ends."""
    with styled():
        dpi = 300 if _for_paper.get() else 150
        canvas = Figure(figsize=in_style(size), dpi=dpi, layout="constrained")
        yield canvas
        finish(canvas)
        if not formats:
            return
        # Laid out once. With an engine in place, each format would first draw the figure unseen.
        ConstrainedLayoutEngine().execute(canvas)
        with mpl.rc_context({"figure.constrained_layout.use": False}):
            canvas.set_layout_engine(None)
        for kind in formats:
            # Made in memory, so that a full disk is a plain error.
            canvas.savefig(image := io.BytesIO(), format=kind, **_SAVING.get(kind, {}))
            with replacing(stem.with_suffix(f".{kind}")) as scratch:
                scratch.write_bytes(image.getbuffer())


def plot_figure(
    draw: Callable[[Figure], None],
    canvas: Figure | None,
    style: str,
    size: tuple[float, float],
    summary: Mapping[str, Any],
) -> Figure:
    """Fill a user's empty figure, or a new one of this size that a notebook can show.

    ``summary`` names the lines, and says whether the data are synthetic.
    """
    require_one_of("style", style, ("screen", "paper"))
    require(canvas is None or isinstance(canvas, FigureBase), "figure must be a Figure.")
    with styled(style, summary):
        canvas = canvas or InlineFigure(in_style(size))
        canvas.figure.set_layout_engine("constrained")
        draw(canvas)
        finish(canvas)
    return canvas


def plot_panel(
    draw: Callable[[Axes], Any],
    ax: Axes | None,
    style: str,
    size: tuple[float, float],
    title: str,
    summary: Mapping[str, Any],
    new_axes: Callable[[Figure], Axes] = Figure.add_subplot,
) -> Figure:
    """Draw on a user's axes in their own style, or else in a new figure with a title and a legend.

    ``draw`` may return further keys for the legend.
    """

    def fill(canvas: Figure) -> None:
        panel = new_axes(canvas)
        canvas.suptitle(literal(title))
        legend_below(canvas, draw(panel))

    if ax is None:
        return plot_figure(fill, None, style, size, summary)
    require(isinstance(ax, Axes), f"ax must be matplotlib's Axes, not {type(ax).__name__}.")
    with showing(summary):
        draw(ax)
    return ax.figure.figure


def colour(n: int) -> Any:
    """Return a colour of the current cycle. Ours starts with blue, vermilion and green."""
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", _PALETTE)
    return colours[n % len(colours)]


def ink() -> Any:
    """Return the colour of text, in which data are drawn."""
    return mpl.rcParams["text.color"]


def thin(share: float = 0.55) -> float:
    """Return a share of the usual width of a line."""
    return float(share * mpl.rcParams["lines.linewidth"])


def legend_below(canvas: Figure, handles: Sequence[Any] | None = None) -> None:
    """Put one legend under a figure, in as many columns as its width allows."""
    found = [
        x for panel in canvas.axes for x in zip(*panel.get_legend_handles_labels(), strict=True)
    ]
    keys = {label: key for key, label in found} | {key.get_label(): key for key in handles or ()}
    if keys:
        longest = max(map(len, keys)) * mpl.rcParams["font.size"] / 180 + 0.6
        columns = max(1, min(len(keys), 4, int(canvas.get_figwidth() / longest)))
        canvas.legend(keys.values(), [*keys], loc="outside lower center", ncols=columns)


def plain_log(axis: Axis) -> None:
    """Label a logarithmic axis 1, 10, 100. Typesetting powers takes longer than the whole plot."""
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(NullFormatter())


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return readable(text).replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({literal(unit)})" if unit else label
