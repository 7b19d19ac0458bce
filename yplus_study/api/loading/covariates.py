"""The quantities that a map's y+ can be fitted against, at each spaxel of its field."""

import math
from collections.abc import Mapping

import numpy as np
from astropy.wcs.utils import proj_plane_pixel_area

from yplus_study.analysis.relations.relations import require_new_columns
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import require
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import unit_vectors
from yplus_study.io.outputs.map_products import MEANINGS
from yplus_study.io.sky.field import Field
from yplus_study.io.sky.images import SkyImage, filler_in, filler_notices, read_image_values
from yplus_study.io.sky.regions import inside_any


def covariate_values(
    field: Field, files: Mapping[str, str], notices: list[Notice]
) -> dict[str, tuple[FloatArray, str]]:
    """Return the value of each of ``map.covariates`` at each spaxel, and its unit."""
    require_new_columns(files, [*MEANINGS, "warnings"])
    observation, found = field.observation, {}
    for name, path in files.items():
        key = f"map.covariates.{name}"
        image = SkyImage.read(path, key, notices)
        if image.wcs is None or observation.header.wcs is None:
            values = read_image_values(path, observation, key, notices)[0][field.rows]
        else:
            size_deg = math.sqrt(proj_plane_pixel_area(observation.header.wcs))
            values = image.means(observation.positions[field.rows], size_deg)
        require(np.isfinite(values).any(), f"{key}: {path} does not cover the field.")
        notices += filler_notices(values, filler_in(values), image.description.name, "kept")
        found[name] = values, image.description.unit
    return found


def hii_distance_arcmin(field: Field) -> FloatArray | None:
    """Return each spaxel's distance from the edge of the nearest H II region in the cube.

    It is 0 inside a region. The result is None if there are no regions, or no sky coordinates.
    """
    from scipy.spatial import KDTree

    observation = field.observation
    inside = inside_any(field.hii_regions or (), len(observation))
    if observation.header.wcs is None or not inside.any():
        return None
    places = np.nan_to_num(unit_vectors(observation.positions))
    to_centre = np.degrees(KDTree(places[inside]).query(places[field.rows])[0])
    half_pixel = math.sqrt(proj_plane_pixel_area(observation.header.wcs)) / 2
    return np.asarray(60 * np.maximum(to_centre - half_pixel, 0))
