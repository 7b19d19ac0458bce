"""The start and end of a sweep: its folder, resuming it, and its summary."""

import math
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from yplus_study.cli.job import Uploads, fingerprint_of, print_store
from yplus_study.cli.launchers import canceller_of_sweep
from yplus_study.cli.names import key_of, run_name, that_matter, without_defaults
from yplus_study.cli.printing import present
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.files import read_json, write_json
from yplus_study.io.terminal import nearby, say, warn
from yplus_study.settings.credentials import refuse_credentials
from yplus_study.settings.declaring import flatten
from yplus_study.settings.model import INCIDENTAL
from yplus_study.store.inputs import digest_of, inputs_of
from yplus_study.store.run_folder import (
    SWEEP,
    FolderBusyError,
    RunFolder,
    new_record,
    runs_of,
)

#: Hydra composes every run's config before it starts the first, so more would take hours to begin.
MAX_RUNS = 10_000


@dataclass
class _Sweep:
    """A sweep's folder, the lock on it, its settings under ``tracking``, and its uploads."""

    folder: Path
    lock: ExitStack
    tracking: Mapping[str, Any]
    uploads: Uploads = field(default_factory=Uploads)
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
            raise SystemExit(1) from error


def current_folder() -> Path | None:
    """Return the folder of the sweep that this process has started, if any."""
    return _current[-1].folder if _current else None


@contextmanager
def uploads() -> Iterator[Uploads]:
    """Yield what tracks a run of a sweep. A launcher's process waits for its own upload."""
    sender = _current[-1].uploads if _current else Uploads()
    try:
        yield sender
    finally:
        if not _current:
            sender.wait()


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
    plain: Any = OmegaConf.to_container(config)
    fixed_values = [x for x in flatten(plain) if not x[0].startswith((*INCIDENTAL, "hydra"))]
    record["request"] = digest_of(that_matter(shipped + typed), fixed_values)
    tracking = {key: config.tracking[key] for key in ("name", "uri", "experiment")}
    open_sweep(Path(config.hydra.sweep.dir).absolute(), record, tracking)
    _current[-1].cancel = canceller_of_sweep(config.hydra)


def _n_values(override: Override) -> int:
    """Count the values of an override, but no further than it takes to exceed the limit."""
    if not override.is_discrete_sweep():
        return 1
    values: Any = override.value()
    each = values.range() if override.is_range_sweep() else getattr(values, "list", [values])
    return sum(1 for _ in islice(each, MAX_RUNS + 1))


def open_sweep(folder: Path, record: dict[str, Any], tracking: Mapping[str, Any]) -> None:
    """Claim a folder for a sweep, or resume the sweep in it if that had the same ``request``."""
    folder.mkdir(parents=True, exist_ok=True)
    record = record | {"folder_name": folder.name}
    with ExitStack() as stack:
        stack.enter_context(RunFolder(folder).locked())
        earlier, runs = RunFolder(folder).as_stored(SWEEP), runs_of(folder)
        is_over = earlier.get("status") == "finished" and all(map(_is_kept, runs))
        if earlier.get("request", "") == record.get("request") and not is_over:
            change = _change_since(runs)
            require(not change, f"Since the sweep in {folder} was begun, {change}")
            record |= {key: earlier[key] for key in new_record("")}
            warn("This sweep was begun before. Its finished runs are kept.", "Note")
        else:
            RunFolder(folder).require_unused()
            require(not runs, f"{folder} already holds runs. Choose another hydra.sweep.dir.")
        write_json(folder / SWEEP, record)
        _current.append(_Sweep(folder, stack.pop_all(), tracking))


def _is_kept(run: RunFolder) -> bool:
    """Whether a resumed sweep keeps a run. A survey that skipped a tile is made again."""
    return run.status == "finished" and bool(run.result.get("complete", True))


def _change_since(runs: Sequence[RunFolder]) -> str:
    """Say why some runs would not be made as they were, if their fingerprints have changed."""
    for run in filter(_is_kept, runs):
        try:
            settings = run.checked_settings
            if run.provenance.get("fingerprint") == fingerprint_of(settings):
                continue
            read = {entry["path"]: entry["sha256"] for entry in run.input_files}
            change = "the software has changed, or a file has gone"
            for file in inputs_of(settings):
                if str(file.path) not in read:
                    change = f"{file.setting} now also matches {file.path}"
                elif read[str(file.path)] != file.checksum(settings.cache_dir):
                    change = f"{file.path} has changed"
        except YPlusError as error:
            change = str(error).rstrip(".")
        return f"{change}. Its runs would not belong together. Choose another hydra.sweep.dir."
    return ""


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
    # Hydra's own record has absolute paths, and sweep.json takes its place.
    (sweep.folder / "multirun.yaml").unlink(missing_ok=True)
    runs = runs_of(sweep.folder)
    sweep.uploads.wait()
    # A launcher kills its workers outright, which then neither record it nor track their runs.
    for run in (run for run in runs if run.path not in sweep.uploads.sent):
        with suppress(FolderBusyError):
            run.settle()
            if run.settings["tracking"] != "none":
                sweep.uploads.send(run.path, sweep.tracking)
    sweep.uploads.wait()
    mixed = "" if stopped else _change_since(runs)
    failed = [run for run in runs if run.status != "finished"]
    # A job that could not even write to its folder leaves it without a record.
    lost = [
        path
        for path in sweep.folder.iterdir()
        if path.name.isdigit() and all(run.path != path for run in runs)
    ]
    names = [run.path.relative_to(sweep.folder).as_posix() for run in runs]
    status = "killed" if stopped else "failed" if failed or lost or broken or mixed else "finished"
    RunFolder(sweep.folder).update(SWEEP, status=status, runs=names)
    try:
        if runs and not (stopped or mixed):
            figures = any(run.settings["report.figures"] for run in runs)
            summary = present(runs, sweep.folder, figures=figures, tests=True, quiet=quiet)
            RunFolder(sweep.folder).update(SWEEP, summary=summary)
            say(f"Outputs: {nearby(sweep.folder)}")
            print_store(runs[0])
    finally:
        sweep.uploads.send(sweep.folder, sweep.tracking)
        sweep.uploads.wait(sweep.folder)
    if mixed:
        warn(f"While the sweep ran, {mixed}", "Error")
    if failed or lost:
        warn(f"{len(failed) + len(lost)} of {len(runs) + len(lost)} runs gave no result.", "Error")
    if stopped:
        again = shlex.quote(f"hydra.sweep.dir={nearby(sweep.folder)}")
        warn(f"To go on from here, give the same command with {again}", "Note")
    return int(status != "finished")
