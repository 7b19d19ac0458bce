"""Measuring the tiles of a survey: each reads the spaxels that it owns, and keeps its result.

In a survey of pointings, each source is a tile with one sightline.
"""

import errno
import hashlib
import json
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from astropy.wcs.utils import proj_plane_pixel_area

from yplus_study.analysis.parts.bins import region_owners
from yplus_study.analysis.parts.tile import (
    TileResult,
    empty_tile,
    failed_pointing,
    measure_pointing,
    measure_tile,
    sums_for_average,
)
from yplus_study.api.demo import write_demo_survey
from yplus_study.api.map_bins import beam_pixels, hii_circles
from yplus_study.api.preparing import prepare_field
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import BoolArray, IntArray
from yplus_study.core.errors import TIME_LIMIT_ADVICE, YPlusError, is_time_limit, require
from yplus_study.core.names import velocity_symbol
from yplus_study.core.notice_kinds import NO_V_LSR
from yplus_study.core.notices import Notice
from yplus_study.core.parallel import limit_threads, parallel_map
from yplus_study.core.progress import track
from yplus_study.core.spectra import Description, Header, Spectra, unit_vectors
from yplus_study.io.catalogs.pointings import find_pointings
from yplus_study.io.description import SOLAR_MOTION_KMS, bring_onto
from yplus_study.io.files import input_files, write_arrays
from yplus_study.io.sky.field import Field, in_shape, select_field
from yplus_study.io.sky.given import region_file
from yplus_study.io.sky.regions import kind_of_regions, read_regions
from yplus_study.io.sky.tiles import Tile, held_by, with_transitions_joined
from yplus_study.io.spectra.combine import intensity_scale, scaled
from yplus_study.io.spectra.smoothing import Beam, in_beam
from yplus_study.measurement.pipeline import Prepared, examine
from yplus_study.measurement.transitions.agreement import transition_notices
from yplus_study.settings.groups import FieldSettings
from yplus_study.settings.model import Settings
from yplus_study.store.cache import stored
from yplus_study.store.inputs import InputFile, fingerprint, inputs_of, require_unchanged

#: The settings that act only once the tiles have been measured.
_AFTER_THE_TILES = "survey.models", "survey.joint", "survey.reject", "labels"
#: A survey of pointings has the commonest unit among this many of them.
_UNITS_SEEN = 20
#: These stop the survey, since they are no fault of the tile that meets them.
_DISK_IS_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class Scheduler(NamedTuple):
    """Where the tiles are measured, as `parallel_map` takes it, and what is told of progress."""

    on: Any = 1
    report: Callable[[str], None] = lambda progress: None


@dataclass(frozen=True)
class SurveyInputs:
    """What all the tiles of a survey share.

    ``folders`` are where finished tiles are kept, in order of preference. ``files`` are those that
    every tile reads, such as the regions, and ``truth`` says what was put into synthetic tiles.
    """

    settings: Settings
    folders: tuple[Path, ...]
    files: Sequence[InputFile]
    truth: str | None

    @classmethod
    def of(cls, settings: Settings, scratch: Path) -> "SurveyInputs":
        """Begin a survey. Synthetic tiles, and regions that are in memory, are written as files."""
        field, truth = settings.field, None
        files = {
            "field.path": region_file(field.path, scratch),
            "field.hii_regions": region_file(field.hii_regions, scratch),
        }
        if settings.data.name == "demo_survey":
            paths, regions, truth = write_demo_survey(
                scratch, settings.data, settings.recipe.seed or 0
            )
            settings = settings.changed({"data.path": paths})
            files["field.hii_regions"] = files["field.hii_regions"] or regions
        # A change to a caller's function would go unseen in the cache.
        cache = None if callable(settings.recipe.weighting) else settings.cache_dir
        settings = settings.changed(files)
        shared = [x for x in inputs_of(settings, data=False) if not x.setting.startswith("survey")]
        return cls(
            settings, (Path(cache, "tiles"), scratch) if cache else (scratch,), shared, truth
        )


class FinishedTile(NamedTuple):
    """A tile whose result is in a ``folder``, under the fingerprint ``key``.

    ``entries`` are those of its files for ``provenance.json``, and ``remarks`` has its notices and
    its H II regions. It was ``reused`` if an earlier command had measured it.
    """

    job: "TileJob"
    folder: Path
    key: str
    entries: list[dict[str, Any]]
    remarks: dict[str, Any]
    reused: bool

    def load(self) -> TileResult:
        if (arrays := stored(self.folder, self.key)) is None:
            raise YPlusError("A finished tile has gone from the cache. Run the command again.")
        return TileResult.from_arrays(arrays)


