"""A decomposition from FITS maps on the cube's grid. A map may have a plane per component."""

from dataclasses import asdict

import numpy as np

from yplus_study.config.schema import CatalogMaps
from yplus_study.core.errors import require
from yplus_study.io.catalogs.components import Components, Measured
from yplus_study.io.files import existing_file
from yplus_study.io.observation import Observation
from yplus_study.io.sky.images import read_map


def read_catalog_maps(paths: CatalogMaps, observation: Observation) -> Components:
    """The components of a set of maps."""
    maps = {
        key: read_map(existing_file(path, f"catalog.maps.{key}"), observation, any_grid=False)
        for key, path in asdict(paths).items()
        if path
    }
    n_planes = len(maps["peak"][0])
    pixel_numbers, rows = np.unique(observation.pixel_numbers, return_index=True)
    quantities = {}
    for key, (planes, unit) in maps.items():
        require(
            len(planes) == n_planes or (len(planes) == 1 and key in ("rms", "n_components")),
            f"catalog.maps.{key} has {len(planes)} planes and catalog.maps.peak has {n_planes}.",
        )
        quantities[key] = Measured(
            np.broadcast_to(planes[:, rows], (n_planes, len(rows))).ravel(), unit
        )
    return Components("catalog.maps", np.tile(pixel_numbers, n_planes), quantities)
