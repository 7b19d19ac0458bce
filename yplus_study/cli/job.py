"""The life of one run: claim its folder, track it, do the work, and record how it ended."""

import logging
import multiprocessing
import shlex
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from yplus_study.cli.tracked import TrackedRun, tracked
from yplus_study.core.errors import YPlusError
from yplus_study.core.held import Held
from yplus_study.core.processes import using_processes
from yplus_study.io.terminal import nearby, say, warn
from yplus_study.settings.declaring import flatten
from yplus_study.settings.model import INCIDENTAL, Settings
from yplus_study.store.inputs import InputFiles
from yplus_study.store.mlflow_store import StoreError
from yplus_study.store.run_folder import CONFIG, RunFolder, new_record
from yplus_study.store.uri import sqlite_path, store_uri

# It remarks on its font cache, in the command and in every worker of a sweep.
logging.getLogger("matplotlib").setLevel(logging.ERROR)


@dataclass(frozen=True)
class HeldStages:
    """What one run of a sweep leaves for the next: its field as it was read, and as prepared."""

    read: Held[Any] = field(default_factory=Held)
    prepared: Held[Any] = field(default_factory=Held)
    files: InputFiles = field(default_factory=InputFiles)


@dataclass(frozen=True)
class RunContext:
    """The surroundings of one run.

    Attributes
    ----------
    folder : RunFolder
        Where it writes.
    held : HeldStages
        What it may take over from the run before.
    sweep : dict or None
        The record of the sweep that it belongs to.
    hydra_config : DictConfig or None
        Hydra's own settings, if the run may send jobs to the launcher that they name.
    """

    folder: RunFolder
    held: HeldStages = field(default_factory=HeldStages)
    sweep: dict[str, Any] | None = None
    hydra_config: Any = None


def checked_settings(command: str, config: Mapping[str, Any], sweep: Any = None) -> Settings:
    """Return the settings of a config, or refuse it. ``sweep`` is its sweep's record."""
    settings = Settings(command=command).changed(config)
    settings.refuse_idle(sweep["swept"] if sweep else ())
    settings.check()
    return settings


def standard_form(command: str, config: dict[str, Any]) -> dict[str, Any]:
    """Return a config as its run will store it. One with an impossible value stays as it is."""
    with suppress(YPlusError):
        return Settings(command=command).changed(config).as_config()
    return config


def execute(command: str, config: dict[str, Any], context: RunContext, name: str) -> None:
    """Do a run. Whatever ends it early is recorded in its folder and in MLflow, and raised.

    The settings are checked once the run is on record, so that a sweep can list the runs that it
    refused.
    """
    folder, sweep = context.folder, context.sweep
    folder.path.mkdir(parents=True, exist_ok=True)
    # MLflow is told last, when the folder has recorded how the run ended.
    with folder.locked(), ExitStack() as at_the_end:
        record = _resumed(command, config, folder) or new_record(name)
        with folder.recording(record | {"command": command, "sweep": sweep}, config):
            if tracking := at_the_end.enter_context(tracked(config, folder, in_sweep=bool(sweep))):
                at_the_end.callback(_close, tracking, context)
            summary = _work(checked_settings(command, config, sweep), context)
            folder.finish(summary, _id(tracking))


def _work(settings: Settings, context: RunContext) -> dict[str, Any]:
    """Measure, write every file but ``result.json``, and return the content of that."""
    # These load numpy, which a mistake in a config need not wait for.
    from yplus_study.core.threads import limit_threads, n_cores

    work = import_module("yplus_study.cli.commands.measure").work
    limit_threads(settings.threads)
    # The runs of a parallel sweep have the cores between them already.
    with using_processes(1 if multiprocessing.parent_process() else n_cores()):
        return dict(work(settings, context))


def _id(tracking: TrackedRun | None) -> str | None:
    with suppress(StoreError):
        return tracking.run_id() if tracking else None
    return None


def _close(tracking: TrackedRun, context: RunContext) -> None:
    try:
        tracking.close()
    except StoreError as error:
        # A sweep has said already that its store does not answer.
        if not context.sweep or context.folder.provenance["run_id"]:
            later = f"yplus upload {shlex.quote(nearby(context.folder.path))}"
            warn(f"{error} The run's folder is written all the same. To track it later: {later}")


def _resumed(command: str, config: dict[str, Any], folder: RunFolder) -> dict[str, Any] | None:
    """Make way for a survey that is given its own folder again, with the same settings.

    A run that was stopped goes on, and its record is returned, so that MLflow keeps one run. A
    finished one is moved aside.
    """
    earlier = folder.provenance
    if not (command == "survey" == earlier.get("command") and has_settings(folder, config)):
        return None
    if folder.status == "finished":
        folder.move_aside()
        return None
    return (
        {key: earlier[key] for key in new_record("")}
        if RunFolder(folder.path).config == config
        else None
    )


def has_settings(folder: RunFolder, config: dict[str, Any], *, but: tuple[str, ...] = ()) -> bool:
    """Whether a folder's run had the same settings, apart from those that change no number."""
    # A folder keeps the config that it has read, and this one's may be about to change.
    stored = RunFolder(folder.path).settings if (folder.path / CONFIG).exists() else {}
    return bool(stored) and all(
        stored.get(key) == value or key.startswith(INCIDENTAL + but)
        for key, value in flatten(config)
    )


def print_whereabouts(folder: RunFolder) -> None:
    """Where the outputs are, and how to look at the tracked run."""
    say(f"Outputs: {nearby(folder.path)}")
    print_store(folder)


def print_store(folder: RunFolder) -> None:
    if uri := folder.provenance.get("tracking_uri"):
        if path := sqlite_path(uri):
            address = shlex.quote(f"sqlite:///{nearby(path)}")
            uri = "yplus ui" if uri == store_uri(None) else f"yplus ui --tracking-uri {address}"
        say(f"MLflow:  {uri}")
