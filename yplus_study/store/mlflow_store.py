"""Opening an MLflow store quickly and safely, wherever its project has moved."""

import functools
import logging
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from yplus_study.core.errors import YPlusError, require
from yplus_study.io.files import holding, replacing
from yplus_study.settings.credentials import redact
from yplus_study.store.relocation import (
    adopt_default_experiment,
    artifacts_beside,
    copied_if_migrated,
    relocate,
)
from yplus_study.store.uri import is_server, mlflow_uri, sqlite_path

if TYPE_CHECKING:
    from mlflow import MlflowClient

#: A server has this long to answer each request.
_ANSWER_SECONDS = 8
_DAMAGE = re.compile(
    r"table \w+ already exists|no such table|duplicate column|disk image is malformed"
    r"|not a database|out-of-date database schema \(found version None"
)


class StoreError(YPlusError):
    """The store cannot be reached or written."""


class DeletedError(StoreError):
    """Someone has deleted the run or its experiment from the store, and it is left deleted."""


@contextmanager
def store_errors(uri: str) -> Iterator[None]:
    """Turn whatever MLflow and its back ends raise into a short message without credentials."""
    try:
        yield
    except YPlusError:
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:300]
        if (path := sqlite_path(uri)) and _DAMAGE.search(reason):
            raise StoreError(
                f"The MLflow store {path} is damaged ({_DAMAGE.findall(reason)[0]}). The run "
                'folders hold all that it did. Rename it, and rebuild it with "yplus upload '
                f'outputs --tracking-uri {shlex.quote(uri)}".'
            ) from None
        if is_server(uri) and re.search("failed with (timeout )?exception", reason):
            raise StoreError(f"The MLflow server at {redact(uri)} does not answer.") from None
        raise StoreError(redact(f"The MLflow store {uri} cannot be used: {reason}")) from None


def connect(uri: str, *, create: bool = True) -> "MlflowClient":
    """A client of a store that answers."""
    with store_errors(uri):
        if path := sqlite_path(uri):
            require(
                create or path.exists(),
                f"There is no MLflow store at {path}. Name run folders, or another store with "
                "--tracking-uri.",
            )
        return _client(uri, to_write=create)


def experiment_id(client: "MlflowClient", uri: str, name: str) -> str:
    """The experiment of that name, created if need be. SQLite keeps its artifacts beside it."""
    from mlflow.exceptions import MlflowException

    if client.get_experiment_by_name(name) is None:
        path = sqlite_path(uri)
        try:
            client.create_experiment(name, artifacts_beside(path).as_uri() if path else None)
        except MlflowException:
            # Another process may have been quicker.
            if client.get_experiment_by_name(name) is None:
                raise
    experiment = client.get_experiment_by_name(name)
    assert experiment is not None
    if experiment.lifecycle_stage == "deleted":
        raise DeletedError(
            f"The MLflow experiment {name!r} has been deleted. Restore it, or choose another "
            "tracking.experiment."
        )
    return str(experiment.experiment_id)


@functools.cache
def _client(uri: str, *, to_write: bool) -> "MlflowClient":
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    # MLflow's own defaults wait for minutes on a server that has gone.
    for key, value in [
        ("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1"),
        ("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1"),
        ("MLFLOW_HTTP_REQUEST_TIMEOUT", str(_ANSWER_SECONDS)),
        ("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false"),
        ("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true"),
        ("MLFLOW_LOGGING_LEVEL", "CRITICAL"),
    ]:
        os.environ.setdefault(key, value)
    from mlflow import MlflowClient  # Slow to import, and untracked runs do without.

    for name in ("alembic", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    path = sqlite_path(uri)
    if path is None:
        return MlflowClient(uri)
    path.parent.mkdir(parents=True, exist_ok=True)
    # The first client creates the tables, and MLflow's migrations crash if two run at once.
    with holding(path.with_name(f"{path.name}.lock")):
        if not (path.exists() and path.stat().st_size):
            _create(path)
        _require_readable(path)
        with copied_if_migrated(path):
            local = _upgraded(mlflow_uri(uri))
        relocate(path, to_write=to_write)
    return local


def _upgraded(uri: str) -> "MlflowClient":
    """Open a store. MLflow migrates one unasked only if it lacks a table."""
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    try:
        MlflowClient(uri).get_experiment_by_name("Default")
    except MlflowException as error:
        if "out-of-date database schema" not in str(error) or _DAMAGE.search(str(error)):
            raise
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", uri]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            raise StoreError(
                f"MLflow cannot upgrade the store {uri}. If a later MLflow wrote it, install that."
            ) from None
    return MlflowClient(uri)


def _create(path: Path) -> None:
    """Create a SQLite store whole or not at all. One with half its tables would never open."""
    from mlflow import MlflowClient

    # MLflow keeps the first file open, so on Windows that can be neither renamed nor removed.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        fresh = Path(folder, "mlflow.db")
        MlflowClient(mlflow_uri(f"sqlite:///{fresh}")).get_experiment_by_name("Default")
        adopt_default_experiment(fresh, path)
        with replacing(path) as scratch:
            shutil.copyfile(fresh, scratch)


def _require_readable(path: Path) -> None:
    """Fail at once on a file that is no database, which MLflow would try again for minutes."""
    with closing(sqlite3.connect(path, timeout=30)) as tables:
        tables.execute("SELECT count(*) FROM sqlite_master")
