"""A measurement as a user sees it: numbers, tables, figures and a paragraph."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from yplus_study.api.display import Shown, plotted
from yplus_study.api.measured_field import MeasuredField
from yplus_study.core.errors import require
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import one_of
from yplus_study.io.outputs.products import AVERAGE, CATALOG, product_tables
from yplus_study.reporting.paper import line_tables as journal
from yplus_study.reporting.paper.methods_text import methods_text
from yplus_study.reporting.summaries import describe_ratio, measurement_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(Shown):
    """What `measure` found.

    Attributes
    ----------
    y_plus, y_plus_upper_limit : float or None
        The first if helium is detected, and else the second, at 3σ. The other is None.
    y_plus_err_total : float or None
        The 1σ error to quote.
    y_plus_err, y_plus_err_baseline : float or None
        Its two parts, from the noise and from the baseline.
    integral, integral_err, integral_upper_limit : float or None
        The sum over the main line's window, above the baseline, in the data's unit times km/s.
        The limit, at 3σ, is None if there is a line.
    warnings : tuple of str
        Assumptions about the input, and doubts about the fit.
    average, catalog : Table
        The tables that a run writes as ``average.ecsv`` and ``catalog.fits``.
    recipe : Recipe
        The settings that were used.
    """

    def __init__(self, measured: MeasuredField) -> None:
        measurement, spectra = measured.measurement, measured.field.spectra
        self._measurement, self._pixels = measurement, (spectra.x, spectra.y)
        self._summary = summary = measured.summary()
        self.warnings, tables = tuple(summary["warnings"]), product_tables(measurement, spectra)
        self.y_plus: float | None = summary["y_plus"]
        self.y_plus_err_total: float | None = summary["y_plus_err_total"]
        self.y_plus_err: float | None = summary["y_plus_err"]
        self.y_plus_err_baseline: float | None = summary["y_plus_err_baseline"]
        self.y_plus_upper_limit: float | None = summary["y_plus_upper_limit"]
        self.integral: float | None = summary["integral"]
        self.integral_err: float | None = summary["integral_err"]
        self.integral_upper_limit: float | None = summary["integral_upper_limit"]
        self.average: Table = tables[AVERAGE]
        self.catalog: Table = tables[CATALOG]
        self.recipe: Recipe = measurement.recipe

    def summary(self) -> dict[str, Any]:
        """Return the numbers of ``result.json``. What is unknown is None."""
        return copy.deepcopy(self._summary)

    @cached_property
    def lines(self) -> Table:
        """The peak, velocity, width and integral of H, He and C in each component."""
        return journal.line_table(self.summary(), self.recipe)

    @cached_property
    def transitions(self) -> Table:
        """y+ and the electron temperature of each transition."""
        return journal.transition_table(self.summary())

    def lines_tex(self) -> str:
        """Return `lines` as an AASTeX table."""
        return journal.line_table_tex(self.lines, self._summary)

    def methods(self) -> str:
        """Return a paragraph that describes this measurement, with its references."""
        return methods_text(self._summary, self.recipe)

    def plot(
        self,
        figure: "Figure | None" = None,
        *,
        ax: "Axes | None" = None,
        kind: str | None = None,
        style: str = "screen",
    ) -> "Figure":
        """Draw the average, its fit, the residuals and a zoom on helium, or one ``kind`` of panel.

        Parameters
        ----------
        figure : Figure, optional
            An empty figure for the three panels, such as one from ``pyplot.figure()``.
        ax : Axes, optional
            Your own axes, for one panel. Call their ``legend`` if you want one.
        kind : str, optional
            ``average``, ``residuals``, ``helium``, ``snr``, ``weights`` or ``transitions``.
        style : str
            ``paper`` makes a new figure one journal column wide, with no title.

        Returns
        -------
        Figure
            A notebook shows it, and ``savefig`` writes it.
        """
        # matplotlib is slow to load.
        from matplotlib.axes import Axes
        from matplotlib.figure import FigureBase

        from yplus_study.reporting.figures.average import average_size, draw_average
        from yplus_study.reporting.figures.style import InlineFigure, finish, in_style, styled

        given: Any = figure
        if isinstance(given, Axes):
            ax, figure = given, None
        require(figure is None or isinstance(figure, FigureBase), "figure must be a Figure.")
        if ax is not None or kind is not None:
            ax = figure.add_subplot() if figure and ax is None else ax
            draw = self._panel(kind or "average")
            return plotted(draw, ax, style, (5.5, 3.9), self._rows()[0], self._summary)
        with styled(one_of("screen", "paper")("style", style), self._summary):
            canvas = figure or InlineFigure(in_style(average_size(self.recipe)))
            canvas.figure.set_layout_engine("constrained")
            draw_average(canvas, self._measurement, self.summary(), self._summary["input"])
            finish(canvas)
        return canvas

    def _panel(self, kind: str) -> Callable[["Axes"], Any]:
        from yplus_study.reporting.figures import average as average_figure
        from yplus_study.reporting.figures import runs as run_figures

        found = self._measurement
        panels: dict[str, Callable[[Axes], Any]] = {
            "average": lambda ax: average_figure.draw_spectrum(ax, found),
            "residuals": lambda ax: average_figure.draw_residuals(ax, found),
            "snr": lambda ax: run_figures.draw_snr_curve(ax, found),
            "weights": lambda ax: run_figures.draw_weights(ax, found, *self._pixels),
        }
        if self.recipe.quantity.is_ratio:
            panels["helium"] = lambda ax: average_figure.draw_helium(ax, found)
        if found.transitions:
            panels["transitions"] = lambda ax: run_figures.draw_transitions(ax, self.summary())
        return panels[one_of(*panels)("kind", kind)]

    def _described(self) -> tuple[str, Mapping[str, str]]:
        summary = self.summary()
        heading = ": ".join(filter(None, [self._summary["input"], describe_ratio(summary)]))
        return heading, measurement_facts(summary)
