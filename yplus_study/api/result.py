"""A measurement as a user sees it: numbers, tables, figures and a paragraph."""

import copy
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy.table import Table

from yplus_study.api.display import Shown, plotted
from yplus_study.api.measured_field import MeasuredField
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, YPlusWarning, require
from yplus_study.core.notice_kinds import CHAIN_TOO_SHORT
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import one_of, whole
from yplus_study.fitting.posterior import NEEDED_TIMES, parameters_of, sample_posterior
from yplus_study.io.outputs.products import AVERAGE, CATALOG, PARAMETERS, Products
from yplus_study.io.outputs.run_folder import SNR_CURVE
from yplus_study.measurement.pipeline import fit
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
    flux, flux_err, tracer_ratio, tracer_ratio_err : float or None
        For another line, the flux in Jy km/s if the data are in Jy/beam, and the ratio to the
        tracer if that is a cube.
    warnings : tuple of str
        Assumptions about the input, and doubts about the fit.
    average, catalog : Table
        The tables that a run writes as ``average.ecsv`` and ``catalog.fits``.
    recipe : Recipe
        The settings that were used.
    """

    def __init__(self, summary: dict[str, Any], recipe: Recipe, products: Products) -> None:
        self._summary, self._products, tables = summary, products, products.tables
        self.warnings = tuple(summary["warnings"])
        self.y_plus: float | None = summary["y_plus"]
        self.y_plus_err_total: float | None = summary["y_plus_err_total"]
        self.y_plus_err: float | None = summary["y_plus_err"]
        self.y_plus_err_baseline: float | None = summary["y_plus_err_baseline"]
        self.y_plus_upper_limit: float | None = summary["y_plus_upper_limit"]
        self.integral: float | None = summary["integral"]
        self.integral_err: float | None = summary["integral_err"]
        self.integral_upper_limit: float | None = summary["integral_upper_limit"]
        self.flux: float | None = summary.get("flux")
        self.flux_err: float | None = summary.get("flux_err")
        self.tracer_ratio: float | None = summary.get("tracer_ratio")
        self.tracer_ratio_err: float | None = summary.get("tracer_ratio_err")
        self.average: Table = tables[AVERAGE]
        self.catalog: Table = tables[CATALOG]
        self.recipe: Recipe = recipe

    @classmethod
    def _of(cls, measured: MeasuredField) -> Self:
        return cls(measured.summary(), measured.measurement.recipe, measured.products)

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

    @property
    def parameters(self) -> Table:
        """y+ and each parameter of the calibrated fit, with its ``value``, ``error`` and prior.

        Each component's curve is a column of ``average``.
        """
        return self._of_the_fit()["name", "value", "error", "prior_mean", "prior_spread"]

    @property
    def covariance(self) -> FloatArray:
        """The covariance of the `parameters`, in their order, from the noise and the baseline."""
        return np.array(self._of_the_fit()["covariance"])

    def sample(self, n_samples: int = 2000, *, seed: int | None = 0) -> Table:
        """Draw the posterior of the `parameters` with emcee, with the baseline marginalised over.

        Parameters
        ----------
        n_samples : int
            The number of rows.
        seed : int, optional
            The same seed gives the same samples. With None they differ each time.

        Returns
        -------
        Table
            A column for each parameter, of which ``y_plus`` is the first. ``meta["converged"]``
            says whether the chain of y+ was 20 autocorrelation times long. If not, there is also
            a warning.
        """
        whole(1, 1e6)("n_samples", n_samples)
        whole(0, 2**63)("seed", seed or 0)
        names = list(self._of_the_fit()["name"])
        sums = self._products.sums
        fitted = fit(AverageSums.from_arrays(sums), self.recipe).fit if sums else None
        estimates = fitted and fitted.estimates
        if not (estimates and parameters_of(estimates).names == names):
            raise YPlusError("This version cannot repeat that fit. Measure again with yplus rerun.")
        columns, n_times = sample_posterior(estimates, n_samples, seed)
        if not (converged := n_times >= NEEDED_TIMES):
            warnings.warn(CHAIN_TOO_SHORT(n_times=n_times).message(), YPlusWarning, stacklevel=2)
        return Table(columns, meta={"converged": converged, "autocorrelation_times": n_times})

    def _of_the_fit(self) -> Table:
        require(
            self._summary["components"] and not self._summary.get("y_plus_withheld"),
            "Only a y+ from method=calibrated has parameters and a posterior.",
        )
        require(
            PARAMETERS in self._products.tables,
            f"This folder has no {PARAMETERS}, which release 0.4.0 was the first to write. Measure "
            "it again with yplus rerun.",
        )
        return self._products.tables[PARAMETERS]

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

        from yplus_study.reporting.figures.average import Drawn, average_size, draw_average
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
            shown = Drawn.of(self.average, self._summary, self.recipe)
            draw_average(canvas, shown, self._summary["input"])
            finish(canvas)
        return canvas

    def _panel(self, kind: str) -> Callable[["Axes"], Any]:
        from yplus_study.reporting.figures import runs
        from yplus_study.reporting.figures.average import Drawn, panels_of

        summary, growth = self._summary, self._products.tables[SNR_CURVE]
        panels = panels_of(Drawn.of(self.average, summary, self.recipe))
        panels["snr"] = lambda ax: runs.draw_snr_curve(ax, growth, summary)
        panels["weights"] = lambda ax: runs.draw_weights(ax, self.catalog)
        if summary["transitions"]:
            panels["transitions"] = lambda ax: runs.draw_transitions(ax, summary)
        return panels[one_of(*panels)("kind", kind)]

    def _described(self) -> tuple[str, Mapping[str, str]]:
        summary = self.summary()
        heading = ": ".join(filter(None, [self._summary["input"], describe_ratio(summary)]))
        return heading, measurement_facts(summary)
