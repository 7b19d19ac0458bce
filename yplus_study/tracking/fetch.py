"""Tracked runs back out of MLflow, as run folders."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from yplus_study.config.credentials import redact
from yplus_study.core.errors import require
from yplus_study.core.progress import track
from yplus_study.io.outputs.run_folder import CONFIG, RunFolder
from yplus_study.tracking.relocation import artifacts_beside, local_path
from yplus_study.tracking.runs import COMMAND_TAG
from yplus_study.tracking.store import connect, store_errors
from yplus_study.tracking.uri import sqlite_path

#: What a comparison or a rerun reads of a run.
_READ_BACK = (".json", ".yaml", ".ecsv", ".csv", ".png")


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
