"""The job of one tile: read the spaxels that it owns, measure them, and store the result."""

import hashlib
import math
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from astropy.wcs.utils import proj_plane_pixel_area

from yplus_study.analysis.parts.bins import region_owners
from yplus_study.analysis.parts.tile import empty_tile, measure_tile, sums_for_average
from yplus_study.api.demo import write_demo_survey
from yplus_study.api.map_bins import beam_pixels
from yplus_study.api.preparing import prepare_field
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, is_time_limit, require
from yplus_study.core.notice_kinds import NO_V_LSR
from yplus_study.core.notices import Notice
from yplus_study.core.source import source_digest
from yplus_study.core.spectra import Description, Header, Spectra, unit_vectors
from yplus_study.core.threads import limit_threads
from yplus_study.io.description import SOLAR_MOTION_KMS
from yplus_study.io.files import sha256_of, write_text
from yplus_study.io.sky.field import Field, in_shape
from yplus_study.io.sky.given import region_file
from yplus_study.io.sky.regions import kind_of_regions, read_regions
from yplus_study.io.sky.tiles import Tile, held_by
from yplus_study.io.spectra.combine import intensity_scale, scaled
from yplus_study.io.spectra.smoothing import Beam, in_beam
from yplus_study.measurement.pipeline import Prepared, examine
from yplus_study.measurement.transitions.agreement import transition_notices
from yplus_study.settings.groups import FieldSettings
from yplus_study.settings.model import Settings
from yplus_study.store.tile_store import TileStore


@dataclass(frozen=True)
class SurveyInputs:
    """What all the tiles of a survey share.

    ``scratch`` holds the reasons why some failed. ``truth`` says what was put into synthetic tiles.
    ``states`` are those of the `files` when the survey began.
    """

    settings: Settings
    store: TileStore
    scratch: Path
    truth: str | None
    states: tuple[Any, ...] = ()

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
        begun = cls(settings.changed(files), TileStore.of(cache, scratch), scratch, truth)
        return replace(begun, states=tuple(map(_state, begun.files.values())))

    @property
    def files(self) -> dict[str, Path]:
        """The files that every tile reads, by their keys, such as the regions and the tracer."""
        return {key: x for key, x in self.settings.named_files() if not key.startswith("survey")}

    def require_unchanged(self) -> None:
        """Stop if a file has been written to since, for tiles would then have read two versions."""
        for before in self.states:
            require(
                _state(Path(before[0])) == before,
                f"{before[0]} changed while the survey ran. Nothing that was measured from the new "
                "version has been kept. Give the same command again.",
            )

    def digest(self) -> str:
        """Return a checksum of the settings, the files that they name, and the code."""
        settings, files = self.settings, self.files
        return _digest(
            replace(settings.data, path=None),
            replace(settings.field, path=None, hii_regions=None),
            (settings.recipe, settings.catalog.velocity_unit, settings.survey.target_error),
            {key: sha256_of(path) for key, path in files.items()},
            (source_digest(), *map(version, ("numpy", "scipy", "numba", "lmfit", "astropy"))),
        )


@dataclass(frozen=True)
class TileJob:
    """A tile, and the ``earlier`` ones that take the spaxels which it shares with them."""

    tile: Tile
    earlier: tuple[Tile, ...]
    survey: SurveyInputs
    digest: str
    target: Description
    stamp: str

    @classmethod
    def of(
        cls,
        tile: Tile,
        earlier: tuple[Tile, ...],
        survey: SurveyInputs,
        digest: str,
        target: Description,
    ) -> "TileJob":
        """Make a job whose ``stamp`` changes when any file that it reads is written to."""
        dates = [_state(path) for each_tile in (tile, *earlier) for path in each_tile.paths]
        return cls(tile, earlier, survey, digest, target, _digest(digest, target, dates))

    @property
    def failure(self) -> Path:
        """The file that says why the job failed."""
        return self.survey.scratch / f"{self.stamp}.failed"

    @property
    def out_of_time(self) -> Path:
        """The file that says that the job was ended, through no fault of its tile."""
        return self.failure.with_suffix(".ended")

    def __call__(self) -> None:
        """Leave a receipt in the store, or the reason for a failure."""
        try:
            if self.survey.settings.threads:
                limit_threads(self.survey.settings.threads)
            self._measure()
        except Exception as error:  # One tile must not end a survey, whatever is wrong with it.
            known = isinstance(error, YPlusError | OSError)
            self.failure.parent.mkdir(parents=True, exist_ok=True)
            if is_time_limit(error):
                self.out_of_time.touch()
            write_text(self.failure, str(error) if known else f"{type(error).__name__}: {error}")

    def _measure(self) -> None:
        store = self.survey.store
        before = [*map(_state, self.tile.paths)]
        cube, owned = self._read()
        checksums = [sha256_of(path) for path in self.tile.paths]
        key = _digest(self.digest, self.target, checksums, np.packbits(owned).tobytes())
        if not store.has(key):
            result = self._result(cube, owned)
            self.survey.require_unchanged()
            require([*map(_state, self.tile.paths)] == before, "It changed while it was measured.")
            store.save(key, *result)
        receipt = {"key": key, "sha256": checksums, "n_shared": int(np.sum(~owned))}
        store.sign(self.stamp, receipt)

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

    def _result(self, cube: Spectra, owned: BoolArray) -> tuple[Any, dict[str, Any]]:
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


def _state(path: Path) -> tuple[Any, ...]:
    """Return what changes when a file is written to."""
    state = path.stat() if path.exists() else None
    return str(path), state and (state.st_size, state.st_mtime_ns, state.st_ctime_ns)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
