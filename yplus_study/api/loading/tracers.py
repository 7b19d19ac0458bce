"""The velocities that another tracer gives to the spectra of a field."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from yplus_study.api.loading.on_the_sky import expanded, values_of
from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import TRACER_UNIT_ASSUMED, TRACER_ZEROS
from yplus_study.core.notices import Notice
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import existing_file
from yplus_study.io.formats.fits_axes import velocity_frame
from yplus_study.io.formats.units import kms_per
from yplus_study.io.sky.field import Field
from yplus_study.io.sky.images import image_header, nearest_pixels, read_map
from yplus_study.io.spectra.frames import on_axis_of
from yplus_study.io.spectra.read import read_observation
from yplus_study.measurement.pipeline import prepare
from yplus_study.preparation.decomposition.tracer import Tracer

#: A map of velocities in which more than this share is exactly 0 probably has 0 for its blanks.
_MOST_ZEROS = 0.1


def tracer_from(given: Any, name: str, field: Field, recipe: Recipe, unit: str | None) -> Tracer:
    """Return the tracer of a file or of an array, which a message calls ``name``."""
    if isinstance(given, str | os.PathLike):
        return _read_tracer(existing_file(expanded(given), name), field, recipe, unit)
    return Tracer(values_of(given, field.observation, name, kms=True)[field.rows])


def _read_tracer(path: Path, field: Field, recipe: Recipe, unit: str | None) -> Tracer:
    """Read a map of velocities, or find the lines of a cube, at each spectrum of a field.

    Either may be on any grid, and gives its nearest pixel. ``unit`` replaces that of a map.
    """
    observation, notices, peak = field.observation, list[Notice](), None
    header, n_planes = image_header(path)
    if n_planes == 1:
        (centre,), unit_of_map = read_map(path, observation, any_grid=True)
        if not (unit := unit or unit_of_map) and _lie_in_band(centre[field.rows], field):
            unit = "km/s"
            notices.append(TRACER_UNIT_ASSUMED(name=path.name))
        centre *= kms_per(unit, str(path), "its BUNIT or catalog.velocity_unit")
        frame, convention = velocity_frame("", header.text("SPECSYS")), ""
        if np.isfinite(centre).all() and _MOST_ZEROS < np.mean(centre[field.rows] == 0) < 1:
            notices.append(TRACER_ZEROS(share=np.mean(centre[field.rows] == 0), name=path.name))
    else:
        require(unit is None, f"catalog.velocity_unit is for a map, and {path} is a cube.")
        cube = read_observation(DataConfig(path=[str(path)]))
        assert cube.grid_shape is not None
        pixel = nearest_pixels(path, cube.wcs, cube.grid_shape, observation, any_grid=True)
        rows = np.flatnonzero(np.isin(cube.pixel_numbers, pixel[field.rows]))
        # The last place is for the spectra that lie off the cube.
        lines = np.full((2, np.prod(cube.grid_shape) + 1), np.nan)
        if len(rows):
            plain = replace(recipe, method="average_only", exclude_kms=None, transitions=None)
            found = prepare(cube.spectra.take(rows), plain).catalog
            lines[:, cube.pixel_numbers[rows]] = found.centre_kms, found.peak
        centre, peak = lines[0, pixel], lines[1, pixel[field.rows]]
        frame, convention = cube.velocity_frame, cube.spectra.convention
    centre = on_axis_of(observation, centre, frame, convention, notices)[field.rows]
    require(
        np.isfinite(centre).any(),
        f"{path} gives no velocity in the field. It is blank there, shows no line, or covers "
        "another part of the sky.",
    )
    return Tracer(centre, peak, tuple(notices))


def _lie_in_band(velocity_kms: FloatArray, field: Field) -> bool:
    """Whether nearly all the known values do, as those in m/s would not."""
    low, high = field.spectra.velocity_range_kms
    inside = np.sum((velocity_kms > low) & (velocity_kms < high))
    return bool(inside > 0.9 * np.isfinite(velocity_kms).sum())
