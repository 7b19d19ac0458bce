"""Hands a command line to Hydra, and each config that Hydra composes to a job."""

import os
import sys
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any, NamedTuple

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from yplus_study.cli import sweep
from yplus_study.cli.help import HELP
from yplus_study.cli.job import (
    RunContext,
    checked_settings,
    execute,
    fingerprint_of,
    print_whereabouts,
)
from yplus_study.cli.names import key_of, run_name, without_defaults
from yplus_study.cli.overrides import explain, prepare, refuse_false_flags, resolved, with_data_path
from yplus_study.cli.printing import print_summary
from yplus_study.cli.studies import readable_configs, with_study
from yplus_study.core.errors import TIME_LIMIT_ADVICE, YPlusError, is_time_limit, require
from yplus_study.core.parallel import collect_garbage_seldom
from yplus_study.io.terminal import print_notices, warn
from yplus_study.settings.credentials import refuse_credentials
from yplus_study.settings.model import CONF, Settings
from yplus_study.store.cache import Memory
from yplus_study.store.run_folder import RunFolder, describe_failure

_CONFIG_ERRORS = HydraException, OmegaConfBaseException, YAMLError


class Outcome(NamedTuple):
    """The exit status of a command, and the folder of its run or its sweep if it made one."""

    status: int
    folder: Path | None = None


def launch(command: str, arguments: list[str]) -> Outcome:
    """Run a command or its sweep."""
    if {"-h", "--help"} & set(arguments):
        print(HELP[command], end="")
        return Outcome(0)
    refuse_false_flags(arguments, command)
    with with_study(with_data_path(arguments), command) as expanded:
        return _launch(command, expanded)


def _launch(command: str, arguments: list[str]) -> Outcome:
    require(
        "${" not in str(Path.cwd()),
        f'Hydra cannot work in {Path.cwd()}, whose name has "${{". Give the command in another '
        "folder. The data can stay where they are.",
    )
    name = command if (CONF / f"{command}.yaml").exists() else "config"
    memory, our_process = Memory(), os.getpid()
    failures: list[Exception] = []
    folders: list[Path] = []

    def task(config: DictConfig) -> None:
        if os.getpid() != our_process:
            # This is a launcher's worker, which has not been through `main`.
            collect_garbage_seldom()
        try:
            # With hydra.job.chdir, paths must still mean what they meant where they were typed.
            with chdir(HydraConfig.get().runtime.cwd):
                folders.append(Path(HydraConfig.get().runtime.output_dir))
                _job(command, config, memory)
        except Exception as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            # Raised here, it would come with a remark of Hydra's.
            failures.append(error)

    # Otherwise Hydra prints errors itself, with a traceback, and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        with readable_configs(prepare(arguments)) as prepared:
            sys.argv[1:] = prepared
            hydra.main(str(CONF), name, version_base="1.3")(task)()
        if failures:
            raise failures[0]
    except KeyboardInterrupt:
        sweep.conclude(stopped=True)
        raise
    except Exception as error:
        # Jobs keep their own failures, so in a sweep this is Hydra or its launcher giving up.
        explicable = isinstance(error, _CONFIG_ERRORS) or sweep.current_folder()
        sweep.conclude(broken=True)
        if isinstance(error, YPlusError) or not explicable:
            raise
        advice = f" {TIME_LIMIT_ADVICE}" if is_time_limit(error) else ""
        raise YPlusError(explain(error, command) + advice) from None
    folder = sweep.current_folder() or next(iter(folders), None)
    return Outcome(sweep.conclude(), folder)


def _job(command: str, composed: DictConfig, memory: Memory) -> None:
    settings = HydraConfig.get()
    folder, overrides = RunFolder(Path(settings.runtime.output_dir)), list(settings.overrides.task)
    if settings.mode == RunMode.MULTIRUN:
        record = sweep.read_record(Path(settings.sweep.dir))
        with sweep.uploads() as uploads:
            _sweep_job(command, composed, RunContext(folder, memory, uploads, record), overrides)
        return
    try:
        config = checked_settings(command, _labelled(composed)).as_config()
    except Exception:
        with suppress(OSError):
            folder.path.rmdir()
        raise
    name = run_name(without_defaults(overrides)) or command
    execute(command, config, RunContext(folder, hydra=settings), name)
    print_summary(command, folder)
    print_notices(folder.result)
    print_whereabouts(folder)


def _labelled(composed: DictConfig) -> dict[str, Any]:
    """Return a config in which a group from one of the user's files has that file's name."""
    config = resolved(composed)
    for group, choice in HydraConfig.get().runtime.choices.items():
        is_own = choice and not (CONF / group / f"{choice}.yaml").exists()
        if is_own and isinstance(config.get(group), dict) and group != "tracking":
            config[group].setdefault("label", choice)
    return config


def _sweep_job(
    command: str, composed: DictConfig, context: RunContext, overrides: list[str]
) -> None:
    """Do one run of a sweep. A failure stays in its folder, so that the other runs go on."""
    assert context.sweep is not None
    folder, swept = context.folder, context.sweep["swept"]
    name = run_name([text for text in overrides if key_of(text) in swept] or overrides)
    config, kept = _labelled(composed), folder.provenance.get("fingerprint")
    refuse_credentials(config["tracking"]["uri"])
    # A config with an impossible value is stored as it is, by the run that refuses it.
    with suppress(YPlusError):
        config = (settings := Settings(command=command).changed(config)).as_config()
        if folder.status == "finished" and kept and kept == fingerprint_of(settings):
            return
    # A survey that skipped a tile is made again, whatever has become of that tile.
    if folder.result.get("complete", True):
        folder.require_unused()
    try:
        execute(command, config, context, name)
    except Exception as error:
        warn(name if folder.status == "failed" else f"{name}: {describe_failure(error)}", "Failed")
    else:
        warn(name, "Done")
