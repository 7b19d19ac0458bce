"""Letting the artifacts of a SQLite store follow it when a project is moved or copied.

MLflow records their absolute paths, and has no way to change one. So this is the one place that
writes to its tables. The two columns have been there since its first SQL store.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

ARTIFACTS = "mlartifacts"


def artifacts_beside(store: Path) -> Path:
    """Return the folder that holds the artifacts of a store's runs."""
    return store.parent / ARTIFACTS


def local_path(uri: str) -> Path | None:
    """Return the path of an artifact location, or None if it is not on a file system."""
    parts = urlsplit(uri)
    return Path(url2pathname(parts.path)) if parts.scheme in ("file", "") else None


def relocate(store: Path) -> None:
    """Point the experiments that we made, and their runs, to the folder beside the store.

    A store that cannot be written is left as it is, and can still be read.
    """
    here = artifacts_beside(store)
    with suppress(sqlite3.Error), closing(sqlite3.connect(store, timeout=30)) as tables, tables:
        experiments = tables.execute("SELECT experiment_id, artifact_location FROM experiments")
        for number, location in experiments.fetchall():
            if not ((old := local_path(location or "")) and old.name == ARTIFACTS and old != here):
                continue
            tables.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                (here.as_uri(), number),
            )
            runs = tables.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", (number,))
            for (run_id,) in runs.fetchall():
                # If the store was moved alone, the files of its finished runs are where they were.
                if here.is_dir() or not (old / run_id).is_dir():
                    tables.execute(
                        "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?",
                        ((here / run_id / "artifacts").as_uri(), run_id),
                    )


def adopt_default_experiment(fresh: Path, store: Path) -> None:
    """Make MLflow's own first experiment keep its artifacts as ours do, in a store that is new."""
    with closing(sqlite3.connect(fresh)) as tables, tables:
        location = artifacts_beside(store).as_uri()
        tables.execute("UPDATE experiments SET artifact_location = ?", (location,))
