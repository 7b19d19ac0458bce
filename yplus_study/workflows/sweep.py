"""The start and end of a sweep: its folder, its parent run and its summary."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from yplus_study.config.credentials import refuse_credentials
from yplus_study.config.hydra_schema import every_setting
from yplus_study.config.schema import CommonConfig
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.files import read_json, sha256_of, write_json
from yplus_study.io.outputs.run_folder import (
    SWEEP,
    FolderBusyError,
    RunFolder,
    find_runs,
)
from yplus_study.reporting.comparison import INCIDENTAL, show
from yplus_study.reporting.terminal import nearby, say, warn
from yplus_study.running.job import has_settings, new_record, print_store
from yplus_study.tracking.runs import Tracker
from yplus_study.tracking.store import StoreError
from yplus_study.tracking.upload import settle, upload_run
from yplus_study.tracking.uri import store_uri
from yplus_study.workflows.compare import present

_INCIDENTAL = (*INCIDENTAL, "launcher", "hydra")


@dataclass
class _Sweep:
    """A sweep's folder, and the experiment of its parent run if that could be created."""

    folder: Path
    tracker: Tracker | None = None
    store_failed: bool = False


#: The sweep that this process started. Hydra builds the callback, so it cannot be handed one.
_current: list[_Sweep] = []


class SweepCallback(Callback):
    """Opens a sweep before Hydra writes anything into its folder."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            _begin(config)
        except Exception as error:
            # Hydra would turn an ordinary exception into a warning, and go on.
            warn(str(error), "Error")
            raise SystemExit(1) from None


def started() -> bool:
    return bool(_current)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def run_name(overrides: list[str]) -> str:
    """Overrides as a short name: files by their names, and nothing about tracking or output."""
    parts = []
    for override in overrides:
        key, value = key_of(override), override.partition("=")[2].replace("\\", "").strip("'\"")
        if not key.startswith(_INCIDENTAL):
            value = Path(value).name if re.search(r"path|regions|\.maps", key) else value
            parts.append(
                value if key in ("data.path", "average", "experiment") else f"{key}={value}"
            )
    return " ".join(parts)[:200]


def without_defaults(overrides: list[str]) -> list[str]:
    """Leave out what only repeats a default, as much of a study does, for a shorter name."""
    defaults = {f"{own.key}={show(own.default)}" for own in every_setting()}
    return [override for override in overrides if override.replace("'", "") not in defaults]


def read_record(folder: Path) -> dict[str, Any]:
    return read_json(folder / SWEEP)


def is_done(folder: RunFolder, config: CommonConfig) -> bool:
    """Whether a job of a resumed sweep has its result, from the same settings and files."""
    if folder.status != "finished" or not has_settings(folder, config):
        return False
    for entry in folder.provenance["files"]:
        path = Path(entry["path"])
        require(
            path.exists()
            and path.stat().st_size == entry["bytes"]
            and (entry["scope"] != "file" or sha256_of(path) == entry["sha256"]),
            f"{path} has changed since the sweep was begun. Choose another hydra.sweep.dir.",
        )
    return True


def _begin(config: DictConfig) -> None:
    refuse_credentials(config.tracking.uri)
    typed = list(config.hydra.overrides.task)
    shipped = [
        f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()
    ]
    overrides = OverridesParser.create().parse_overrides(shipped + typed)
    swept = [override.key_or_group for override in overrides if override.is_sweep_override()]
    fixed = {"weighting", "selection"} & set(map(key_of, typed))
    require(
        "average" not in swept or not fixed,
        f"The five averages each set their own {' and '.join(sorted(fixed))}. Leave that out, or "
        "sweep with -m in place of experiment=five_way.",
    )
    folder = Path(config.hydra.sweep.dir).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    record = new_record(f"sweep: {run_name(without_defaults(typed))}") | {
        "swept": swept,
        "folder_name": folder.name,
    }
    record["overrides"] = [x for x in shipped + typed if not key_of(x).startswith(_INCIDENTAL)]
    with RunFolder(folder).locked():
        earlier = read_record(folder) if (folder / SWEEP).exists() else {}
        if earlier.get("overrides") == record["overrides"] and earlier.get("status") != "finished":
            record = {key: earlier[key] for key in record}
            warn("This sweep was begun before. Its finished runs are kept.", "Note")
        else:
            RunFolder(folder).require_unused()
            require(
                not find_runs(folder),
                f"{folder} already holds runs. Choose another hydra.sweep.dir.",
            )
        write_json(folder / SWEEP, record)
    _current.append(sweep := _Sweep(folder))
    if config.tracking.name != "none":
        try:
            tracker = Tracker.open(store_uri(config.tracking.uri), config.tracking.experiment)
            RunFolder(folder).update(SWEEP, run_id=tracker.start_sweep(record))
            sweep.tracker = tracker
        except StoreError as error:
            sweep.store_failed = True
            warn(f"{error} The runs' folders are written all the same.")
    # If the sweep was killed, its runs are about to start anew, and their old records must end.
    _settle_runs(sweep, finished_too=True)


def _settle_runs(sweep: _Sweep, *, finished_too: bool = False) -> None:
    """Close the runs that were killed outright, and could not say so themselves.

    ``finished_too`` adds those that may have been killed between their result and their record.
    """
    for run in find_runs(sweep.folder):
        with suppress(FolderBusyError, StoreError):
            if was_killed := run.status == "unfinished":
                settle(run)
            may_be_open = finished_too and run.status == "finished" and run.provenance["run_id"]
            if sweep.tracker and (was_killed or may_be_open):
                upload_run(run, sweep.tracker)


def conclude(*, stopped: bool = False, broken: bool = False) -> int:
    """Summarise the sweep that was started, if any, and return the exit status.

    ``stopped`` means by a signal, and ``broken`` that Hydra or its launcher gave up.
    """
    if not _current:
        return 0
    sweep = _current.pop()
    # A launcher kills its workers outright.
    _settle_runs(sweep)
    runs = find_runs(sweep.folder)
    failed = [run for run in runs if run.status != "finished"]
    # A job that could not even write to its folder leaves it without a record.
    lost = [
        path
        for path in sweep.folder.iterdir()
        if path.name.isdigit() and all(run.path != path for run in runs)
    ]
    status = "killed" if stopped else "failed" if failed or lost or broken else "finished"
    RunFolder(sweep.folder).update(SWEEP, status=status)
    try:
        if runs and not stopped:
            say()
            figures = any(run.settings["report.figures"] for run in runs)
            summary = present(runs, sweep.folder, figures=figures, tests=True)
            RunFolder(sweep.folder).update(SWEEP, summary=summary)
            say(f"Outputs: {nearby(sweep.folder)}")
            print_store(runs[0])
    finally:
        _close(sweep, runs)
    if failed or lost:
        warn(f"{len(failed) + len(lost)} of {len(runs) + len(lost)} runs gave no result.", "Error")
    if stopped:
        again = shlex.quote(f"hydra.sweep.dir={nearby(sweep.folder)}")
        warn(f"To go on from here, give the same command with {again}", "Note")
    return int(status != "finished")


def _close(sweep: _Sweep, runs: list[RunFolder]) -> None:
    missed = sweep.store_failed
    if sweep.tracker:
        missed = any(
            run.provenance["run_id"] is None and run.settings["tracking"] != "none" for run in runs
        )
        try:
            sweep.tracker.finish_sweep(sweep.folder)
        except YPlusError as error:
            missed = True
            warn(str(error))
    if missed:
        warn(
            "MLflow lacks some of this sweep. To send it: yplus upload "
            f"{shlex.quote(nearby(sweep.folder))}"
        )
