"""Copying run folders into MLflow, and back out of it."""

import csv
import json
import textwrap
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from yplus_study.core.errors import require
from yplus_study.core.progress import track
from yplus_study.io.files import holding, readable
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
from yplus_study.store.uri import sqlite_path, with_path

if TYPE_CHECKING:
    from mlflow import MlflowClient

UID_TAG = "yplus.uid"
COMMAND_TAG = "yplus.command"
_STATUS = {"finished": "FINISHED", "failed": "FAILED", "killed": "KILLED", "unfinished": "KILLED"}
_MAX_VALUE_LENGTH = 5000
#: What a comparison or a rerun reads of a run.
_READ_BACK = (".json", ".yaml", ".ecsv", ".csv", ".png")


def upload(folder: Path, uri: str, experiment: str) -> bool:
    """Copy the folder of a run or of a sweep into a store. Nothing else writes runs to MLflow.

    It can be repeated without harm, and returns False if the store had all of it already.
    """
    run, client = RunFolder(folder), connect(uri)
    root = next((path for path in (folder, *folder.parents) if (path / SWEEP).exists()), folder)
    # Two uploads of one sweep must not each create its parent run.
    with holding(root / ".upload.lock"), store_errors(uri):
        number = experiment_id(client, uri, experiment)
        if sweep := run.as_stored(SWEEP):
            found = _find_or_create(client, number, sweep, {COMMAND_TAG: "sweep"})
            run.update(SWEEP, run_id=found.info.run_id)
            # Indented, the UI's Markdown shows the summary as it is.
            if note := textwrap.indent(sweep.get("summary", ""), "    "):
                client.set_tag(found.info.run_id, "mlflow.note.content", _text(note))
            _close(client, found.info.run_id, folder, sweep.get("status", "unfinished"))
            return True
        run.settle()
        record = run.provenance
        tags = {COMMAND_TAG: record["command"], "yplus.folder": _text(_name_of(run))}
        if record["sweep"]:
            parent = _find_or_create(client, number, record["sweep"], {COMMAND_TAG: "sweep"})
            tags["mlflow.parentRunId"] = parent.info.run_id
            record["sweep"]["run_id"] = parent.info.run_id
        found = _find_or_create(client, number, record, tags)
        run_id, place = found.info.run_id, with_path(redact(uri), run.stored_path)
        run.update(PROVENANCE, run_id=run_id, tracking_uri=place, sweep=record["sweep"])
        if run.result and run.result["run_id"] != run_id:
            run.update(RESULT, run_id=run_id)
        if found.info.status == _STATUS[run.status]:
            return False
        _log(client, run_id, run)
        _close(client, run_id, folder, run.status)
        return True


def _name_of(run: RunFolder) -> str:
    return run.stored_path(str(run.path)) if run.provenance.get("place") else run.path.name


def _find_or_create(
    client: "MlflowClient", experiment: str, record: Mapping[str, Any], tags: dict[str, str]
) -> Any:
    from mlflow.entities import ViewType

    # Through int, nothing but hex digits can reach the filter.
    uid = f"{int(record['uid'], 16):032x}"
    for run in client.search_runs([experiment], f"tags.`{UID_TAG}` = '{uid}'", ViewType.ALL):
        if run.info.lifecycle_stage == "deleted":
            raise DeletedError(
                f"The MLflow run {run.info.run_id} has been deleted. Restore it to track it."
            )
        return run
    tags = tags | {UID_TAG: uid, "mlflow.source.name": "yplus"}
    return client.create_run(experiment, record["started_ms"], tags, _text(record["name"]))


def _log(client: "MlflowClient", run_id: str, run: RunFolder) -> None:
    from mlflow.entities import Metric, Param, RunTag

    # With one timestamp, a value that is logged again is the same row and not a second.
    when = run.provenance["started_ms"]
    client.log_batch(
        run_id,
        metrics=[Metric(key, value, when, step) for key, value, step in _metrics(run)],
        params=[Param(key, _text(value)) for key, value in run.settings.items()],
        tags=[RunTag(key, _text(value)) for key, value in _tags(run).items() if value],
    )
    if datasets := _datasets(run.provenance):
        client.log_inputs(run_id, datasets)


def _close(client: "MlflowClient", run_id: str, folder: Path, status: str) -> None:
    for path in output_files(folder):
        client.log_artifact(run_id, str(path))
    client.set_terminated(run_id, _STATUS[status], round(1000 * time.time()))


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
    found = [RunFolder(path, is_copy=True) for path in folders if (path / CONFIG).exists()]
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
