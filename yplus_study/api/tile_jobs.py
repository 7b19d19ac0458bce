"""Measuring the tiles of a survey: each reads the spaxels that it owns, and keeps its result."""

import errno
import hashlib
import json
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.wcs.utils import proj_plane_pixel_area

from yplus_study.analysis.parts.bins import region_owners
from yplus_study.analysis.parts.tile import TileResult, empty_tile, measure_tile, sums_for_average
from yplus_study.api.demo import write_demo_survey
from yplus_study.api.map_bins import beam_pixels
from yplus_study.api.preparing import prepare_field
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import TIME_LIMIT_ADVICE, YPlusError, is_time_limit
from yplus_study.core.notice_kinds import NO_V_LSR
from yplus_study.core.notices import Notice
from yplus_study.core.parallel import limit_threads, parallel_map
from yplus_study.core.progress import track
from yplus_study.core.spectra import Description, Header, Spectra, unit_vectors
from yplus_study.io.description import SOLAR_MOTION_KMS
from yplus_study.io.files import input_files, write_arrays
from yplus_study.io.sky.field import Field, in_shape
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
    for path in track(input_files(data.path, checked=False), "Finding tiles"):
        try:
            cubes.append(Tile.of(path, data))
        except (YPlusError, OSError) as error:
            skipped[path] = str(error)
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


def _run(jobs: Sequence["TileJob"], scheduler: Scheduler) -> Iterator[FinishedTile | str]:
    started = time.monotonic()
    try:
        for n, outcome in enumerate(parallel_map(TileJob.run, jobs, scheduler.on), 1):
            seconds = (time.monotonic() - started) * (len(jobs) - n) / n
            left = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
            scheduler.report(
                f"{n} of {len(jobs)} tiles" + (f", about {left} left." if seconds else ".")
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

    tile: Tile
    earlier: tuple[Tile, ...]
    files: Sequence[InputFile]
    survey: SurveyInputs
    target: Description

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
        cube, owned = self._read()
        ownership = hashlib.sha256(np.packbits(owned).tobytes()).hexdigest()
        given = [*files, *self.survey.files], self.target, ownership
        key = fingerprint(settings, *given, but=_AFTER_THE_TILES)
        entries = [file.record(settings.cache_dir) for file in files]
        for folder in self.survey.folders:
            if arrays := stored(folder, key):
                return FinishedTile(
                    self, folder, key, entries, json.loads(str(arrays["remarks"])), True
                )
        result, remarks = self._result(cube, owned)
        require_unchanged([*self.files, *self.survey.files])
        text = json.dumps(remarks | {"n_shared": int(np.sum(~owned))})
        for folder in self.survey.folders:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                write_arrays(folder / f"{key}.npz", result.as_arrays() | {"remarks": text})
                break
            except OSError:
                if folder == self.survey.folders[-1]:
                    raise
        return FinishedTile(self, folder, key, entries, json.loads(text), False)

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
        spectra = scaled(cube, factor, self.target.unit).take(rows)
        field = Field(cube, rows, spectra, None, None)
        preparation = prepare_field(field, settings, is_tile=True)
        notices += preparation.field.notices
        # A sightline may be sent to a worker, which needs no sky coordinates and no open files.
        prepared = preparation.prepared
        prepared = prepared._replace(spectra=replace(prepared.spectra, header=Header()))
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
        circles = [_circle(directions[region == n], cube) for n in names]
        remarks: dict[str, Any] = {"notices": [notice.as_record() for notice in notices]}
        remarks |= {"regions": list(names.items()), "circles": circles}
        pixel_deg = math.sqrt(proj_plane_pixel_area(cube.header.wcs))
        return result, remarks | {"beam_arcsec": cube.header.beam_arcsec, "pixel_deg": pixel_deg}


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


def _circle(directions: FloatArray, cube: Spectra) -> list[float]:
    """The centre of some spaxels, and the radius in degrees of a circle with their area."""
    centre = directions.sum(axis=0)
    radius = math.sqrt(len(directions) * proj_plane_pixel_area(cube.header.wcs) / math.pi)
    return [*(centre / np.linalg.norm(centre)).tolist(), radius]
