"""A catalogue from the table, the maps or the tracer that the ``catalog`` settings name."""

from yplus_study.config.schema import CatalogConfig
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.tracer import catalog_on_tracer
from yplus_study.io.catalogs.components import catalog_of
from yplus_study.io.catalogs.maps import read_catalog_maps
from yplus_study.io.catalogs.table import read_catalog_table
from yplus_study.io.files import existing_file
from yplus_study.io.sky.field import Field
from yplus_study.loading.tracers import read_tracer


def load_catalog(field: Field, config: CatalogConfig, recipe: Recipe, cleaned: Spectra) -> Catalog:
    """Read the catalogue of a field, whose spectra have been ``cleaned``."""
    if config.name == "tracer":
        path = existing_file(str(config.path), "catalog.path")
        tracer = read_tracer(path, field, recipe, config.velocity_unit)
        return catalog_on_tracer(cleaned, tracer, recipe)
    notes: list[str] = []
    if config.name == "maps":
        components = read_catalog_maps(config.maps, field.observation)
    else:
        path = existing_file(str(config.path), "catalog.path")
        components = read_catalog_table(path, field.observation, config, notes)
    pixel_numbers = field.observation.pixel_numbers[field.rows]
    return catalog_of(components, cleaned, pixel_numbers, config, recipe, notes)
