"""y+ across a field, from Python."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike, NDArray

from yplus_study.analysis.parts.bins import BinnedField, fit_parts
from yplus_study.analysis.parts.regression import Points
from yplus_study.analysis.parts.relations import (
    fit_relations,
    quantities_of,
    weighted_means,
    weighted_sums,
)
from yplus_study.analysis.parts.variation import (
    bin_points,
    bins_notices,
    bins_summary,
    target_notices,
)
from yplus_study.api.boundary import path_or_object, public, settings_from
from yplus_study.api.map_bins import (
    choose_bins,
    covariate_values,
    describe_bins,
    hii_distance_arcmin,
)
from yplus_study.api.measured_field import MeasuredField, measure_field
from yplus_study.api.measuring import Data
from yplus_study.api.part import PartResult
from yplus_study.api.result import PathLike, Result, SaveFigures
from yplus_study.core.arrays import BoolArray, in_unit
from yplus_study.core.errors import require, require_one_of
from yplus_study.core.notices import Notice
from yplus_study.core.parallel import side_by_side, using_processes
from yplus_study.io.sky.field import Field
from yplus_study.measurement.result import Measurement
from yplus_study.reporting.pages import parts_page
from yplus_study.reporting.paper_tables import write_bin_tables
from yplus_study.settings.groups import MapSettings
from yplus_study.settings.recipe import Recipe
from yplus_study.settings.terms import LOG, needs_hii_regions
from yplus_study.store.part_tables import (
    MapProducts,
    bin_table,
    covariate_column,
    map_files,
    model_table,
    with_integrals_first,
)
from yplus_study.store.run_folder import AVERAGE, CATALOG

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The figures that the page of a map shows.
_ON_THE_PAGE = "y_plus_map", "integral_map", "profile", "relations", "joint", "average"
_DEFAULT = MapSettings()


def _map_field(measured: MeasuredField) -> tuple[dict[str, Any], dict[str, Any]]:
    """Measure the bins of a field. Return the content of ``result.json``, and the data files."""
    field, whole, quantity = measured.field, measured.measurement, measured.asked.quantity
    config, notices = measured.settings.map, list[Notice]()
    require(
        field.observation.header.grid_shape,
        f"A map needs a cube, and {field.observation.label} is a list of spectra. Use plain yplus.",
    )
    # A fault that spoils the y+ of the whole field may leave most of its bins sound.
    has_lines = whole.fit.ratio or whole.fit.components
    require(has_lines or not quantity.is_ratio, " ".join(whole.warnings))
    maps = covariate_values(field, config.covariates, notices)
    distance = hii_distance_arcmin(field, measured.settings.field)
    if distance is not None:
        maps["hii_distance_arcmin"] = distance, "arcmin"
    require(
        distance is not None or not needs_hii_regions([*config.models, *config.joint]),
        "The term hii_distance needs H II regions, and the cube's sky coordinates.",
    )
    bins = choose_bins(field, whole, config, distance, notices)
    binned = fit_parts(field.spectra, whole, bins, measured.further)
    more, in_hii = _means_in_bins(binned, whole, field, maps)
    points = bin_points(binned, field.spectra, in_hii)
    more |= {"y_plus_err_expected": points.expected_error, "y_plus_shared": points.shared.mean}
    tracer = measured.further.tracer
    table = bin_table(binned, field, whole.names, more, tracer.spectra.unit if tracer else "")
    if not quantity.is_ratio:
        table = with_integrals_first(table)
    of_bins = bins_summary(binned, field.spectra, whole, points)
    of_bins |= _relations(table, points, config, notices) | {"bins_quantity": bins.quantity}
    of_bins |= {"bins": describe_bins(config, bins, whole)}
    notices += bins_notices(binned, quantity)
    if quantity.is_ratio and config.bins == "adaptive":
        notices += target_notices(binned, config.target_error)
    files = measured.files() | map_files(binned, table, field, whole)
    if of_bins["models"]:
        files["models.ecsv"] = model_table(of_bins["models"])
    return measured.summary(notices) | of_bins, files


def _means_in_bins(
    binned: BinnedField, whole: Measurement, field: Field, maps: Mapping[str, tuple[Any, str]]
) -> tuple[dict[str, Any], BoolArray]:
    """Return columns with the mean of some maps in each bin, and which bins are H II regions."""
    rows, n_bins = np.flatnonzero(binned.bins.number >= 0), len(binned.results)
    number, signal = binned.bins.number[rows], (whole.weight * whole.catalog.peak)[rows]
    signal = np.where(signal > 0, signal, 1e-12 * np.nanmax(signal, initial=1e-200))
    in_hii = np.zeros(len(field.rows)) if field.in_hii is None else field.in_hii
    values = np.column_stack([in_hii, *(values for values, _ in maps.values())])[rows]
    sums = weighted_sums(values, signal, number, n_bins)
    share, *means = weighted_means(sums, np.bincount(number, signal, n_bins).astype(float)).T
    columns: dict[str, Any] = {
        name: covariate_column(mean, name, unit)
        for (name, (_, unit)), mean in zip(maps.items(), means, strict=True)
    }
    if field.in_hii is not None:
        columns["gas"] = np.where(share > 0.5, "hii", "diffuse")
    lines = (result.summary.get("hydrogen", {}) for result in binned.results)
    columns["hydrogen_area"] = np.array([line.get("area") for line in lines], dtype=float)
    return columns, share > 0.5


def _relations(
    table: Table, points: Points, config: MapSettings, notices: list[Notice]
) -> dict[str, Any]:
    """Fit the terms that were asked for, and also any covariate and any quantity of classes."""
    others = [*config.covariates, *{"value"} & {*table.colnames}]
    quantities = dict.fromkeys(["value", f"{LOG}value"], np.full(len(table), np.nan))
    quantities |= quantities_of(dict(table.columns), points.in_hii, others)
    found = fit_relations(
        replace(points, quantities=quantities), [*config.models, *others], config.joint
    )
    # Too few bins for a slope that nobody asked for are no cause for a warning.
    asked = {key: model for key, model in found.single.items() if key[0] in config.models}
    notices += replace(found, single=asked).notices()
    return found.summary()


class MapResult(Result):
    """What `measure_map` found. As a `Result`, it has the numbers of the whole field.

    Its ``warnings`` are those of the whole field, and a count of the bins that have their own.
    """

    _facts = "bins"

    @classmethod
    def _of(cls, measured: MeasuredField) -> Self:
        summary, files = _map_field(measured)
        settings, of_the_run = measured.settings, measured.figure_saver(summary, files)
        shown = summary, files, measured.measurement.recipe, settings.style, settings.map
        figures = partial(_save_figures, of_the_run, partial(_save_map_figures, *shown))
        return cls(settings, summary, files, figures, measured.inputs)

    @cached_property
    def _products(self) -> MapProducts:
        return MapProducts.of(self._files)

    @property
    def whole(self) -> Result:
        """The measurement of the whole field."""
        return self._whole_field()

    @property
    def bins(self) -> Table:
        """A row for each bin, as in ``bins.ecsv``."""
        return self._file("bins.ecsv")

    @property
    def images(self) -> dict[str, NDArray[Any]]:
        """``Y_PLUS``, ``INTEGRAL``, ``BIN`` and the other images of the FITS map."""
        return self._products.images

    @property
    def wcs(self) -> Any:
        """The sky coordinates of the images, or None if the cube had none."""
        return self._products.wcs

    def bin(self, which: int | str) -> PartResult:
        """Return the fit of one bin, by its row or its name."""
        return self._part(which, self.bins)

    def write_page(self, path: PathLike) -> None:
        """Write a page on which the bins can be explored, as one HTML file that stands alone."""
        self._write_page(path)

    def _page(self, figures: Mapping[str, str]) -> str:
        figures = {name: image for name, image in figures.items() if name in _ON_THE_PAGE}
        given = {"bins": self.bins}, self._summary, self.recipe, self._parts
        return parts_page(*given, figures, self.images["BIN"])

    def _write_for_a_paper(self, folder: Path) -> None:
        super()._write_for_a_paper(folder)
        write_bin_tables(folder, self.bins, self._summary)

    def plot(  # type: ignore[override]
        self,
        *,
        ax: "Axes | None" = None,
        kind: str = "y_plus",
        style: str = "screen",
        label_bins: bool = False,
        bin: int | str | None = None,
    ) -> "Figure":
        """Draw the map of ``y_plus`` or of its ``error``, or the ``profile`` over the bins.

        Without a line ratio, they show the integral. ``kind`` may also be a term that y+ was fitted
        against, or ``joint:TERM`` for a term of the joint model with the others taken out.

        With ``bin``, a row or a name, it draws that bin's fit, as `PartResult.plot` does.

        Your own axes count pixels from the field's lower left corner. For a whole cube, make them
        with ``projection=result.wcs``. See `Result.plot` for the rest.
        """
        from yplus_study.reporting.figures.maps import draw_profile, profile_size, short_names
        from yplus_study.reporting.figures.relations import plot_relation, relation_kinds
        from yplus_study.reporting.figures.sky import draw_map, sky_axes
        from yplus_study.reporting.figures.style import plot_panel

        if bin is not None:
            return self.bin(bin).plot(ax=ax, kind=None if kind == "y_plus" else kind, style=style)
        require_one_of("kind", kind, ["y_plus", "error", "profile", *relation_kinds(self._summary)])
        if kind not in ("y_plus", "error", "profile"):
            return plot_relation({"bins": self.bins}, self._summary, kind, ax, style)
        catalog, summary = self.catalog, self._summary

        def draw(panel: "Axes") -> Any:
            if kind == "profile":
                return draw_profile(panel, self.bins, summary)
            names = short_names(self.bins) if label_bins else ()
            return draw_map(panel, kind == "error", self._products, catalog, summary, names=names)

        def on_the_sky(canvas: "Figure") -> Any:
            return sky_axes(canvas, self.wcs, (catalog["x"].min(), catalog["y"].min()))

        if kind == "profile":
            return plot_panel(draw, ax, style, profile_size(self.bins), summary["input"], summary)
        aspect = min((np.ptp(catalog["y"]) + 1) / (np.ptp(catalog["x"]) + 1), 1)
        size = 7.1, 5 * aspect + 1.5
        return plot_panel(draw, ax, style, size, summary["input"], summary, on_the_sky)


def _save_figures(of_the_run: SaveFigures, of_the_bins: SaveFigures, folder: Path) -> None:
    """Draw the run's own figures here, while a worker is busy with those of the bins."""
    side_by_side(partial(of_the_run, folder), partial(of_the_bins, folder))