def measure_tiles(
    survey: SurveyInputs, scheduler: Scheduler
) -> tuple[list[FinishedTile], dict[Path, str]]:
    """Measure the tiles that have no result yet. Also return why any file was skipped."""
    cubes, skipped, data = [], {}, survey.settings.data
    paths, listed = input_files(data.path or [], checked=False), survey.settings.survey.sources
    for path in track([] if listed else paths, "Finding tiles"):
        try:
            cubes.append(Tile.of(path, data))
        except (YPlusError, OSError) as error:
            skipped[path] = str(error)
    if not cubes:
        return _measure_pointings(paths, survey, scheduler), {}
    tiles = with_transitions_joined(cubes)
    # Only intensities in Jy/beam depend on the beam, and their tiles are smoothed to the widest.
    unit = statistics.mode([tile.unit for tile in tiles] or [""])
    is_smoothed = "beam" in unit.lower() and not data.keep_jy_per_beam
    beam_arcsec = max((tile.beam_arcsec or 0.0 for tile in tiles if is_smoothed), default=0.0)
    target = Description("the survey", unit=unit, beam_arcsec=beam_arcsec or None)
    files = {path: InputFile.of("data.path", path) for tile in tiles for path in tile.paths}
    measured_now = set()
    while tiles:
        jobs = []
        for n, tile in enumerate(tiles):
            earlier = tuple(filter(tile.may_overlap, tiles[:n]))
            read = [files[path] for each in (tile, *earlier) for path in each.paths]
            jobs.append(TileJob(tile, earlier, read, survey, target))
        outcomes = list(_run(jobs, scheduler))
        require_unchanged([*survey.files, *files.values()])
        finished = [x for x in outcomes if isinstance(x, FinishedTile)]
        measured_now |= {x.key for x in finished if not x.reused}
        if len(finished) == len(jobs):
            return [x._replace(reused=x.key not in measured_now) for x in finished], skipped
        # The spaxels that a bad tile shares go to its neighbours, which are then measured again.
        for job, outcome in zip(jobs, outcomes, strict=True):
            if isinstance(outcome, str):
                skipped |= dict.fromkeys(job.tile.paths, outcome)
        tiles = [x.job.tile for x in finished]
    path, reason = next(iter(skipped.items()))
    raise YPlusError(f"None of the {len(skipped)} files gives a result. {path.name}: {reason}")


def _measure_pointings(
    paths: Sequence[Path], survey: SurveyInputs, scheduler: Scheduler
) -> list[FinishedTile]:
    settings, units = survey.settings, []
    listed = Path(path) if (path := settings.survey.sources) else None
    pointings = find_pointings(paths, listed, settings.data, settings.catalog)
    for pointing in pointings[:_UNITS_SEEN]:
        with suppress(YPlusError, OSError):
            units.append(pointing.read(settings.data).unit)
    target, jobs = Description("the survey", unit=statistics.mode(units or [""])), []
    for pointing in pointings:
        files = [InputFile.of("data.path", path) for path in pointing.paths if path.is_file()]
        jobs.append(PointingJob(pointing, (), files, survey, target))
    outcomes = list(_run(jobs, scheduler))
    require_unchanged([*survey.files, *(file for job in jobs for file in job.files)])
    for job, outcome in zip(jobs, outcomes, strict=True):
        require(isinstance(outcome, FinishedTile), f"{job.tile.name}: {outcome}")
    finished = [outcome for outcome in outcomes if isinstance(outcome, FinishedTile)]
    reasons = [x.remarks.get("failure") for x in finished]
    require(
        not all(reasons),
        f"None of the {len(jobs)} sources gives a result. {jobs[0].tile.name}: {reasons[0]}",
    )
    return finished


def _run(jobs: Sequence["TileJob"], scheduler: Scheduler) -> Iterator[FinishedTile | str]:
    started = time.monotonic()
    try:
        for n, outcome in enumerate(parallel_map(TileJob.run, jobs, scheduler.on), 1):
            seconds = (time.monotonic() - started) * (len(jobs) - n) / n
            left = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
            scheduler.report(
                f"{n} of {len(jobs)} {jobs[0].kind}" + (f", about {left} left." if seconds else ".")
            )
            yield outcome
    except (YPlusError, OSError, MemoryError):
        raise
    except Exception as error:  # Launchers raise their own kinds when a worker is killed.
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
        reason += f" {TIME_LIMIT_ADVICE}" if is_time_limit(error) else ""
        raise YPlusError(
            f"The launcher gave up: {reason} The finished tiles are kept, so the same command "
            "goes on from there."
        ) from None


