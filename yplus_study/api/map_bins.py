"""From ``map`` settings to the bins of a field, and to what their y+ is fitted against."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs.utils import proj_plane_pixel_area

from yplus_study.analysis.parts.adaptive import adaptive_bins
from yplus_study.analysis.parts.bins import Bins, balanced_edges, class_bins, region_bins
from yplus_study.analysis.parts.relations import require_new_columns
from yplus_study.analysis.parts.sightlines import distance_to_circles
from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.io.sky.field import Field, describe_position
from yplus_study.io.sky.given import regions_of
from yplus_study.io.sky.images import SkyImage, filler_in, filler_notices, read_image_values
from yplus_study.io.sky.regions import inside_any, kind_of_regions, read_wise
from yplus_study.measurement.result import Measurement
from yplus_study.settings.groups import FieldSettings, MapSettings
from yplus_study.settings.model import NamedInput
from yplus_study.store.part_tables import MEANINGS


def choose_bins(
    field: Field,
    whole: Measurement,
    config: MapSettings,
    distance: FloatArray | None,
    notices: list[Notice],
) -> Bins:
    """The bins, as numbers for the spectra of the field. ``distance`` is to an H II region."""
    observation, catalog = field.observation, whole.catalog
    if config.bins == "adaptive":
        target = getattr(config, whole.recipe.quantity.target)
        return adaptive_bins(field.spectra, whole, target, beam_pixels(observation))
    if config.bins == "regions":
        regions = field.hii_regions or ()
        if given_bins := NamedInput.of(config.path, "map.path"):
            regions = regions_of(*given_bins, observation, notices)
        bins = region_bins(regions, field.rows, len(observation))
        require(bins.names, "No region of map.path holds a spaxel of the field.")
        return bins

    usable = whole.weight > 0
    if config.bins == "rings":
        quantity = "Radius in the disc" if config.inclination_deg else "Distance from the centre"
        unit, values = "arcmin", _radii_arcmin(observation.positions[field.rows], config)
    elif config.bins == "image":
        path = str(config.path)
        values, given = read_image_values(path, observation, "map.path", notices)
        quantity, unit, values = given.name, given.unit, values[field.rows]
        notices += filler_notices(values, filler_in(values), given.name, "kept")
        require(np.isfinite(values[usable]).any(), f"map.path: {path} does not cover the field.")
    elif config.bins == "hii_distance":
        if distance is None:
            raise YPlusError("map.bins=hii_distance needs H II regions, and sky coordinates.")
        quantity, unit, values = "Distance to an H II region", "arcmin", distance
    elif config.bins == "velocity":
        quantity, unit = whole.names.fill("{Main} {V}"), "km/s"
        values = np.where(usable, catalog.centre_kms, np.nan)
    else:
        quantity, unit = whole.names.fill("{Main} peak"), whole.unit
        values = np.where(usable, catalog.peak, np.nan)
    snr = np.where(usable, catalog.peak, 0) / np.where(usable, catalog.rms, 1)
    if config.edges:
        edges = np.array(config.edges)
    elif config.bins == "image" and not whole.recipe.quantity.is_ratio:
        # The bins owe nothing to the line, so that those of several lines can be compared.
        edges = balanced_edges(values, np.ones(len(values)), config.n_bins)
    elif config.bins == "rings" and not whole.recipe.quantity.is_ratio:
        edges = np.linspace(0, np.nanmax(values[usable]), config.n_bins + 1)
    else:
        edges = balanced_edges(values, snr, config.n_bins)
    label = f"{quantity} ({unit})" if unit else quantity
    bins = replace(class_bins(label, values, edges, by_peak=config.bins == "intensity"), unit=unit)
    require(
        np.any(bins.number[usable] >= 0),
        f"map.edges holds no usable spaxel. {label} runs from {np.nanmin(values[usable]):.4g} to "
        f"{np.nanmax(values[usable]):.4g}.",
    )
    return bins


def _radii_arcmin(positions: SkyCoord, config: MapSettings) -> FloatArray:
    """The distance of each position from the centre, in the plane of an inclined disc."""
    assert config.centre is not None
    centre = SkyCoord(*config.centre, unit="deg", frame=config.frame)
    _require_frame(positions, config)
    if config.frame == "galactic":
        centre = centre.transform_to(positions.frame.replicate_without_data())
    positions = positions.transform_to(
        centre.frame.replicate_without_data(), merge_attributes=False
    )
    angle = centre.position_angle(positions).rad - math.radians(config.position_angle_deg)
    minor = np.sin(angle) / math.cos(math.radians(config.inclination_deg))
    return np.asarray(centre.separation(positions).arcmin * np.hypot(np.cos(angle), minor))


def _require_frame(positions: SkyCoord, config: MapSettings) -> None:
    """Refuse a centre that is far from the field, if its numbers suit it in another frame."""
    assert config.centre is not None
    other = "icrs" if config.frame == "galactic" else "galactic"
    given, in_other = (
        SkyCoord(*config.centre, unit="deg", frame=frame).separation(positions).deg
        for frame in (config.frame, other)
    )
    is_near = np.nanmin(in_other) < np.nanmax(in_other) - np.nanmin(in_other)
    require(
        not (is_near and np.nanmin(given) > np.nanmax(in_other)),
        f"map.centre is {describe_position(config.centre, config.frame)}, which is "
        f"{np.nanmin(given):.3g}° from the field. In another frame its numbers suit the field: set "
        f"map.frame={other}.",
    )


def describe_bins(config: MapSettings, bins: Bins, whole: Measurement) -> str:
    """Say what the bins are, in words that follow their number."""
    if config.bins == "adaptive":
        quantity = whole.recipe.quantity
        target = quantity.target_words.format(getattr(config, quantity.target))
        return (
            f"compact bins, each sized for {target} and no smaller than "
            "the beam (Cappellari & Copin 2003; Diehl & Statler 2006)"
        )
    if bins.edges is None:
        source = f" of {Path(config.path).name}" if isinstance(config.path, str) else ""
        return f"regions{source}, giving a spaxel that lies in several to the smallest"
    edges = ", ".join(f"{edge:.4g}" for edge in bins.edges)
    if config.bins == "rings":
        assert config.centre is not None
        centre = describe_position(config.centre, config.frame)
        if config.inclination_deg:
            centre += (
                f", inclined by {config.inclination_deg:g}° at a position angle of "
                f"{config.position_angle_deg:g}°"
            )
        return f"rings around {centre}, with edges at {edges} arcmin"
    name = {
        "velocity": whole.names.fill("{main} {V} (km/s)"),
        "intensity": f"{whole.names.main} peak" + (f" ({whole.unit})" if whole.unit else ""),
    }.get(config.bins, bins.quantity)
    return f"classes of {name}, with edges at {edges}"


def beam_pixels(observation: Spectra) -> float:
    """The beam's solid angle in pixels, or 1 if it is unknown."""
    if observation.header.beam_arcsec is None or observation.header.wcs is None:
        return 1.0
    beam = math.pi / (4 * math.log(2)) * (observation.header.beam_arcsec / 3600) ** 2
    return float(beam / proj_plane_pixel_area(observation.header.wcs))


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


