"""The start and end of a sweep: its folder, its parent run and its summary."""

import math
import shlex
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from yplus_study.cli.job import print_store
from yplus_study.cli.launchers import canceller
from yplus_study.cli.names import key_of, run_name, that_matter, without_defaults
from yplus_study.cli.printing import present
from yplus_study.cli.resuming import (
    Paths,
    is_kept,
    mixed_inputs,
    paths_in_sweep,
    require_unchanged,
    settings_digest,
)
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.files import read_json, write_json
from yplus_study.io.terminal import nearby, say, warn
from yplus_study.settings.credentials import refuse_credentials
from yplus_study.store.mlflow_store import StoreError, settle
from yplus_study.store.run_folder import (
    SWEEP,
    FolderBusyError,
    RunFolder,
    find_runs,
    new_record,
    runs_of,
)
from yplus_study.store.tracking import Tracker, upload_run
from yplus_study.store.uri import store_uri

#: Hydra composes every run's config before it starts the first, so more would take hours to begin.
MAX_RUNS = 10_000


@dataclass
class _Sweep:
    """A sweep's folder, the lock on it, and the experiment of its parent run if there is one."""

    folder: Path
    lock: ExitStack
    tracker: Tracker | None = None
    store_failed: bool = False
    cancel: Callable[[], None] = lambda: None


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


def read_record(folder: Path) -> dict[str, Any]:
    return read_json(folder / SWEEP)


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
    require(
        math.prod(map(_n_values, overrides)) <= MAX_RUNS,
        f"Sweeping {', '.join(swept)} would make more than the limit of {MAX_RUNS:,} runs. Give "
        "fewer values.",
    )
    record = new_record(f"sweep: {run_name(without_defaults(typed))}") | {"swept": swept}
    record |= {
        "overrides": that_matter(shipped + typed),
        "settings_sha256": settings_digest(config),
    }
    folder = Path(config.hydra.sweep.dir).absolute()
    open_sweep(folder, record, config.tracking, paths_in_sweep(config, overrides))
    _current[-1].cancel = canceller(config.hydra)


def _n_values(override: Override) -> int:
    """Count the values of an override, but no further than it takes to exceed the limit."""
    if not override.is_discrete_sweep():
        return 1
    values: Any = override.value()
    each = values.range() if override.is_range_sweep() else getattr(values, "list", [values])
    return sum(1 for _ in islice(each, MAX_RUNS + 1))


def open_sweep(
    folder: Path, record: dict[str, Any], tracking: Mapping[str, Any], paths: Paths | None = None
) -> None:
    """Claim a folder for a sweep that reads these ``paths``, or resume the same sweep in it."""
    folder.mkdir(parents=True, exist_ok=True)
    record = record | {"folder_name": folder.name}
    with ExitStack() as stack:
        stack.enter_context(RunFolder(folder).locked())
        earlier = read_record(folder) if (folder / SWEEP).exists() else {}
        is_over = earlier.get("status") == "finished" and all(map(is_kept, runs_of(folder)))
        if earlier.get("overrides") == record["overrides"] and not is_over:
            require_unchanged(folder, earlier, record, paths or {})
            record |= {key: earlier[key] for key in new_record("")}
            warn("This sweep was begun before. Its finished runs are kept.", "Note")
        else:
            RunFolder(folder).require_unused()
            require(
                not find_runs(folder),
                f"{folder} already holds runs. Choose another hydra.sweep.dir.",
            )
        write_json(folder / SWEEP, record)
        _current.append(sweep := _Sweep(folder, stack.pop_all()))
    if tracking["name"] != "none":
        try:
            tracker = Tracker.open(store_uri(tracking["uri"]), str(tracking["experiment"]))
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
    for run in runs_of(sweep.folder):
        with suppress(FolderBusyError, StoreError):
            if was_killed := run.status == "unfinished":
                settle(run)
            may_be_open = finished_too and run.status == "finished" and run.provenance["run_id"]
            if sweep.tracker and (was_killed or may_be_open):
                upload_run(run, sweep.tracker)


def conclude(*, stopped: bool = False, broken: bool = False, quiet: bool = False) -> int:
    """Summarise the sweep that was started, if any, and return the exit status.

    ``stopped`` means by a signal, and ``broken`` that Hydra or its launcher gave up. With
    ``quiet``, the comparison is written and not printed.
    """
    if not _current:
        return 0
    with (sweep := _current.pop()).lock:
        return _conclude(sweep, stopped, broken, quiet)


def _conclude(sweep: _Sweep, stopped: bool, broken: bool, quiet: bool) -> int:
    if stopped or broken:
        sweep.cancel()
    # A launcher kills its workers outright.
    _settle_runs(sweep)
    runs = runs_of(sweep.folder)
    mixed = mixed_inputs(runs)
    failed = [run for run in runs if run.status != "finished"]
    # A job that could not even write to its folder leaves it without a record.
    lost = [
        path
        for path in sweep.folder.iterdir()
        if path.name.isdigit() and all(run.path != path for run in runs)
    ]
    status = "killed" if stopped else "failed" if failed or lost or broken or mixed else "finished"
    RunFolder(sweep.folder).update(SWEEP, status=status)
    try:
        if runs and not (stopped or mixed):
            figures = any(run.settings["report.figures"] for run in runs)
            summary = present(runs, sweep.folder, figures=figures, tests=True, quiet=quiet)
            RunFolder(sweep.folder).update(SWEEP, summary=summary)
            say(f"Outputs: {nearby(sweep.folder)}")
            print_store(runs[0])
    finally:
        _close(sweep, runs)
    if mixed:
        warn(mixed, "Error")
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
