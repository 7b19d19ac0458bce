"""What a caller asks to have measured, and the one place where that is applied to a field.

The Python functions make a `Request` from their arguments, and the command makes one from its
config. From there on, runs, maps, checks and the tiles of surveys all take the same path.
"""

import dataclasses
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.api.boundary import checked, recipe_or_default
from yplus_study.api.held import Held
from yplus_study.api.loading.catalogs import load_catalog, prepare_with_cache, table_from
from yplus_study.api.loading.on_the_sky import values_of
from yplus_study.api.loading.sources import SourceStack
from yplus_study.api.loading.tracers import tracer_cube_in, tracer_from
from yplus_study.config.checks import config_notices
from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import CATALOG_FILES, CatalogConfig, InjectionConfig, RunConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import require
from yplus_study.core.header import Description
from yplus_study.core.notices import Notice
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import declared_in, idle_notices, values_in
from yplus_study.io.catalogs.sources import sources_in
from yplus_study.io.sky.field import Field, in_common_beam, with_continuum
from yplus_study.io.sky.images import SkyImage
from yplus_study.measurement.identity import require_one_line
from yplus_study.measurement.pipeline import (
    Prepared,
    examine,
    prepare,
    prepare_on_tracer,
    preparing_settings,
)

#: A sweep holds this many examined catalogues of a field.
_MOST_EXAMINED = 8


class Given(NamedTuple):
    """A path, an array or a table, and the argument or setting that a message should call it."""

    value: Any
    name: str


@dataclass(frozen=True)
class Request:
    """All that decides a measurement, apart from the field of spectra that it is made on.

    Attributes
    ----------
    recipe : Recipe
        The settings of the five stages.
    catalog : CatalogConfig
        Where the line of each spectrum comes from, and how that is read.
    lines : Given or None
        The table, the tracer or the list of sources, whichever ``catalog.name`` asks for.
    weights : Given or None
        The caller's own weights, which replace the recipe's weighting.
    continuum_path : str or None
        A map of the continuum.
    injection : InjectionConfig
        Any trials of injection and recovery.
    notices : tuple of Notice
        What was noticed about settings that a request does not hold, such as those of a map.
    """

    recipe: Recipe
    catalog: CatalogConfig = dataclasses.field(default_factory=CatalogConfig)
    lines: Given | None = None
    weights: Given | None = None
    continuum_path: str | None = None
    injection: InjectionConfig = dataclasses.field(default_factory=InjectionConfig)
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(
        cls,
        recipe: Recipe | None,
        *,
        catalog: Any = None,
        align_on: Any = None,
        weights: Any = None,
        sources: Any = None,
        aperture_arcsec: float | None = None,
        controls: int = 0,
    ) -> Self:
        """Make a request from the arguments that `yplus_study.measure` describes."""
        choices = {
            "table": Given(catalog, "catalog"),
            "tracer": Given(align_on, "align_on"),
            "sources": Given(sources, "sources"),
        }
        chosen = [kind for kind, given in choices.items() if given.value is not None]
        require(len(chosen) < 2, "Give only one of catalog, align_on and sources.")
        require(
            sources is not None or (aperture_arcsec is None and not controls),
            "aperture_arcsec and controls need sources.",
        )
        kind = chosen[0] if chosen else "fit"
        config = CatalogConfig(kind, aperture_arcsec=aperture_arcsec, controls=controls or 0)
        return cls(
            recipe_or_default(recipe),
            catalog=checked(config, "catalog"),
            lines=choices.get(kind),
            weights=None if weights is None else Given(weights, "weights"),
        )

    @classmethod
    def of_config(cls, config: RunConfig) -> Self:
        """Make a request from the settings of the command."""
        recipe, weights = recipe_of(config), Given(config.weighting.path, "weighting.path")
        lines = Given(config.catalog.path, "catalog.path")
        return cls(
            recipe,
            catalog=config.catalog,
            lines=lines if config.catalog.name in CATALOG_FILES else None,
            weights=weights if recipe.weighting == "map" else None,
            continuum_path=config.continuum.path,
            injection=config.injection,
            notices=tuple(config_notices(config)),
        )

    def setting_notices(self) -> list[Notice]:
        """Name each setting that was changed, but does nothing until another is."""
        values = values_in(self.recipe) | {"catalog": self.catalog.name}
        return [*self.notices, *idle_notices(declared_in(Recipe), values)]


class Reuse(NamedTuple):
    """Where an earlier `prepare` of the same field may be found: in memory, or in a folder.

    ``origin`` stands for the field's values. It holds the checksums of its files, and every setting
    with which those were read.
    """

    origin: object
    held: "Held[tuple[tuple[Prepared, Prepared | None], dict[Recipe, Prepared]]]"
    cache_dir: str | None


