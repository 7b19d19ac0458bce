"""A run's folder: the record of the run, from which MLflow and every comparison are fed.

``result.json`` is written last, so a folder that has one is complete.
"""

import hashlib
import itertools
import os
import re
import shutil
import time
import traceback
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml
from filelock import Timeout
from omegaconf import OmegaConf

from yplus_study.core.errors import (
    OUT_OF_MEMORY,
    TIME_LIMIT_ADVICE,
    YPlusError,
    is_time_limit,
    require,
)
from yplus_study.io.files import holding, read_json, replacing_folder, write_json, write_text
from yplus_study.measurement.revisions import FORMAT
from yplus_study.settings.credentials import redact
from yplus_study.settings.declaring import InMemory, flatten, literal
from yplus_study.settings.model import Settings, with_paths
from yplus_study.settings.study import refuse_huge_yaml
from yplus_study.store.inputs import software
from yplus_study.store.upgrade import CONFIG as CONFIG
from yplus_study.store.upgrade import PROVENANCE as PROVENANCE
from yplus_study.store.upgrade import RESULT as RESULT
from yplus_study.store.upgrade import upgrade
from yplus_study.store.uri import with_path

FAILURE = "failure.json"
SWEEP = "sweep.json"
AVERAGE, CATALOG, SNR_CURVE = "average.ecsv", "catalog.fits", "snr_curve.ecsv"
EARLIER = "earlier"
_LOCK = ".lock"
#: The kinds of file that hold the data of a result. Figures and text may be edited or deleted.
_CHECKED_SUFFIXES = ".ecsv", ".csv", ".fits", ".npz"
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
#: Every file that a run or a sweep may write. Any others in a folder are left alone.
_OUTPUTS = re.compile(
    r"(result|failure|provenance|sweep)\.json|config\.yaml|(noise|sums|fits)\.npz|report\.html"
    r"|(catalog|y_plus_map|bin_spectra)\.fits|(average|snr_curve|injection|bins)\.ecsv"
    r"|(comparison|five_way(_\d+)?(_snr)?|effects|half_normal|power_law)\.(csv|tex|json|png|pdf)"
    r"|(average|snr_curve|weights|intensities|injection|distributions)\.(png|pdf)"
    r"|(y_plus_map|profile|bin_spectra|transitions|relations|longitude_(latitude|velocity))\.(png|pdf)"
    r"|(joint|temperature)\.(png|pdf)|parameters\.ecsv"
    r"|lines\.(ecsv|tex)|transitions\.ecsv|methods\.txt|stacked\.fits"
    r"|(sightlines|components)\.(ecsv|fits)|(tiles|models|checks|controls)\.ecsv|differences\.csv"
    r"|(bins|sightlines|components|models)\.(tex|mrt)|references\.bib"
    r"|(check_(choices|pulls|null|injection|helium)|y_plus_distribution|integral_map)\.(png|pdf)"
)


class FolderBusyError(YPlusError):
    """Another process is writing to the folder."""


