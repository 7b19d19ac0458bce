"""A decomposition from a table: ours, GaussPy+'s, ScousePy's, or any with a column mapping."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from yplus_study.config.schema import CatalogConfig
from yplus_study.core.arrays import IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import COLUMNS_USED, MATCHED_BY_POSITION
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.io.catalogs.components import Components, Measured
from yplus_study.io.catalogs.positions import positions_in
from yplus_study.io.formats.tables import InputColumn, InputTable, read_table
from yplus_study.io.sky.plane import footprint, sky_frame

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


def read_catalog_table(
    path: Path, observation: Spectra, config: CatalogConfig, notices: list[Notice]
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
    columns: dict[str, InputColumn], observation: Spectra, config: CatalogConfig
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
    table: InputTable, layout: dict[str, str], config: CatalogConfig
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
    config: CatalogConfig,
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