@dataclass(frozen=True)
class TileJob:
    """A tile, the ``earlier`` ones that take the spaxels which it shares, and all their files."""

    tile: Any
    earlier: tuple[Tile, ...]
    files: Sequence[InputFile]
    survey: SurveyInputs
    target: Description
    kind: ClassVar = "tiles"

    def run(self) -> FinishedTile | str:
        """Measure the tile unless that has been done, or else say what is wrong with it."""
        try:
            if self.survey.settings.threads:
                limit_threads(self.survey.settings.threads)
            return self._finished()
        except Exception as error:  # One tile must not end a survey, whatever is wrong with it.
            is_ours = isinstance(error, MemoryError) or is_time_limit(error)
            if is_ours or getattr(error, "errno", None) in _DISK_IS_FULL:
                raise
            known = isinstance(error, YPlusError | OSError)
            return str(error) if known else f"{type(error).__name__}: {error}"

    def _finished(self) -> FinishedTile:
        settings, files = self.survey.settings, self.files[: len(self.tile.paths)]
        share, measure = self._work()
        given = [*files, *self.survey.files], self.target, share
        key = fingerprint(settings, *given, but=_AFTER_THE_TILES)
        entries = [file.record(settings.cache_dir) for file in files]
        for folder in self.survey.folders:
            if arrays := stored(folder, key):
                remarks = json.loads(str(arrays["remarks"]))
                return FinishedTile(self, folder, key, entries, remarks, reused=True)
        result, remarks = measure()
        require_unchanged([*self.files, *self.survey.files])
        text = json.dumps(remarks)
        for folder in self.survey.folders:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                write_arrays(folder / f"{key}.npz", result.as_arrays() | {"remarks": text})
                break
            except OSError:
                if folder == self.survey.folders[-1]:
                    raise
        return FinishedTile(self, folder, key, entries, json.loads(text), reused=False)

    def _work(self) -> tuple[object, Callable[[], tuple[TileResult, dict[str, Any]]]]:
        """Return what tells its share of its files from any other, and what measures that."""
        cube, owned = self._read()
        ownership = hashlib.sha256(np.packbits(owned).tobytes()).hexdigest()
        return ownership, partial(self._result, cube, owned)

    def sums_without(self, rows: IntArray) -> dict[str, AverageSums]:
        """Read the tile again, and add it up for the survey's average without some spaxels."""
        prepared = self._prepare(*self._read(), [])[0]
        assert prepared is not None
        is_good = ~np.isin(np.arange(len(prepared.spectra)), rows)
        return sums_for_average(prepared, is_good, self.survey.settings.recipe)

    def _read(self) -> tuple[Spectra, BoolArray]:
        """Return the cube, and mark the spaxels that no earlier tile has."""
        cube = self.tile.read(self.survey.settings.data)
        if cube.header.beam_arcsec and self.target.beam_arcsec:
            wider = replace(cube.description, beam_arcsec=self.target.beam_arcsec)
            cube = in_beam(cube, Beam.of(wider))
        owned = np.ones(len(cube), dtype=bool)
        for other in self.earlier:
            owned &= ~held_by(other.read(self.survey.settings.data), cube)
        return cube, owned

    def _prepare(
        self, cube: Spectra, owned: BoolArray, notices: list[Notice]
    ) -> tuple[Prepared | None, IntArray, IntArray, dict[int, str]]:
        """Return the tile's spaxels if it has any, their rows, and the `_region_numbers`."""
        settings = self.survey.settings
        factor = intensity_scale(cube, self.target, notices)
        region, names = _region_numbers(cube, settings.field, notices)
        inside = owned & in_shape(cube, settings.field, notices)
        if settings.field.gas != "all":
            inside &= (region >= 0) == (settings.field.gas == "hii")
        if not len(rows := np.flatnonzero(inside)):
            return None, rows, region, names
        cube = scaled(cube, factor, self.target.unit)
        field = Field(cube, rows, cube.take(rows), None, None)
        preparation = prepare_field(field, settings, is_tile=True)
        notices += preparation.field.notices
        prepared = preparation.prepared._replace(spectra=preparation.prepared.spectra.portable())
        return examine(prepared, settings.recipe), rows, region, names

    def _result(self, cube: Spectra, owned: BoolArray) -> tuple[TileResult, dict[str, Any]]:
        settings, notices = self.survey.settings, list(cube.header.notices)
        prepared, rows, region, names = self._prepare(cube, owned, notices)
        directions, result = unit_vectors(cube.positions.galactic), empty_tile(0)
        if prepared:
            places = directions[rows], region[rows]
            sizes = settings.survey.target_error, beam_pixels(cube)
            to_lsr_kms = _motion_against_lsr(cube.header.velocity_frame, notices)
            result = measure_tile(prepared, *places, settings.recipe, *sizes, to_lsr_kms)
            assert prepared.spectra.flags is not None
            notices += [*prepared.spectra.flags.notices, *prepared.catalog.notices]
            notices += transition_notices(prepared.spectra.transitions)
        pixel_deg = math.sqrt(proj_plane_pixel_area(cube.header.wcs))
        areas = [(n, name, pixel_deg**2 * int(np.sum(region == n))) for n, name in names.items()]
        remarks = _remarks(notices, cube.header, pixel_deg) | {"regions": areas}
        if names and kind_of_regions(Path(str(settings.field.hii_regions))) != "table":
            remarks["circles"] = hii_circles(settings.field, cube, region >= 0).tolist()
        return result, remarks | {"n_shared": int(np.sum(~owned))}


