"""A list of sources to be stacked: where they are, their velocities, and their apertures."""

import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from astropy.coordinates import FK4, SkyCoord

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.doppler import REDSHIFTED_KMS, velocity_of
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import COLUMNS_USED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Description, Spectra
from yplus_study.core.transitions import C_KMS
from yplus_study.io.description import SOLAR_MOTION_KMS, bring_onto, describe
from yplus_study.io.formats.tables import (
    InputColumn,
    InputTable,
    keywords_of,
    positions_in,
    simplify,
    with_joined_positions,
)
from yplus_study.io.formats.units import is_frequency_unit, is_spectral_unit, kms_per
from yplus_study.io.sky.plane import sky_frame
from yplus_study.settings.groups import CatalogSettings

#: The names of longitudes and of their latitudes. Those that state their frame come first.
_POSITIONS = (
    (("RAJ2000", "RA2000", "RA_ICRS"), ("DEJ2000", "DecJ2000", "Dec2000", "DE_ICRS", "Dec_ICRS")),
    (("RAB1950", "RA1950"), ("DEB1950", "DecB1950", "DE1950", "Dec1950")),
    (("RA", "RAdeg"), ("Dec", "DE", "DEdeg", "DecDeg", "DEJ2000")),
    (("GLON", "GLong", "l"), ("GLAT", "b")),
    (("lon",), ("lat",)),
)
#: The names of velocities, in the order in which they are preferred, with the convention and the
#: frame that each states. SoFiA writes v_rad, v_opt, v_app and freq.
_VELOCITIES: dict[str, tuple[str, str | None]] = {
    **dict.fromkeys(("velocity", "vel"), ("", None)),
    **dict.fromkeys(("vlsr", "vlsrk"), ("", "LSRK")),
    **dict.fromkeys(("vsys", "centre", "center", "centroid", "vrad", "rv"), ("", None)),
    **dict.fromkeys(("vhel", "vhelio", "hrv", "vbary"), ("", "BARYCENT")),
    **dict.fromkeys(("vopt", "cz"), ("optical", None)),
    "vapp": ("relativistic", None),
    **dict.fromkeys(("freq", "frequency", "v"), ("", None)),
}
_REDSHIFTS = ("redshift", "zspec", "z")
#: A redshift agrees with a velocity this far from it. Rounding to four decimals leaves 15 km/s,
#: and a redshift is usually heliocentric, which is up to 20 km/s from LSR.
_REDSHIFT_SLACK_KMS = 35.0


class Sources(NamedTuple):
    """Each source's position, its velocity on the data's axis, and its aperture's radius.

    If the list names a file for each, ``file`` is its number among the data's files, or −1 if it is
    not one of them. A list of files that are not cubes needs no positions.
    """

    name: str
    positions: SkyCoord | None
    centre_kms: FloatArray
    radius_arcsec: FloatArray
    file: IntArray | None
    notices: tuple[Notice, ...] = ()


class Candidate(NamedTuple):
    """A column that may give the sources' velocities. Those of redshifts are held as cz."""

    column: InputColumn
    values: FloatArray
    description: Description
    is_redshift: bool


def sources_in(table: InputTable, observation: Spectra, config: CatalogSettings) -> Sources:
    """Read the columns that the settings name, or else those that suit the data."""
    notices = list(table.notices)
    used, file = _files(table, observation, config)
    parts, positions = observation.header.parts or (observation,), None
    if all(part.header.wcs is not None for part in parts):
        columns, positions = _positions(table, observation, file, config)
        used += columns
    else:
        require(
            file is not None and not any(part.header.wcs for part in parts),
            f"Sources are stacked from cubes with sky coordinates, which {observation.label} is "
            f"not. If each source has its own file, name it in a column 'file' of {table.path}.",
        )
        require(
            config.aperture_arcsec is None and not config.controls,
            "catalog.aperture_arcsec and catalog.controls need cubes.",
        )
    column, centre_kms = _velocities(table, positions, observation, config, notices)
    used = [*used, column]
    radius = np.full(len(centre_kms), config.aperture_arcsec or 0.0)
    # A radius in any other unit, or in none, is the source's own and not an aperture.
    radii = [x for x in table.columns if simplify(x.name) == "radius" and "arc" in x.unit]
    aperture = _column(table, config, "aperture", "aperture") or next(iter(radii), None)
    if config.aperture_arcsec is None and aperture and positions is not None:
        radius = 3600 * aperture.degrees_per_unit(1 / 3600) * aperture.numbers()
        require(
            np.all(radius[np.isfinite(positions.spherical.lon.deg)] >= 0),
            f"{table.path}: {aperture.name!r} must be 0 or more.",
        )
        radius = np.nan_to_num(radius)
        used.append(aperture)
    notices.append(COLUMNS_USED(name=table.path.name, columns=[column.name for column in used]))
    return Sources(table.path.name, positions, centre_kms, radius, file, tuple(notices))


