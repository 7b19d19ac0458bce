"""From ``catalog`` settings to the catalogue of a field."""

from pathlib import Path

from yplus_study.config.schema import CatalogConfig
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.decomposition.decompose import decompose
from yplus_study.io.catalogs.components import catalog_of
from yplus_study.io.catalogs.maps import read_catalog_maps
from yplus_study.io.catalogs.table import read_catalog_table
from yplus_study.io.files import existing_file
from yplus_study.io.sky.field import Field
from yplus_study.workflows.catalog_cache import cached_decomposition


def load_catalog(
    field: Field, config: CatalogConfig, recipe: Recipe, cache_dir: str | None
) -> tuple[Catalog, list[str]]:
    """The catalogue, and the assumptions that were made in reading it."""
    notes: list[str] = []
    if config.name == "fit":
        if cache_dir is None:
            return decompose(field.spectra, recipe), notes
        return cached_decomposition(field.spectra, recipe, Path(cache_dir)), notes
    if config.name == "maps":
        components = read_catalog_maps(config.maps, field.observation)
    else:
        path = existing_file(str(config.path), "catalog.path")
        components = read_catalog_table(path, field.observation, config, notes)
    pixel_numbers = field.observation.pixel_numbers[field.rows]
    return catalog_of(components, field.spectra, pixel_numbers, config, recipe, notes), notes
