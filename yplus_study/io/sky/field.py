"""The part of an observation that a run is about."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import FIELD_UNDER_A_PIXEL, SMOOTHED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import BARE_SPECTRA, Description, Spectra
from yplus_study.io.description import bring_onto
from yplus_study.io.files import existing_file
from yplus_study.io.sky.given import regions_of
from yplus_study.io.sky.images import filler_in, filler_notices, nearest_pixels, read_planes
from yplus_study.io.sky.plane import footprint, spaxel_holding
from yplus_study.io.sky.regions import inside_any
from yplus_study.io.spectra.smoothing import Beam, common_beam, in_beam, kernel_between
from yplus_study.settings.groups import FieldSettings
from yplus_study.settings.model import NamedInput


@dataclass(frozen=True)
class Field:
    """The chosen ``rows`` of an observation. ``in_hii`` is None if no H II regions are known.

    ``description`` says in words which spectra they are. It is empty if they are all of them.
    ``notices`` holds every assumption that was made in reading and choosing them.
    """

    observation: Spectra
    rows: IntArray
    spectra: Spectra
    in_hii: BoolArray | None
    hii_regions: Sequence[tuple[str, IntArray]] | None
    description: str = ""
    notices: tuple[Notice, ...] = ()


def select_field(observation: Spectra, config: FieldSettings) -> Field:
    """Read the spectra of the configured field, and only those."""
    notices = list(observation.header.notices)
    inside = in_shape(observation, config, notices)
    if not inside.any():
        covers = f" It covers {footprint(observation)}." if observation.header.has_positions else ""
        setting = "field.path" if config.name == "file" else "field.centre and field.frame"
        raise YPlusError(
            f"field={config.name} holds no spectrum of {observation.label}.{covers} "
            f"Check {setting}."
        )
    regions: Sequence[tuple[str, IntArray]] | None = observation.header.hii_regions
    if given := NamedInput.of(config.hii_regions, "field.hii_regions"):
        regions = regions_of(*given, observation, notices, config.hii_classes)
    field = _field_of(observation, inside, notices, regions, config.gas)
    return replace(field, description=describe_field(config))


def describe_field(config: FieldSettings) -> str:
    """Say which spectra a field holds, in words that follow "the spectra"."""
    source = f" of {Path(config.hii_regions).name}" if isinstance(config.hii_regions, str) else ""
    if config.hii_classes:
        source += f" (classes {', '.join(config.hii_classes)})"
    gas = {
        "all": "",
        "hii": f"inside the H II regions{source}",
        "diffuse": f"of the diffuse gas outside the H II regions{source}",
    }[config.gas]
    place = ""
    if config.name == "file":
        is_file = isinstance(config.path, str)
        place = f"in the regions of {Path(str(config.path)).name}" if is_file else "in a region"
    elif config.name != "all":
        assert config.centre is not None
        size = " × ".join(f"{side:g}′" for side in config.size_arcmin or ())
        shape = (
            f"{config.radius_arcmin:g}′ of" if config.name == "circle" else f"a box of {size} at"
        )
        place = f"within {shape} {describe_position(config.centre, config.frame)}"
    return " ".join(filter(None, [gas, place]))


def describe_position(centre: Sequence[float], frame: str) -> str:
    """Write a longitude and a latitude in degrees, with their names."""
    if frame == "galactic":
        return "l = {:g}°, b = {:g}°".format(*centre)
    return f"RA = {centre[0]:.7g}°, Dec = {centre[1]:.7g}° ({frame.upper()})"


def _field_of(
    observation: Spectra,
    inside: BoolArray,
    notices: Sequence[Notice],
    regions: Sequence[tuple[str, IntArray]] | None = None,
    gas: str = "all",
) -> Field:
    """Read those of the marked spectra that hold a kind of gas, which the H II regions define."""
    if gas != "all":
        inside = inside & (inside_any(regions or (), len(inside)) == (gas == "hii"))
        require(
            inside.any(),
            f"field.gas={gas} leaves no spectrum: {'none' if gas == 'hii' else 'all'} "
            "of the field lies in the regions of field.hii_regions.",
        )
    rows = np.flatnonzero(inside)
    in_hii = None if regions is None else inside_any(regions, len(inside))
    is_as_given = observation.header.kind == BARE_SPECTRA and inside.all()
    spectra = observation if is_as_given else observation.take(rows)
    in_hii = None if in_hii is None else in_hii[rows]
    return Field(observation, rows, spectra, in_hii, regions, notices=tuple(notices))


def in_box_or_circle(positions: SkyCoord, config: FieldSettings) -> BoolArray:
    """Which positions lie in a circle, or in a box whose sides follow the field's frame."""
    centre = _centre(config)
    positions = positions.transform_to(
        centre.frame.replicate_without_data(), merge_attributes=False
    )
    # A spaxel centre exactly on the edge is in, whichever way rounding falls.
    slack = 1 + 1e-9
    if config.name == "circle":
        assert config.radius_arcmin is not None
        return np.asarray(centre.separation(positions).arcmin <= slack * config.radius_arcmin)
    assert config.size_arcmin is not None
    width, height = config.size_arcmin
    east, north = centre.spherical_offsets_to(positions)
    return np.asarray(
        (2 * abs(east.arcmin) <= slack * width) & (2 * abs(north.arcmin) <= slack * height)
    )