def _files(
    table: InputTable, observation: Spectra, config: CatalogSettings
) -> tuple[list[InputColumn], IntArray | None]:
    """Find each source's file by its path from the list or the working folder, or by its name."""
    if not (column := _column(table, config, "file", "file", "filename")):
        return [], None
    numbers = {str(path.resolve()): n for n, path in enumerate(observation.header.files)}
    names = Counter(path.name for path in observation.header.files)
    by_name = {
        path.name: n for n, path in enumerate(observation.header.files) if names[path.name] == 1
    }

    def number(text: str) -> int:
        paths = [os.path.realpath(folder / text) for folder in (table.path.parent, Path())]
        if found := [path for path in paths if os.path.isfile(path)]:  # noqa: PTH113
            return next((numbers[path] for path in found if path in numbers), -1)
        return by_name.get(PureWindowsPath(text).name, -1)

    file = np.array([number(text.replace("\0", "")) for text in column.texts()], dtype=np.int64)
    if np.all(file < 0) and observation.header.wcs is not None and not config.columns.file:
        # The column of a list for one cube may name something else, such as its cut-outs.
        return [], None
    require(
        np.any(file >= 0),
        f"{table.path}: the column {column.name!r} names no file of data.path, which begins with "
        f"{observation.label}. Its paths count from the list's folder or the working folder.",
    )
    return [column], file


def _sky_of_pixels(pixels: FloatArray, observation: Spectra, file: IntArray | None) -> SkyCoord:
    """Place (2, source) pixels, which are those of each source's own file if it names one."""
    if file is None or not observation.header.parts:
        require(
            observation.header.wcs is not None,
            "The cubes are separate pointings, so the pixels x and y need a column 'file'.",
        )
        assert observation.header.wcs is not None
        return observation.header.wcs.pixel_to_world(*pixels)
    frame, angles = sky_frame(observation), np.full(pixels.shape, np.nan)
    for part in observation.header.parts:
        assert part.header.wcs is not None
        if (named := file == observation.header.files.index(part.header.files[0])).any():
            sphere = part.header.wcs.pixel_to_world(*pixels[:, named]).transform_to(frame).spherical
            angles[:, named] = sphere.lon.deg, sphere.lat.deg
    return SkyCoord(*angles, unit="deg", frame=frame)


def _column(
    table: InputTable, config: CatalogSettings, key: str, *names: str
) -> InputColumn | None:
    name = getattr(config.columns, key)
    return table.named(name, f"catalog.columns.{key}") if name else table.find(*names)


def position_columns(table: InputTable, config: CatalogSettings) -> list[InputColumn]:
    """Return the columns of longitude and latitude, or else of pixels, or else none."""
    table = with_joined_positions(table)
    pairs = [] if config.columns.x else [(("lon", "lat"), names) for names in _POSITIONS]
    for keys, names in [*pairs, (("x", "y"), (("x",), ("y",)))]:
        found = [_column(table, config, key, *x) for key, x in zip(keys, names, strict=True)]
        if all(found):
            return list(filter(None, found))
    return []


def _positions(
    table: InputTable,
    observation: Spectra,
    file: IntArray | None,
    config: CatalogSettings,
) -> tuple[list[InputColumn], SkyCoord]:
    columns, frame = position_columns(table, config), sky_frame(observation)
    require(
        columns,
        f"{table.path} has no columns of positions. Name them with catalog.columns.lon and lat, or "
        f"catalog.columns.x and y. Its columns are: {table.names}.",
    )
    x, y = (_column(table, config, key, key) for key in "xy")
    of_pixels = None
    name = simplify(columns[0].name)
    # A bare "RA" in a list that was made from a B1950 cube may be in either equinox.
    is_bare = name in ("ra", "radeg") and not re.search(r"\d{4}", columns[0].unit)
    equinox = keywords_of(table).text("EQUINOX") if is_bare else ""
    is_doubtful = isinstance(frame, FK4) and is_bare and not (config.frame or equinox)
    if (
        x
        and y
        and (columns[0] is x or (is_doubtful and (observation.header.wcs or file is not None)))
    ):
        pixels = np.array([x.numbers(), y.numbers()]) - config.first_pixel
        of_pixels = _sky_of_pixels(pixels, observation, file)
        if columns[0] is x:
            return columns, of_pixels
    usual = "fk4" if "1950" in equinox else {"l": "galactic", "lon": frame}.get(name)
    positions = positions_in(columns[0], columns[1], config.frame or usual, blanks=True)
    require(
        of_pixels is not None or not is_doubtful,
        f"{table.path} gives no equinox, and {observation.label} is in B1950. Say which it is, "
        "with catalog.frame=icrs or catalog.frame=fk4.",
    )
    if is_doubtful and of_pixels is not None:
        choices = positions, positions_in(columns[0], columns[1], frame, blanks=True)
        apart = [np.nanmedian(of_pixels.icrs.separation(choice.icrs).deg) for choice in choices]
        positions = choices[int(np.argmin(apart))]
    return columns, positions


