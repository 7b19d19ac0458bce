"""How a result prints itself, and the result of one bin of a map or one sightline of a survey."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from html import escape
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from yplus_study.core.errors import YPlusError, nearest, require, require_one_of
from yplus_study.core.names import LineNames
from yplus_study.measurement.kept_fit import PartFits, as_used
from yplus_study.reporting.prose import facts
from yplus_study.reporting.words import describe_part
from yplus_study.settings.recipe import Recipe
from yplus_study.store.products import average_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Printable(ABC):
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


class PartResult(Printable):
    """The fit of one bin or one sightline, from `MapResult.bin` or `SurveyResult.sightline`.

    Attributes
    ----------
    name : str
        Its name in the table of bins or of sightlines.
    average : Table
        Its average, with the baseline, the model and each component, as in ``average.ecsv``.
    spaxels : Table
        Where its spaxels are, and whether each was ``used`` or lay ``on_cloud``.
    warnings : tuple of str
        The doubts about this fit alone.
    """

    def __init__(
        self,
        which: Any,
        table: Table,
        parts: PartFits,
        whole: Mapping[str, Any],
        recipe: Recipe,
    ) -> None:
        row = _row_of(which, table)
        fit, rows = parts.fits[row], parts.spaxels["part"] == row
        self.name = str(table["name"][row])
        shared = {key: whole.get(key) for key in ("unit", "synthetic", *LineNames().summary())}
        self._summary: dict[str, Any] = (
            shared | {"warnings": []} | fit.summary | {"input": self.name}
        )
        self._recipe = as_used(recipe, fit.summary)
        self.average: Table = average_table(fit.curves, whole["unit"])
        self.spaxels = Table({key: x[rows] for key, x in parts.spaxels.items() if key != "part"})
        self.warnings = tuple(self._summary["warnings"])

    def summary(self) -> dict[str, Any]:
        """Return its numbers and its notices, under the keys of a run's ``result.json``."""
        return copy.deepcopy(self._summary)

    def plot(
        self, *, ax: "Axes | None" = None, kind: str | None = None, style: str = "screen"
    ) -> "Figure":
        """Draw the fit with its spaxels and its notices, or one ``kind`` of panel.

        The kinds are ``average``, ``residuals``, ``helium`` and ``spaxels``. See `Result.plot`.
        """
        from yplus_study.reporting.figures import average as figures
        from yplus_study.reporting.figures.average import draw_part, draw_spaxels
        from yplus_study.reporting.figures.style import plot_figure, plot_panel

        has_fit = bool(self.average.colnames)
        require(
            has_fit or kind == "spaxels", " ".join([f"{self.name} has no fit.", *self.warnings])
        )
        shown = figures.AveragePlotData.of(self.average, self._summary, self._recipe)
        heading = self._described()[0]
        if ax is not None or kind is not None:
            panels = figures.panels_of(shown) | {"spaxels": lambda x: draw_spaxels(x, self.spaxels)}
            require_one_of("kind", kind := kind or "average", panels)
            return plot_panel(panels[kind], ax, style, (5.5, 3.9), heading, self._summary)
        draw = partial(draw_part, shown=shown, spaxels=self.spaxels, title=heading)
        return plot_figure(draw, None, style, figures.average_size(self._recipe), self._summary)

    def _described(self) -> tuple[str, Mapping[str, str]]:
        counts = {"n_averaged": np.sum(self.spaxels["used"]), "n_spectra": len(self.spaxels)}
        return f"{self.name}: {describe_part(self._summary)}", facts("part", self._summary | counts)


def _row_of(which: Any, table: Table) -> int:
    """Find a bin or a sightline by its row or by its name."""
    kind, names = table.colnames[0], [str(name) for name in table["name"]]
    if isinstance(which, Integral) and not isinstance(which, bool):
        require(
            0 <= int(which) < len(names), f"{kind} is {which}; the rows are 0 to {len(names) - 1}."
        )
        return int(which)
    if which not in names:
        close = nearest(str(which), names)
        hint = f"Did you mean {close}?" if close else "Give its name or its row."
        raise YPlusError(f"There is no {kind} {which!r}. {hint}")
    return names.index(which)
