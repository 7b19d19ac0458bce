"""Copying run folders into MLflow, and back out of it."""

import csv
import json
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from yplus_study.core.errors import require
from yplus_study.core.progress import track
from yplus_study.io.files import read_json, readable
from yplus_study.settings.credentials import redact
from yplus_study.settings.declaring import flatten
from yplus_study.store.mlflow_store import DeletedError, connect, experiment_id, store_errors
from yplus_study.store.relocation import artifacts_beside, local_path
from yplus_study.store.run_folder import (
    CONFIG,
    PROVENANCE,
    RESULT,
    SNR_CURVE,
    SWEEP,
    RunFolder,
    output_files,
)
from yplus_study.store.uri import sqlite_path

if TYPE_CHECKING:
    from mlflow import MlflowClient

UID_TAG = "yplus.uid"
COMMAND_TAG = "yplus.command"
_STATUS = {"finished": "FINISHED", "failed": "FAILED", "killed": "KILLED", "unfinished": "KILLED"}
_MAX_VALUE_LENGTH = 5000
#: What a comparison or a rerun reads of a run.
_READ_BACK = (".json", ".yaml", ".ecsv", ".csv", ".png")


@dataclass(frozen=True)
class Tracker:
    """One experiment of one store."""

    uri: str
    client: "MlflowClient"
    experiment: str

    @classmethod
    def open(cls, uri: str, experiment: str) -> "Tracker":
        client = connect(uri)
        with store_errors(uri):
            return cls(uri, client, experiment_id(client, uri, experiment))

    def start(self, folder: RunFolder) -> str:
        """`create` the folder's run, record that in the folder, and return its id."""
        run_id = self.create(folder)
        folder.update(PROVENANCE, run_id=run_id, tracking_uri=redact(self.uri))
        return run_id

    def create(self, folder: RunFolder) -> str:
        """The id of the folder's run, which is created and given its settings if it is new."""
        from mlflow.entities import Param

        record = folder.provenance
        with store_errors(self.uri):
            tags = {COMMAND_TAG: record["command"], "yplus.folder": _text(str(folder.path))}
            if record["sweep"]:
                tags["mlflow.parentRunId"] = self.start_sweep(record["sweep"])
            run_id = self._find_or_create(record, tags)
            params = [Param(key, _text(value)) for key, value in folder.settings.items()]
            self.client.log_batch(run_id, params=params)
        return run_id

    def finish(self, folder: RunFolder, run_id: str) -> None:
        """Log the folder's results and files, and close its run."""
        from mlflow.entities import Metric, RunTag

        record, result = folder.provenance, folder.result
        if result and result["run_id"] != run_id:
            folder.update(RESULT, run_id=run_id)
        # With one timestamp, a value that is logged again is the same row and not a second.
        when = record["started_ms"]
        with store_errors(self.uri):
            metrics = [Metric(key, value, when, step) for key, value, step in _metrics(folder)]
            tags = [RunTag(key, _text(value)) for key, value in _tags(folder).items() if value]
            self.client.log_batch(run_id, metrics=metrics, tags=tags)
            if datasets := _datasets(record):
                self.client.log_inputs(run_id, datasets)
            self._close(run_id, folder.path, _STATUS[folder.status])

    def is_complete(self, run_id: str, folder: RunFolder) -> bool:
        """Whether the run was closed with the status that its folder has."""
        with store_errors(self.uri):
            return bool(self.client.get_run(run_id).info.status == _STATUS[folder.status])

    def start_sweep(self, sweep: Mapping[str, Any]) -> str:
        """The id of a sweep's parent run."""
        with store_errors(self.uri):
            return self._find_or_create(sweep, {COMMAND_TAG: "sweep"})

    def finish_sweep(self, folder: Path) -> None:
        """Give the parent run the sweep's comparison, and close it."""
        sweep = read_json(folder / SWEEP)
        run_id = self.start_sweep(sweep)
        with store_errors(self.uri):
            if sweep.get("summary"):
                # Indented, the UI's Markdown shows it as it is.
                note = "".join(f"    {line}\n" for line in sweep["summary"].splitlines())
                self.client.set_tag(run_id, "mlflow.note.content", _text(note))
            self._close(run_id, folder, _STATUS[sweep.get("status", "unfinished")])

    def _find_or_create(self, record: Mapping[str, Any], tags: dict[str, str]) -> str:
        from mlflow.entities import ViewType

        # Through int, nothing but hex digits can reach the filter.
        uid = f"{int(record['uid'], 16):032x}"
        found = self.client.search_runs(
            [self.experiment], f"tags.`{UID_TAG}` = '{uid}'", ViewType.ALL
        )
        if found and found[0].info.lifecycle_stage == "deleted":
            raise DeletedError(
                f"The MLflow run {found[0].info.run_id} has been deleted. Restore it to track it."
            )
        if found:
            return str(found[0].info.run_id)
        tags = tags | {UID_TAG: uid, "mlflow.source.name": "yplus"}
        run = self.client.create_run(
            self.experiment, record["started_ms"], tags, _text(record["name"])
        )
        return str(run.info.run_id)

    def _close(self, run_id: str, folder: Path, status: str) -> None:
        for path in output_files(folder):
            self.client.log_artifact(run_id, str(path))
        self.client.set_terminated(run_id, status, round(1000 * time.time()))


