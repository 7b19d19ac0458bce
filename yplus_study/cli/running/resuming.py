"""Keeping one sweep to one set of data and settings, however often it is stopped and resumed."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from yplus_study.config.schema import DataConfig, FieldConfig
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.settings import flatten
from yplus_study.io.outputs.run_folder import RunFolder, runs_of
from yplus_study.measurement.revisions import improvements_since
from yplus_study.reporting.comparison import INCIDENTAL
from yplus_study.tracking.changes import InputFiles

_REMEDY = "Its runs would not belong together. Choose another hydra.sweep.dir."


def is_kept(run: RunFolder) -> bool:
    """Whether a resumed sweep keeps a run. A survey that skipped a tile is made again."""
    return run.status == "finished" and bool(run.result.get("complete", True))


def settings_digest(config: DictConfig) -> str:
    """Return a checksum of the settings that are not swept, which a config file may change."""
    plain: Any = OmegaConf.to_container(config)
    fixed = [item for item in flatten(plain) if not item[0].startswith((*INCIDENTAL, "hydra"))]
    return hashlib.sha256(ascii(fixed).encode()).hexdigest()


def require_unchanged(sweep: Path, earlier: dict[str, Any], record: dict[str, Any]) -> None:
    """Refuse to resume a sweep whose kept runs had other files, settings or methods."""
    files, fields = InputFiles(), set[str]()
    for run in filter(is_kept, runs_of(sweep)):
        change = files.change_since(run) or _change_of_field(run, fields)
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


def _change_of_field(run: RunFolder, known: set[str]) -> str:
    """Of a large file, a run checksums only its field. So that is read again."""
    entries = [entry for entry in run.provenance["files"] if entry["scope"] == "field"]
    if not entries or entries[0]["sha256"] in known:
        return ""
    # These load astropy, which most sweeps need not wait for here.
    from yplus_study.io.sky.field import select_field
    from yplus_study.io.spectra.read import read_observation

    stored = run.config
    try:
        field = select_field(
            read_observation(DataConfig(**stored["data"])), FieldConfig(**stored["field"])
        )
    except YPlusError as error:
        return str(error).rstrip(".")
    known.add(digest := field.spectra.digest())
    return "" if digest == entries[0]["sha256"] else f"{entries[0]['path']} has changed"
