"""From settings to prepared spectra: reading a field, and finding the line of each spectrum.

Runs, maps, checks and the tiles of surveys all take this path, from Python and from the command.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from yplus_study.api.catalogs import load_catalog, table_from
from yplus_study.api.demo import demo_observation
from yplus_study.api.sources import SourceStack
from yplus_study.api.tracers import tracer_cube_in, tracer_from
from yplus_study.core.arrays import FloatArray
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import REST_ASSUMED
from yplus_study.core.spectra import BARE_SPECTRA, Description, Spectra
from yplus_study.io.catalogs.sources import sources_in
from yplus_study.io.formats.units import refuse_counts
from yplus_study.io.sky.field import Field, in_common_beam, select_field, with_continuum
from yplus_study.io.sky.given import values_of
from yplus_study.io.sky.images import SkyImage
from yplus_study.io.spectra.read import read_object, read_observation
from yplus_study.measurement.identity import require_one_line
from yplus_study.measurement.pipeline import (
    Prepared,
    examine,
    prepare,
    prepare_on_tracer,
    preparing_settings,
)
from yplus_study.measurement.transitions.combining import names_its_lines
from yplus_study.settings.declaring import InMemory
from yplus_study.settings.model import Settings
from yplus_study.settings.recipe import Recipe
from yplus_study.store.cache import Memory, cached
from yplus_study.store.inputs import digest_of

#: A sweep holds this many examined catalogues of a field.
_MOST_EXAMINED = 8


def read_field(settings: Settings) -> Field:
    """Open the data that the settings name, and read the spectra of their field."""
    data = settings.data
    if data.name == "demo":
        observation = demo_observation(data, settings.recipe.seed or 0)
    elif not isinstance(data.path, InMemory):
        observation = read_observation(data)
    elif isinstance(spectra := data.path.value, Spectra):
        refuse_counts(spectra.unit, "The data")
        grid = (int(spectra.y.max()) + 1, int(spectra.x.max()) + 1) if spectra.y.any() else None
        grid = spectra.header.grid_shape or grid
        observation = spectra.with_header(kind=BARE_SPECTRA, grid_shape=grid)
    else:
        observation = read_object(data.path.value, data)
    return select_field(observation, settings.field)


class PreparedField(NamedTuple):
    """A field with its prepared spectra. For a list of sources, the field is their apertures.

    ``weight`` is the caller's own for each spectrum of the observation, if there are any.
    ``tracer`` holds a tracer's cube at the same spaxels.
    """

    field: Field
    prepared: Prepared
    stack: SourceStack | None
    weight: FloatArray | None
    tracer: Prepared | None
    examinations: Memory

    def examined(self, recipe: Recipe) -> Prepared:
        """Return what `examine` makes of the spectra, which no weighting of ours changes."""
        key = replace(recipe, weighting="noise", weighting_a=1.0, weighting_b=2.0, selection="all")
        make = partial(examine, self.prepared, recipe)
        return self.examinations.held("examined", key, make, _MOST_EXAMINED)


def prepare_field(
    field: Field,
    settings: Settings,
    memory: Memory | None = None,
    key: str = "",
    *,
    is_tile: bool = False,
) -> PreparedField:
    """`prepare` a field, with the settings' catalogue, tracer or sources, and with its weights.

    If ``key`` is the field's fingerprint, the work may be taken from a memory or from the cache.
    The weights of a tile keep their scale, so that its sums can be added to those of other tiles.
    """
    require(
        settings.recipe.quantity.is_ratio
        or names_its_lines(field.spectra, settings.recipe)
        or all(notice.kind != REST_ASSUMED for notice in field.notices),
        f"{field.observation.label} has a frequency axis and no rest frequency. Give that of your "
        "line in data.rest_frequency.",
    )
    are_pointings = settings.catalog.name == "sources" and field.observation.header.wcs is None
    require_one_line(field.spectra, settings.recipe, may_be_tunings=are_pointings)
    field = in_common_beam(field, _second_inputs(settings))
    field = with_continuum(field, settings.continuum_path, settings.recipe.continuum)
    stack, weight, tracer, examined = None, None, None, Memory()
    if settings.weights:
        notices = list(field.notices)
        weight = values_of(*settings.weights, field.observation, notices)
        field = replace(field, notices=tuple(notices))
    if settings.lines and settings.catalog.name == "sources":
        sources = sources_in(table_from(*settings.lines), field.observation, settings.catalog)
        stack = SourceStack(field, sources)
        field, prepared = stack.prepare(stack.apertures, settings.recipe)
    elif memory and key:
        early = preparing_settings(field.spectra, settings.recipe)
        key = digest_of(key, field.observation.header.beam_summary, early)
        (prepared, tracer), examined = memory.held(
            "prepared", key, lambda: (_catalogued(field, settings, key), Memory())
        )
    else:
        prepared, tracer = _catalogued(field, settings, "")
    if weight is not None:
        prepared = with_weights(prepared, weight[field.rows], settings, keeps_scale=is_tile)
        examined = Memory()
    return PreparedField(
        replace(field, spectra=prepared.spectra), prepared, stack, weight, tracer, examined
    )


def _second_inputs(settings: Settings) -> list[Description]:
    """Describe the inputs whose intensities are compared with the data's."""
    found = []
    if settings.continuum_path:
        found.append(SkyImage.read(settings.continuum_path, "continuum.path", []).description)
    if (
        settings.lines
        and settings.catalog.name == "tracer"
        and not settings.recipe.quantity.is_ratio
    ):
        found += filter(None, [tracer_cube_in(*settings.lines)])
    return found


def with_weights(
    prepared: Prepared, weight: FloatArray, settings: Settings, *, keeps_scale: bool = False
) -> Prepared:
    """Give prepared spectra the values that they have in the settings' weights."""
    assert settings.weights is not None
    if not keeps_scale:
        # Over the largest, their squares are within range whatever their unit is.
        weight = weight / (np.max(weight, initial=0, where=np.isfinite(weight)) or 1)
    weight = np.nan_to_num(weight, posinf=-1)
    require(
        weight.any() and np.all(weight >= 0),
        f"{settings.weights.name} must be finite, 0 or more, and not all 0 or blank in the field.",
    )
    return prepared._replace(catalog=replace(prepared.catalog, weight=weight))


def _catalogued(field: Field, settings: Settings, key: str) -> tuple[Prepared, Prepared | None]:
    """Return the prepared spectra of a field, and those of its tracer if that is a cube."""
    spectra, recipe, config = field.spectra, settings.recipe, settings.catalog
    if config.name == "fit":
        made: list[Prepared] = []

        def decompose() -> dict[str, Any]:
            made.append(prepare(spectra, recipe))
            return made[0].catalog.columns()

        folder = Path(settings.cache_dir) if key and settings.cache_dir else None
        columns = cached(folder, key, decompose)
        if made:
            return made[0], None
        catalog = Catalog(**columns, origin=Origin.DECOMPOSITION)
        return prepare(spectra, recipe, lambda _: catalog), None
    value, name = settings.lines or (None, "")
    if config.name == "tracer":
        tracer, cube = tracer_from(value, name, field, recipe, config.velocity_unit)
        return prepare_on_tracer(spectra, recipe, tracer), cube
    return prepare(spectra, recipe, partial(load_catalog, value, name, field, config, recipe)), None
