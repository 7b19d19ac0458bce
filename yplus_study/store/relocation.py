"""Letting the artifacts of a SQLite store follow it when a project is moved or copied.

MLflow records their absolute paths, and has no way to change one. So this is the one place that
writes to its tables. The two columns have been there since its first SQL store.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from yplus_study.io.files import replacing, write_text
from yplus_study.io.terminal import warn

ARTIFACTS = "mlartifacts"


def artifacts_beside(store: Path) -> Path:
    """Return the folder that holds the artifacts of a store's runs."""
    return store.parent / ARTIFACTS


def local_path(uri: str) -> Path | None:
    """Return the path of an artifact location, or None if it is not on a file system."""
    parts = urlsplit(uri)
    return Path(url2pathname(parts.path)) if parts.scheme in ("file", "") else None


def relocate(store: Path, *, to_write: bool) -> None:
    """Point the runs whose files are in the folder beside the store to that folder.

    The others may be a colleague's, and are left alone. If the store is opened ``to_write``, new
    and unfinished runs will keep their files there too. A store that cannot be written is left as
    it is, and can still be read.
    """
    here = artifacts_beside(store)
    with suppress(sqlite3.Error), closing(sqlite3.connect(store, timeout=30)) as tables, tables:
        runs = tables.execute("SELECT run_uuid, artifact_uri, status FROM runs").fetchall()
        for run_id, location, status in runs:
            old, new = local_path(location or ""), here / run_id / "artifacts"
            if old and old != new and old.parent.parent.name == ARTIFACTS:
                is_open = to_write and status != "FINISHED" and not old.is_dir()
                if new.is_dir() or is_open:
                    change = "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?"
                    tables.execute(change, (new.as_uri(), run_id))
        experiments = tables.execute("SELECT experiment_id, artifact_location FROM experiments")
        for number, location in experiments.fetchall() if to_write else ():
            if (old := local_path(location or "")) and old.name == ARTIFACTS and old != here:
                change = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
                tables.execute(change, (here.as_uri(), number))


def adopt_default_experiment(fresh: Path, store: Path) -> None:
    """Make MLflow's own first experiment keep its artifacts as ours do, in a store that is new."""
    with closing(sqlite3.connect(fresh)) as tables, tables:
        location = artifacts_beside(store).as_uri()
        tables.execute("UPDATE experiments SET artifact_location = ?", (location,))


@contextmanager
def copied_if_migrated(store: Path) -> Iterator[None]:
    """Keep a copy of a store whose tables MLflow changes inside the block, and say so.

    An older MLflow cannot open it afterwards. A file beside the store names the version that opened
    it last, so that the copy is made only when that changes.
    """
    marker, now = store.with_name(f"{store.name}.version"), version("mlflow")
    if marker.exists() and marker.read_text(encoding="utf-8") == f"{now} {_schema_of(store)}":
        yield
        return
    before = _schema_of(store)
    copy = store.with_name(f"{store.stem}.before-mlflow-{now}{store.suffix}")
    is_new = not copy.exists() and os.access(store.parent, os.W_OK)
    if is_new:
        with (
            replacing(copy) as scratch,
            closing(sqlite3.connect(store, timeout=30)) as tables,
            closing(sqlite3.connect(scratch)) as kept,
        ):
            tables.backup(kept)
    try:
        yield
    finally:
        if _schema_of(store) != before:
            warn(
                f"MLflow {now} has upgraded {store}, so an older MLflow cannot open it. The store "
                f"as it was is in {copy.name}.",
                "Note",
            )
        elif is_new:
            copy.unlink()
    with suppress(OSError):
        write_text(marker, f"{now} {_schema_of(store)}")


def _schema_of(store: Path) -> list[str]:
    with suppress(sqlite3.Error), closing(sqlite3.connect(store, timeout=30)) as tables:
        return [number for (number,) in tables.execute("SELECT version_num FROM alembic_version")]
    return []
