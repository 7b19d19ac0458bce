"""A whole survey, from Python."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from yplus_study.api.boundary import checked, public, recipe_or_default
from yplus_study.api.display import Shown, plotted
from yplus_study.api.inputs import PathLike, paths_of
from yplus_study.config.checks import check_survey_recipe
from yplus_study.config.schema import DataConfig, FieldConfig, SightlinesConfig
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import one_of
from yplus_study.io.outputs.tile_store import TileStore
from yplus_study.reporting.summaries import describe_ratio, survey_facts
from yplus_study.workflows import survey
from yplus_study.workflows.tile_job import SurveySettings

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

    def __init__(self, found: survey.Survey) -> None:
        self._found = found
        self.sightlines: Table = found.tables["sightlines"]
        self.components: Table = found.tables["components"]
        self.models: Table = found.tables["models"]
        self.tiles: Table = found.tables["tiles"]
        self.average: Table = found.tables["average"]
        self.warnings = tuple(found.summary["warnings"])

    def summary(self) -> dict[str, Any]:
        """Return the numbers of a survey's ``result.json``."""
        return dict(self._found.summary)

    def plot(
        self, *, ax: "Axes | None" = None, kind: str = "radius", style: str = "screen"
    ) -> "Figure":
        """Draw y+ against a quantity that was modelled, a map, or the survey's ``average``.

        The maps are ``longitude_latitude`` and ``longitude_velocity``. See `Result.plot`.
        """
        from yplus_study.reporting.average_figure import draw_spectrum
        from yplus_study.reporting.survey_figures import draw_positions, draw_relation

        found, others = self._found, ("longitude_latitude", "longitude_velocity", "average")
        kinds = ["radius", *(relation.against for relation in found.relations), *others]
        one_of(*dict.fromkeys(kinds))("kind", kind)

        def draw(panel: "Axes") -> None:
            if kind == "average":
                draw_spectrum(panel, found.whole)
            elif kind in others:
                draw_positions(panel, found.merged, kind.removeprefix("longitude_"))
            else:
                draw_relation(panel, found.merged, found.relations, kind)

        return plotted(draw, ax, style, (7.1, 4.0), found.summary["input"])

    def _described(self) -> tuple[str, Mapping[str, str]]:
        summary = self._found.summary
        return f"{summary['input']}: {describe_ratio(summary)}", survey_facts(summary)


@public
def measure_survey(
    tiles: PathLike | Sequence[PathLike],
    recipe: Recipe | None = None,
    *,
    hii_regions: PathLike | None = None,
    target_error: float = SightlinesConfig.target_error,
    models: Sequence[str] = ("radius",),
    cache_dir: PathLike | None = None,
    reading: Mapping[str, Any] | None = None,
) -> SurveyResult:
    """Measure every sightline of some tiles and model y+, as ``yplus survey`` does.

    The tiles are measured in turn, in this process. The command can spread them over a cluster.

    Parameters
    ----------
    tiles : path or list of paths
        FITS cubes, or a pattern such as ``tiles/*.fits``.
    recipe : Recipe, optional
        The settings.
    hii_regions : path, optional
        The WISE catalogue, a region file or a mask. Each region is then one sightline.
    target_error, models
        The settings ``survey.target_error`` and ``survey.models``.
    cache_dir : path, optional
        Where finished tiles are kept, so that another call need not measure them again.
    reading : dict, optional
        Settings under ``data`` for every tile, such as ``{"rest_frequency": "5.76GHz"}``.

    Returns
    -------
    SurveyResult
    """
    recipe = recipe_or_default(recipe)
    check_survey_recipe(recipe)
    config = checked(SightlinesConfig(target_error, models), "survey")  # type: ignore[arg-type]
    paths = paths_of(tiles, "Give the tiles as a path, a pattern or a list of paths.")
    try:
        data = checked(DataConfig(path=paths, **reading or {}), "data")
    except TypeError:
        raise YPlusError(f"reading is {reading!r}. Its keys are those that read takes.") from None
    regions, cache = (
        path and paths_of([path], "hii_regions and cache_dir are paths.")[0]
        for path in (hii_regions, cache_dir)
    )
    require(regions or "hii_distance" not in config.models, "hii_distance needs hii_regions.")
    with tempfile.TemporaryDirectory() as scratch:
        store = TileStore.of(cache, Path(scratch))
        field = FieldConfig(hii_regions=str(regions) if regions else None)
        settings = SurveySettings(data, field, recipe, config.target_error, store, Path(scratch))
        return SurveyResult(survey.measure_survey(settings, config.models, lambda progress: None))
