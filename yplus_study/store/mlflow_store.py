"""Opening an MLflow store quickly and safely, wherever its project has moved.

The timeouts of HTTP libraries apply to each read, so a server that sends a byte at a time would
hold a run for ever.
"""

import functools
import logging
import math
import os
import re
import shlex
import shutil
import sqlite3
import ssl
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast
from urllib.parse import urlsplit

from yplus_study.core.errors import YPlusError, require
from yplus_study.io.files import holding, replacing
from yplus_study.settings.credentials import redact
from yplus_study.store.relocation import (
    adopt_default_experiment,
    artifacts_beside,
    copied_if_migrated,
    relocate,
)
from yplus_study.store.run_folder import RunFolder
from yplus_study.store.uri import is_server, mlflow_uri, sqlite_path

if TYPE_CHECKING:
    from mlflow import MlflowClient

#: A server has the first time to show that it is there, and the second to answer each request.
_PROBE_SECONDS, _ANSWER_SECONDS = 3.0, 8
#: One that has stalled is then left alone for this long, so that a sweep waits only once.
_REST_SECONDS = 300.0
_stalled_at: dict[str, float] = {}
_DAMAGE = re.compile(
    r"table \w+ already exists|no such table|duplicate column|disk image is malformed"
    r"|not a database|out-of-date database schema \(found version None"
)
T = TypeVar("T")

#: A request may take this long. One with a file also has time for it at the second rate.
REQUEST_SECONDS, _BYTES_PER_SECOND = 30.0, 50_000
_DOWNLOAD_SECONDS = 300.0


class StoreError(YPlusError):
    """The store cannot be reached or written."""


class DeletedError(StoreError):
    """Someone has deleted the run or its experiment from the store, and it is left deleted."""


@contextmanager
def store_errors(uri: str) -> Iterator[None]:
    """Turn whatever MLflow and its back ends raise into a short message without credentials."""
    waiting = threading.Timer(_PROBE_SECONDS, _say_waiting, [uri])
    waiting.daemon, started = True, time.monotonic()
    if is_server(uri):
        if started - _stalled_at.get(uri, -math.inf) < _REST_SECONDS:
            raise StoreError(f"The MLflow server at {redact(uri)} does not answer.")
        waiting.start()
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
        if is_server(uri) and time.monotonic() - started > _ANSWER_SECONDS:
            _stalled_at[uri] = time.monotonic()
            raise StoreError(f"The MLflow server at {redact(uri)} does not answer.") from None
        raise StoreError(redact(f"The MLflow store {uri} cannot be used: {reason}")) from None
    finally:
        waiting.cancel()


@functools.cache
def _say_waiting(uri: str) -> None:
    print(f"Note: Waiting for the MLflow server at {redact(uri)}.", file=sys.stderr, flush=True)


def connect(uri: str, *, create: bool = True) -> "MlflowClient":
    """A client of a store that answers."""
    with store_errors(uri):
        if is_server(uri):
            _probe(uri)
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
        client: Any = MlflowClient(uri)
        return cast("MlflowClient", ClientWithDeadlines(client) if is_server(uri) else client)
    path.parent.mkdir(parents=True, exist_ok=True)
    # The first client creates the tables, and MLflow's migrations crash if two run at once.
    with holding(path.with_name(f"{path.name}.lock")):
        if not (path.exists() and path.stat().st_size):
            _create(path)
        _require_readable(path)
        with copied_if_migrated(path):
            (local := MlflowClient(mlflow_uri(uri))).get_experiment_by_name("Default")
        relocate(path, to_write=to_write)
    return local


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


def _probe(uri: str) -> None:
    """Fail within seconds if nothing answers. Any answer will do, a refusal included."""
    parts = urlsplit(uri)
    address = parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl()
    try:
        health = f"{address.rstrip('/')}/health"
        within(
            2 * _PROBE_SECONDS, lambda: urllib.request.urlopen(health, timeout=_PROBE_SECONDS)
        ).close()
    except urllib.error.HTTPError as answer:
        answer.close()
    except (TimeoutError, urllib.error.URLError, ConnectionError) as error:
        reason = getattr(error, "reason", str(error) or "timed out")
        # MLflow has its own settings for certificates.
        if not isinstance(reason, ssl.SSLError):
            raise StoreError(
                f"The MLflow server at {address} does not answer ({reason})."
            ) from None


def settle(run: RunFolder) -> None:
    """Mark as killed a run that left no word, and that no process holds any more."""
    with run.locked():
        if run.status == "unfinished":
            run.mark_ended("killed", "The run was killed before it could record why.")


def within(seconds: float, request: Callable[[], T]) -> T:
    """Return the answer to a request, or leave it to its thread and raise `TimeoutError`."""
    answer: Future[T] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(seconds)


class ClientWithDeadlines:
    """An MLflow client whose every method ends in time."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            seconds = _DOWNLOAD_SECONDS if name == "download_artifacts" else REQUEST_SECONDS
            if name == "log_artifact":
                seconds += Path(arguments[1]).stat().st_size / _BYTES_PER_SECOND
            return within(
                seconds, functools.partial(getattr(self._client, name), *arguments, **options)
            )

        return call
