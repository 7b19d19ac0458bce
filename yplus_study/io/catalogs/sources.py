"""A list of sources to be stacked: where they are, their velocities, and their apertures."""

from typing import NamedTuple

import numpy as np
from astropy.coordinates import SkyCoord

from yplus_study.config.schema import CatalogConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.doppler import REDSHIFTED_KMS, velocity_of
from yplus_study.core.errors import require
from yplus_study.core.transitions import C_KMS
from yplus_study.io.catalogs.positions import positions_in
from yplus_study.io.formats.tables import InputColumn, InputTable, simplify
from yplus_study.io.formats.units import kms_per
from yplus_study.io.observation import Observation

_NAMES = {
    "lon": ("RA", "RAJ2000", "RAdeg", "RA_ICRS", "GLON", "GLong", "l", "lon"),
    "lat": ("Dec", "DEJ2000", "DecJ2000", "DEdeg", "DecDeg", "DE_ICRS", "GLAT", "b", "lat"),
    "x": ("x",),
    "y": ("y",),
    "centre": ("velocity", "vel", "v", "VLSR", "Vsys", "centre", "center", "centroid"),
    "redshift": ("redshift", "z", "zspec"),
    "aperture": ("aperture", "aperture_arcsec", "radius_arcsec"),
}
_ARCSEC_PER = {"": 1.0, "arcsec": 1.0, "arcmin": 60.0, "deg": 3600.0}


class Sources(NamedTuple):
    """Each source's position, its velocity on the data's axis, and its aperture's radius."""

    name: str
    positions: SkyCoord
    centre_kms: FloatArray
    radius_arcsec: FloatArray


def sources_in(table: InputTable, observation: Observation, config: CatalogConfig) -> Sources:
    """Read the columns that the settings name, or that are recognised by their own names."""
    require(
        observation.wcs is not None,
        f"Sources are stacked from a cube with sky coordinates, which {observation.label} is not.",
    )
    columns = {}
    for key, names in _NAMES.items():
        name = getattr(config.columns, key)
        if column := table.named(name, f"catalog.columns.{key}") if name else table.find(*names):
            columns[key] = column
    positions = _positions(table, columns, observation, config)
    radius = np.full(len(positions), config.aperture_arcsec or 0.0)
    if config.aperture_arcsec is None and (column := columns.get("aperture")):
        require(
            column.unit in _ARCSEC_PER and np.all(column.numbers() >= 0),
            f"{table.path}: {column.name!r} must be 0 or more, in arcsec, arcmin or deg.",
        )
        radius = column.numbers() * _ARCSEC_PER[column.unit]
    centre_kms = _velocities(table, columns, observation, config)
    return Sources(table.path.name, positions, centre_kms, radius)


def _positions(
    table: InputTable,
    columns: dict[str, InputColumn],
    observation: Observation,
    config: CatalogConfig,
) -> SkyCoord:
    if {"lon", "lat"} <= columns.keys() and not config.columns.x:
        usual = {"l": "galactic", "lon": observation.sky_frame}.get(simplify(columns["lon"].name))
        return positions_in(columns["lon"], columns["lat"], config.frame or usual)
    require(
        {"x", "y"} <= columns.keys(),
        f"{table.path} has no columns of positions. Name them with catalog.columns.lon and lat, or "
        f"catalog.columns.x and y. Its columns are: {table.names}.",
    )
    assert observation.wcs is not None
    return observation.wcs.pixel_to_world(
        *(columns[k].numbers() - config.first_pixel for k in "xy")
    )


def _velocities(
    table: InputTable,
    columns: dict[str, InputColumn],
    observation: Observation,
    config: CatalogConfig,
) -> FloatArray:
    if (column := columns.get("centre")) and not config.columns.redshift:
        unit = config.velocity_unit or column.unit or "km/s"
        return column.numbers() * kms_per(
            unit, f"{table.path}: {column.name}", "catalog.velocity_unit"
        )
    require(
        "redshift" in columns,
        f"{table.path} has no column of velocities or redshifts. Name one with "
        f"catalog.columns.centre or catalog.columns.redshift. Its columns are: {table.names}.",
    )
    # Catalogues write −1 or −99 for a redshift that is not known.
    redshift = np.where(columns["redshift"].numbers() > -0.5, columns["redshift"].numbers(), np.nan)
    convention = observation.spectra.convention
    require(
        convention or not np.any(C_KMS * redshift > REDSHIFTED_KMS),
        f"{observation.label} does not say whether its velocities are radio or optical, which "
        "redshifts need. Set +data.header.CTYPE3=VRAD or VOPT.",
    )
    return velocity_of(redshift, convention)