class PreparedField(NamedTuple):
    """A field with its prepared spectra. For a list of sources, the field is their apertures.

    ``weight`` is the caller's own for each spectrum of the observation, if the request has any.
    ``tracer`` holds a tracer's cube at the same spaxels.
    """

    field: Field
    prepared: Prepared
    stack: SourceStack | None
    weight: FloatArray | None
    examined: dict[Recipe, Prepared] | None = None
    tracer: Prepared | None = None

    def examined_for(self, recipe: Recipe) -> Prepared:
        """Return what `examine` makes of the spectra, which no weighting changes."""
        if self.examined is None or self.weight is not None:
            return examine(self.prepared, recipe)
        key = replace(recipe, weighting="noise", weighting_a=1.0, weighting_b=2.0, selection="all")
        if key not in self.examined:
            if len(self.examined) == _MOST_EXAMINED:
                del self.examined[next(iter(self.examined))]
            self.examined[key] = examine(self.prepared, recipe)
        return self.examined[key]


def prepare_field(
    field: Field, request: Request, reuse: Reuse | None = None, *, is_tile: bool = False
) -> PreparedField:
    """`prepare` a field, with the request's catalogue, tracer or sources, and with its weights.

    The weights of a tile keep their scale, so that its sums can be added to those of other tiles.
    """
    are_pointings = request.catalog.name == "sources" and field.observation.header.wcs is None
    require_one_line(field.spectra, request.recipe, may_be_tunings=are_pointings)
    field = in_common_beam(field, _second_inputs(request))
    if reuse:
        reuse = reuse._replace(origin=(reuse.origin, field.observation.header.beam_summary))
    field = with_continuum(field, request.continuum_path, request.recipe.continuum)
    stack, weight, examined, tracer = None, None, None, None
    if request.weights:
        notices = list(field.notices)
        weight = values_of(*request.weights, field.observation, notices)
        field = replace(field, notices=tuple(notices))
    if request.lines and request.catalog.name == "sources":
        sources = sources_in(table_from(*request.lines), field.observation, request.catalog)
        stack = SourceStack(field, sources)
        field, prepared = stack.prepare(stack.apertures, request.recipe)
    elif reuse:
        inputs = reuse.origin, request.catalog, preparing_settings(field.spectra, request.recipe)
        (prepared, tracer), examined = reuse.held.for_inputs(
            inputs, lambda: (_catalogued(field, request, reuse), {})
        )
    else:
        prepared, tracer = _catalogued(field, request, None)
    if weight is not None:
        prepared = with_weights(prepared, weight[field.rows], request, keeps_scale=is_tile)
    return PreparedField(
        replace(field, spectra=prepared.spectra), prepared, stack, weight, examined, tracer
    )


def _second_inputs(request: Request) -> list[Description]:
    """Describe the inputs whose intensities are compared with the data's."""
    found = []
    if request.continuum_path:
        found.append(SkyImage.read(request.continuum_path, "continuum.path", []).description)
    if request.lines and request.catalog.name == "tracer" and not request.recipe.quantity.is_ratio:
        found += filter(None, [tracer_cube_in(*request.lines)])
    return found


def with_weights(
    prepared: Prepared, weight: FloatArray, request: Request, *, keeps_scale: bool = False
) -> Prepared:
    """Give prepared spectra the values that they have in the request's weights."""
    assert request.weights is not None
    if not keeps_scale:
        # Over the largest, their squares are within range whatever their unit is.
        weight = weight / (np.max(weight, initial=0, where=np.isfinite(weight)) or 1)
    weight = np.nan_to_num(weight, posinf=-1)
    require(
        weight.any() and np.all(weight >= 0),
        f"{request.weights.name} must be finite, 0 or more, and not all 0 or blank in the field.",
    )
    require(request.recipe.selection == "all", "Your own weights need selection='all'.")
    return prepared._replace(catalog=replace(prepared.catalog, weight=weight))


def _catalogued(
    field: Field, request: Request, reuse: Reuse | None
) -> tuple[Prepared, Prepared | None]:
    """Return the prepared spectra of a field, and those of its tracer if that is a cube."""
    spectra, recipe, config = field.spectra, request.recipe, request.catalog
    if config.name == "fit":
        if reuse and reuse.cache_dir is not None:
            return prepare_with_cache(spectra, recipe, Path(reuse.cache_dir), reuse.origin), None
        return prepare(spectra, recipe), None
    value, name = request.lines or (None, "")
    if config.name == "tracer":
        tracer, cube = tracer_from(value, name, field, recipe, config.velocity_unit)
        return prepare_on_tracer(spectra, recipe, tracer), cube
    return prepare(spectra, recipe, partial(load_catalog, value, name, field, config, recipe)), None
