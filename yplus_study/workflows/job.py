"""The life of one run: claim its folder, track it, do the work, and record how it ended."""

import logging
import shlex
import time
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict
from typing import Any

from yplus_study.config.credentials import redact
from yplus_study.config.files import to_yaml
from yplus_study.config.keys import flatten
from yplus_study.config.schema import CommonConfig
from yplus_study.core.errors import YPlusError
from yplus_study.core.threads import limit_threads
from yplus_study.io.files import write_json, write_text
from yplus_study.io.outputs.run_folder import (
    CONFIG,
    FORMAT,
    PROVENANCE,
    RESULT,
    RunFolder,
    output_files,
)
from yplus_study.reporting.comparison import INCIDENTAL
from yplus_study.reporting.terminal import nearby, say, warn
from yplus_study.tracking.provenance import software
from yplus_study.tracking.store import StoreError
from yplus_study.tracking.uri import sqlite_path, store_uri
from yplus_study.workflows.commands import COMMANDS
from yplus_study.workflows.helpers import before_helpers_end
from yplus_study.workflows.overlap import Overlap
from yplus_study.workflows.tracked import TrackedRun, tracked

# It remarks on its font cache, in the command and in every worker of a sweep.
logging.getLogger("matplotlib").setLevel(logging.ERROR)


def new_record(name: str) -> dict[str, Any]:
    """What identifies a run or a sweep, with or without MLflow."""
    return {
        "format": FORMAT,
        "uid": uuid.uuid4().hex,
        "name": name,
        "started_ms": round(1000 * time.time()),
    }


def execute(command: str, config: CommonConfig, folder: RunFolder, name: str) -> None:
    """Do a run. Whatever ends it early is recorded in its folder and in MLflow, and raised."""
    for _ in in_steps(command, config, folder, name):
        pass


def in_steps(
    command: str,
    config: CommonConfig,
    folder: RunFolder,
    name: str,
    sweep: dict[str, Any] | None = None,
    check: Callable[[], None] = lambda: None,
    *,
    may_pause: bool = False,
    before_closing: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Do as `execute` does, for a run of a sweep.

    ``check`` is called once the run is on record, so that a sweep can list what it refused. A run
    that ``may_pause`` yields once while the other core draws its last figures, and lets the next
    run begin. It has no result until it is taken up again. ``before_closing`` is the last chance
    to change what MLflow is sent.
    """
    folder.path.mkdir(parents=True, exist_ok=True)
    with folder.locked():
        record = _resumed(command, config, folder) or new_record(name)
        folder.require_unused()
        for leftover in output_files(folder.path):
            leftover.unlink()
        record |= {"command": command, "sweep": sweep, "run_id": None}
        write_json(folder.path / PROVENANCE, record | {"files": []} | software())
        write_text(folder.path / CONFIG, to_yaml(config))
        with tracked(config.tracking, folder) as tracking:
            try:
                check()
                limit_threads(config.threads)
                with Overlap() as overlap:
                    with overlap.offered() if may_pause else nullcontext():
                        summary = COMMANDS[command].run(config, folder)
                    if overlap.has_jobs:
                        yield
                write_json(
                    folder.path / RESULT, {"format": FORMAT, "run_id": _id(tracking)} | summary
                )
            except BaseException as error:
                with suppress(OSError):
                    status = "failed" if isinstance(error, Exception) else "killed"
                    folder.mark_ended(status, describe(error))
                raise
            finally:
                before_closing()
                _finish(tracking, folder, in_sweep=sweep is not None, wait=not may_pause)


def _id(tracking: TrackedRun | None) -> str | None:
    with suppress(StoreError):
        return tracking.run_id() if tracking else None
    return None


def _finish(tracking: TrackedRun | None, folder: RunFolder, *, in_sweep: bool, wait: bool) -> None:
    """Close the run in MLflow. Unless it must ``wait``, a helper may do so during the next run."""

    @contextmanager
    def despite_outage() -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            # A sweep has said already that its store does not answer.
            if not in_sweep or folder.provenance["run_id"]:
                later = f"yplus upload {shlex.quote(nearby(folder.path))}"
                warn(
                    f"{error} The run's folder is written all the same. To track it later: {later}"
                )

    if tracking is None:
        return
    with despite_outage():
        closed = tracking.finish()
        if wait:
            closed()
        else:
            before_helpers_end(despite_outage()(closed))


def _resumed(command: str, config: CommonConfig, folder: RunFolder) -> dict[str, Any] | None:
    """Make way for a command that is given its own folder again, with the same settings.

    A run that was stopped goes on, and its record is returned, so that MLflow keeps one run. A
    finished one is moved aside.
    """
    earlier = folder.provenance
    if not (COMMANDS[command].resumes and earlier.get("command") == command):
        return None
    if not has_settings(folder, config):
        return None
    if folder.status == "finished":
        folder.move_aside()
        return None
    same_text = (folder.path / CONFIG).read_text(encoding="utf-8") == to_yaml(config)
    return {key: earlier[key] for key in new_record("")} if same_text else None


def has_settings(folder: RunFolder, config: CommonConfig) -> bool:
    """Whether a folder's run had the same settings, apart from those that change no number."""
    return (folder.path / CONFIG).exists() and all(
        folder.settings.get(key) == value or key.startswith(INCIDENTAL)
        for key, value in flatten(asdict(config))
    )


def describe(error: BaseException) -> str:
    """Why a run ended. Only a fault of ours gets a traceback."""
    if isinstance(error, YPlusError | OSError):
        return redact(str(error))
    if isinstance(error, Exception):
        return redact("".join(traceback.format_exception(error)).strip())
    return "The run was stopped by a signal."


def print_whereabouts(folder: RunFolder) -> None:
    """Where the outputs are, and how to look at the tracked run."""
    say(f"Outputs: {nearby(folder.path)}")
    print_store(folder)


def print_store(folder: RunFolder) -> None:
    if uri := folder.provenance.get("tracking_uri"):
        if path := sqlite_path(uri):
            address = shlex.quote(f"sqlite:///{nearby(path)}")
            uri = "yplus ui" + f" --tracking-uri {address}" * (uri != store_uri(None))
        say(f"MLflow:  {uri}")
