"""Getting every tile of a survey measured: finding them, launching those that are not, waiting."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from yplus_study.api.tile_jobs import SurveyInputs, TileJob
from yplus_study.core.errors import TIME_LIMIT_ADVICE, YPlusError, is_time_limit, require
from yplus_study.core.progress import track
from yplus_study.core.spectra import Description
from yplus_study.io.files import existing_file, input_files
from yplus_study.io.sky.tiles import Tile, with_transitions_joined

#: How often the store is looked at for the progress of the jobs.
_POLL_SECONDS = 0.5


def _in_turn(jobs: Sequence[TileJob], logs: Path) -> None:
    for job in jobs:
        job()


class Scheduler(NamedTuple):
    """What runs the jobs, given a folder for their logs, and what is told of their progress."""

    run: Callable[[Sequence[TileJob], Path], None] = _in_turn
    report: Callable[[str], None] = lambda progress: None


@dataclass(frozen=True)
class Tiles:
    """The tiles that are finished, each with its receipt, and the reason for each that is not.

    ``reused`` holds the keys of the results that were there before this run. ``jobs`` has the
    job of each finished tile.
    """

    finished: list[tuple[Tile, dict[str, Any]]]
    skipped: dict[Path, str]
    reused: frozenset[str]
    unit: str
    jobs: list[TileJob]


def measure_tiles(survey: SurveyInputs, scheduler: Scheduler) -> Tiles:
    """Measure the tiles that have no result yet."""
    settings = survey.settings
    for key, path in survey.files.items():
        existing_file(path, key)
    cubes, skipped = [], {}
    for path in track(input_files(settings.data.path, checked=False), "Finding tiles"):
        try:
            cubes.append(Tile.of(path, settings.data))
        except (YPlusError, OSError) as error:
            skipped[path] = str(error)
    tiles, store, digest = with_transitions_joined(cubes), survey.store, survey.digest()
    # Only intensities in Jy/beam depend on the beam, and their tiles are smoothed to the widest.
    units = Counter(tile.unit for tile in tiles)
    unit = max(units, key=units.__getitem__, default="")
    is_smoothed = "beam" in unit.lower() and not settings.data.keep_jy_per_beam
    beam_arcsec = max((tile.beam_arcsec or 0.0 for tile in tiles if is_smoothed), default=0.0)
    target = Description("the survey", unit=unit, beam_arcsec=beam_arcsec or None)
    before = frozenset(path.stem for folder in store.folders for path in folder.glob("*.npz"))
    while tiles:
        jobs = [
            TileJob.of(tile, tuple(filter(tile.may_overlap, tiles[:n])), survey, digest, target)
            for n, tile in enumerate(tiles)
        ]
        waiting = [job for job in jobs if not store.receipt(job.stamp)]
        _run(waiting, len(jobs), scheduler)
        survey.require_unchanged()
        if late := [job.tile.name for job in waiting if job.out_of_time.exists()]:
            raise YPlusError(
                f"Slurm ended the jobs of {len(late)} tiles, such as {late[0]}. "
                f"{TIME_LIMIT_ADVICE} "
                "The finished tiles are kept, so the same command goes on from there."
            )
        receipts = [store.receipt(job.stamp) for job in jobs]
        finished = [
            (job.tile, receipt) for job, receipt in zip(jobs, receipts, strict=True) if receipt
        ]
        if len(finished) == len(jobs):
            return Tiles(finished, skipped, before, unit, jobs)
        # The spaxels that a bad tile shares go to its neighbours, which are then measured again.
        for job in (job for job, receipt in zip(jobs, receipts, strict=True) if not receipt):
            said = job.failure.exists() and job.failure.read_text(encoding="utf-8")
            skipped |= dict.fromkeys(job.tile.paths, said or "Its job ended without a result.")
        tiles = [tile for tile, _ in finished]
    path, reason = next(iter(skipped.items()))
    raise YPlusError(f"None of the {len(skipped)} files gives a result. {path.name}: {reason}")


def _run(jobs: Sequence[TileJob], n_tiles: int, scheduler: Scheduler) -> None:
    if not jobs:
        return
    if len(jobs) < n_tiles:
        scheduler.report(f"{n_tiles - len(jobs)} of {n_tiles} tiles were finished already.")
    for job in jobs:
        job.failure.unlink(missing_ok=True)
        job.out_of_time.unlink(missing_ok=True)
    try:
        with _watching(jobs, n_tiles, scheduler.report):
            scheduler.run(jobs, jobs[0].survey.scratch / "jobs")
    except Exception as error:  # Launchers raise their own kinds when a worker is killed.
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
        reason += f" {TIME_LIMIT_ADVICE}" if is_time_limit(error) else ""
        require(
            all(map(_has_ended, jobs)),
            f"The launcher gave up: {reason} The finished tiles are kept, so the same command "
            "goes on from there.",
        )


def _has_ended(job: TileJob) -> bool:
    return job.survey.store.is_signed(job.stamp) or job.failure.exists()


@contextmanager
def _watching(
    jobs: Sequence[TileJob], n_tiles: int, report: Callable[[str], None]
) -> Iterator[None]:
    """Report as jobs end. They may be on other machines, so only their files tell."""
    started, stop = time.monotonic(), threading.Event()

    def watch() -> None:
        waiting, last = list(jobs), False
        while waiting and not last:
            last = stop.wait(_POLL_SECONDS)
            still = [job for job in waiting if not _has_ended(job)]
            if len(still) < len(waiting):
                seconds = (time.monotonic() - started) * len(still) / (len(jobs) - len(still))
                left = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
                done = f"{n_tiles - len(still)} of {n_tiles} tiles"
                report(f"{done}, about {left} left." if still else f"{done}.")
            waiting = still

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stop.set()
        watcher.join()
