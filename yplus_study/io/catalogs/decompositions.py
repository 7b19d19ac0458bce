"""A user's Gaussian components as a catalogue: ours, GaussPy+'s, ScousePy's or any other."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import FWHM_PER_SIGMA, BoolArray, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import COLUMNS_USED, MATCHED_BY_POSITION, RMS_MEASURED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.io.description import on_axis_of
from yplus_study.io.files import existing_file
from yplus_study.io.formats.tables import InputColumn, InputTable, positions_in, read_table
from yplus_study.io.formats.units import intensity_factor, is_spectral_unit, kms_per
from yplus_study.io.sky.images import read_map
from yplus_study.io.sky.plane import footprint, sky_frame
from yplus_study.preparation.noise.rms import measure_rms
from yplus_study.settings.groups import CatalogMaps, CatalogSettings
from yplus_study.settings.recipe import Recipe

#: Column names by writer. A width is σ or FWHM by the writer's convention, never by a guess.
_GAUSSPY = {"peak": "amp", "centre": "VLSR", "sigma": "vel_disp", "x": "x_pos", "y": "y_pos"}
_SCOUSEPY = {"peak": "amplitude", "centre": "shift", "sigma": "width"}
#: GaussPy+ rounds every value to four decimals, positions in degrees included.
_GAUSSPY_DIGIT = 1e-4
_NAMES = {
    "x": ("x",),
    "y": ("y",),
    "lon": ("GLON", "GLong", "RA"),
    "lat": ("GLAT", "Dec"),
    "peak": ("peak",),
    "centre": ("centre", "center", "centroid"),
    "fwhm": ("fwhm",),
    "sigma": (),
    "rms": ("rms",),
    "n_components": ("n_components", "ncomps"),
    "from_neighbours": ("from_neighbours",),
}
#: A row belongs to a listed spectrum if it is this close, or within a tenth of the beam.
_MATCH_ARCSEC = 1.0


class Measured(NamedTuple):
    values: FloatArray
    unit: str


@dataclass(frozen=True)
class Components:
    """Gaussians, any number per spectrum. ``pixel`` is that of `Spectra.pixel_numbers`.

    ``quantities`` has peak, centre, and fwhm or sigma, and may have rms, n_components and
    from_neighbours.
    """

    source: str
    pixel: IntArray
    quantities: dict[str, Measured]


def catalog_of(
    components: Components,
    spectra: Spectra,
    spectrum_pixels: IntArray,
    config: CatalogSettings,
    recipe: Recipe,
    notices: Sequence[Notice] = (),
) -> Catalog:
    """The strongest component at each spectrum's pixel, within ``catalog.search_kms``."""
    peak, centre, fwhm = _lines(components, spectra, config)
    pixel_numbers, spectrum = np.unique(spectrum_pixels, return_inverse=True)
    owner = np.minimum(np.searchsorted(pixel_numbers, components.pixel), len(pixel_numbers) - 1)
    in_field = pixel_numbers[owner] == components.pixel
    require(
        in_field.any(), f"{components.source} has no row in the field. Check field and catalog."
    )

    declared = components.quantities.get("n_components", Measured(np.ones(len(peak)), "")).values
    declared = np.nan_to_num(np.clip(declared, 0, 1000))
    real = in_field & (declared > 0) & (peak > 0) & (fwhm > 0)
    real &= np.isfinite(peak) & np.isfinite(centre) & np.isfinite(fwhm)
    low, high = spectra.velocity_range_kms
    plausible = (centre >= low) & (centre <= high) & (fwhm < high - low)
    plausible &= fwhm > 0.1 * spectra.step_kms.min()
    require(
        np.sum(real & plausible) >= real.sum() / 2,
        f"{components.source}: most centroids or widths do not fit the band, {spectra.band}. "
        "Check catalog.velocity_unit, and that the catalogue is of these data.",
    )
    search = recipe.search_kms or (low, high)
    counted = real & plausible & (centre >= search[0]) & (centre <= search[1])

    count = np.zeros(len(pixel_numbers))
    np.maximum.at(count, owner[real], declared[real])
    count -= np.bincount(owner[real & ~counted], minlength=len(pixel_numbers))
    listed = np.bincount(owner[counted], minlength=len(pixel_numbers))
    count = np.where(listed > 0, np.maximum(count, listed), 0)

    def strongest(values: FloatArray, among: IntArray) -> FloatArray:
        # Written in order of rising peak, so that the strongest component's value stays.
        order = among[np.lexsort((np.nan_to_num(peak[among]), counted[among], owner[among]))]
        last = order[np.diff(owner[order], append=-1) != 0]
        out = np.full(len(pixel_numbers), np.nan)
        out[owner[last]] = values[last]
        return out[spectrum]

    if "rms" in components.quantities:
        rms = strongest(_intensity(components.quantities["rms"], spectra), np.flatnonzero(in_field))
    else:
        rms = measure_rms(spectra)
        notices = [*notices, RMS_MEASURED()]
    line = (strongest(values, np.flatnonzero(counted)) for values in (peak, centre, fwhm))
    peak, centre, fwhm = line
    # A table may give a line for a spectrum that is blank or constant in these data.
    rms = np.where(_varies(spectra), rms, np.nan)
    borrows = None
    if "from_neighbours" in components.quantities:
        marks = components.quantities["from_neighbours"].values
        borrows = strongest(marks, np.flatnonzero(counted)) > 0
    counts = count[spectrum].astype(np.int64)
    return Catalog(peak, centre, fwhm, rms, counts, from_neighbours=borrows, notices=tuple(notices))


