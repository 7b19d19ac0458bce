"""Keeping one sweep to one set of data and settings, however often it is stopped and resumed."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override, QuotedString
from omegaconf import DictConfig, OmegaConf

from yplus_study.core.errors import YPlusError, require
from yplus_study.io.files import input_files
from yplus_study.measurement.revisions import improvements_since
from yplus_study.settings.declaring import flatten
from yplus_study.settings.model import INCIDENTAL, PATH_KEYS, Settings
from yplus_study.store.inputs import InputFiles
from yplus_study.store.run_folder import RunFolder, runs_of

#: The values that each setting which names files has in a sweep.
Paths = dict[str, list[Any]]

_REMEDY = "Its runs would not belong together. Choose another hydra.sweep.dir."


def is_kept(run: RunFolder) -> bool:
    """Whether a resumed sweep keeps a run. A survey that skipped a tile is made again."""
    return run.status == "finished" and bool(run.result.get("complete", True))


def settings_digest(config: DictConfig) -> str:
    """Return a checksum of the settings that are not swept, which a config file may change."""
    plain: Any = OmegaConf.to_container(config)
    fixed = [item for item in flatten(plain) if not item[0].startswith((*INCIDENTAL, "hydra"))]
    return hashlib.sha256(ascii(fixed).encode()).hexdigest()


def paths_in(config: Mapping[str, Any]) -> Paths:
    """Return what each setting of a config that names files names."""
    return {key: [value] for key, value in flatten(config) if key.startswith(PATH_KEYS) and value}


def paths_in_sweep(config: DictConfig, overrides: Sequence[Override]) -> Paths:
    """Return every value that the runs of a sweep give to the settings that name files."""
    plain: Any = OmegaConf.to_container(config)
    paths = paths_in(plain)
    for override in (x for x in overrides if x.is_choice_sweep()):
        for value in override.sweep_iterator():
            for key, found in paths_in({override.key_or_group: _unquoted(value)}).items():
                paths.setdefault(key, []).extend(found)
    return paths


def _unquoted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(_unquoted, value)]
    return value.text if isinstance(value, QuotedString) else value


def change_of_inputs(run: RunFolder, paths: Paths, files: InputFiles) -> str:
    """Say how the files that some settings name now differ from those that a run read.

    Files are known by their content, so a project may have moved. The run must match one of the
    values of each setting.
    """
    read: dict[str, list[dict[str, Any]]] = {}
    for entry in run.provenance["files"]:
        read.setdefault(entry["setting"], []).append(entry)
    for key, entries in read.items():
        values = paths.get(key, [])
        # What an interpolation names is known only once the run's own config has been made.
        if not values or "${" in str(values):
            values = [*values, [entry["path"] for entry in entries]]
        changes = [_change(run, entries, value, files) for value in values]
        if all(changes):
            return changes[0]
    return ""


def _change(run: RunFolder, entries: list[dict[str, Any]], value: Any, files: InputFiles) -> str:
    try:
        named = value if isinstance(value, list) else [value]
        now = input_files([str(Path(str(x)).expanduser()) for x in named], checked=False)
        for path in now:
            if not any(files.matches(path, entry) for entry in entries):
                is_known = any(path.name == Path(entry["path"]).name for entry in entries)
                return (
                    f"{path} has changed"
                    if is_known
                    else f"{entries[0]['setting']} now also matches {path}"
                )
        if len(now) < len(entries):
            return f"a file of {entries[0]['setting']} has gone"
        known = entries[0]["sha256"], *map(str, now)
        if entries[0]["scope"] == "field" and known not in files.fields:
            if change := _change_of_field(run, entries[0], now):
                return change
            files.fields.add(known)
        return ""
    except YPlusError as error:
        return str(error).rstrip(".")


def require_unchanged(
    sweep: Path, earlier: dict[str, Any], record: dict[str, Any], paths: Paths
) -> None:
    """Refuse to resume a sweep whose kept runs had other files, settings or methods."""
    files = InputFiles()
    for run in filter(is_kept, runs_of(sweep)):
        change = change_of_inputs(run, paths, files)
        if earlier.get("settings_sha256", record["settings_sha256"]) != record["settings_sha256"]:
            change = "a setting in a config file has changed"
        if improvements_since(run.provenance.get("method_revision", 0), run.settings.get("method")):
            change = "yplus-study has improved its method"
        require(not change, f"Since the sweep in {sweep} was begun, {change}. {_REMEDY}")


def mixed_inputs(runs: Sequence[RunFolder]) -> str:
    """Say if runs that name the same input have read different data."""
    seen: dict[str, object] = {}
    for run in (run for run in runs if run.status == "finished"):
        entries = run.provenance["files"]
        contents = {entry["path"]: entry["sha256"] for entry in entries if entry["scope"] == "file"}
        if run.settings.get("data") == "file" and is_kept(run):
            reading = [
                item for item in run.settings.items() if item[0].startswith(("data", "field"))
            ]
            contents[repr(reading)] = run.provenance["input_sha256"]
        if any(seen.setdefault(key, value) != value for key, value in contents.items()):
            return (
                f"An input changed while the sweep ran, before the run {run.path.name}. {_REMEDY}"
            )
    return ""


def _change_of_field(run: RunFolder, entry: dict[str, Any], now: list[Path]) -> str:
    """Of a large file, a run checksums only its field. So that is read again."""
    # This loads astropy, which most sweeps need not wait for here.
    from yplus_study.api.preparing import read_field

    paths: dict[str, Any] = {"data.path": now}
    for known in run.provenance["files"]:
        if known["setting"].startswith("field."):
            paths[known["setting"]] = InputFiles().find(known, [Path.cwd()]) or known["path"]
    found = read_field(
        Settings().changed({x: run.config[x] for x in ("data", "field")}).changed(paths)
    )
    return "" if found.spectra.digest() == entry["sha256"] else f"{now[0]} has changed"