def hii_circles(
    config: FieldSettings, cube: Spectra | None = None, inside: BoolArray | None = None
) -> FloatArray:
    """Return the H II regions as `distance_to_circles` takes them.

    Those of a catalogue are its own circles, in the cube or not. Any other shape is made of the
    spaxels of the cube that are ``inside`` it.
    """
    if isinstance(path := config.hii_regions, str) and kind_of_regions(Path(path)) == "table":
        wise = read_wise(Path(path), config.hii_classes)
        return np.column_stack([unit_vectors(wise.centres), wise.radius_deg])
    if cube is None:
        return np.empty((0, 4))
    half_pixel = math.sqrt(proj_plane_pixel_area(cube.header.wcs)) / 2
    return np.insert(unit_vectors(cube.positions[inside].galactic), 3, half_pixel, axis=1)


def hii_distance_arcmin(field: Field, config: FieldSettings) -> FloatArray | None:
    """Return each spaxel's distance from the edge of the nearest H II region, or 0 inside one.

    The result is None if there are no regions, or no sky coordinates.
    """
    cube = field.observation
    if cube.header.wcs is None or not field.hii_regions:
        return None
    circles = hii_circles(config, cube, inside_any(field.hii_regions, len(cube)))
    places = unit_vectors(cube.positions[field.rows].galactic)
    return distance_to_circles(places, circles) if len(circles) else None