def _varies(spectra: Spectra) -> BoolArray:
    varies = np.zeros(len(spectra), dtype=bool)
    for part, block in spectra.blocks(np.arange(len(varies)), "Checking for blanks"):
        finite = np.isfinite(block)
        high = block.max(axis=1, where=finite, initial=-np.inf)
        varies[part] = high > block.min(axis=1, where=finite, initial=np.inf)
    return varies


def _lines(
    components: Components, spectra: Spectra, config: CatalogSettings
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Peak in the data's unit, and centre and FWHM in km/s."""
    quantities = components.quantities

    def in_kms(key: str) -> FloatArray:
        unit = config.velocity_unit or quantities[key].unit or "km/s"
        factor = kms_per(unit, f"{components.source}: the {key}", "catalog.velocity_unit")
        return factor * quantities[key].values

    fwhm = in_kms("fwhm") if "fwhm" in quantities else FWHM_PER_SIGMA * in_kms("sigma")
    return _intensity(quantities["peak"], spectra), in_kms("centre"), fwhm


def _intensity(quantity: Measured, spectra: Spectra) -> FloatArray:
    return quantity.values * (intensity_factor(quantity.unit, spectra.unit) or 1.0)


def read_catalog_maps(
    paths: CatalogMaps, observation: Spectra, notices: list[Notice]
) -> Components:
    """The components of a set of maps."""
    maps = {
        key: read_map(
            existing_file(path, f"catalog.maps.{key}"), observation, notices, any_grid=False
        )
        for key, path in asdict(paths).items()
        if path
    }
    n_planes = len(maps["peak"][0])
    pixel_numbers, rows = np.unique(observation.pixel_numbers, return_index=True)
    quantities = {}
    for key, (planes, given) in maps.items():
        unit = given.unit
        if key == "centre" and is_spectral_unit(unit):
            planes, unit = on_axis_of(observation, planes, given, notices), "km/s"
        require(
            len(planes) == n_planes or (len(planes) == 1 and key in ("rms", "n_components")),
            f"catalog.maps.{key} has {len(planes)} planes and catalog.maps.peak has {n_planes}.",
        )
        quantities[key] = Measured(
            np.broadcast_to(planes[:, rows], (n_planes, len(rows))).ravel(), unit
        )
    return Components("catalog.maps", np.tile(pixel_numbers, n_planes), quantities)


def read_catalog_table(
    path: Path, observation: Spectra, config: CatalogSettings, notices: list[Notice]
) -> Components:
    """The components of a table, each with the pixel of its spectrum."""
    table = read_table(path)
    layout = next((x for x in (_GAUSSPY, _SCOUSEPY) if all(map(table.find, x.values()))), {})
    columns = _columns(table, layout, config)
    notices.append(COLUMNS_USED(name=path.name, columns=[x.name for x in columns.values()]))
    is_gausspy = layout is _GAUSSPY
    if is_gausspy and _has_spectrum_pixels(columns, observation, config):
        pixel = _by_pixel(table, columns, observation, config.first_pixel)
    else:
        pixel = _pixel_numbers(table, columns, observation, config, is_gausspy, notices)
    quantities = {
        key: Measured(column.numbers(), column.unit)
        for key, column in columns.items()
        if key not in ("x", "y", "lon", "lat")
    }
    if is_gausspy and "sigma" in quantities:
        # It is a width in channels times their step, which is negative on a descending axis.
        quantities["sigma"] = quantities["sigma"]._replace(values=abs(quantities["sigma"].values))
    # With under 20 units in its last digit, a rounded rms would change a weight by over 5 %.
    if (
        is_gausspy
        and "rms" in quantities
        and np.any(quantities["rms"].values < 20 * _GAUSSPY_DIGIT)
    ):
        del quantities["rms"]
    return Components(str(path), pixel, quantities)


def _has_spectrum_pixels(
    columns: dict[str, InputColumn], observation: Spectra, config: CatalogSettings
) -> bool:
    """Whether GaussPy+'s pixels are this cube's. Its rounded positions may be a few pixels off."""
    if (
        config.match != "auto"
        or observation.header.wcs is None
        or not {"lon", "lat"} <= columns.keys()
    ):
        return False
    x, y = (columns[key].numbers() - config.first_pixel for key in "xy")
    of_pixels = (
        observation.header.wcs.pixel_to_world(x, y).transform_to(sky_frame(observation)).spherical
    )
    lon = (columns["lon"].numbers() - of_pixels.lon.deg + 180) % 360 - 180
    return bool(
        np.all(np.hypot(lon, columns["lat"].numbers() - of_pixels.lat.deg) < _GAUSSPY_DIGIT)
    )


def _columns(
    table: InputTable, layout: dict[str, str], config: CatalogSettings
) -> dict[str, InputColumn]:
    mapping = {key: name for key, name in asdict(config.columns).items() if name}
    columns = {key: table.named(name, f"catalog.columns.{key}") for key, name in mapping.items()}
    for key, names in _NAMES.items():
        if key in columns or (key in ("fwhm", "sigma") and {"fwhm", "sigma"} & columns.keys()):
            continue
        if column := table.find(*([layout[key]] if key in layout else names)):
            columns[key] = column
    for key in ("peak", "centre", "fwhm"):
        require(
            key in columns or (key == "fwhm" and "sigma" in columns),
            f"{table.path} has no column for the {key}. Name it with catalog.columns.{key}"
            + (" (or catalog.columns.sigma)" if key == "fwhm" else "")
            + f". Its columns are: {table.names}.",
        )
    return columns


def _pixel_numbers(
    table: InputTable,
    columns: dict[str, InputColumn],
    observation: Spectra,
    config: CatalogSettings,
    in_frame_of_line: bool,
    notices: list[Notice],
) -> IntArray:
    """Each row's `Spectra.pixel_numbers` value, or −1 for a position that is off the data."""
    has_pixels = "x" in columns and ("y" in columns or observation.header.grid_shape is None)
    has_sky = {"lon", "lat"} <= columns.keys()
    use_pixels = has_pixels and config.match != "sky"
    use_sky = (
        has_sky and config.match != "pixel" and (observation.header.has_positions or not use_pixels)
    )
    require(
        use_pixels or use_sky,
        f"{table.path} has no columns for catalog.match={config.match}. Name them with "
        f"catalog.columns.x and y, or catalog.columns.lon and lat. Its columns are: {table.names}.",
    )
    if not use_sky or (use_pixels and observation.header.grid_shape is None):
        return _by_pixel(table, columns, observation, config.first_pixel)
    pixel = _by_position(table, columns, observation, config.frame)
    if in_frame_of_line and not config.frame and not np.any(pixel >= 0):
        # GaussPy+ calls its positions GLON and GLAT, whatever the frame of the cube.
        pixel = _by_position(table, columns, observation, sky_frame(observation))
    require(
        np.any(pixel >= 0),
        f"No position in {table.path} is on {observation.label}, which covers "
        f"{footprint(observation)}. Check catalog.frame, or use catalog.match=pixel.",
    )
    if use_pixels:
        x, y = (columns[key].numbers() - config.first_pixel for key in "xy")
        if np.any(observation.pixel_number(x, y) != pixel):
            notices.append(MATCHED_BY_POSITION(name=table.path.name))
    return pixel


def _by_pixel(
    table: InputTable, columns: dict[str, InputColumn], observation: Spectra, first_pixel: int
) -> IntArray:
    x = columns["x"].numbers() - first_pixel
    y = np.zeros(len(x))
    if "y" in columns:
        y = columns["y"].numbers() - first_pixel
    pixel = observation.pixel_number(x, y)
    bad = np.flatnonzero((pixel < 0) | (x != np.round(x)) | (y != np.round(y)))
    if len(bad):
        ny, nx = observation.header.grid_shape or (1, len(observation))
        raise YPlusError(
            f"{table.path}: row {bad[0] + 1} is at pixel ({x[bad[0]]:g}, {y[bad[0]]:g}), counted "
            f"from 0, and {observation.label} has {nx} × {ny}. Check that the table belongs to "
            "these data, and catalog.first_pixel and catalog.columns."
        )
    return pixel


def _by_position(
    table: InputTable, columns: dict[str, InputColumn], observation: Spectra, frame: Any
) -> IntArray:
    positions = positions_in(columns["lon"], columns["lat"], frame)
    if observation.header.wcs is not None:
        return observation.pixel_number(*observation.header.wcs.world_to_pixel(positions))

    from scipy.spatial import KDTree

    vectors = unit_vectors(
        positions.transform_to(observation.positions.frame.replicate_without_data())
    )
    distance, nearest = KDTree(np.nan_to_num(observation.directions)).query(vectors, k=[1, 2])
    close = np.degrees(distance) * 3600 < max(
        _MATCH_ARCSEC, (observation.header.beam_arcsec or 0) / 10
    )
    require(
        not close[:, 1].any(),
        f"{observation.label} has several spectra at one position, so {table.path} must give "
        "each one's row number as x.",
    )
    return np.where(close[:, 0], nearest[:, 0], -1)
