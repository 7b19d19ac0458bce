"""The spectra in the apertures of a list of sources, their controls, and their fluxes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from astropy.wcs.utils import proj_plane_pixel_scales

from yplus_study.api.map_bins import beam_pixels
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray, gaussian
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.doppler import redshift_of, stretch_at
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import CONTROLS_NOT_ZERO, SOURCES_LEFT_OUT
from yplus_study.core.notices import Notice
from yplus_study.core.progress import track
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.io.catalogs.sources import Sources
from yplus_study.io.formats.beams import KELVIN_PER_JY
from yplus_study.io.formats.units import intensity_factor
from yplus_study.io.sky.field import Field
from yplus_study.io.sky.plane import footprint
from yplus_study.measurement.pipeline import Prepared, prepare_on_tracer
from yplus_study.preparation.decomposition.tracer import Tracer
from yplus_study.preparation.field.findings import FieldFindings
from yplus_study.settings.recipe import Recipe

#: A random position keeps its aperture this many beams from that of every source.
_CLEARANCE_BEAMS = 1.5
#: More spectra than this come from an aperture in the wrong unit.
_MOST_SPECTRA = 10**7


class Apertures(NamedTuple):
    """Rows of a field, and the source of each. A spaxel in two apertures appears twice."""

    rows: IntArray
    source: IntArray

    def where(self, kept: BoolArray) -> "Apertures":
        return Apertures(self.rows[kept], self.source[kept])


class SourceStack:
    """A field, and the sources in it that are to be stacked."""

    def __init__(self, field: Field, sources: Sources) -> None:
        observation = field.observation
        self._field, self._sources = field, sources
        self._parts = observation.header.parts or (observation,)
        sizes = [len(part) for part in self._parts]
        self._part = np.repeat(np.arange(len(sizes)), sizes)[field.rows]
        numbers = {path: n for n, path in enumerate(observation.header.files)}
        self._files = np.array(
            [numbers[x.header.files[0]] if x.header.files else 0 for x in self._parts]
        )
        self._radius = 2 * np.sin(np.radians(sources.radius_arcsec / 3600) / 2)
        everyone = np.arange(len(sources.centre_kms))
        is_placed, self._directions = np.full(len(everyone), True), np.zeros((len(everyone), 3))
        if sources.positions is not None:
            frame = observation.positions.frame.replicate_without_data()
            directions = unit_vectors(sources.positions.transform_to(frame))
            is_placed, self._directions = np.isfinite(directions[:, 0]), np.nan_to_num(directions)
        centres = self._centres(np.cumsum([0, *sizes]))
        covers = f" It covers {footprint(observation)}." if observation.header.has_positions else ""
        require(
            len(centres.rows),
            f"No source of {sources.name} lies in the field of {observation.label}.{covers} Check "
            "catalog.frame and catalog.columns.",
        )
        in_field = np.isin(everyone, centres.source)
        self._centre_rows = centres.where(self._suit(centres))
        self._chosen = np.unique(self._centre_rows.source)
        require(
            len(self._chosen),
            f"No source of {sources.name} lies in the band, {field.spectra.band}. Check "
            "catalog.velocity_unit, and data.rest_frequency for redshifts.",
        )
        has_file = np.full(len(everyone), True) if sources.file is None else sources.file >= 0
        left_out = {
            "no_file": np.sum(~has_file),
            "no_position": np.sum(has_file & ~is_placed),
            "outside": np.sum(has_file & is_placed & ~in_field),
            "out_of_band": in_field.sum() - len(self._chosen),
        }
        self._notices = sources.notices + tuple(
            SOURCES_LEFT_OUT(case, count=count, total=len(everyone), name=sources.name)
            for case, count in left_out.items()
            if count
        )
        self.apertures = self._around(self._centre_rows, self._directions[self._chosen])

    def prepare(self, apertures: Apertures, recipe: Recipe) -> tuple[Field, Prepared]:
        """Return the spectra in some apertures as a field, and as they are prepared."""
        field, rows = self._field, apertures.rows
        tracer = Tracer(self._sources.centre_kms[apertures.source], notices=self._notices)
        spectra, catalog, _ = prepare_on_tracer(field.spectra.take(rows), recipe, tracer)
        spectra = _in_rest_frames(spectra, tracer.centre_kms)
        # Scattered apertures are no map, in which other gas or stripes could be sought.
        prepared = Prepared(spectra, replace(catalog, origin=Origin.SOURCES), FieldFindings())
        widest, count = self._sources.radius_arcsec[self._chosen].max(), len(self._chosen)
        place = f"in apertures of up to {widest:g}″ in radius on" if widest else "at"
        description = f"{place} {count:,} sources of {self._sources.name} {field.description}"
        in_hii = None if field.in_hii is None else field.in_hii[rows]
        field = replace(field, rows=field.rows[rows], spectra=spectra, in_hii=in_hii)
        return replace(field, description=description.strip()), prepared

    def random_apertures(
        self, count: int, seed: int | None, weight: FloatArray | None
    ) -> Iterator[Apertures]:
        """Move the apertures ``count`` times to random spaxels that are clear of the sources.

        Each stays in its own cube. ``weight`` is the caller's own for each spectrum of the
        observation. A spaxel needs some.
        """
        random, free, centres = np.random.default_rng(seed), self._free(weight), self._centre_rows
        home = self._part[centres.rows[np.unique(centres.source, return_index=True)[1]]]
        rooms = {part: free[self._part[free] == part] for part in np.unique(home)}
        require(
            all(map(len, rooms.values())),
            "The sources leave no room in the field for random positions. Set catalog.controls=0.",
        )
        for _ in track(range(count), "Stacking at random positions"):
            rows = np.zeros(len(home), dtype=np.int64)
            for part, room in rooms.items():
                size = np.sum(home == part)
                rows[home == part] = random.choice(room, size, len(room) < size)
            yield self._around(Apertures(rows, self._chosen), self._tree.data[rows])

    def flux_weights(self, catalog: Catalog) -> FloatArray | None:
        """Return what each spectrum of the apertures adds to the sources' mean flux, per unit.

        The sum over an aperture is divided by the sum of the beam over the same spaxels. That is
        the area of the beam for a wide aperture, and gives a point source its flux in any.
        """
        (rows, source), observation = self.apertures, self._field.observation
        in_jy, response = np.zeros(len(rows)), np.zeros(len(rows))
        is_usable = catalog.usable(None)
        for number in np.unique(self._part[rows]):
            part = self._parts[number] if observation.header.wcs is None else observation
            part = replace(part, unit=observation.unit)
            inside = self._part[rows] == number
            factor = jy_per_beam(part, self._sources.centre_kms[source[inside]])
            has_apertures = np.any(self._radius[source[inside]] > 0)
            if (
                factor is None
                or part.header.wcs is None
                or (has_apertures and not part.header.beam_arcsec)
            ):
                return None
            in_jy[inside] = factor
            if has_apertures:
                directions = self._tree.data[rows[inside]], self._directions[source[inside]]
                response[inside] = beam_response(part, *directions)
        n_sources = len(self._radius)
        n_centres = np.bincount(self._centre_rows.source, minlength=n_sources)
        beams = np.maximum(np.bincount(source, response * is_usable, n_sources), n_centres)
        return np.asarray(in_jy / beams[source] / len(np.unique(source[is_usable])))

    def summary(self, used: BoolArray, controls: Table) -> dict[str, Any]:
        """Return what a stack adds to ``result.json``. ``used`` marks the averaged spectra."""
        control = None
        if len(controls) and np.isfinite(controls["integral_err"]).all():
            control = {
                "n_stacks": len(controls),
                "integral": float(np.mean(controls["integral"])),
                "scatter": float(np.std(controls["integral"], ddof=1)),
                "integral_err": float(np.median(controls["integral_err"])),
            }
        return {"n_sources": len(np.unique(self.apertures.source[used])), "control": control}

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(np.nan_to_num(self._field.observation.directions[self._field.rows]))

    def _centres(self, starts: IntArray) -> Apertures:
        """Find each source's nearest spaxel in every cube that has one, or else its file's rows."""
        sources, found = self._sources, []
        for part, start, file in zip(self._parts, starts, self._files, strict=False):
            named = np.arange(len(sources.centre_kms))
            named = named if sources.file is None else named[sources.file == file]
            if part.header.wcs is None or sources.positions is None:
                rows, named = (x.ravel() for x in np.meshgrid(range(len(part)), named))
            elif len(named):
                pixel = part.pixel_number(*part.header.wcs.world_to_pixel(sources.positions[named]))
                order = np.argsort(part.pixel_numbers, kind="stable")
                rows = order[np.searchsorted(part.pixel_numbers, pixel, sorter=order) % len(order)]
                rows, named = (x[part.pixel_numbers[rows] == pixel] for x in (rows, named))
            else:
                continue
            found.append(np.array([start + rows, named], dtype=np.int64))
        rows, source = np.concatenate(found, axis=1)
        in_field = np.isin(rows, self._field.rows)
        return Apertures(np.searchsorted(self._field.rows, rows), source).where(in_field)

    def _suit(self, apertures: Apertures) -> BoolArray:
        """Mark the spectra whose band holds their source's line, and that are in its file."""
        (rows, source), spectra, file = apertures, self._field.spectra, self._sources.file
        from_start_kms = self._sources.centre_kms[source] - spectra.start_kms[rows]
        channel = from_start_kms / spectra.step_kms[rows]
        lengths = np.array([part.n_channels for part in self._parts])
        suits = (channel > 0) & (channel < lengths[self._part[rows]] - 1)
        return np.asarray(
            suits if file is None else suits & (self._files[self._part[rows]] == file[source])
        )

    def _around(self, centres: Apertures, directions: FloatArray) -> Apertures:
        """Add to some central spaxels all those within each source's radius of a direction."""
        radius, pairs = self._radius[self._chosen], np.array(centres)
        if radius.any():
            size = self._tree.query_ball_point(directions, radius, return_length=True).sum()
            require(
                size <= _MOST_SPECTRA,
                f"The apertures hold {size:,} spectra, of at most {_MOST_SPECTRA:,}. Shrink them.",
            )
            inside = self._tree.query_ball_point(directions, radius)
            more = np.concatenate(inside), np.repeat(self._chosen, [*map(len, inside)])
            pairs = np.hstack([pairs, np.array(more, dtype=np.int64)])
        apertures = Apertures(*np.unique(pairs, axis=1))
        return apertures.where(self._suit(apertures))

    def _free(self, weight: FloatArray | None) -> IntArray:
        is_free = np.zeros(self._tree.n, dtype=bool)
        for part, block in self._field.spectra.blocks(np.arange(len(is_free)), "Finding blanks"):
            is_free[part] = np.any(np.isfinite(block) & (block != 0), axis=1)
        if weight is not None:
            is_free &= weight[self._field.rows] > 0
        pixel_deg = max(
            float(proj_plane_pixel_scales(part.header.wcs).max()) for part in self._parts
        )
        beam = np.radians(max((self._field.observation.header.beam_arcsec or 0) / 3600, pixel_deg))
        reach = self._radius + self._radius[self._chosen].max() + _CLEARANCE_BEAMS * beam
        for near in self._tree.query_ball_point(
            self._directions[self._chosen], reach[self._chosen]
        ):
            is_free[near] = False
        return np.flatnonzero(is_free)


