"""A measurement as a user sees it: numbers, tables and a figure."""

from html import escape
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.io.outputs.products import AVERAGE, CATALOG, product_tables
from yplus_study.reporting.summaries import describe_ratio, measurement_facts
from yplus_study.results.measurement import Measurement

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What `measure` found.

    Attributes
    ----------
    y_plus, y_plus_upper_limit
        The first if helium is detected, else the second, at 3σ. The other is None.
    y_plus_err, y_plus_err_baseline
        The 1σ statistical error, and the spread of y+ over neighbouring baseline orders.
    warnings
        Assumptions about the input, and doubts about the fit.
    average, catalog
        The tables that a run writes as ``average.ecsv`` and ``catalog.fits``.
    recipe
        The settings that were used.
    """

    def __init__(self, measurement: Measurement, spectra: Spectra) -> None:
        self._measurement, self._label = measurement, spectra.label
        self.warnings: tuple[str, ...] = (*spectra.notes, *measurement.warnings)
        summary, tables = self.summary(), product_tables(measurement, spectra)
        self.y_plus: float | None = summary["y_plus"]
        self.y_plus_err: float | None = summary["y_plus_err"]
        self.y_plus_err_baseline: float | None = summary["y_plus_err_baseline"]
        self.y_plus_upper_limit: float | None = summary["y_plus_upper_limit"]
        self.average: Table = tables[AVERAGE]
        self.catalog: Table = tables[CATALOG]
        self.recipe: Recipe = measurement.recipe

    def summary(self) -> dict[str, Any]:
        """The numbers of ``result.json``. What is unknown is None."""
        return self._measurement.summary() | {"input": self._label, "warnings": [*self.warnings]}

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the average, its fit, the residuals and a zoom on helium.

        A notebook shows the figure that is returned, and ``savefig`` writes it. For a window, pass
        an empty figure from ``pyplot.figure()``.
        """
        # matplotlib is slow to load.
        from yplus_study.reporting.average_figure import average_size, draw_average
        from yplus_study.reporting.style import InlineFigure, styled

        with styled():
            canvas = InlineFigure(average_size(self.recipe)) if figure is None else figure
            canvas.set_layout_engine("constrained")
            draw_average(canvas, self._measurement, self._label)
        return canvas

    def _rows(self) -> list[tuple[str, str]]:
        facts = measurement_facts(self.summary())
        return [*facts.items(), *(("Warning", warning) for warning in self.warnings)]

    def _heading(self) -> str:
        return ": ".join(filter(None, [self._label, describe_ratio(self.summary())]))

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join([self._heading(), *(f"  {name:{width}}  {text}" for name, text in rows)])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        return f"<p><b>{escape(self._heading())}</b></p><table>{rows}</table>"
