"""``yplus rerun``: repeat a run or a sweep, and say whether it reproduced."""

import argparse
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from yplus_study.cli import sweep
from yplus_study.cli.job import (
    RunContext,
    checked_settings,
    execute,
    print_whereabouts,
)
from yplus_study.cli.names import key_of
from yplus_study.cli.overrides import explain, resolved
from yplus_study.cli.printing import print_summary
from yplus_study.cli.reproduction import changed_inputs, report_verdict, report_verdicts
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.terminal import nearby, say, warn
from yplus_study.settings.credentials import refuse_credentials
from yplus_study.settings.declaring import InMemory, flatten, literal
from yplus_study.settings.model import with_paths
from yplus_study.store.cache import Memory
from yplus_study.store.inputs import find_file
from yplus_study.store.run_folder import CONFIG, RESULT, SWEEP, RunFolder, new_record, runs_of
from yplus_study.store.tracking import fetch_runs
from yplus_study.store.uri import store_uri


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus rerun",
        description=(
            "Repeat a run, or a whole sweep. The exit status is 0 if its numbers reproduce or, "
            "where the method has since improved, if the two y+ agree within their errors."
        ),
    )
    add = parser.add_argument
    add("run", metavar="RUN_ID_OR_FOLDER")
    add(
        "overrides",
        nargs="*",
        default=[],
        metavar="KEY=VALUE",
        help="for files that are not found by their checksums, such as data.path=NEW",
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
    given = _RerunOptions(options.overrides, options.tracking_uri)
    if (Path(options.run) / SWEEP).exists():
        return _rerun_sweep(Path(options.run).absolute(), output.absolute(), given)
    with tempfile.TemporaryDirectory() as scratch:
        old = _find(options.run, options.tracking_uri, Path(scratch))
        new, command = RunFolder(output.absolute()), old.provenance["command"]
        config = given.config_of(old, old.path if Path(options.run).is_dir() else None)
        try:
            execute(command, config, RunContext(new), f"rerun of {old.name}")
        finally:
            _warn_of_changes([(old, new)])
        print_summary(command, new)
        print_whereabouts(new)
        return report_verdict(old, new)


def _rerun_sweep(folder: Path, output: Path, given: "_RerunOptions") -> int:
    runs = runs_of(folder)
    finished = [run for run in runs if run.status == "finished"]
    require(finished, f"No run of the sweep in {folder} has finished.")
    if len(finished) < len(runs):
        warn(
            f"{len(runs) - len(finished)} of its {len(runs)} runs have no result to repeat.", "Note"
        )
    configs, earlier = [given.config_of(run, folder) for run in finished], sweep.read_record(folder)
    record = new_record(f"rerun of {earlier['name']}") | {"swept": earlier["swept"]}
    sweep.open_sweep(output, record, configs[0]["tracking"])
    pairs = [(old, RunFolder(output / old.path.relative_to(folder))) for old in finished]
    memory, record, stopped = Memory(), sweep.read_record(output), True
    try:
        for (old, new), config in zip(pairs, configs, strict=True):
            # A failure stays in its folder, and the table reports it.
            with suppress(Exception), sweep.uploads() as uploads:
                context = RunContext(new, memory, uploads, record)
                execute(old.provenance["command"], config, context, old.name)
            warn(old.name, "Done" if new.status == "finished" else "Failed")
        stopped = False
    finally:
        status = sweep.conclude(broken=stopped, quiet=True)
    _warn_of_changes(pairs)
    say()
    return report_verdicts(pairs) or status


def _warn_of_changes(pairs: Sequence[tuple[RunFolder, RunFolder]]) -> None:
    changes = (
        change
        for old, new in pairs
        if new.path.resolve() != old.path.resolve() and new.provenance
        for change in changed_inputs(old.provenance, new.provenance)
    )
    for change in dict.fromkeys(changes):
        warn(change, "Changed")


def _find(name: str, uri: str | None, scratch: Path) -> RunFolder:
    if Path(name).is_dir() or not re.fullmatch("[0-9a-f]{6,32}", name):
        run = RunFolder(Path(name))
    else:
        run, *others = fetch_runs(store_uri(uri), scratch, name)[0]
        require(
            not others,
            f"{len(others) + 1} runs have an id that begins with {name}. Give more of it.",
        )
    require(
        run.result and run.provenance and (run.path / CONFIG).exists(),
        f"{name} is not a finished run: give an MLflow run id, the folder of a sweep, or a folder "
        f"with {RESULT}, {CONFIG} and provenance.json.",
    )
    return run


@dataclass
class _RerunOptions:
    """What the user has given for a rerun, and the moved files that have been found for it."""

    overrides: list[str]
    tracking_uri: str | None
    found: dict[str, Path] = field(default_factory=dict)

    def config_of(self, old: RunFolder, home: Path | None) -> dict[str, Any]:
        """Return a run's settings, with its files where they are now. ``home`` is its folder."""
        command = old.provenance["command"]
        try:
            stored = OmegaConf.create(literal(with_paths(old.config, old.located)))
            for key, paths in self._moved(old, home).items():
                OmegaConf.update(
                    stored, key, literal(paths if len(paths) > 1 else paths[0]), merge=False
                )
            config = resolved(OmegaConf.merge(stored, OmegaConf.from_dotlist(self.overrides)))
        except (OmegaConfBaseException, YAMLError) as error:
            raise YPlusError(explain(error, command)) from None
        for key in (key for key, value in flatten(config) if value == InMemory.TEXT):
            raise YPlusError(f"{key} was given in Python, and is not stored. Add {key}=VALUE.")
        config["tracking"]["uri"] = self.tracking_uri
        if "cache_dir" in config:
            # A cached catalogue would leave the decomposition untested.
            config["cache_dir"] = None
        return checked_settings(command, config, old.provenance["sweep"]).as_config()

    def _moved(self, old: RunFolder, home: Path | None) -> dict[str, list[str]]:
        """Return all the files of each setting that has one which was found in another place."""
        project = Path.cwd()
        if home:
            parents = home.resolve().parents
            project = next(
                (parent.parent for parent in parents if parent.name == "outputs"), parents[0]
            )
        places = list(dict.fromkeys([Path.cwd(), project, project.parent]))
        paths: dict[str, list[str]] = {}
        moved, named = set(), set(map(key_of, self.overrides))
        for entry in (entry for entry in old.input_files if entry["setting"] not in named):
            if (was := entry["path"]) not in self.found:
                self.found[was] = find_file(entry, places) or Path(was)
                if self.found[was] != Path(was):
                    warn(f"{was} was found at {nearby(self.found[was])}.", "Note")
            paths.setdefault(entry["setting"], []).append(str(self.found[was]))
            if self.found[was] != Path(was):
                moved.add(entry["setting"])
        return {key: paths[key] for key in moved}
