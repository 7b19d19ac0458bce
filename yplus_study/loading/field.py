"""From the settings of a run to its field, as it is read and as it is prepared."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from yplus_study.config.schema import RunConfig
from yplus_study.core.recipe import Recipe
from yplus_study.io.catalogs.sources import sources_in
from yplus_study.io.files import existing_file, input_files
from yplus_study.io.formats.tables import read_table
from yplus_study.io.outputs.run_folder import PROVENANCE
from yplus_study.io.sky.continuum import with_continuum
from yplus_study.io.sky.field import Field, select_field
from yplus_study.io.sky.images import read_image_values
from yplus_study.io.spectra.read import read_observation
from yplus_study.loading.catalog_cache import prepare_with_cache
from yplus_study.loading.catalogs import load_catalog
from yplus_study.loading.demo import demo_observation
from yplus_study.loading.sources import SourceStack
from yplus_study.loading.tracers import relative, with_weights
from yplus_study.pipeline import Prepared, prepare, preparing_settings
from yplus_study.running.context import RunContext
from yplus_study.tracking.inputs import RecordedField, input_records, setting_records


def read_field(config: RunConfig, context: RunContext) -> RecordedField:
    """Read the configured field, and record the checksums of its files in the run's folder."""
    others = setting_records(config)

    def read() -> RecordedField:
        if config.data.name == "demo":
            observation = demo_observation(config.data, config.seed)
        else:
            observation = read_observation(config.data)
        field = select_field(observation, config.field)
        return RecordedField(field, input_records(field, others))

    source: object = config.seed
    if config.data.name == "file":
        states = ((path, path.stat()) for path in input_files(config.data.path))
        source = [(path, state.st_size, state.st_ctime_ns) for path, state in states]
    found = context.held.read.for_inputs((config.data, config.field, source, others), read)
    context.folder.update(PROVENANCE, **found.records)
    return found


class PreparedField(NamedTuple):
    """A field with its prepared spectra. For a list of sources, it is their apertures."""

    field: Field
    prepared: Prepared
    stack: SourceStack | None = None


def prepare_field(config: RunConfig, context: RunContext, recipe: Recipe) -> PreparedField:
    """Read and `prepare` the configured field, with the catalogue and the weights it is given."""
    field, records = read_field(config, context)
    origin, catalog = (config.data, config.field, records), config.catalog

    def make() -> Prepared:
        spectra = with_continuum(field, config.continuum.path)
        if catalog.name != "fit":
            return prepare(spectra, recipe, partial(load_catalog, field, catalog, recipe))
        if config.cache_dir is None:
            return prepare(spectra, recipe)
        return prepare_with_cache(spectra, recipe, Path(config.cache_dir), origin)

    weight, stack = None, None
    if recipe.weighting == "map":
        path = str(config.weighting.path)
        weight = read_image_values(path, field.observation, "weighting.path")
    if catalog.name == "sources":
        table = read_table(existing_file(str(catalog.path), "catalog.path"))
        field = replace(field, spectra=with_continuum(field, config.continuum.path))
        stack = SourceStack(field, sources_in(table, field.observation, catalog), weight)
        field, prepared = stack.prepare(recipe)
    else:
        inputs = origin, catalog, preparing_settings(field.spectra, recipe)
        prepared = context.held.prepared.for_inputs(inputs, make)
    if weight is not None:
        prepared = with_weights(
            prepared, relative(weight[field.rows]), recipe, "The map of weighting.path"
        )
    return PreparedField(replace(field, spectra=prepared.spectra), prepared, stack)
