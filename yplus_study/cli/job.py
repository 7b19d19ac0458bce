"""The life of one run: claim its folder, do the work, record how it ended, and track it."""

import logging
import multiprocessing
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from yplus_study.core.parallel import (
    in_background,
    limit_threads,
    load_for_good,
    n_cores,
    outcome,
    start_workers,
    using_processes,
)
from yplus_study.io.terminal import nearby, say, warn
from yplus_study.settings.model import Settings
from yplus_study.store.cache import Memory
from yplus_study.store.inputs import fingerprint, inputs_of, require_unchanged
from yplus_study.store.mlflow_store import StoreError, connect
from yplus_study.store.run_folder import PROVENANCE, RunFolder, new_record
from yplus_study.store.tracking import upload
from yplus_study.store.uri import sqlite_path, store_uri, with_path

# It remarks on its font cache, in the command and in every worker of a sweep.
logging.getLogger("matplotlib").setLevel(logging.ERROR)
_WORK = "yplus_study.cli.commands.measure"
_FOR_FITS = {
    "check": "yplus_study.analysis.checks.suite",
    "map": "yplus_study.analysis.parts.tile",
    "survey": "yplus_study.analysis.parts.tile",
}
_FOR_FIGURES = (
    "yplus_study.reporting.figures.runs",
    "astropy.visualization.wcsaxes",
    "matplotlib.backends.backend_pdf",
)


@dataclass
class Uploads:
    """The folders that are on their way to MLflow, which a worker loads while the runs go on.

    Once the store has failed, it is not tried again, so that a sweep waits for it only once.
    """

    failure: StoreError | None = None
    sent: set[Path] = field(default_factory=set)
    _pending: list[tuple[Future[Any], Callable[[], Any]]] = field(default_factory=list)
    _in_worker: bool | None = None

    def expect(self, tracking: Mapping[str, Any]) -> None:
        """Have a worker open the store. Loading MLflow takes as long as a measurement."""
        if self._in_worker is None and tracking["name"] != "none":
            self._in_worker = "mlflow" not in sys.modules and _n_processes() > 1
            if self._in_worker:
                start_workers(1)
                in_background(partial(_open, store_uri(tracking["uri"])))

    def send(self, folder: Path, tracking: Mapping[str, Any]) -> None:
        """Begin to upload the folder of a run or a sweep, if it is to be tracked."""
        self._collect(wait=False)
        if tracking["name"] != "none" and not self.failure:
            work = partial(upload, folder, store_uri(tracking["uri"]), tracking["experiment"])
            self.sent.add(folder)
            with using_processes(2 if self._in_worker else 1):
                self._pending.append((in_background(work), work))

    def wait(self, folder: Path | None = None) -> None:
        """Wait for the uploads. If one failed, say how to track a ``folder`` later."""
        self._collect(wait=True)
        if self.failure and folder:
            later = f"yplus upload {shlex.quote(nearby(folder))}"
            warn(f"{self.failure} The folder is written all the same. To track it later: {later}")

    def _collect(self, *, wait: bool) -> None:
        while self._pending and (wait or self._pending[0][0].done()):
            try:
                outcome(*self._pending.pop(0))
            except StoreError as error:
                self.failure = self.failure or error


def _open(uri: str) -> None:
    with suppress(StoreError):
        connect(uri)


def _n_processes() -> int:
    """The runs of a parallel sweep have the cores between them already."""
    return 1 if multiprocessing.parent_process() else n_cores()


@dataclass(frozen=True)
class RunContext:
    """The surroundings of one run.

    Attributes
    ----------
    folder : RunFolder
        Where it writes.
    memory : Memory
        What it may take over from the run before.
    uploads : Uploads
        What sends it to MLflow.
    sweep : dict or None
        The record of the sweep that it belongs to.
    hydra : DictConfig or None
        Hydra's own settings, if the run may send jobs to the launcher that they name.
    """

    folder: RunFolder
    memory: Memory = field(default_factory=Memory)
    uploads: Uploads = field(default_factory=Uploads)
    sweep: dict[str, Any] | None = None
    hydra: Any = None


def checked_settings(command: str, config: Mapping[str, Any], sweep: Any = None) -> Settings:
    """Return the settings of a config, or refuse it. ``sweep`` is its sweep's record."""
    settings = Settings(command=command).changed(config)
    settings.refuse_idle(sweep["swept"] if sweep else ())
    settings.check()
    return settings


def fingerprint_of(settings: Settings) -> str:
    """Return the fingerprint of a whole run, with its files as they are now."""
    return fingerprint(settings, inputs_of(settings), settings.command)


def execute(command: str, config: dict[str, Any], context: RunContext, name: str) -> None:
    """Do a run. Whatever ends it early is recorded in its folder and in MLflow, and raised.

    The settings are checked once the run is on record, so that a sweep can list the runs that it
    refused.
    """
    folder, sweep = context.folder, context.sweep
    folder.path.mkdir(parents=True, exist_ok=True)
    record: dict[str, Any] = new_record(name) | {"command": command, "sweep": sweep}
    with _tracked_afterwards(context, config["tracking"], record["uid"]), folder.locked():
        if command == "survey" and folder.status == "finished" and _has_settings(folder, config):
            folder.move_aside()
        with folder.recording(record, config):
            settings = checked_settings(command, config, sweep)
            limit_threads(settings.threads)
            # The tiles of a survey are checksummed by their own jobs, and bad ones are skipped.
            files = inputs_of(settings) if command != "survey" else []
            with using_processes(_n_processes()):
                context.uploads.expect(config["tracking"])
                if command in _FOR_FITS:
                    # A worker makes its imports while this process makes its own.
                    start_workers(1, _FOR_FITS[command], "lmfit")
                if settings.figures:
                    start_workers(1, *_FOR_FIGURES)
                # This loads numpy, which a mistake in a config need not wait for.
                load_for_good(_WORK, "lmfit", *(_FOR_FIGURES[:1] if settings.figures else ()))
                summary = import_module(_WORK).work(settings, context)
            if sweep and summary.get("complete", True):
                now = fingerprint_of(settings)
                require_unchanged(files)
                folder.update(PROVENANCE, fingerprint=now)
            folder.finish(summary)


@contextmanager
def _tracked_afterwards(
    context: RunContext, tracking: Mapping[str, Any], uid: str
) -> Iterator[None]:
    try:
        yield
    finally:
        if context.folder.provenance.get("uid") == uid:
            context.uploads.send(context.folder.path, tracking)
            if not context.sweep:
                context.uploads.wait(context.folder.path)


def _has_settings(folder: RunFolder, config: dict[str, Any]) -> bool:
    """Whether a folder holds a survey with the same settings, which may then be made again."""
    if folder.provenance.get("command") != "survey":
        return False
    # A folder keeps the config that it has read, and this one's is about to change.
    before, now = (
        RunFolder(folder.path).checked_settings,
        Settings(command="survey").changed(config),
    )
    return fingerprint(before, [], before.data.path) == fingerprint(now, [], now.data.path)


def print_whereabouts(folder: RunFolder) -> None:
    """Print where the outputs are, and how to look at the tracked run."""
    say(f"Outputs: {nearby(folder.path)}")
    print_store(folder)


def print_store(folder: RunFolder) -> None:
    if uri := with_path(folder.provenance.get("tracking_uri"), folder.located):
        if path := sqlite_path(uri):
            address = shlex.quote(f"sqlite:///{nearby(path)}")
            uri = "yplus ui" if uri == store_uri(None) else f"yplus ui --tracking-uri {address}"
        say(f"MLflow:  {uri}")
