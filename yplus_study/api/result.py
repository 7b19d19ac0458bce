"""`Result`, which holds what any measurement found, shows it, and writes and reads its folder."""

import copy
import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from astropy.table import Table

from yplus_study.api.boundary import public
from yplus_study.api.measured_field import MeasuredField
from yplus_study.api.part import PartResult, Printable
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import (
    YPlusError,
    YPlusWarning,
    require,
    require_between,
    require_one_of,
)
from yplus_study.core.notice_kinds import CHAIN_TOO_SHORT
from yplus_study.fitting.posterior import NEEDED_TIMES, parameters_of, sample_posterior
from yplus_study.io.files import write_text
from yplus_study.measurement.kept_fit import PARTS, PartFits, as_used
from yplus_study.measurement.pipeline import fit
from yplus_study.measurement.revisions import FORMAT
from yplus_study.reporting import paper_tables as line_tables
from yplus_study.reporting.pages import images_in
from yplus_study.reporting.prose import facts, methods_text
from yplus_study.reporting.references import write_references
from yplus_study.reporting.words import describe_ratio
from yplus_study.settings.declaring import expanded
from yplus_study.settings.model import Settings
from yplus_study.settings.recipe import Recipe
from yplus_study.store.inputs import InputFile
from yplus_study.store.products import PARAMETERS, SUMS, are_equal, read_data_files, write_data_file
from yplus_study.store.run_folder import (
    AVERAGE,
    CATALOG,
    SNR_CURVE,
    RunFolder,
    new_record,
    output_files,
)
from yplus_study.store.upgrade import upgrade

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
#: A function that saves figures into the folder that it is given.
SaveFigures = Callable[[Path], None]