def _centre(config: FieldSettings) -> SkyCoord:
    assert config.centre is not None
    return SkyCoord(*config.centre, unit="deg", frame=config.frame)


def in_shape(observation: Spectra, config: FieldSettings, notices: list[Notice]) -> BoolArray:
    """Which spectra lie in the field, whatever their kind of gas."""
    if config.name == "all":
        return np.ones(len(observation), dtype=bool)
    if config.name == "file" and (given := NamedInput.of(config.path, "field.path")):
        return inside_any(regions_of(*given, observation, notices), len(observation))
    with np.errstate(invalid="ignore"):
        inside = in_box_or_circle(observation.positions, config)
    if not inside.any() and (inside := spaxel_holding(_centre(config), observation)).any():
        notices.append(FIELD_UNDER_A_PIXEL())
    return inside


def in_common_beam(field: Field, others: Sequence[Description]) -> Field:
    """Smooth a field to the smallest beam that holds its own and those of some other inputs."""
    smoothed = in_beam(field.observation, common_beam([field.observation, *others]))
    if smoothed is field.observation:
        return field
    spectra, notices = smoothed.take(field.rows), (*field.notices, smoothed.header.notices[-1])
    return replace(field, observation=smoothed, spectra=spectra, notices=notices)


def with_continuum(field: Field, path: str | None, value: float | None) -> Field:
    """Give the field's spectra the continuum of a map or of a value, in their own unit and beam.

    The value is in the unit of the data's file, as is a map that has no unit.
    """
    observation, notices = field.observation, list(field.notices)
    target, written = observation.description, observation.as_written
    if path:
        values, given = _continuum_map(Path(path), field, notices)
    elif value is not None and written.unit != target.unit:
        values, given = np.full(len(field.rows), value), Description("continuum.value")
    else:
        return field
    unit = (given.unit or written.unit) if target.unit else ""
    given = replace(given, unit=unit, beam_arcsec=target.beam_arcsec or given.beam_arcsec)
    continuum = bring_onto(values, "continuum", given, target, notices)
    spectra = replace(field.spectra, continuum=continuum)
    return replace(field, spectra=spectra, notices=tuple(notices))


def _continuum_map(
    path: Path, field: Field, notices: list[Notice]
) -> tuple[FloatArray, Description]:
    """Return the values of a map at a field's spectra, smoothed to their beam if that is wider."""
    from scipy.signal import fftconvolve

    observation, beam = field.observation, Beam.of(field.observation)
    (image,), wcs, given = read_planes(existing_file(str(path), "continuum.path"), notices)
    pixel = nearest_pixels(path, wcs, image.shape, observation, any_grid=True)[field.rows]
    values = np.where(pixel >= 0, image.ravel()[pixel], np.nan)
    # No measured continuum is exactly 0, but regridding leaves that where it has no data.
    filler = 0.0 if np.any(values == 0) else filler_in(values)
    notices += filler_notices(values, filler, given.name, "blanked")
    values = np.where(values == filler, np.nan, values)
    present, wcs = Beam.of(given), wcs or observation.header.wcs
    if not (beam and present and (present.is_finer_than(beam) or beam.is_finer_than(present))):
        return values, given
    require(
        wcs and not beam.is_finer_than(present),
        f"{given.name} has a beam of {present.arcsec:.3g}″ and the data have {beam.arcsec:.3g}″. "
        "They can be smoothed to one only if both are maps with sky coordinates.",
    )
    unit = given.unit or observation.as_written.unit
    kernel, gain = kernel_between(replace(given, unit=unit), beam, wcs)
    has_data = np.isfinite(image) & (image != filler)
    total, share = (
        fftconvolve(x, kernel, "same").ravel()[pixel]
        for x in (np.where(has_data, image, 0), has_data)
    )
    notices.append(SMOOTHED(name=given.name, before=present.arcsec, after=beam.arcsec))
    return gain * total / np.where(np.isfinite(values), share, np.nan), given
