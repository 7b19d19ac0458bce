"""``yplus rerun``: repeat a run, and say whether it reproduced."""

import argparse
import re
import tempfile
from datetime import datetime
from pathlib import Path

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from yplus_study.cli.commands import COMMANDS
from yplus_study.cli.mistakes import explain
from yplus_study.config.credentials import refuse_credentials
from yplus_study.config.files import typed
from yplus_study.config.schema import CommonConfig, RunConfig
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.outputs.run_folder import CONFIG, RESULT, RunFolder
from yplus_study.reporting.terminal import warn
from yplus_study.running.context import RunContext
from yplus_study.running.job import execute, print_whereabouts
from yplus_study.tracking.fetch import fetch_runs
from yplus_study.tracking.uri import store_uri
from yplus_study.workflows.rerun import changed_inputs, report_verdict


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus rerun",
        description=(
            "Repeat a run from its config. The exit status is 0 if its numbers reproduce or, where "
            "the method has since improved, if the two values of y+ agree within their errors."
        ),
    )
    add = parser.add_argument
    add("run", metavar="RUN_ID_OR_FOLDER")
    add(
        "overrides",
        nargs="*",
        default=[],
        metavar="KEY=VALUE",
        help="for files that have moved, such as data.path=NEW",
    )
    add(
        "--output",
        type=Path,
        metavar="DIR",
        help="the new run's folder (default: a new one under outputs)",
    )
    add(
        "--tracking-uri",
        metavar="URI",
        help="the store (default: MLFLOW_TRACKING_URI, else outputs/mlflow.db)",
    )
    options = parser.parse_intermixed_args(arguments)
    refuse_credentials(options.tracking_uri)
    output = options.output or Path("outputs", f"{datetime.now():%Y-%m-%d/%H-%M-%S-%f}")
    with tempfile.TemporaryDirectory() as scratch:
        old = _find(options.run, options.tracking_uri, Path(scratch))
        command = old.provenance["command"]
        config = _config(old, command, options.overrides, options.tracking_uri)
        new = RunFolder(output.absolute())
        try:
            execute(COMMANDS[command], config, RunContext(new), f"rerun of {old.name}")
        finally:
            if new.path.resolve() != old.path.resolve() and new.provenance:
                for change in changed_inputs(old.provenance, new.provenance):
                    warn(change, "Changed")
        COMMANDS[command].show(new)
        print_whereabouts(new)
        return report_verdict(old, new)


def _find(name: str, uri: str | None, scratch: Path) -> RunFolder:
    if Path(name).is_dir() or not re.fullmatch("[0-9a-f]{6,32}", name):
        run = RunFolder(Path(name))
    else:
        run, *others = fetch_runs(store_uri(uri), scratch, name)
        require(
            not others,
            f"{len(others) + 1} runs have an id that begins with {name}. Give more of it.",
        )
    require(
        run.result and run.provenance and (run.path / CONFIG).exists(),
        f"{name} is not a finished run: give an MLflow run id, or a folder with {RESULT}, "
        f"{CONFIG} and provenance.json. For a sweep, name one of its numbered folders.",
    )
    return run


def _config(old: RunFolder, command: str, overrides: list[str], uri: str | None) -> CommonConfig:
    schema = COMMANDS[command].schema
    try:
        stored = OmegaConf.merge(
            OmegaConf.load(old.path / CONFIG), OmegaConf.from_dotlist(overrides)
        )
        assert isinstance(stored, DictConfig)
        config = typed(stored, schema)
    except (OmegaConfBaseException, YAMLError) as error:
        raise YPlusError(explain(error, schema)) from None
    config.tracking.uri = uri
    if isinstance(config, RunConfig):
        # A cached catalogue would leave the decomposition untested.
        config.cache_dir = None
    COMMANDS[command].check(config, frozenset((old.provenance["sweep"] or {}).get("swept", ())))
    return config