class Result(Printable):
    """What `measure` found. The results of checks, maps and surveys are kinds of this.

    Two results are equal if they have the same numbers, so one that `load` has opened equals the
    one that was written.

    Attributes
    ----------
    y_plus, y_plus_upper_limit : float or None
        The first if helium is detected, and else the second, at 3σ. The other is None.
    y_plus_err_total : float or None
        The 1σ error to quote.
    y_plus_err, y_plus_err_baseline : float or None
        Its two parts, from the noise and from the baseline.
    integral, integral_err, integral_upper_limit : float or None
        The area of the main line above the baseline, in the data's unit times km/s. The limit, at
        3σ, is None if there is a line.
    flux, flux_err, tracer_ratio, tracer_ratio_err : float or None
        For another line, the flux in Jy km/s if the data are in Jy/beam, and the ratio to the
        tracer if that is a cube.
    warnings : tuple of str
        Assumptions about the input, and the reason why any number is withheld.
    """

    #: The macro of ``summary.txt.jinja`` that describes it.
    _facts: ClassVar = "measurement"

    def __init__(
        self,
        settings: Settings,
        summary: Mapping[str, Any],
        files: Mapping[str, Any],
        save_figures: SaveFigures,
        inputs: Sequence[InputFile | Mapping[str, Any]] = (),
    ) -> None:
        """``files`` has the tables and the arrays, and ``inputs`` the files that were read."""
        self._settings, self._files = settings, dict(files)
        self._save_figures, self._inputs = save_figures, inputs
        text = json.dumps({"format": FORMAT, "run_id": None} | dict(summary), allow_nan=False)
        self._summary: dict[str, Any] = json.loads(text)
        self.warnings = tuple(summary["warnings"])
        self.y_plus: float | None = summary.get("y_plus")
        self.y_plus_err_total: float | None = summary.get("y_plus_err_total")
        self.y_plus_err: float | None = summary.get("y_plus_err")
        self.y_plus_err_baseline: float | None = summary.get("y_plus_err_baseline")
        self.y_plus_upper_limit: float | None = summary.get("y_plus_upper_limit")
        self.integral: float | None = summary.get("integral")
        self.integral_err: float | None = summary.get("integral_err")
        self.integral_upper_limit: float | None = summary.get("integral_upper_limit")
        self.flux: float | None = summary.get("flux")
        self.flux_err: float | None = summary.get("flux_err")
        self.tracer_ratio: float | None = summary.get("tracer_ratio")
        self.tracer_ratio_err: float | None = summary.get("tracer_ratio_err")

    @classmethod
    def _of(cls, measured: MeasuredField) -> Self:
        summary, files = measured.summary(), measured.files()
        figures = measured.figure_saver(summary, files)
        return cls(measured.settings, summary, files, figures, measured.inputs)

    @classmethod
    def _read(cls, run: RunFolder) -> Self:
        run.require_whole()
        settings = run.checked_settings
        files, figures = upgrade(read_data_files(run.path)), partial(_copy_figures, run.path)
        for name in _NEEDED_FILES.get(settings.command, (AVERAGE, CATALOG, SNR_CURVE)):
            require(name in files, f"{run.path} is damaged: it has no {name}.")
        summary = run.result
        for name, count in ("bins.ecsv", "n_bins"), ("sightlines.ecsv", "n_sightlines"):
            is_whole = name not in files or len(files[name]) == summary.get(count)
            require(is_whole, f"{run.path / name} is damaged: it lacks some of its rows.")
        return cls(settings, summary, files, figures, run.input_files)

    def _whole_field(self) -> "Result":
        """Return the measurement from which a check or a map started."""
        settings = replace(self._settings, command="measure")
        files = {name: x for name, x in self._files.items() if name not in _OF_A_MAP}
        return Result(settings, self._summary, files, self._save_figures, self._inputs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        summaries = [result._summary | {"run_id": None} for result in (self, other)]
        return summaries[0] == summaries[1] and are_equal(self._files, other._files)

    def __hash__(self) -> int:
        return hash((self.y_plus, self.integral))

    def summary(self) -> dict[str, Any]:
        """Return the numbers of ``result.json``. What is unknown is None."""
        return copy.deepcopy(self._summary)

    @cached_property
    def recipe(self) -> Recipe:
        """The settings that were used. Its ``windows`` are those that were fitted to the data."""
        return as_used(self._settings.recipe, self._summary)

    @property
    def tables(self) -> dict[str, Table]:
        """Every table, such as ``snr_curve`` or ``injection``, under the stem of its file."""
        return {Path(name).stem: x for name, x in self._files.items() if isinstance(x, Table)}

    @property
    def average(self) -> Table:
        """The table that a run writes as ``average.ecsv``."""
        return self._file(AVERAGE)

    @property
    def catalog(self) -> Table:
        """The table that a run writes as ``catalog.fits``."""
        return self._file(CATALOG)

    @cached_property
    def lines(self) -> Table:
        """The peak, velocity, width and integral of H, He and C in each component."""
        return line_tables.line_table(self._summary, self.recipe)

    @cached_property
    def transitions(self) -> Table:
        """y+ and the electron temperature of each transition."""
        return line_tables.transition_table(self._summary)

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
        require_between("n_samples", n_samples, 1, 1e6, whole=True)
        require_between("seed", seed or 0, 0, 2**63, whole=True)
        names = list(self._of_the_fit()["name"])
        estimates = fit(AverageSums.from_arrays(self._file(SUMS)), self.recipe).fit.estimates
        if not (estimates and parameters_of(estimates).names == names):
            raise YPlusError("This version cannot repeat that fit. Measure again with yplus rerun.")
        columns, n_times = sample_posterior(estimates, n_samples, seed)
        if not (converged := n_times >= NEEDED_TIMES):
            warnings.warn(CHAIN_TOO_SHORT(n_times=n_times).message(), YPlusWarning, stacklevel=2)
        return Table(columns, meta={"converged": converged, "autocorrelation_times": n_times})

    def lines_tex(self) -> str:
        """Return `lines` as an AASTeX table."""
        return line_tables.line_table_tex(self.lines, self._summary)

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

        from yplus_study.reporting.figures import average, runs
        from yplus_study.reporting.figures.style import plot_figure, plot_panel

        given: Any = figure
        if isinstance(given, Axes):
            ax, figure = given, None
        summary = self._summary
        shown = average.AveragePlotData.of(self.average, summary, self.recipe)
        if ax is None and kind is None:
            draw = partial(average.draw_average, result=shown, label=summary["input"])
            return plot_figure(draw, figure, style, average.average_size(self.recipe), summary)
        panels = average.panels_of(shown)
        panels["snr"] = lambda ax: runs.draw_snr_curve(ax, self._file(SNR_CURVE), summary)
        panels["weights"] = lambda ax: runs.draw_weights(ax, self.catalog)
        if summary["transitions"]:
            panels["transitions"] = lambda ax: runs.draw_transitions(ax, summary)
        require_one_of("kind", kind := kind or "average", panels)
        ax = figure.add_subplot() if figure and ax is None else ax
        return plot_panel(panels[kind], ax, style, (5.5, 3.9), self._described()[0], summary)

    @public
    def write(self, folder: PathLike, *, figures: bool | None = None) -> None:
        """Write the folder that the command would. `load` opens it, and ``yplus upload`` tracks it.

        Parameters
        ----------
        folder : path
            Where to write. A folder that holds another result is refused.
        figures : bool, optional
            Whether to draw the figures, which takes some seconds. By default they are drawn.
        """
        self._write_run(RunFolder(Path(expanded(folder)).absolute()), figures)

    def _write_run(
        self, run: RunFolder, figures: bool | None, name: str = "", sweep: Any = None
    ) -> None:
        settings = self._settings
        if figures is not None:
            settings = settings.changed({"report.figures": figures})
        record = new_record(name or self._summary.get("input") or settings.command)
        record |= {"command": settings.command, "sweep": sweep}
        run.path.mkdir(parents=True, exist_ok=True)
        with run.locked(), run.recording(record, settings.as_config()):
            self._write_files(run, figures=settings.figures)
            run.finish(self._summary)

    def _write_files(self, run: RunFolder, *, figures: bool) -> None:
        """Write all but ``result.json`` and ``config.yaml`` into a folder that is recording."""
        folder, cache_dir = run.path, self._settings.cache_dir
        entries = [x.record(cache_dir) if isinstance(x, InputFile) else x for x in self._inputs]
        run.record_inputs(entries, self._summary.get("input"))
        for name, content in self._files.items():
            write_data_file(folder / name, content, synthetic=bool(self._summary["synthetic"]))
        self._write_for_a_paper(folder)
        if figures:
            self._save_figures(folder)
        if page := self._page(images_in(folder)):
            write_text(folder / "report.html", page)

    def _write_for_a_paper(self, folder: Path) -> None:
        write_text(folder / "methods.txt", text := self.methods())
        write_references(folder, text)
        for name, table in ("lines", self.lines), ("transitions", self.transitions):
            if len(table):
                synthetic = bool(self._summary["synthetic"])
                write_data_file(folder / f"{name}.ecsv", table, synthetic=synthetic)
        if len(self.lines):
            write_text(folder / "lines.tex", self.lines_tex())

    def _page(self, figures: Mapping[str, str]) -> str:
        """Return ``report.html`` with these figures in it. A plain run has none."""
        return ""

    def _write_page(self, path: PathLike) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            self._save_figures(Path(scratch))
            write_text(Path(expanded(path)), self._page(images_in(Path(scratch))))

    @cached_property
    def _parts(self) -> PartFits | None:
        return PartFits.from_arrays(self._files[PARTS]) if PARTS in self._files else None

    def _part(self, which: int | str, table: Table) -> PartResult:
        parts = self._parts or self._file(PARTS)
        return PartResult(which, table, parts, self._summary, self.recipe)

    def _file(self, name: str) -> Any:
        require(
            name in self._files,
            f"This result has no {name}. If an earlier release wrote its folder, measure it again "
            "with yplus rerun.",
        )
        return self._files[name]

    def _of_the_fit(self) -> Table:
        require(
            self._summary["components"] and not self._summary.get("y_plus_withheld"),
            "Only a y+ from method=calibrated has parameters and a posterior.",
        )
        return self._file(PARAMETERS)

    def _described(self) -> tuple[str, Mapping[str, str]]:
        heading = ": ".join(filter(None, [self._summary["input"], describe_ratio(self._summary)]))
        return heading, facts(self._facts, self._summary)


#: The files without which the folder of a command cannot be opened, if they are not those of a run.
_NEEDED_FILES = {
    "map": (AVERAGE, CATALOG, SNR_CURVE, "bins.ecsv", "y_plus_map.fits"),
    "survey": (AVERAGE, "sightlines.ecsv", "components.ecsv", "models.ecsv", "tiles.ecsv"),
    "simulate": ("half_normal.csv", "power_law.csv"),
}
_OF_A_MAP = "bins.ecsv", "models.ecsv", "y_plus_map.fits", "bin_spectra.fits", PARTS


def _copy_figures(source: Path, folder: Path) -> None:
    for path in output_files(source):
        if path.suffix in (".png", ".pdf"):
            shutil.copyfile(path, folder / path.name)
