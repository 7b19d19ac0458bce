"""A whole survey, from Python."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from yplus_study.api.boundary import checked, public, recipe_or_default
from yplus_study.api.display import Shown, plotted, plotted_relation, relation_kinds
from yplus_study.api.inputs import PathLike, paths_of, with_terms
from yplus_study.api.loading.on_the_sky import expanded, region_file
from yplus_study.api.part import PartResult
from yplus_study.api.request import Request
from yplus_study.api.tiles.job import SurveySettings
from yplus_study.api.tiles.survey import Survey, measure_tiles_together
from yplus_study.config.checks import check_model_terms, check_survey_recipe
from yplus_study.config.schema import DataConfig, FieldConfig, SightlinesConfig
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.model_terms import needs_hii_regions
from yplus_study.core.processes import using_processes
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import one_of
from yplus_study.io.files import write_text
from yplus_study.io.outputs.tile_store import TileStore
from yplus_study.reporting.paper.methods_text import methods_text
from yplus_study.reporting.summaries import describe_ratio, survey_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SurveyResult(Shown):
    """What `measure_survey` found.

    Attributes
    ----------
    sightlines, components, models, tiles, average : Table
        The tables that ``yplus survey`` writes under these names.
    warnings : tuple of str
        Every tile that was skipped, and every doubt about the others.
    """

    def __init__(self, found: Survey, figures: Mapping[str, str]) -> None:
        self._found, self._figures = found, figures
        self.sightlines: Table = found.tables["sightlines"]
        self.components: Table = found.tables["components"]
        self.models: Table = found.tables["models"]
        self.tiles: Table = found.tables["tiles"]
        self.average: Table = found.tables["average"]
        self.warnings = tuple(found.summary["warnings"])

    def summary(self) -> dict[str, Any]:
        """Return the numbers of a survey's ``result.json``."""
        return dict(self._found.summary)

    def methods(self) -> str:
        """Return a paragraph that describes the survey and its models, with its references."""
        return methods_text(self._found.summary, self._found.recipe)

    def sightline(self, which: int | str) -> PartResult:
        """Return the fit of one sightline, by its row or its name."""
        found = self._found
        return PartResult(which, self.sightlines, found.parts, found.summary, found.recipe)

    def write_page(self, path: PathLike) -> None:
        """Write a page for exploring the sightlines, as one HTML file that stands alone."""
        write_text(Path(expanded(path)), self._found.page(self._figures))

    def plot(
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
        from yplus_study.reporting.figures.average import Drawn, draw_spectrum
        from yplus_study.reporting.figures.surveys import draw_distribution, draw_positions

        if sightline is not None:
            panel = None if kind == "radius" else kind
            return self.sightline(sightline).plot(ax=ax, kind=panel, style=style)
        found = self._found
        others = "longitude_latitude", "longitude_velocity", "average", "distribution"
        one_of(*dict.fromkeys(["radius", *relation_kinds(found.summary), *others]))("kind", kind)
        if kind not in others:
            return plotted_relation(found.tables, found.summary, kind, ax, style)

        def draw(panel: "Axes") -> None:
            if kind == "average":
                draw_spectrum(panel, Drawn.of(self.average, found.summary, found.recipe))
            elif kind == "distribution":
                draw_distribution(panel, found.tables, found.summary)
            else:
                draw_positions(panel, found.tables, kind.removeprefix("longitude_"))

        return plotted(draw, ax, style, (7.1, 4.0), found.summary["input"], found.summary)

    def _described(self) -> tuple[str, Mapping[str, str]]:
        summary = self._found.summary
        return f"{summary['input']}: {describe_ratio(summary)}", survey_facts(summary)


@public
def measure_survey(
    tiles: PathLike | Sequence[PathLike],
    recipe: Recipe | None = None,
    *,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
    align_on: PathLike | None = None,
    weights: PathLike | None = None,
    target_error: float = SightlinesConfig.target_error,
    models: Sequence[str] = ("radius",),
    cache_dir: PathLike | None = None,
    reading: Mapping[str, Any] | None = None,
    joint: Sequence[str] = (),
    covariates: Mapping[str, PathLike] | None = None,
    reject: Sequence[str] = (),
    processes: int = 1,
) -> SurveyResult:
    """Measure every sightline of some tiles and model y+, as ``yplus survey`` does.

    The tiles are measured in turn. The command can spread them over a cluster.

    Parameters
    ----------
    tiles : path or list of paths
        FITS cubes, or a pattern such as ``tiles/*.fits``.
    recipe : Recipe, optional
        The settings.
    region, gas, hii_regions, align_on, weights
        As for `measure`, but not as arrays or tables, whose rows could match only one tile. Each
        H II region is one sightline.
    target_error, models, joint, covariates, reject
        The settings ``survey.target_error``, ``survey.models`` and so on.
    processes : int
        How many processes fit the sightlines, as in `measure_map`.
    cache_dir : path, optional
        Where finished tiles are kept, so that another call need not measure them again. It is
        not used if the weighting is a function, since a change to that would go unseen.
    reading : dict, optional
        Settings under ``data`` for every tile, such as ``{"rest_frequency": "5.76GHz"}``.

    Returns
    -------
    SurveyResult
    """
    recipe = recipe_or_default(recipe)
    check_survey_recipe(recipe)
    config = with_terms(SightlinesConfig(target_error), models, joint, covariates)
    config = checked(replace(config, reject=reject), "survey")
    check_model_terms(config)
    paths = paths_of(tiles, "Give the tiles as a path, a pattern or a list of paths.")
    try:
        data = checked(DataConfig(path=paths, **reading or {}), "data")
    except TypeError:
        raise YPlusError(f"reading is {reading!r}. Its keys are those that read takes.") from None
    require(
        hii_regions is not None
        or (gas == "all" and not needs_hii_regions([*config.models, *config.joint])),
        "gas and hii_distance need hii_regions.",
    )
    cache, tracer, weight_map = (
        None if path is None else paths_of([path], "cache_dir, align_on and weights are paths.")[0]
        for path in (cache_dir, align_on, weights)
    )
    with tempfile.TemporaryDirectory() as folder, using_processes(processes):
        scratch = Path(folder)
        field = FieldConfig(
            name="all" if region is None else "file",
            path=region_file(region, "region", scratch),
            gas=gas,
            hii_regions=region_file(hii_regions, "hii_regions", scratch),
        )
        settings = SurveySettings(
            data=data,
            field=checked(field, "field"),
            request=Request.of(recipe, align_on=tracer, weights=weight_map),
            target_error=config.target_error,
            store=TileStore.of(None if callable(recipe.weighting) else cache, scratch),
            scratch=scratch,
        )
        return SurveyResult(measure_tiles_together(settings, config), {})