class PointingJob(TileJob):
    """One source, whose ``tile`` is a `Pointing`. If it cannot be measured, its row says why."""

    kind = "sources"

    def sums_without(self, rows: IntArray) -> dict[str, AverageSums]:
        return {}

    def _work(self) -> tuple[object, Callable[[], tuple[TileResult, dict[str, Any]]]]:
        # Its radius and its distance act only on the models.
        return replace(self.tile, paths=(), radius_kpc=0, distance_kpc=0), self._measure

    def _measure(self) -> tuple[TileResult, dict[str, Any]]:
        settings, source, notices = self.survey.settings, self.tile, list[Notice]()
        direction = np.array(source.direction)
        try:
            spectra = source.read(settings.data)
            if np.isnan(direction).any() and spectra.header.has_positions:
                directions = np.ma.masked_invalid(unit_vectors(spectra.positions.galactic))
                direction = directions.mean(axis=0).filled(np.nan)
            factor = intensity_scale(spectra, self.target, notices)
            if source.continuum > 0:
                given = replace(spectra.description, unit=source.continuum_unit or spectra.unit)
                level = bring_onto(np.array(source.continuum), "intensity", given, self.target, [])
                spectra = replace(spectra, continuum=np.full(len(spectra), level))
            field = select_field(scaled(spectra, factor, self.target.unit), settings.field)
            preparation = prepare_field(field, settings, is_tile=True)
            notices += preparation.field.notices
            to_lsr_kms = _motion_against_lsr(spectra.header.velocity_frame, notices)
            result = measure_pointing(preparation.prepared, direction, settings.recipe, to_lsr_kms)
        except YPlusError as error:
            remarks = _remarks([], Header(), 0.0) | {"failure": str(error)}
            return failed_pointing(error, direction), remarks
        return result, _remarks(notices, spectra.header, (spectra.header.beam_arcsec or 0.0) / 3600)


def _remarks(notices: list[Notice], header: Header, size_deg: float) -> dict[str, Any]:
    """Return what is kept beside a tile's result. A covariate is averaged over ``size_deg``."""
    # A tile's velocities are in its own frame, which need not be that of the survey's average.
    symbol = {"V": velocity_symbol(header.velocity_frame)}
    records = [replace(x, values={**x.values, **symbol}).as_record() for x in notices]
    sizes = {"beam_arcsec": header.beam_arcsec, "pixel_deg": size_deg}
    return {"notices": records, "n_shared": 0} | sizes


def _motion_against_lsr(frame: str | None, notices: list[Notice]) -> list[float]:
    """Return ``to_lsr_kms`` for `measure_tile`. A tile that names no frame is taken to be LSR."""
    frame = "LSRK" if frame in (None, "", "LSR") else frame
    if frame not in SOLAR_MOTION_KMS:
        notices.append(NO_V_LSR(frame=frame))
        return [math.nan] * 3
    return [*np.subtract(SOLAR_MOTION_KMS["LSRK"], SOLAR_MOTION_KMS[frame])]


def _region_numbers(
    cube: Spectra, field: FieldSettings, notices: list[Notice]
) -> tuple[IntArray, dict[int, str]]:
    """Each spaxel's H II region or −1, and their names. A region has one number in all tiles."""
    if not field.hii_regions:
        return np.full(len(cube), -1), {}
    path = Path(str(field.hii_regions))
    regions = read_regions(path, cube, notices, field.hii_classes)
    is_mask = kind_of_regions(path) == "mask"
    numbers = [int(name) if is_mask else n for n, (name, _) in enumerate(regions)]
    owner = region_owners(regions, len(cube))
    names = {numbers[n]: regions[n][0] for n in np.unique(owner[owner >= 0])}
    return np.array([*numbers, -1])[owner], names
