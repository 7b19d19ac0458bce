"""The life of one run: claim its folder, track it, do the work, and record how it ended."""

import logging
import multiprocessing
import shlex
import time
import traceback
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from yplus_study.api.held import Held
from yplus_study.cli.running.tracked import TrackedRun, tracked
from yplus_study.config.credentials import redact
from yplus_study.config.files import to_yaml
from yplus_study.config.schema import CommonConfig
from yplus_study.core.errors import TIME_LIMIT_ADVICE, YPlusError, is_time_limit
from yplus_study.core.processes import using_processes
from yplus_study.core.settings import flatten
from yplus_study.io.files import write_json, write_text
from yplus_study.io.outputs.run_folder import CONFIG, PROVENANCE, RESULT, RunFolder, output_files
from yplus_study.measurement.revisions import FORMAT
from yplus_study.reporting.comparison import INCIDENTAL
from yplus_study.reporting.terminal import nearby, say, warn
from yplus_study.tracking.changes import InputFiles
from yplus_study.tracking.provenance import software
from yplus_study.tracking.store import StoreError
from yplus_study.tracking.uri import sqlite_path, store_uri

if TYPE_CHECKING:
    from yplus_study.tracking.inputs import RecordedField


# It remarks on its font cache, in the command and in every worker of a sweep.
logging.getLogger("matplotlib").setLevel(logging.ERROR)


@dataclass(frozen=True)
class HeldStages:
    """What one run of a sweep leaves for the next: its field as it was read, and as prepared."""

    read: "Held[RecordedField]" = field(default_factory=Held)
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


@dataclass(frozen=True)
class Command:
    """One command's config, its checks, its work and its summary.

    ``work`` is a function under ``cli.commands``. That is slow to import, so it is only named. A
    command that ``resumes`` may be given a folder that holds its own earlier run.
    """

    name: str
    config_name: str
    schema: type[CommonConfig]
    check: Callable[[Any, frozenset[str]], None]
    work: str
    show: Callable[[RunFolder], None]
    resumes: bool = False

    def run(self, config: CommonConfig, context: RunContext) -> dict[str, Any]:
        """Do the work, and return the content of ``result.json``."""
        # This loads numpy, which a mistake in a config need not wait for.
        from yplus_study.core.kernels.threads import limit_threads, n_cores

        limit_threads(config.threads)
        module, _, function = f"yplus_study.cli.commands.{self.work}".rpartition(".")
        # The runs of a parallel sweep have the cores between them already.
        with using_processes(1 if multiprocessing.parent_process() else n_cores()):
            return dict(getattr(import_module(module), function)(config, context))


def new_record(name: str) -> dict[str, Any]:
    """What identifies a run or a sweep, with or without MLflow."""
    return {
        "format": FORMAT,
        "uid": uuid.uuid4().hex,
        "name": name,
        "started_ms": round(1000 * time.time()),
    }


def execute(
    command: Command, config: CommonConfig, context: RunContext, name: str, *, check: bool = False
) -> None:
    """Do a run. Whatever ends it early is recorded in its folder and in MLflow, and raised.

    With ``check``, the settings are checked once the run is on record, so that a sweep can list
    the runs that it refused.
    """
    folder, sweep = context.folder, context.sweep
    folder.path.mkdir(parents=True, exist_ok=True)
    with folder.locked():
        record = _resumed(command, config, folder) or new_record(name)
        folder.require_unused()
        for leftover in output_files(folder.path):
            leftover.unlink()
        record |= {"command": command.name, "sweep": sweep, "run_id": None}
        record |= {"folder": str(folder.path)}
        write_json(folder.path / PROVENANCE, record | {"files": []} | software())
        write_text(folder.path / CONFIG, to_yaml(config))
        with ExitStack() as stack:
            try:
                if tracking := stack.enter_context(tracked(config, folder, in_sweep=bool(sweep))):
                    stack.callback(_close, tracking, context)
                if check:
                    command.check(config, frozenset(sweep["swept"] if sweep else ()))
                summary = command.run(config, context)
                header = {"format": FORMAT, "run_id": _id(tracking)}
                write_json(folder.path / RESULT, header | summary | header)
            except BaseException as error:
                with suppress(OSError):
                    status = "failed" if isinstance(error, Exception) else "killed"
                    folder.mark_ended(status, describe(error))
                raise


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


def _resumed(command: Command, config: CommonConfig, folder: RunFolder) -> dict[str, Any] | None:
    """Make way for a command that is given its own folder again, with the same settings.

    A run that was stopped goes on, and its record is returned, so that MLflow keeps one run. A
    finished one is moved aside.
    """
    earlier = folder.provenance
    if not (command.resumes and earlier.get("command") == command.name):
        return None
    if not has_settings(folder, config):
        return None
    if folder.status == "finished":
        folder.move_aside()
        return None
    same_text = (folder.path / CONFIG).read_text(encoding="utf-8") == to_yaml(config)
    return {key: earlier[key] for key in new_record("")} if same_text else None


def has_settings(folder: RunFolder, config: CommonConfig, *, but: tuple[str, ...] = ()) -> bool:
    """Whether a folder's run had the same settings, apart from those that change no number."""
    return (folder.path / CONFIG).exists() and all(
        folder.settings.get(key) == value or key.startswith(INCIDENTAL + but)
        for key, value in flatten(asdict(config))
    )


def describe(error: BaseException) -> str:
    """Why a run ended. Only a fault of ours gets a traceback."""
    if is_time_limit(error):
        return f"Slurm ended the job. {TIME_LIMIT_ADVICE}"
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
            uri = "yplus ui" if uri == store_uri(None) else f"yplus ui --tracking-uri {address}"
        say(f"MLflow:  {uri}")