def control_notices(control: Mapping[str, Any] | None) -> list[Notice]:
    """Whether the stacks at random positions are further from zero than their errors allow."""
    if not control:
        return []
    # Stacks in a small field share their spaxels, so their mean never becomes exact.
    if abs(control["integral"]) < control["integral_err"] * (1 + 3 / control["n_stacks"] ** 0.5):
        return []
    return [CONTROLS_NOT_ZERO(integral=control["integral"])]


def _in_rest_frames(spectra: Spectra, centre_kms: FloatArray) -> Spectra:
    """Scale each axis about its source, so that a km/s is the same at every redshift."""
    stretch = stretch_at(centre_kms, spectra.convention)
    if np.all(stretch == 1):
        return spectra
    start = centre_kms + (spectra.start_kms - centre_kms) / stretch
    axes: dict[str, Any] = {"start_kms": start, "step_kms": spectra.step_kms / stretch}
    # An axis with no convention is not stretched again.
    return replace(spectra, convention="", noise_shape=None, **axes)


def flux_weights(field: Field, catalog: Catalog) -> FloatArray | None:
    """Return what a unit of intensity in each spaxel adds to a flux in Jy, if that is known."""
    observation = field.observation
    factor = jy_per_beam(observation, catalog.centre_kms)
    if factor is None or observation.header.wcs is None or not observation.header.beam_arcsec:
        return None
    # Where tiles overlap, they share the flux of a pixel.
    pixels = observation.pixel_numbers[field.rows]
    repeats = np.bincount(pixels, catalog.usable(None))[pixels]
    return np.asarray(factor / beam_pixels(observation) / np.maximum(repeats, 1))


