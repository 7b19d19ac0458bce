"""From the settings of a run to its cleaned field and its catalogue, which a sweep's runs share."""

import functools
import gc
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from yplus_study.cleaning.clean import cleaning_settings
from yplus_study.config.schema import RunConfig
from yplus_study.core.catalog import Catalog
from yplus_study.core.memory import Same, remembered
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra, is_streamed
from yplus_study.decomposition.decompose import decomposition_settings
from yplus_study.io.files import input_files
from yplus_study.io.outputs.run_folder import PROVENANCE, RunFolder
from yplus_study.io.sky.continuum import with_continuum
from yplus_study.io.sky.field import Field, select_field
from yplus_study.io.spectra.read import read_observation
from yplus_study.stacking.prepare import needs_only_cleaning, prepare
from yplus_study.tracking.inputs import input_records, setting_records
from yplus_study.workflows.catalog_cache import cleaned_with_catalog
from yplus_study.workflows.catalogs import load_catalog
from yplus_study.workflows.compiling import compile_for
from yplus_study.workflows.demo import demo_observation


def read_field(config: RunConfig, folder: RunFolder) -> Field:
    """Read the configured field, and record the checksums of its files."""
    others = setting_records(config)

    def read() -> tuple[Field, dict[str, Any]]:
        if config.data.name == "demo":
            observation = demo_observation(config.data, config.seed)
        else:
            observation = read_observation(config.data)
        field = select_field(observation, config.field)
        return field, input_records(field, others)

    paths = input_files(config.data.path) if config.data.name == "file" else []
    dates = [(path.stat().st_size, path.stat().st_ctime_ns) for path in paths]
    seed = config.data.name == "demo" and config.seed
    field, records = remembered(
        "field", repr((config.data, config.field, paths, dates, seed, others)), read
    )
    folder.update(PROVENANCE, **records)
    return field


@functools.cache
def _load_last_library() -> None:
    """Import lmfit, and spare all that has been imported a search for cycles of half a second."""
    import_module("lmfit")
    gc.freeze()


def field_with_catalog(
    config: RunConfig, folder: RunFolder, recipe: Recipe
) -> tuple[Field, Catalog, list[str]]:
    """Return the field, cleaned and stacked, its catalogue, and the notes from reading that."""
    field = read_field(config, folder)
    compile_for(field.spectra, config.threads)
    # Now, while MLflow loads on the other core, so that the kernels then have both to themselves.
    _load_last_library()
    is_plain = needs_only_cleaning(field.spectra, recipe)
    # Several transitions are each measured on the way, which takes the whole recipe.
    cleaning = (
        Same(field),
        repr(cleaning_settings(recipe) if is_plain else (recipe, recipe.has_width_ratio)),
        config.continuum.path,
    )
    lines = (
        asdict(config.catalog),
        decomposition_settings(recipe),
        recipe.model_interlopers,
        recipe.is_helium,
    )

    def as_read() -> Spectra:
        return with_continuum(field, config.continuum.path)

    notes: list[str] = []
    if is_plain and is_streamed(field.spectra) and config.catalog.name == "fit":
        origin = repr(
            (
                config.data,
                config.field,
                folder.provenance["input_sha256"],
                folder.provenance["files"],
            )
        )
        cache = None if config.cache_dir is None else Path(config.cache_dir)
        spectra, catalog = remembered(
            "prepared",
            (cleaning, repr(lines)),
            lambda: cleaned_with_catalog(as_read(), recipe, cache, origin),
        )
    else:
        spectra = remembered("prepared", cleaning, lambda: prepare(as_read(), recipe))
        catalog, notes = remembered(
            "catalog",
            (Same(spectra), repr(lines)),
            lambda: load_catalog(
                replace(field, spectra=spectra), config.catalog, recipe, config.cache_dir
            ),
        )
    return replace(field, spectra=spectra), catalog, notes