@dataclass(frozen=True)
class RunFolder:
    """The folder of a run. If it ``is_copy``, as in MLflow, it does not lie in its project."""

    path: Path
    is_copy: bool = False

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. The system frees the lock of a process that is killed."""
        with ExitStack() as stack:
            try:
                stack.enter_context(holding(self.path / _LOCK, wait=False))
            except Timeout:
                raise FolderBusyError(
                    f"Another run or sweep is writing to {self.path}. Wait for it, or choose "
                    "another hydra.run.dir or hydra.sweep.dir."
                ) from None
            yield

    def require_unused(self) -> None:
        """Refuse a folder in which anything but a failed run's leavings would be replaced."""
        taken = [path.name for path in output_files(self.path)]
        failed_run = PROVENANCE in taken and RESULT not in taken and SWEEP not in taken
        require(
            failed_run or not taken,
            f"{self.path} already holds "
            f"{RESULT if RESULT in taken else ''.join(taken[:1])}, and no "
            "run overwrites anything. Choose another folder with hydra.run.dir or hydra.sweep.dir.",
        )

    @contextmanager
    def recording(self, record: Mapping[str, Any], config: dict[str, Any]) -> Iterator[None]:
        """Begin a run in a folder that is locked, and record any exception that ends the block."""
        self.require_unused()
        for leftover in output_files(self.path):
            leftover.unlink()
        # The project is the working folder. No path that is stored shows where that lies.
        is_inside = self.path.is_relative_to(Path.cwd())
        place = self.path.relative_to(Path.cwd()).as_posix() if is_inside else None
        start: dict[str, Any] = {"run_id": None, "place": place, "files": []}
        write_json(self.path / PROVENANCE, {**record, **start, **software()})
        config = with_paths(config, relative)
        config["tracking"]["uri"] = with_path(config["tracking"].get("uri"), relative)
        write_text(self.path / CONFIG, OmegaConf.to_yaml(literal(config)))
        try:
            yield
        except BaseException as error:
            with suppress(OSError):
                status = "failed" if isinstance(error, Exception) else "killed"
                self.mark_ended(status, describe_failure(error))
            raise

    def record_inputs(self, entries: Sequence[Mapping[str, Any]], label: str | None) -> None:
        """Record the files that the run read, and one checksum of all its data."""
        of_data = [entry["sha256"] or "" for entry in entries if entry["setting"] == "data.path"]
        digest = "".join(of_data)
        if len(of_data) > 1:
            digest = hashlib.sha256(digest.encode()).hexdigest()
        files = [{**entry, "path": relative(entry["path"])} for entry in entries]
        self.update(PROVENANCE, input_label=label, input_sha256=digest or None, files=files)

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Record what has been written, and write ``result.json``, which marks the run finished."""
        data = (path for path in output_files(self.path) if path.suffix in _CHECKED_SUFFIXES)
        written = {path.name: _crc_of(path) for path in data if path.name != "stacked.fits"}
        self.update(PROVENANCE, written=written)
        write_json(self.path / RESULT, {**summary, "run_id": None})

    def require_whole(self) -> None:
        """Name any file of data that is no longer as the run wrote it."""
        for name, crc in self.provenance.get("written", {}).items():
            path = self.path / name
            require(path.exists(), f"{self.path} is damaged: it has no {name}. Copy it again.")
            require(
                _crc_of(path) == crc,
                f"{path} is damaged: it was cut short or changed after the run wrote it. Copy it "
                "again, or measure again with yplus rerun.",
            )

    @property
    def project(self) -> Path:
        """The folder from which its paths count. Once it has left that, it is the working one."""
        place = None if self.is_copy else self.provenance.get("place")
        path, parts = self.path.absolute().parts, Path(place or "").parts
        return Path(*path[: -len(parts)]) if parts and path[-len(parts) :] == parts else Path.cwd()

    def located(self, path: str) -> str:
        """Return one of the paths that it stores as an absolute one."""
        return os.path.normpath(self.project / path)

    def stored_path(self, path: str) -> str:
        """Undo `located`."""
        return relative(path, self.project)

    @property
    def input_files(self) -> list[dict[str, Any]]:
        """The entries of the files that the run read, with absolute paths."""
        return [entry | {"path": self.located(entry["path"])} for entry in self.provenance["files"]]

    def move_aside(self) -> None:
        """Move a finished run to ``earlier/1``, or to the next number that is free."""
        folders = (self.path / EARLIER / str(n) for n in itertools.count(1))
        target = next(folder for folder in folders if not folder.exists())
        with replacing_folder(target) as scratch:
            for path in output_files(self.path):
                shutil.copy2(path, scratch)
        # Without its result, the rest is what a failed run leaves, and is replaced.
        (self.path / RESULT).unlink()

    @property
    def status(self) -> str:
        """``finished``, ``failed``, ``killed``, or ``unfinished`` if it left no word."""
        if (self.path / RESULT).exists():
            return "finished"
        return str(self.failure.get("status", "unfinished"))

    @property
    def result(self) -> dict[str, Any]:
        """``result.json``. Empty if the run did not finish."""
        result = self.as_stored(RESULT)
        require(
            not result or result.get("format") == FORMAT,
            f"{self.path / RESULT} has format {result.get('format')}, and this version reads "
            f"format {FORMAT}. Upgrade yplus-study.",
        )
        return dict(upgrade({RESULT: result})[RESULT])

    @property
    def failure(self) -> dict[str, Any]:
        return self.as_stored(FAILURE)

    @property
    def provenance(self) -> dict[str, Any]:
        return self.as_stored(PROVENANCE)

    @property
    def name(self) -> str:
        return str(self.provenance.get("name", self.path.name))

    @cached_property
    def config(self) -> dict[str, Any]:
        """The resolved config, nested as it is in ``config.yaml``."""
        text = (self.path / CONFIG).read_text(encoding="utf-8")
        refuse_huge_yaml(text, self.path / CONFIG)
        try:
            # The quicker loader refuses the escapes that stand for the bytes of a Latin-1 name.
            plain = yaml.load(text, yaml.SafeLoader if "\\uDC" in text else _YAML_LOADER) or {}
        except yaml.YAMLError as error:
            raise YPlusError(f"{self.path / CONFIG} is not valid YAML: {error}") from None
        require(isinstance(plain, dict), f"{self.path / CONFIG} holds no settings.")
        # OmegaConf is twenty times slower, and is needed only for an escaped interpolation.
        config: Any = (
            OmegaConf.to_container(OmegaConf.create(plain), resolve=True) if "${" in text else plain
        )
        return dict(upgrade({CONFIG: config, PROVENANCE: self.provenance})[CONFIG])

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved config, under the keys of the command line."""
        return dict(flatten(self.config))

    @cached_property
    def checked_settings(self) -> Settings:
        """The same, as the `Settings` that the run had."""
        config = with_paths(self.config, self.located)
        if config.get("weighting", {}).get("name") == InMemory.TEXT:
            # A caller's function is not stored, and nothing that is done with a result needs it.
            config = config | {"weighting": {}}
        return Settings(command=self.provenance["command"]).changed(config)

    def update(self, name: str, **changes: Any) -> None:
        """Set keys of one of the JSON files."""
        write_json(self.path / name, self.as_stored(name) | changes)

    def settle(self) -> None:
        """Mark as killed a run that left no word, and that no process holds any more."""
        with self.locked():
            if self.status == "unfinished":
                self.mark_ended("killed", "The run was killed before it could record why.")

    def mark_ended(self, status: str, message: str) -> None:
        """Record why a run has no result."""
        write_json(self.path / FAILURE, {"format": FORMAT, "status": status, "message": message})

    def as_stored(self, name: str) -> dict[str, Any]:
        """Return one of the JSON files as it is on disk, or nothing if there is no such file."""
        return read_json(self.path / name) if (self.path / name).exists() else {}


