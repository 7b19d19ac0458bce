"""y+ across a field, from Python."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike, NDArray

from yplus_study.analysis.maps.bin_points import bin_points
from yplus_study.analysis.maps.measure_bins import BinnedField, measure_bins
from yplus_study.analysis.maps.summary import bins_notices, bins_summary, target_notices
from yplus_study.analysis.relations.regression import Points
from yplus_study.analysis.relations.relations import (
    fit_relations,
    quantities_of,
    weighted_means,
    weighted_sums,
)
from yplus_study.api.boundary import checked, public
from yplus_study.api.display import Shown, plotted, plotted_relation, relation_kinds
from yplus_study.api.inputs import PathLike, field_from, with_terms
from yplus_study.api.loading.bins import choose_bins, describe_bins
from yplus_study.api.loading.covariates import covariate_values, hii_distance_arcmin
from yplus_study.api.loading.on_the_sky import expanded, regions_of
from yplus_study.api.measured_field import MeasuredField, measure_field
from yplus_study.api.measuring import Data
from yplus_study.api.part import PartResult
from yplus_study.api.request import Request
from yplus_study.api.result import Result
from yplus_study.config.checks import check_model_terms
from yplus_study.config.schema import BinsConfig
from yplus_study.core.arrays import BoolArray, filled, in_unit
from yplus_study.core.errors import require
from yplus_study.core.model_terms import LOG, needs_hii_regions
from yplus_study.core.notice_kinds import TARGET_IGNORED
from yplus_study.core.notices import Notice
from yplus_study.core.processes import using_processes
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import declared_in, idle_notices, one_of, values_in
from yplus_study.io.files import write_text
from yplus_study.io.outputs.catalogues import covariate_column
from yplus_study.io.outputs.map_products import MapProducts, bin_table, with_integrals_first
from yplus_study.io.sky.field import Field
from yplus_study.measurement.result import Measurement
from yplus_study.reporting.pages.html import parts_page
from yplus_study.reporting.paper.methods_text import methods_text
from yplus_study.reporting.summaries import describe_ratio, map_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def map_field(measured: MeasuredField, config: BinsConfig) -> tuple[dict[str, Any], MapProducts]:
    """Measure the bins of a field. Return the content of ``result.json``, and the rest."""
    field, whole, quantity = measured.field, measured.measurement, measured.request.recipe.quantity
    require(
        field.observation.header.grid_shape,
        f"A map needs a cube, and {field.observation.label} is a list of spectra. Use plain yplus.",
    )
    # A fault that spoils the y+ of the whole field may leave most of its bins sound.
    has_lines = whole.fit.ratio or whole.fit.components
    require(has_lines or not quantity.is_ratio, " ".join(whole.warnings))
    settings = values_in(config, ("map",)) | values_in(whole.recipe)
    notices = idle_notices(declared_in(config, ("map",)), settings)
    maps, distance = covariate_values(field, config.covariates, notices), hii_distance_arcmin(field)
    if distance is not None:
        maps["hii_distance_arcmin"] = distance, "arcmin"
    require(
        distance is not None or not needs_hii_regions([*config.models, *config.joint]),
        "The term hii_distance needs H II regions that lie in the cube, and its sky coordinates.",
    )
    bins = choose_bins(field, whole, config, notices)
    binned = measure_bins(field.spectra, whole, bins, measured.further)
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
    if not quantity.is_ratio:
        if config.target_error != BinsConfig.target_error:
            notices.append(TARGET_IGNORED())
    elif config.bins == "adaptive":
        notices += target_notices(binned, config.target_error)
    return measured.summary(notices) | of_bins, MapProducts.of(binned, table, field, whole)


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
    table: Table, points: Points, config: BinsConfig, notices: list[Notice]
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


class MapResult(Shown):
    """What `measure_map` found.

    Attributes
    ----------
    whole : Result
        The measurement of the whole field.
    bins : Table
        A row for each bin, as in ``bins.ecsv``.
    images : dict of ndarray
        ``Y_PLUS``, ``INTEGRAL``, ``BIN`` and the other images of the FITS map.
    wcs : WCS or None
        Their sky coordinates.
    warnings : tuple of str
        Those of the whole field, and a count of the bins that have their own.
    """

    def __init__(
        self,
        whole: Result,
        summary: dict[str, Any],
        products: MapProducts,
        figures: Mapping[str, str],
    ) -> None:
        self.whole, self._summary, self._products, self._figures = whole, summary, products, figures
        self.bins: Table = products.table
        self.images: dict[str, NDArray[Any]] = products.images
        self.wcs = products.wcs
        self.warnings = tuple(summary["warnings"])

    def bin(self, which: int | str) -> PartResult:
        """Return the fit of one bin, by its row or its name."""
        return PartResult(which, self.bins, self._products.parts, self._summary, self.whole.recipe)

    def write_page(self, path: PathLike) -> None:
        """Write a page on which the bins can be explored, as one HTML file that stands alone."""
        given = {"bins": self.bins}, self._summary, self.whole.recipe, self._products.parts
        write_text(Path(expanded(path)), parts_page(*given, self._figures, self.images["BIN"]))

    def summary(self) -> dict[str, Any]:
        """Return the numbers of a map's ``result.json``."""
        return dict(self._summary)

    def methods(self) -> str:
        """Return a paragraph that describes the field and its bins, with its references."""
        return methods_text(self._summary, self.whole.recipe)

    def plot(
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
        from yplus_study.reporting.figures.sky import draw_map, sky_axes

        if bin is not None:
            return self.bin(bin).plot(ax=ax, kind=None if kind == "y_plus" else kind, style=style)
        one_of("y_plus", "error", "profile", *relation_kinds(self._summary))("kind", kind)
        if kind not in ("y_plus", "error", "profile"):
            return plotted_relation({"bins": self.bins}, self._summary, kind, ax, style)
        catalog, summary = self.whole.catalog, self._summary

        def draw(panel: "Axes") -> Any:
            if kind == "profile":
                return draw_profile(panel, self.bins, summary)
            names = short_names(self.bins) if label_bins else ()
            return draw_map(panel, kind == "error", self._products, catalog, summary, names=names)

        def on_the_sky(canvas: "Figure") -> Any:
            return sky_axes(canvas, self.wcs, (catalog["x"].min(), catalog["y"].min()))

        aspect = min((np.ptp(catalog["y"]) + 1) / (np.ptp(catalog["x"]) + 1), 1)
        size, axes = (
            (profile_size(self.bins), None)
            if kind == "profile"
            else ((7.1, 5 * aspect + 1.5), on_the_sky)
        )
        return plotted(draw, ax, style, size, summary["input"], summary, axes)

    def _described(self) -> tuple[str, Mapping[str, str]]:
        heading = [self._summary["input"], describe_ratio(self._summary)]
        return ": ".join(filter(None, heading)), map_facts(self._summary)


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
    target_error: float = BinsConfig.target_error,
    path: PathLike | None = None,
    centre: Any = None,
    frame: str = BinsConfig.frame,
    edges: Sequence[float] | None = None,
    n_bins: int = BinsConfig.n_bins,
    target_snr: float = BinsConfig.target_snr,
    inclination_deg: float = BinsConfig.inclination_deg,
    position_angle_deg: float = BinsConfig.position_angle_deg,
    models: Sequence[str] = (),
    joint: Sequence[str] = (),
    covariates: Mapping[str, PathLike] | None = None,
    processes: int = 1,
) -> MapResult:
    """Measure y+ in bins of a cube, and test whether it varies, as ``yplus map`` does.

    With ``Recipe(method="average_only")``, it measures the integral of any line instead.

    Parameters
    ----------
    data, recipe, velocity_kms, region, gas, hii_regions, catalog, align_on, weights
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
        How many processes fit the bins. With more than one, a script needs Python's usual guard,
        ``if __name__ == "__main__":``. The results are the same with any number.

    Returns
    -------
    MapResult
    """
    request = Request.of(recipe, catalog=catalog, align_on=align_on, weights=weights)
    require(path is None or isinstance(path, str | os.PathLike), "path must name a file.")
    if hasattr(centre, "galactic"):
        frame = "galactic" if centre.frame.name == "galactic" else "icrs"
        sphere = centre.transform_to(frame).spherical
        centre = [sphere.lon.deg, sphere.lat.deg]
    kind, limits = bins if isinstance(bins, str) else "regions", edges
    if hasattr(edges, "unit") and kind in ("rings", "velocity"):
        limits = in_unit(edges, "arcmin" if kind == "rings" else "km/s", "edges").tolist()
    lists: Any = [
        None if x is None else filled(x, "centre and edges").ravel().tolist()
        for x in (centre, limits)
    ]
    file = None if path is None else expanded(path)
    config = BinsConfig(kind, target_error, file, lists[0], frame, lists[1], n_bins)
    config.target_snr = target_snr
    config.inclination_deg, config.position_angle_deg = inclination_deg, position_angle_deg
    config = checked(with_terms(config, models, joint, covariates), "map")
    check_model_terms(config)
    require(kind != "rings" or config.centre, "bins='rings' needs a centre.")
    has_regions = not isinstance(bins, str) or hii_regions is not None
    needs_path = kind == "image" or (kind == "regions" and not has_regions)
    require(file or not needs_path, f"bins={kind!r} needs a path.")
    field = field_from(data, velocity_kms, region, gas, hii_regions)
    if not isinstance(bins, str):
        field = replace(field, hii_regions=regions_of(bins, field.observation, "bins", []))
    with using_processes(processes):
        measured = measure_field(field, request)
        return MapResult(Result._of(measured), *map_field(measured, config), {})
