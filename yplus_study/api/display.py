"""How results show themselves: as text, as HTML in a notebook, and on a user's axes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from yplus_study.core.errors import require
from yplus_study.core.settings import one_of
from yplus_study.reporting.relations import relation_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Shown(ABC):
    """A result that prints as a heading and a list of facts, followed by its warnings."""

    warnings: tuple[str, ...]

    @abstractmethod
    def _described(self) -> tuple[str, Mapping[str, str]]:
        """The heading and the facts."""

    def _rows(self) -> tuple[str, list[tuple[str, str]]]:
        heading, facts = self._described()
        return heading, [*facts.items(), *(("Warning", warning) for warning in self.warnings)]

    def __repr__(self) -> str:
        heading, rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join([heading, *(f"  {name:{width}}  {text}" for name, text in rows)])

    def _repr_html_(self) -> str:
        (heading, rows), left = self._rows(), 'style="text-align: left"'
        cells = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in rows
        )
        return f"<p><b>{escape(heading)}</b></p><table>{cells}</table>"


def plotted(
    draw: Callable[["Axes"], Any],
    ax: "Axes | None",
    style: str,
    size: tuple[float, float],
    title: str,
    summary: Mapping[str, Any],
    new_axes: Callable[["Figure"], "Axes"] | None = None,
) -> "Figure":
    """Draw on the user's axes, or in a new figure with a title and a legend.

    ``draw`` may return further keys for the legend. The user's own axes keep the user's style.
    ``summary`` names the lines, and says whether the data are synthetic.
    """
    # matplotlib is slow to load.
    from matplotlib.axes import Axes

    from yplus_study.reporting.figures import style as looks

    one_of("screen", "paper")("style", style)
    if ax is not None:
        require(isinstance(ax, Axes), f"ax must be matplotlib's Axes, not {type(ax).__name__}.")
        figure: Any = ax.figure
        with looks.showing(summary):
            draw(ax)
        return getattr(figure, "figure", figure)  # type: ignore[no-any-return]
    with looks.styled(style, summary):
        canvas = looks.InlineFigure(looks.in_style(size), layout="constrained")
        panel = new_axes(canvas) if new_axes else canvas.add_subplot()
        canvas.suptitle(looks.literal(title))
        looks.legend_below(canvas, draw(panel))
        looks.finish(canvas)
    return canvas


def relation_kinds(summary: Mapping[str, Any]) -> list[str]:
    """Return the kinds of plot that show the models of a map or a survey."""
    alone = dict.fromkeys(model["against"] for model in summary.get("models", ()))
    return [*alone, *(f"joint:{term}" for term in summary.get("joint") or ())]


def plotted_relation(
    tables: Mapping[str, Table], summary: Mapping[str, Any], kind: str, ax: Any, style: str
) -> "Figure":
    """Draw one of the `relation_kinds`."""
    from yplus_study.reporting.figures.relations import draw_relation

    relation = relation_in(tables, summary, kind.removeprefix("joint:"), joint=":" in kind)
    draw = partial(draw_relation, relation=relation)
    return plotted(draw, ax, style, (7.1, 4.0), summary["input"], summary)
