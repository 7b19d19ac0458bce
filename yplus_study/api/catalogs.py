"""Catalogues that a caller gives as a table, a file or maps."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from yplus_study.core.arrays import FloatArray, IntArray, filled
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.io.catalogs.decompositions import (
    Components,
    Measured,
    catalog_of,
    read_catalog_maps,
    read_catalog_table,
)
from yplus_study.io.files import existing_file
from yplus_study.io.formats.tables import InputTable, astropy_table, read_table
from yplus_study.io.sky.field import Field
from yplus_study.settings.groups import CatalogSettings
from yplus_study.settings.recipe import Recipe

_NEEDED = "peak", "centre", "fwhm", "rms"


def load_catalog(
    given: Any, name: str, field: Field, config: CatalogSettings, recipe: Recipe, cleaned: Spectra
) -> Catalog:
    """Read the catalogue of a field whose spectra have been ``cleaned``.

    ``given`` is a table or its path, which a message calls ``name``. For maps, the config has them.
    """
    notices: list[Notice] = []
    if config.name == "maps":
        components = read_catalog_maps(config.maps, field.observation, notices)
    elif isinstance(given, str):
        path = existing_file(given, name)
        components = read_catalog_table(path, field.observation, config, notices)
    else:
        return _catalog_in_memory(given, field, recipe, cleaned)
    pixel_numbers = field.observation.pixel_numbers[field.rows]
    return catalog_of(components, cleaned, pixel_numbers, config, recipe, notices)


def _catalog_in_memory(table: Any, field: Field, recipe: Recipe, cleaned: Spectra) -> Catalog:
    """Read a table, a data frame or a dict of columns that has a row for each spectrum."""
    try:
        names = set(table.keys())
    except AttributeError:
        raise YPlusError("catalog must be a table, such as another result's catalog.") from None
    missing = [name for name in _NEEDED if name not in names]
    require(not missing, f"The catalogue has no column {', '.join(missing)}.")
    columns = {
        name: filled(table[name], f"The catalogue's {name}")
        for name in (*_NEEDED, "n_components", "from_neighbours", "x", "y")
        if name in names
    }
    rows, positions = _rows_in_field(columns, field), np.arange(len(cleaned))
    for name, pixel in (("x", cleaned.x), ("y", cleaned.y)):
        require(
            name not in names or np.array_equal(columns.pop(name)[rows], pixel),
            f"The catalogue's {name} is not that of the spectra, row by row.",
        )
    quantities = {
        name: Measured(values[rows], str(getattr(table[name], "unit", None) or ""))
        for name, values in columns.items()
    }
    components = Components("The catalogue", positions, quantities)
    return catalog_of(components, cleaned, positions, CatalogSettings(), recipe)


def table_from(sources: Any, name: str) -> InputTable:
    """Read a file, a table, a data frame or a dict of columns."""
    if isinstance(sources, str):
        return read_table(existing_file(sources, name))
    try:
        table = Table({key: sources[key] for key in sources.keys()})  # noqa: SIM118
    except (AttributeError, TypeError, ValueError):
        raise YPlusError("sources must be a path, or a table with columns of one length.") from None
    return astropy_table(Path("sources"), table)


def _rows_in_field(columns: dict[str, FloatArray], field: Field) -> IntArray:
    """Find the field's rows in a table of the field, of all the data, or of a larger part."""
    spectra, size = field.spectra, columns["peak"].size
    for name, values in columns.items():
        require(
            values.shape == (size,), f"The catalogue's {name} has {values.size} rows, not {size}."
        )
    if size == len(spectra):
        return np.arange(size)
    if size == len(field.observation):
        return field.rows
    rows = np.empty(0, dtype=np.int64)
    if {"x", "y"} <= columns.keys():
        rows = np.flatnonzero(np.isin(columns["x"] + 1j * columns["y"], spectra.x + 1j * spectra.y))
    require(len(rows) == len(spectra), f"The catalogue has {size} rows for {len(spectra)} spectra.")
    return rows