def _save_map_figures(
    summary: Mapping[str, Any],
    files: Mapping[str, Any],
    recipe: Recipe,
    style: str,
    config: MapSettings,
    folder: Path,
) -> None:
    # matplotlib is slow to load.
    from yplus_study.reporting.figures.average import AveragePlotData
    from yplus_study.reporting.figures.maps import save_map_figures
    from yplus_study.reporting.figures.relations import save_relations
    from yplus_study.reporting.figures.style import styled

    with styled(style, summary):
        shown = AveragePlotData.of(files[AVERAGE], summary, recipe)
        save_map_figures(folder, MapProducts.of(files), files[CATALOG], shown, config)
        save_relations(folder, {"bins": files["bins.ecsv"]}, summary, summary["input"])


@public
def measure_map(
    data: Data,
    recipe: Recipe | None = None,
    *,
    velocity_kms: ArrayLike | None = None,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
    catalog: Any = None,
    align_on: Any = None,
    weights: Any = None,
    bins: Any = "adaptive",
    target_error: float = _DEFAULT.target_error,
    path: PathLike | None = None,
    centre: Any = None,
    frame: str = _DEFAULT.frame,
    edges: Sequence[float] | None = None,
    n_bins: int = _DEFAULT.n_bins,
    target_snr: float = _DEFAULT.target_snr,
    inclination_deg: float = _DEFAULT.inclination_deg,
    position_angle_deg: float = _DEFAULT.position_angle_deg,
    models: Sequence[str] = (),
    joint: Sequence[str] = (),
    covariates: Mapping[str, PathLike] | None = None,
    processes: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> MapResult:
    """Measure y+ in bins of a cube, and test whether it varies, as ``yplus map`` does.

    With ``Recipe(method="average_only")``, it measures the integral of any line instead.

    Parameters
    ----------
    data, recipe, velocity_kms, region, gas, hii_regions, catalog, align_on, weights, settings
        As for `measure`. An array has no beam and no sky coordinates, which some bins need.
    bins : str, regions or array
        ``adaptive``, ``regions``, ``rings``, ``intensity``, ``velocity``, ``hii_distance`` or
        ``image``. Or the bins themselves, as shapes of the ``regions`` package or an image that
        numbers them from 1.
    target_error, path, centre, frame, edges, n_bins
        The settings ``map.target_error``, ``map.path`` and so on. ``centre`` may be a SkyCoord.
    target_snr, inclination_deg, position_angle_deg, models, joint, covariates
        Likewise.
    processes : int
        How many processes fit the bins. The results are the same with any number.

    Returns
    -------
    MapResult
    """
    require(path is None or isinstance(path, str | os.PathLike), "path must name a file.")
    arguments = locals().copy()
    if hasattr(centre, "galactic"):
        frame = "galactic" if centre.frame.name == "galactic" else "icrs"
        sphere = centre.transform_to(frame).spherical
        arguments |= {"frame": frame, "centre": [sphere.lon.deg, sphere.lat.deg]}
    elif hasattr(centre, "unit"):
        arguments["centre"] = in_unit(centre, "deg", "centre")
    if not isinstance(bins, str):
        arguments |= {"bins": "regions", "path": path_or_object(bins, "bins")}
    elif hasattr(edges, "unit"):
        unit = {"rings": "arcmin", "hii_distance": "arcmin", "velocity": "km/s"}.get(bins)
        arguments["edges"] = in_unit(edges, unit, "edges") if unit else np.asarray(edges)
    with using_processes(processes):
        return MapResult._of(measure_field(settings_from("map", arguments, "map")))
