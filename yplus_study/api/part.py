"""One bin of a map, or one sightline of a survey, as a user sees it."""

import copy
from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from yplus_study.api.display import Shown, plotted
from yplus_study.config.study import nearest
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import one_of
from yplus_study.io.outputs.parts import PARTS, Parts
from yplus_study.io.outputs.products import average_table
from yplus_study.measurement.kept_fit import as_used
from yplus_study.reporting.summaries import component_facts, describe_part

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PartResult(Shown):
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
        parts: Parts | None,
        whole: Mapping[str, Any],
        recipe: Recipe,
    ) -> None:
        row = _row_of(which, table)
        if parts is None:
            raise YPlusError(
                f"This folder has no {PARTS}, which release 0.4.0 was the first to write, so it "
                "holds no single fits. Measure it again with yplus rerun."
            )
        fit, rows = parts.fits[row], parts.spaxels["part"] == row
        self.name = str(table["name"][row])
        shared = {key: whole.get(key) for key in ("unit", "synthetic", "line_names")}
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
        from yplus_study.reporting.figures.parts import draw_part, draw_spaxels
        from yplus_study.reporting.figures.style import InlineFigure, finish, in_style, styled

        has_fit = bool(self.average.colnames)
        require(
            has_fit or kind == "spaxels", " ".join([f"{self.name} has no fit.", *self.warnings])
        )
        shown = figures.Drawn.of(self.average, self._summary, self._recipe)
        if ax is not None or kind is not None:
            panels = figures.panels_of(shown) | {"spaxels": lambda x: draw_spaxels(x, self.spaxels)}
            draw = panels[one_of(*panels)("kind", kind or "average")]
            return plotted(draw, ax, style, (5.5, 3.9), self._rows()[0], self._summary)
        with styled(one_of("screen", "paper")("style", style), self._summary):
            size = in_style(figures.average_size(self._recipe))
            canvas = InlineFigure(size, layout="constrained")
            draw_part(canvas, shown, self.spaxels, self._rows()[0])
            finish(canvas)
        return canvas

    def _described(self) -> tuple[str, Mapping[str, str]]:
        facts = {"Spaxels": f"{np.sum(self.spaxels['used']):,} averaged of {len(self.spaxels):,}"}
        return f"{self.name}: {describe_part(self._summary)}", facts | component_facts(
            self._summary
        )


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