def jy_per_beam(observation: Spectra, centre_kms: FloatArray) -> FloatArray | None:
    """Return one unit of the spectra in Jy/beam at some velocities, if their file was in Jy/beam.

    A cube whose beam changes from channel to channel has been converted to K by its reader.
    """
    held, beam = observation.description, observation.header.beam_arcsec
    if factor := intensity_factor(held.unit, "Jy/beam"):
        return np.full(len(centre_kms), factor)
    was_in_jy = intensity_factor(observation.as_written.unit, "Jy/beam")
    if not (was_in_jy and held.unit == "K" and beam and held.rest_hz):
        return None
    gigahertz = held.rest_hz / 1e9 / (1 + redshift_of(centre_kms, held.convention or "radio"))
    return np.asarray((gigahertz * beam) ** 2 / KELVIN_PER_JY)


def beam_response(observation: Spectra, spaxels: FloatArray, sources: FloatArray) -> FloatArray:
    """Return the beam's height at each spaxel, for a source beside it. Both are unit vectors."""
    assert observation.header.beam_arcsec is not None
    lon = np.arctan2(sources[:, 1], sources[:, 0])
    east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
    x, y = (np.sum(spaxels * axis, axis=1) for axis in (east, np.cross(sources, east)))
    ratio, angle = observation.header.beam_shape[0], np.radians(observation.header.beam_shape[1])
    major, minor = x * np.sin(angle) + y * np.cos(angle), x * np.cos(angle) - y * np.sin(angle)
    arcsec = 3600 * np.degrees(np.sqrt(major**2 / ratio + minor**2 * ratio))
    return gaussian(arcsec, 1.0, 0.0, observation.header.beam_arcsec)