def open_run(uri: str, experiment: str, folder: RunFolder) -> str:
    """Do `Tracker.create` in a store that is not open yet, as in another process."""
    return Tracker.open(uri, experiment).create(folder)


def close_run(uri: str, experiment: str, folder: RunFolder, run_id: str) -> None:
    """Do `Tracker.finish` in a store that is not open yet."""
    Tracker.open(uri, experiment).finish(folder, run_id)


def _text(value: Any) -> str:
    text = readable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
    return text if len(text) <= _MAX_VALUE_LENGTH else text[: _MAX_VALUE_LENGTH - 1] + "…"


def _metrics(folder: RunFolder) -> Iterator[tuple[str, float, int]]:
    """Every number of ``result.json``, and the SNR curve with the number of spectra as its step."""
    for key, value in flatten(folder.result):
        if isinstance(value, int | float) and key != "format":
            yield key, float(value), 0
    if folder.result and (folder.path / SNR_CURVE).exists():
        # Read as plain text, which spares the tracking process the import of astropy.
        lines = (folder.path / SNR_CURVE).read_text(encoding="utf-8").splitlines()
        for row in csv.DictReader((x for x in lines if not x.startswith("#")), delimiter=" "):
            for kind in ("predicted", "measured"):
                if (snr := float(row[kind])) > 0:
                    yield f"snr_curve.{kind}", snr, int(row["n"])


def _tags(folder: RunFolder) -> dict[str, Any]:
    record, result = folder.provenance, folder.result
    git = record["git"] or record["working_folder_git"] or {}
    return {
        "mlflow.source.git.commit": git.get("commit"),
        "input.sha256": record.get("input_sha256"),
        "yplus.synthetic": result.get("synthetic"),
        "yplus.warnings": "\n".join(result.get("warnings", [])),
        "yplus.checks": result.get("checks_verdict"),
        "yplus.error": folder.failure.get("message"),
    } | {f"version.{name}": version for name, version in record["packages"].items()}


def _datasets(record: Mapping[str, Any]) -> list[Any]:
    from mlflow.entities import Dataset, DatasetInput, InputTag

    if not record.get("input_sha256"):
        return []
    paths = [entry["path"] for entry in record["files"] if entry["setting"] == "data.path"]
    source = json.dumps({"uri": paths[0] if paths else "synthetic"})
    dataset = Dataset(
        _text(record["input_label"])[:400], record["input_sha256"][:32], "local", source
    )
    return [DatasetInput(dataset, [InputTag("mlflow.data.context", "input")])]


def upload_run(run: RunFolder, tracker: Tracker) -> bool:
    """Complete the folder's run in the store. False if there was nothing to do."""
    with run.locked():
        run_id = tracker.start(run)
        if tracker.is_complete(run_id, run):
            return False
        tracker.finish(run, run_id)
        return True


def fetch_runs(uri: str, scratch: Path, run_id: str = "") -> tuple[list[RunFolder], str]:
    """The store's runs, oldest first, or those whose id begins with ``run_id``.

    A server's files are downloaded into ``scratch``. A sentence on any runs whose files are missing
    is returned too.
    """
    client = connect(uri, create=False)
    with store_errors(uri):
        experiments = [entry.experiment_id for entry in all_pages(client.search_experiments)]
        runs = [
            run
            for some in few_at_a_time(experiments)
            for run in all_pages(client.search_runs, some, f"tags.`{COMMAND_TAG}` != 'sweep'")
            if run.info.run_id.startswith(run_id)
        ]
        runs.sort(key=lambda run: run.info.start_time)
        folders = [_folder(client, uri, run, scratch) for run in track(runs, "Fetching runs")]
    found = [RunFolder(path) for path in folders if (path / CONFIG).exists()]
    lost = [run for run, path in zip(runs, folders, strict=True) if not (path / CONFIG).exists()]
    note = ""
    if lost:
        note = (
            f"{len(lost)} of {len(runs)} runs in the store have no files, such as "
            f"{lost[0].info.run_name} at {redact(lost[0].info.artifact_uri)}. They are still "
            "running, were killed, or lost their files in a move. Name their run folders."
        )
    require(
        found, note or f"{redact(uri)} has no run" + (f" with the id {run_id}." if run_id else ".")
    )
    return found, note


def few_at_a_time(experiment_ids: list[str]) -> list[list[str]]:
    """Divide experiments between searches, since databases limit what one query may name."""
    return [experiment_ids[first : first + 100] for first in range(0, len(experiment_ids), 100)]


def all_pages(search: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
    """Yield everything that one of MLflow's searches finds, however many pages that takes."""
    page = search(*arguments)
    yield from page
    while page.token:
        page = search(*arguments, page_token=page.token)
        yield from page


def _folder(client: Any, uri: str, run: Any, scratch: Path) -> Path:
    run_id = run.info.run_id
    if (store := sqlite_path(uri)) and (recorded := local_path(run.info.artifact_uri)):
        # A store that was moved, and cannot be written, still has its old paths.
        beside = artifacts_beside(store) / str(run_id) / "artifacts"
        return beside if beside.is_dir() else recorded
    folder = scratch / str(run_id)
    folder.mkdir()
    for entry in client.list_artifacts(run_id):
        if entry.path.endswith(_READ_BACK):
            client.download_artifacts(run_id, entry.path, str(folder))
    return folder
