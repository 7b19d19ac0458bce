"""The spectra in the apertures of a list of sources, and the same at random positions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from astropy.wcs.utils import proj_plane_pixel_scales

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.catalog import Origin
from yplus_study.core.doppler import stretch_at
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import CONTROLS_NOT_ZERO, SOURCES_LEFT_OUT
from yplus_study.core.notices import Notice
from yplus_study.core.progress import track
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.io.catalogs.sources import Sources
from yplus_study.io.observation import unit_vectors
from yplus_study.io.sky.field import Field
from yplus_study.measurement.pipeline import Prepared, prepare
from yplus_study.preparation.cleaning.clean import clean
from yplus_study.preparation.decomposition.tracer import Tracer, catalog_on_tracer
from yplus_study.preparation.field.findings import FieldFindings

#: A random position keeps its aperture this many beams from that of every source.
_CLEARANCE_BEAMS = 1.5
#: More spectra than this come from an aperture in the wrong unit.
_MOST_SPECTRA = 10**7


class Apertures(NamedTuple):
    """Rows of a field, and the source of each. A spaxel in two apertures appears twice."""

    rows: IntArray
    source: IntArray


class SourceStack:
    """A field, and the sources in it that are to be stacked."""

    def __init__(self, field: Field, sources: Sources) -> None:
        from scipy.spatial import KDTree

        observation = field.observation
        assert observation.wcs is not None
        self._field, self._sources = field, sources
        self._tree = KDTree(np.nan_to_num(observation.directions[field.rows]))
        frame = observation.positions.frame.replicate_without_data()
        self._directions = np.nan_to_num(unit_vectors(sources.positions.transform_to(frame)))
        self._radius = 2 * np.sin(np.radians(sources.radius_arcsec / 3600) / 2)
        pixel = observation.pixel_number(*observation.wcs.world_to_pixel(sources.positions))
        in_field = np.isin(pixel, observation.pixel_numbers[field.rows])
        low, high = field.spectra.velocity_range_kms
        in_band = (sources.centre_kms > low) & (sources.centre_kms < high)
        require(
            in_field.any(),
            f"No source of {sources.name} lies in the field. {observation.label} covers "
            f"{observation.footprint()}. Check catalog.frame and catalog.columns.",
        )
        require(
            np.any(in_field & in_band),
            f"No source of {sources.name} lies in the band, which runs from {low:.6g} to "
            f"{high:.6g} km/s. Check catalog.velocity_unit, and data.rest_frequency for redshifts.",
        )
        self._chosen = np.flatnonzero(in_field & in_band)
        is_placed = np.isfinite(sources.positions.spherical.lon.deg)
        left_out = {
            "no_position": np.sum(~is_placed),
            "outside": np.sum(is_placed & ~in_field),
            "out_of_band": np.sum(in_field & ~in_band),
        }
        self._notices = sources.notices + tuple(
            SOURCES_LEFT_OUT(case, count=count, total=len(pixel), name=sources.name)
            for case, count in left_out.items()
            if count
        )
        self.apertures = self._apertures_at(self._directions[self._chosen])

    def prepare(self, apertures: Apertures, recipe: Recipe) -> tuple[Field, Prepared]:
        """Return the spectra in some apertures as a field, and as they are prepared."""
        field, rows = self._field, apertures.rows
        prepared = self._prepare(apertures, recipe)
        widest, count = self._sources.radius_arcsec[self._chosen].max(), len(self._chosen)
        place = f"in apertures of up to {widest:g}″ in radius on" if widest else "at"
        description = f"{place} {count:,} sources of {self._sources.name} {field.description}"
        in_hii = None if field.in_hii is None else field.in_hii[rows]
        field = replace(field, rows=field.rows[rows], spectra=prepared.spectra, in_hii=in_hii)
        return replace(field, description=description.strip()), prepared

    def random_apertures(
        self, count: int, seed: int | None, weight: FloatArray | None
    ) -> Iterator[Apertures]:
        """Move the apertures ``count`` times to random spaxels that are clear of the sources.

        ``weight`` is the caller's own for each spectrum of the observation. A spaxel needs some.
        """
        random, free = np.random.default_rng(seed), self._free_spaxels(weight)
        for _ in track(range(count), "Stacking at random positions"):
            chosen = random.choice(free, len(self._chosen), len(free) < len(self._chosen))
            yield self._apertures_at(self._tree.data[chosen])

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

    def _apertures_at(self, directions: FloatArray) -> Apertures:
        radius = self._radius[self._chosen]
        size = self._tree.query_ball_point(directions, radius, return_length=True).sum()
        require(
            size <= _MOST_SPECTRA,
            f"The apertures hold {size:,} spectra; the limit is {_MOST_SPECTRA:,}. Shrink them.",
        )
        inside, nearest = (
            self._tree.query_ball_point(directions, radius),
            self._tree.query(directions)[1],
        )
        members = [
            np.union1d(members_of_one, [row]).astype(np.int64)
            for members_of_one, row in zip(inside, nearest, strict=True)
        ]
        rows, source = np.concatenate(members), np.repeat(self._chosen, [*map(len, members)])
        order = np.argsort(rows, kind="stable")
        return Apertures(rows[order], source[order])

    def _prepare(self, apertures: Apertures, recipe: Recipe) -> Prepared:
        tracer = Tracer(self._sources.centre_kms[apertures.source], notices=self._notices)
        spectra = self._field.spectra.take(apertures.rows)
        if not (recipe.quantity.is_ratio or recipe.transitions or spectra.layers):
            # A band that spans many redshifts is not to be cut up into recombination lines.
            spectra = clean(spectra, recipe)
        spectra, catalog, _ = prepare(
            spectra, recipe, partial(catalog_on_tracer, tracer=tracer, recipe=recipe)
        )
        catalog = replace(catalog, origin=Origin.SOURCES)
        # Scattered apertures are no map, in which other gas or stripes could be sought.
        return Prepared(_in_rest_frames(spectra, tracer.centre_kms), catalog, FieldFindings())

    def _free_spaxels(self, weight: FloatArray | None) -> IntArray:
        observation, is_free = self._field.observation, np.zeros(self._tree.n, dtype=bool)
        for part, block in self._field.spectra.blocks(np.arange(len(is_free)), "Finding blanks"):
            is_free[part] = np.any(np.isfinite(block) & (block != 0), axis=1)
        if weight is not None:
            is_free &= weight[self._field.rows] > 0
        pixel_deg = float(proj_plane_pixel_scales(observation.wcs).max())
        beam = np.radians(max((observation.beam_arcsec or 0) / 3600, pixel_deg))
        reach = self._radius + self._radius[self._chosen].max() + _CLEARANCE_BEAMS * beam
        for near in self._tree.query_ball_point(
            self._directions[self._chosen], reach[self._chosen]
        ):
            is_free[near] = False
        require(
            is_free.any(),
            "The sources leave no room in the field for random positions. Set catalog.controls=0.",
        )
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
    return replace(spectra, convention="relativistic", noise_shape=None, **axes)