def velocity_columns(table: InputTable, config: CatalogSettings) -> list[Candidate]:
    """Return the column that a setting names, or all whose name and unit are a velocity's."""
    of_table = describe(keywords_of(table), "")

    def candidate(column: InputColumn, is_redshift: bool) -> Candidate:
        convention, frame = _VELOCITIES.get(simplify(column.name), ("", None))
        # Elsewhere, Vrad is short for "radial velocity".
        convention = "radio" if column.name == "v_rad" else convention
        values, unit = column.numbers(), config.velocity_unit or column.unit or "km/s"
        if is_redshift:
            # Catalogues write −1 or −99 for a redshift that is not known.
            values = C_KMS * np.where(values > -0.5, values, np.nan)
            convention, unit = "optical", "km/s"
        convention, frame = convention or of_table.convention, frame or of_table.frame
        given = replace(of_table, unit=unit, convention=convention, frame=frame)
        return Candidate(column, values, given, is_redshift)

    for key in "redshift", "centre":
        if named := _column(table, config, key):
            return [candidate(named, key == "redshift")]
    ranked = [
        (column, name in _REDSHIFTS)
        for name in (*_VELOCITIES, *_REDSHIFTS)
        for column in table.columns
        if simplify(column.name) == name and _has_unit_for(name, column.unit, config)
    ]
    # A bare V is as often a magnitude, which no band can tell from a velocity.
    sure = [(x, is_z) for x, is_z in ranked if simplify(x.name) != "v" or x.unit]
    is_other = any(not is_z for _, is_z in sure)
    return [candidate(*found) for found in (sure if is_other else ranked)]


def _has_unit_for(name: str, unit: str, config: CatalogSettings) -> bool:
    if name in _REDSHIFTS:
        return not unit.strip("-")
    if name.startswith("freq"):
        return is_frequency_unit(unit)
    return not unit or bool(config.velocity_unit) or is_spectral_unit(unit)


def _velocities(
    table: InputTable,
    positions: SkyCoord | None,
    observation: Spectra,
    config: CatalogSettings,
    notices: list[Notice],
) -> tuple[InputColumn, FloatArray]:
    """Choose the column whose velocities lie in the band, and stop if two such disagree."""
    candidates = velocity_columns(table, config)
    require(
        candidates,
        f"{table.path} has no column of velocities or redshifts. Name one with "
        f"catalog.columns.centre or catalog.columns.redshift. Its columns are: {table.names}.",
    )
    low, high = observation.velocity_range_kms
    redshifts = [x.values / C_KMS for x in candidates if x.is_redshift]
    said: list[list[Notice]] = [[] for _ in candidates]
    centres = []
    for found, about in zip(candidates, said, strict=True):
        convention = _convention(found, redshifts, observation.as_written.convention)
        if found.column.name == "v_app" and observation.as_written.spectral_axis[:4] == "VELO":
            # SoFiA gives this name to any axis that begins so, whatever its convention.
            convention = observation.as_written.convention
        given = replace(found.description, convention=convention)
        centres.append(
            bring_onto(found.values, "velocity", given, observation.description, about, positions)
        )
    in_band = np.array([np.sum((centre > low) & (centre < high)) for centre in centres])
    best, *others = np.flatnonzero(in_band >= in_band.max() / 2)
    chosen, channel_kms = candidates[best], max(float(observation.step_kms.max()), 1.0)
    for n in others if in_band.any() else ():
        slack = _REDSHIFT_SLACK_KMS if chosen.is_redshift or candidates[n].is_redshift else 0.0
        if _typical(centres[n] - centres[best]) > channel_kms + slack:
            raise YPlusError(
                f"{table.path}: the columns {chosen.column.name!r} and "
                f"{candidates[n].column.name!r} both give velocities in the band, and they differ. "
                "Choose one with catalog.columns.centre or catalog.columns.redshift."
            )
    require(
        observation.convention
        or not (chosen.is_redshift and np.any(chosen.values > REDSHIFTED_KMS)),
        f"{observation.label} does not say whether its velocities are radio or optical, which "
        "redshifts need. Set +data.header.VELDEF=RADI or OPTI.",
    )
    frame = observation.header.velocity_frame
    require(
        not chosen.is_redshift or chosen.description.frame or frame in (None, *SOLAR_MOTION_KMS),
        f"The standard of rest of {observation.label} is {frame}, and redshifts are measured from "
        "the Sun. Convert the data to a barycentric frame or, if the list really is in theirs, "
        f"add the line '# SPECSYS = {frame}' to {table.path}.",
    )
    notices += said[best]
    return chosen.column, centres[best]


def _convention(found: Candidate, redshifts: list[FloatArray], usual: str) -> str:
    """Return a column's own convention, one that the list's redshifts prove, or the usual one."""
    given = found.description
    if given.convention or not (redshifts and usual) or is_frequency_unit(given.unit):
        return given.convention or usual
    velocity_kms = found.values * kms_per(given.unit, given.name, "catalog.velocity_unit")
    misfit = {
        convention: _typical(velocity_kms - velocity_of(redshifts[0], convention))
        for convention in ("radio", "optical", "relativistic")
    }
    best = min(misfit, key=misfit.__getitem__)
    return best if misfit[best] < min(misfit[usual] / 2, _REDSHIFT_SLACK_KMS) else usual


def _typical(differences: FloatArray) -> float:
    known = np.abs(differences[np.isfinite(differences)])
    return float(np.median(known)) if len(known) else 0.0
