"""The velocities that another tracer gives to the spectra of a field."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from yplus_study.api.loading.on_the_sky import expanded, values_of
from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import TRACER_UNIT_ASSUMED
from yplus_study.core.notices import Notice
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import existing_file
from yplus_study.io.sky.field import Field
from yplus_study.io.sky.images import (
    filler_in,
    filler_notices,
    image_shape,
    nearest_pixels,
    read_image_values,
)
from yplus_study.io.spectra.read import read_observation
from yplus_study.measurement.pipeline import prepare
from yplus_study.preparation.decomposition.tracer import Tracer


def tracer_from(given: Any, name: str, field: Field, recipe: Recipe, unit: str | None) -> Tracer:
    """Return the tracer of a file or of an array, which a message calls ``name``."""
    if isinstance(given, str | os.PathLike):
        return _read_tracer(existing_file(expanded(given), name), field, recipe, unit)
    return Tracer(values_of(given, name, field.observation, [], kms=True)[field.rows])


def _read_tracer(path: Path, field: Field, recipe: Recipe, unit: str | None) -> Tracer:
    """Read a map of velocities, or find the lines of a cube, at each spectrum of a field.

    Either may be on any grid, and gives its nearest pixel. ``unit`` replaces that of a map.
    """
    observation, notices, peak = field.observation, list[Notice](), None
    if math.prod(image_shape(path)[:-2]) == 1:
        centre, given = read_image_values(str(path), observation, "The tracer", notices)
        filler = filler_in(centre[field.rows])
        notices += filler_notices(centre[field.rows], filler, path.name, "blanked")
        centre = np.where(centre == filler, np.nan, centre)
        if not (unit := unit or given.unit) and _lie_in_band(centre[field.rows], field):
            unit = "km/s"
            notices.append(TRACER_UNIT_ASSUMED(name=path.name))
        given = replace(given, unit=unit)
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
        given = replace(cube.description, unit="km/s")
        notices += [notice.about(path.name) for notice in cube.notices]
    centre = observation.on_axis(centre, given, notices)[field.rows]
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
