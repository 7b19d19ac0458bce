"""A whole survey, from Python."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from astropy.table import Table

from yplus_study.api.boundary import public, settings_from
from yplus_study.api.part import PartResult
from yplus_study.api.result import PathLike, Result
from yplus_study.api.tile_jobs import Scheduler
from yplus_study.api.tile_merging import measure_tiles_together
from yplus_study.core.errors import require, require_one_of
from yplus_study.core.parallel import using_processes
from yplus_study.io.files import write_text
from yplus_study.measurement.kept_fit import as_used
from yplus_study.reporting.pages import parts_page
from yplus_study.reporting.paper_tables import write_survey_tables
from yplus_study.reporting.references import write_references
from yplus_study.settings.declaring import InMemory
from yplus_study.settings.groups import SurveySettings
from yplus_study.settings.model import Settings
from yplus_study.settings.recipe import Recipe
from yplus_study.store.part_tables import write_fits_catalogue

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT = SurveySettings()


class SurveyResult(Result):
    """What `measure_survey` found. As a `Result`, it has the numbers of the survey's average.

    Attributes
    ----------
    sightlines, components, models, tiles, average : Table
        The tables that ``yplus survey`` writes under these names.
    warnings : tuple of str
        Every tile that was skipped, and every doubt about the others.
    """

    _facts = "survey"

    sightlines = property(lambda self: self._file("sightlines.ecsv"))
    components = property(lambda self: self._file("components.ecsv"))
    models = property(lambda self: self._file("models.ecsv"))
    tiles = property(lambda self: self._file("tiles.ecsv"))

    @classmethod
    def _of_tiles(cls, settings: Settings, scratch: Path, scheduler: Scheduler) -> Self:
        summary, files, inputs = measure_tiles_together(settings, scratch, scheduler)
        tables = {Path(name).stem: x for name, x in files.items() if isinstance(x, Table)}
        return cls(
            settings, summary, files, partial(_save_figures, summary, tables, settings), inputs
        )

    def sightline(self, which: int | str) -> PartResult:
        """Return the fit of one sightline, by its row or its name."""
        return self._part(which, self.sightlines)

    def write_page(self, path: PathLike) -> None:
        """Write a page for exploring the sightlines, as one HTML file that stands alone."""
        self._write_page(path)

    def _page(self, figures: Mapping[str, str]) -> str:
        return parts_page(self.tables, self._summary, self.recipe, self._parts, figures)

    def _write_for_a_paper(self, folder: Path) -> None:
        write_text(folder / "methods.txt", text := self.methods())
        write_references(folder, text)
        write_survey_tables(folder, self.tables, self._summary)
        for name in "sightlines", "components":
            write_fits_catalogue(folder / name, self.tables[name])

    def plot(  # type: ignore[override]
        self,
        *,
        ax: "Axes | None" = None,
        kind: str = "radius",
        style: str = "screen",
        sightline: int | str | None = None,
    ) -> "Figure":
        """Draw y+ against a quantity that was modelled, a map, or the survey's ``average``.

        The maps are ``longitude_latitude`` and ``longitude_velocity``, and ``distribution`` is the
        histogram of y+. ``joint:TERM`` is a term of the joint model, with the others taken out.
        With ``sightline``, a row or a name, it draws that one's fit. See `Result.plot`.
        """
        from yplus_study.reporting.figures.average import AveragePlotData, draw_spectrum
        from yplus_study.reporting.figures.relations import (
            draw_distribution,
            draw_positions,
            plot_relation,
            relation_kinds,
        )
        from yplus_study.reporting.figures.style import plot_panel

        if sightline is not None:
            panel = None if kind == "radius" else kind
            return self.sightline(sightline).plot(ax=ax, kind=panel, style=style)
        summary, tables = self._summary, self.tables
        others = "longitude_latitude", "longitude_velocity", "average", "distribution"
        require_one_of("kind", kind, dict.fromkeys(["radius", *relation_kinds(summary), *others]))
        if kind not in others:
            return plot_relation(tables, summary, kind, ax, style)

        def draw(panel: "Axes") -> None:
            if kind == "average":
                draw_spectrum(panel, AveragePlotData.of(self.average, summary, self.recipe))
            elif kind == "distribution":
                draw_distribution(panel, tables, summary)
            else:
                draw_positions(panel, tables, kind.removeprefix("longitude_"))

        return plot_panel(draw, ax, style, (7.1, 4.0), summary["input"], summary)


def _save_figures(
    summary: Mapping[str, Any], tables: Mapping[str, Table], settings: Settings, folder: Path
) -> None:
    # matplotlib is slow to load.
    from yplus_study.reporting.figures.average import AveragePlotData
    from yplus_study.reporting.figures.relations import save_survey_figures
    from yplus_study.reporting.figures.runs import save_average
    from yplus_study.reporting.figures.style import styled

    label = f"{summary['input']} (synthetic)" if summary["synthetic"] else summary["input"]
    with styled(settings.style, summary):
        shown = AveragePlotData.of(tables["average"], summary, as_used(settings.recipe, summary))
        save_average(folder / "average", shown, label)
        save_survey_figures(folder, tables, summary, label)


@public
def measure_survey(
    tiles: PathLike | Sequence[PathLike] | None = None,
    recipe: Recipe | None = None,
    *,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
    align_on: PathLike | None = None,
    weights: PathLike | None = None,
    target_error: float = _DEFAULT.target_error,
    models: Sequence[str] = ("radius",),
    cache_dir: PathLike | None = None,
    reading: Mapping[str, Any] | None = None,
    joint: Sequence[str] = (),
    covariates: Mapping[str, PathLike] | None = None,
    reject: Sequence[str] = (),
    sources: PathLike | None = None,
    processes: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> SurveyResult:
    """Measure every sightline of some tiles or pointings and model y+, as ``yplus survey`` does.

    The tiles are measured in turn. The command can spread them over a cluster.

    Parameters
    ----------
    tiles : path or list of paths
        FITS cubes, or a pattern such as ``tiles/*.fits``. Files that hold spectra, and not cubes,
        are pointings. They may be left out if ``sources`` names them.
    recipe : Recipe, optional
        The settings.
    region, gas, hii_regions, align_on, weights
        As for `measure`, but not as arrays or tables, whose rows could match only one tile. Each
        H II region is one sightline.
    target_error, models, joint, covariates, reject, sources
        The settings ``survey.target_error``, ``survey.models`` and so on.
    processes : int
        How many processes fit the sightlines, as in `measure_map`.
    settings : dict, optional
        As for `measure`.
    cache_dir : path, optional
        Where finished tiles are kept, so that another call need not measure them again. It is
        not used if the weighting is a function, since a change to that would go unseen.
    reading : dict, optional
        Settings under ``data`` for every tile, such as ``{"rest_frequency": "5.76GHz"}``.

    Returns
    -------
    SurveyResult
    """
    require(isinstance(reading or {}, Mapping), "reading takes the arguments of read, by name.")
    # The sources of a survey are not those of `measure`, which are stacked.
    more = {"survey.sources": sources and os.fspath(sources)} | dict(settings or {})
    given = {"data": tiles, "sources": None, "settings": more}
    chosen = settings_from("survey", locals() | given, "survey")
    chosen = chosen.changed({"data": reading or {}})
    inputs = chosen.data.path, chosen.catalog.path, chosen.weights_path
    require(
        not any(isinstance(given, InMemory) for given in inputs),
        "Give the tiles, align_on and weights as paths.",
    )
    with tempfile.TemporaryDirectory() as scratch, using_processes(processes):
        return SurveyResult._of_tiles(chosen, Path(scratch), Scheduler())
