"""From the settings of a run to its field, as it is read and as it is prepared."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from yplus_study.config.schema import RunConfig
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import input_files
from yplus_study.io.outputs.run_folder import PROVENANCE
from yplus_study.io.sky.continuum import with_continuum
from yplus_study.io.sky.field import Field, select_field
from yplus_study.io.spectra.read import read_observation
from yplus_study.loading.catalog_cache import prepare_with_cache
from yplus_study.loading.catalogs import load_catalog
from yplus_study.loading.demo import demo_observation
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


def prepare_field(config: RunConfig, context: RunContext, recipe: Recipe) -> tuple[Field, Prepared]:
    """Read and `prepare` the configured field. The field is returned with its prepared spectra."""
    field, records = read_field(config, context)
    origin = config.data, config.field, records

    def make() -> Prepared:
        spectra = with_continuum(field, config.continuum.path)
        if config.catalog.name != "fit":
            return prepare(spectra, recipe, partial(load_catalog, field, config.catalog, recipe))
        if config.cache_dir is None:
            return prepare(spectra, recipe)
        return prepare_with_cache(spectra, recipe, Path(config.cache_dir), origin)

    inputs = origin, config.catalog, preparing_settings(field.spectra, recipe)
    prepared = context.held.prepared.for_inputs(inputs, make)
    return replace(field, spectra=prepared.spectra), prepared
