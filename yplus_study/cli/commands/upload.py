"""``yplus upload``: send run folders to MLflow, each exactly once."""

import argparse
from pathlib import Path

from yplus_study.core.errors import require
from yplus_study.io.terminal import nearby, say
from yplus_study.settings.credentials import redact
from yplus_study.store.mlflow_store import DeletedError
from yplus_study.store.run_folder import SWEEP, FolderBusyError, RunFolder, find_runs
from yplus_study.store.tracking import upload
from yplus_study.store.uri import sqlite_path, store_uri, with_path


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus upload",
        description="Send runs to MLflow, such as those made while the server was down. Runs that "
        "are there already are left alone.",
    )
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="FOLDER",
        help="a run, a sweep, or a folder of them",
    )
    parser.add_argument(
        "--tracking-uri",
        metavar="URI",
        help="the store (default: each run's own or, if the run has been moved, this folder's)",
    )
    options = parser.parse_args(arguments)
    runs = [run for folder in options.folders for run in find_runs(folder.absolute())]
    require(runs, f"There is no run under {', '.join(map(str, options.folders))}.")
    sweeps: dict[Path, tuple[str, str]] = {}
    for run in runs:
        uri = store_uri(options.tracking_uri or _store_of_run(run))
        root = next((path for path in run.path.parents if (path / SWEEP).exists()), None)
        try:
            sent = upload(run.path, uri, run.settings["tracking.experiment"])
        except FolderBusyError:
            say(f"{nearby(run.path)}: still running, so left alone")
            continue
        except DeletedError as error:
            say(f"{nearby(run.path)}: left alone. {error}")
            continue
        if root and run.provenance["sweep"]:
            sweeps[root] = uri, run.settings["tracking.experiment"]
        say(
            f"{nearby(run.path)}: {'uploaded as' if sent else 'already tracked as'} "
            f"{run.provenance['run_id']} in {redact(uri)}"
        )
    for root, store in sweeps.items():
        upload(root, *store)
    return 0


def _store_of_run(run: RunFolder) -> str | None:
    """The store that a run was meant for, unless that is a file in somebody else's project."""
    named, recorded = run.settings["tracking.uri"], run.provenance.get("tracking_uri")
    uri = with_path(named or recorded, run.located)
    # An address that was recorded without its credentials is of no use.
    if not uri or "***" in uri:
        return None
    if (store := sqlite_path(uri)) is None:
        return uri
    is_near = store.is_relative_to(Path.cwd()) or run.path.is_relative_to(store.parent)
    return uri if (is_near and store.exists()) or (named and (is_near or store.exists())) else None
