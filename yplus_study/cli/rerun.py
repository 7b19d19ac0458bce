"""``yplus rerun``: repeat a run, and say whether it reproduced."""

import argparse
import math
import re
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from yplus_study.cli.commands import COMMANDS
from yplus_study.cli.job import execute, print_whereabouts
from yplus_study.cli.mistakes import explain
from yplus_study.config.files import typed
from yplus_study.config.keys import flatten
from yplus_study.config.schema import CommonConfig, RunConfig
from yplus_study.credentials import refuse_credentials
from yplus_study.errors import YPlusError, require
from yplus_study.io.run_folder import CONFIG, RESULT, RunFolder, output_files
from yplus_study.reporting.terminal import say, warn
from yplus_study.tracking.fetch import fetch_runs
from yplus_study.tracking.uri import store_uri

#: Another processor or library build may round differently, and a fit then ends a little elsewhere.
_ROUNDING = 1e-5
_NOT_NUMBERS = ("run_id", "input", "warnings")


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus rerun",
        description=(
            "Repeat a run from its config. The exit status is 0 only if its numbers reproduce."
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
            execute(command, config, new, f"rerun of {old.name}")
        finally:
            if new.path.resolve() != old.path.resolve() and new.provenance:
                for change in _changes(old.provenance, new.provenance):
                    warn(change, "Changed")
        COMMANDS[command].show(new)
        print_whereabouts(new)
        return _verdict(old, new)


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


def _changes(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """What differs in the files and the software that two runs depended on."""
    before = {(entry["setting"], entry["sha256"]) for entry in old["files"]}
    for entry in new["files"]:
        if (entry["setting"], entry["sha256"]) not in before:
            yield f"{entry['setting']}: the content of {entry['path']} is not what the run read."
    now = {entry[key] for entry in new["files"] for key in ("path", "sha256")}
    for entry in old["files"]:
        if not now & {entry["path"], entry["sha256"]}:
            yield f"{entry['setting']}: {entry['path']} was not read this time."
    for name, version in old["packages"].items():
        if new["packages"].get(name, version) != version:
            yield f"{name} was {version}, and is {new['packages'][name]}."
    if old["source_sha256"] != new["source_sha256"]:
        yield "The source code of yplus-study is not the same."


def _verdict(old: RunFolder, new: RunFolder) -> int:
    # Only what the old run has is compared, so that later versions may add results.
    before, after = dict(flatten(old.result)), dict(flatten(new.result))
    gaps = {
        key: _gap(value, after.get(key)) for key, value in before.items() if key not in _NOT_NUMBERS
    }
    texts = {key: f"{key} was {before[key]}, and is {after.get(key)}" for key in gaps}
    for path in output_files(old.path):
        if path.suffix in (".ecsv", ".csv"):
            gaps[path.name] = _table_gap(path, new.path / path.name)
            texts[path.name] = f"{path.name} differs"
    differing = [texts[key] for key, gap in gaps.items() if gap > _ROUNDING]
    if differing:
        shown = "; ".join(differing[:4]) + f"; and {len(differing) - 4} more" * (len(differing) > 4)
        say(f"NOT reproduced: {shown}.", "bold red")
        return 1
    largest = max(gaps.values())
    say(
        f"Reproduced, to rounding ({largest:.0e})." if largest else "Reproduced, bit for bit.",
        "bold green",
    )
    return 0


def _gap(old: Any, new: Any) -> float:
    """How far apart two results are, relative to their size."""
    if old == new:
        return 0.0
    if isinstance(old, float) and isinstance(new, float):
        return abs(old - new) / max(abs(old), abs(new))
    return math.inf


def _table_gap(old: Path, new: Path) -> float:
    """The same for two tables, relative to the largest value of each column."""
    from astropy.table import Table

    if not new.exists():
        return math.inf
    before, after = Table.read(old), Table.read(new)
    gap = (
        0.0
        if len(before) == len(after) and set(before.colnames) <= set(after.colnames)
        else math.inf
    )
    for name in before.colnames:
        if gap < math.inf and before[name].dtype.kind in "fi":
            a, b = (np.nan_to_num(np.asarray(table[name], float)) for table in (before, after))
            gap = max(gap, np.abs(a - b).max() / (np.abs(a).max() or 1.0))
    return float(gap)