def relative(path: str, project: Path | None = None) -> str:
    """Return a path as a run stores it, which is from its project or else the working folder."""
    with suppress(ValueError):
        return Path(os.path.relpath(path, project)).as_posix() if Path(path).is_absolute() else path
    return path


def _crc_of(path: Path) -> int:
    # Git and some editors change the ends of lines, which changes no value.
    return zlib.crc32(path.read_bytes().replace(b"\r", b""))


def new_record(name: str) -> dict[str, Any]:
    """What identifies a run or a sweep, with or without MLflow."""
    return {
        "format": FORMAT,
        "uid": uuid.uuid4().hex,
        "name": name,
        "started_ms": round(1000 * time.time()),
    }


def describe_failure(error: BaseException) -> str:
    """Why a run ended. Only a fault of ours gets a traceback."""
    if is_time_limit(error):
        return f"Slurm ended the job. {TIME_LIMIT_ADVICE}"
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    if isinstance(error, YPlusError | OSError):
        return redact(str(error))
    if isinstance(error, Exception):
        return redact("".join(traceback.format_exception(error)).strip())
    return "The run was stopped by a signal."


def output_files(folder: Path) -> list[Path]:
    """The files of a folder that a run or a sweep wrote."""
    return sorted(path for path in folder.glob("*") if _OUTPUTS.fullmatch(path.name))


def find_runs(root: Path) -> list[RunFolder]:
    """The run folders at or under a folder, in order of their names and job numbers."""
    require(root.is_dir(), f"{root} is not a folder.")
    folders = [path.parent for path in root.rglob(PROVENANCE) if path.with_name(CONFIG).exists()]
    # MLflow's artifacts are copies of run folders.
    folders = [path for path in folders if "mlartifacts" not in path.relative_to(root).parts]
    folders.sort(key=lambda path: [part.zfill(12 * part.isdigit()) for part in path.parts])
    return [RunFolder(path) for path in folders]


def runs_of(sweep: Path) -> list[RunFolder]:
    """Return the runs of a sweep, without the earlier results that they have replaced."""
    runs = find_runs(sweep)
    return [run for run in runs if run.path.parent.name != EARLIER or run.path.parent == sweep]
