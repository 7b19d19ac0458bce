"""The velocities that another tracer gives to the spectra of a field, and its own spectra there."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import (
    NO_TRACER_RATIO,
    SPECTRAL_UNIT_ASSUMED,
    TRACER_UNIT_DIFFERS,
)
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Description, Spectra
from yplus_study.io.description import on_axis_of
from yplus_study.io.files import existing_file
from yplus_study.io.sky.field import Field
from yplus_study.io.sky.given import values_of
from yplus_study.io.sky.images import (
    filler_in,
    filler_notices,
    image_shape,
    nearest_pixels,
    read_image_values,
)
from yplus_study.io.spectra.combine import intensity_scale, scaled
from yplus_study.io.spectra.read import read_observation
from yplus_study.io.spectra.smoothing import Beam, in_beam, on_grid_of
from yplus_study.measurement.pipeline import Prepared, prepare
from yplus_study.preparation.decomposition.any_line import has_sure_line, with_every_spectrum
from yplus_study.preparation.decomposition.tracer import Tracer
from yplus_study.preparation.field.findings import FieldFindings
from yplus_study.settings.groups import DataSettings
from yplus_study.settings.recipe import Recipe

_NO_VELOCITY = (
    "{} gives no velocity in the field. It is blank there, shows no line, or covers another part "
    "of the sky."
)


def tracer_from(
    given: Any, name: str, field: Field, recipe: Recipe, unit: str | None
) -> tuple[Tracer, Prepared | None]:
    """Return the tracer of a file or of an array, which a message calls ``name``.

    A map or a cube may be on any grid, and ``unit`` replaces that of a map. A cube also gives its
    own spectra at those of the field, with their lines.
    """
    observation, notices, cube = field.observation, list[Notice](), None
    has_ratio = False
    if not isinstance(given, str):
        return Tracer(values_of(given, name, observation, [], kms=True)[field.rows]), None
    path = existing_file(given, name)
    if math.prod(image_shape(path)[:-2]) == 1:
        centre, described = _read_map(path, field, unit, notices)
    else:
        require(unit is None, f"catalog.velocity_unit is for a map, and {path} is a cube.")
        cube, described, has_ratio = _read_cube(path, field, recipe, notices)
        centre = np.full(len(observation), np.nan)
        borrows = cube.catalog.from_neighbours
        centre[field.rows] = np.where(
            False if borrows is None else borrows, np.nan, cube.catalog.centre_kms
        )
    centre = on_axis_of(observation, centre, described, notices)[field.rows]
    require(np.isfinite(centre).any(), _NO_VELOCITY.format(path))
    tracer = Tracer(centre, cube.catalog.peak if cube else None, tuple(notices))
    return tracer, cube if has_ratio else None


def tracer_cube_in(given: Any, name: str) -> Description | None:
    """Return what a tracer says of itself, if it is a cube, which has intensities and a beam."""
    if not isinstance(given, str):
        return None
    path = existing_file(given, name)
    is_cube = math.prod(image_shape(path)[:-2]) > 1
    return read_observation(DataSettings(path=[str(path)])).description if is_cube else None


def _read_map(
    path: Path, field: Field, unit: str | None, notices: list[Notice]
) -> tuple[FloatArray, Description]:
    centre, given = read_image_values(str(path), field.observation, "The tracer", notices)
    filler = filler_in(centre[field.rows])
    notices += filler_notices(centre[field.rows], filler, path.name, "blanked")
    centre = np.where(centre == filler, np.nan, centre)
    if not (unit := unit or given.unit) and _lie_in_band(centre[field.rows], field):
        unit = "km/s"
        notices.append(
            SPECTRAL_UNIT_ASSUMED(name=path.name, unit="km/s", key="catalog.velocity_unit")
        )
    return centre, replace(given, unit=unit)


def _read_cube(
    path: Path, field: Field, recipe: Recipe, notices: list[Notice]
) -> tuple[Prepared, Description, bool]:
    """Find the lines of a cube at each spectrum of a field, in the field's beam if that is wider.

    The notices of the result's catalogue are those that matter only to a ratio to the tracer. The
    last result says whether the beams allow such a ratio.
    """
    observation, cube = field.observation, read_observation(DataSettings(path=[str(path)]))
    assert cube.header.grid_shape is not None
    notices += [notice.about(path.name) for notice in cube.header.notices]
    pixel = nearest_pixels(
        path, cube.header.wcs, cube.header.grid_shape, observation, any_grid=True
    )[field.rows]
    require(np.any(pixel >= 0), _NO_VELOCITY.format(path))
    of_ratio: list[Notice] = []
    # For y+, the tracer gives only velocities, which need no common beam.
    beam = None if recipe.quantity.is_ratio else Beam.of(observation)
    smoothed = in_beam(cube, beam) if observation.header.has_positions else cube
    if smoothed is not cube:
        spectra, index = on_grid_of(cube, observation, beam).take(field.rows), np.arange(len(pixel))
        notices += smoothed.header.notices[-1:]
    else:
        rows, index = np.unique(np.maximum(pixel, 0), return_inverse=True)
        spectra = cube.take(rows)
    factor, unit = _scale(smoothed, observation, of_ratio)
    plain = replace(recipe, method="average_only", exclude_kms=None, transitions=None, element="H")
    spectra, catalog, _ = prepare(spectra, plain)
    spectra = replace(
        scaled(spectra.view(index), factor, unit), x=field.spectra.x, y=field.spectra.y
    )
    catalog, scale = catalog.take(index), np.where(pixel >= 0, factor, np.nan)
    centre_kms = np.where(pixel >= 0, catalog.centre_kms, np.nan)
    catalog = replace(
        catalog, centre_kms=centre_kms, peak=scale * catalog.peak, rms=scale * catalog.rms
    )
    if not recipe.quantity.is_ratio and has_sure_line(catalog, spectra).any():
        catalog = with_every_spectrum(catalog, spectra, plain)
    found = Prepared(spectra, replace(catalog, notices=tuple(of_ratio)), FieldFindings())
    given = Beam.of(smoothed)
    has_other_beam = beam and given and (beam.is_finer_than(given) or given.is_finer_than(beam))
    if has_other_beam:
        notices.append(NO_TRACER_RATIO("beams"))
    return found, replace(cube.description, unit="km/s"), not has_other_beam


def _scale(cube: Spectra, target: Spectra, notices: list[Notice]) -> tuple[float, str]:
    """Return the factor that takes a tracer to the data's unit if any does, and the unit it has."""
    try:
        factor = intensity_scale(cube, target.description, notices)
    except YPlusError:
        before, after = (
            f"{x.unit or 'no unit'} {x.description.scale}".strip() for x in (cube, target)
        )
        notices.append(TRACER_UNIT_DIFFERS(name=cube.label, before=before, after=after))
        return 1.0, cube.unit
    return factor, target.unit


def _lie_in_band(velocity_kms: FloatArray, field: Field) -> bool:
    """Whether nearly all the known values do, as those in m/s would not."""
    low, high = field.spectra.velocity_range_kms
    inside = np.sum((velocity_kms > low) & (velocity_kms < high))
    return bool(inside > 0.9 * np.isfinite(velocity_kms).sum())
