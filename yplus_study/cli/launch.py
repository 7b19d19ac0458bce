"""Hands a command line to Hydra, and each config that Hydra composes to a job."""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import chdir, suppress
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from yplus_study.cli.mistakes import explain, refuse_false_flags
from yplus_study.cli.overrides import prepare
from yplus_study.cli.studies import with_study
from yplus_study.cli.user_configs import readable_configs
from yplus_study.config.composing import composing_quickly
from yplus_study.config.credentials import refuse_credentials
from yplus_study.config.files import config_dir, register_schemas, typed
from yplus_study.config.schema import RunConfig
from yplus_study.core.errors import YPlusError
from yplus_study.core.memory import remembering
from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.reporting.terminal import warn
from yplus_study.workflows import sweep
from yplus_study.workflows.collector import collect_seldom
from yplus_study.workflows.commands import COMMANDS
from yplus_study.workflows.helpers import with_helpers
from yplus_study.workflows.job import describe, execute, in_steps, print_whereabouts
from yplus_study.workflows.launchers import using_launcher

_CONFIG_ERRORS = HydraException, OmegaConfBaseException, YAMLError


def launch(command: str, arguments: list[str], help_text: str) -> int:
    """Run a command or its sweep, and return the exit status."""
    if {"-h", "--help"} & set(arguments):
        print(help_text, end="")
        return 0
    refuse_false_flags(arguments, COMMANDS[command].schema)
    with with_study(arguments, COMMANDS[command].schema) as expanded, with_helpers():
        return _launch(command, expanded)


def _launch(command: str, arguments: list[str]) -> int:
    name, schema = COMMANDS[command].config_name, COMMANDS[command].schema
    # A user's own config may start from "config" under any command.
    register_schemas(RunConfig, schema)
    failures: list[Exception] = []

    def task(config: DictConfig) -> None:
        try:
            # With hydra.job.chdir, paths must still mean what they meant where they were typed.
            with chdir(HydraConfig.get().runtime.cwd):
                _job(command, config)
        except Exception as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            # Raised here, it would come with a remark of Hydra's.
            failures.append(error)

    # Otherwise Hydra prints errors itself, with a traceback, and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        with readable_configs(prepare(arguments)) as prepared, remembering():
            sys.argv[1:] = prepared
            with composing_quickly():
                hydra.main(str(config_dir()), name, version_base="1.3")(task)()
        if failures:
            raise failures[0]
    except KeyboardInterrupt:
        sweep.conclude(stopped=True)
        raise
    except Exception as error:
        # Jobs keep their own failures, so in a sweep this is Hydra or its launcher giving up.
        explicable = isinstance(error, _CONFIG_ERRORS) or sweep.started()
        sweep.conclude(broken=True)
        if isinstance(error, YPlusError) or not explicable:
            raise
        raise YPlusError(explain(error, schema)) from None
    return sweep.conclude()


def _job(command: str, composed: DictConfig) -> None:
    context = HydraConfig.get()
    folder = RunFolder(Path(context.runtime.output_dir))
    overrides = list(context.overrides.task)
    if context.mode == RunMode.MULTIRUN:
        _sweep_job(command, composed, folder, overrides, Path(context.sweep.dir))
        return
    try:
        config = typed(composed, COMMANDS[command].schema)
        COMMANDS[command].check(config, frozenset())
    except Exception:
        with suppress(OSError):
            folder.path.rmdir()
        raise
    with using_launcher(HydraConfig.instance().cfg):
        execute(
            command, config, folder, sweep.run_name(sweep.without_defaults(overrides)) or command
        )
    COMMANDS[command].show(folder)
    for warning in folder.result["warnings"]:
        warn(warning)
    print_whereabouts(folder)


def _sweep_job(
    command: str, composed: DictConfig, folder: RunFolder, overrides: list[str], root: Path
) -> None:
    """A failure stays in the job's folder, so that the other jobs go on."""
    collect_seldom()  # A launcher's worker has not been through `main`.
    record = sweep.read_record(root)
    swept = frozenset(record["swept"])
    name = sweep.run_name([text for text in overrides if sweep.key_of(text) in swept] or overrides)
    config = typed(composed, COMMANDS[command].schema)
    refuse_credentials(config.tracking.uri)
    if sweep.is_done(folder, config):
        return
    folder.require_unused()

    def steps() -> Iterator[None]:
        check = functools.partial(COMMANDS[command].check, config, swept)
        try:
            yield from in_steps(
                command,
                config,
                folder,
                name,
                record,
                check,
                # A launcher's worker is not told when its last run has come.
                may_pause=sweep.started(),
                before_closing=functools.partial(sweep.name_parent, folder),
            )
        except Exception as error:
            warn(name if folder.status == "failed" else f"{name}: {describe(error)}", "Failed")
        else:
            warn(name, "Done")

    sweep.advance(steps())
