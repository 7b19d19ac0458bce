"""A colleague's store, one that MLflow upgrades, and a server that never finishes an answer."""

import shutil
import socket
import sqlite3
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from yplus_study.store import mlflow_store as deadline
from yplus_study.store import mlflow_store as store
from yplus_study.store.mlflow_store import StoreError, connect, store_errors
from yplus_study.store.relocation import copied_if_migrated

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def rows(path, query):
    with closing(sqlite3.connect(path)) as tables, tables:
        return tables.execute(query).fetchall()


def test_reading_a_colleagues_store_changes_none_of_its_paths(tmp_path):
    theirs = tmp_path / "theirs/mlflow.db"
    client = connect(f"sqlite:///{theirs}")
    client.set_terminated(client.create_run("0").info.run_id)
    (tmp_path / "mine/mlartifacts").mkdir(parents=True)
    copy = shutil.copy(theirs, tmp_path / "mine/colleague.db")
    connect(f"sqlite:///{copy}", create=False).search_runs(["0"])
    for query in "SELECT artifact_uri FROM runs", "SELECT artifact_location FROM experiments":
        assert rows(copy, query) == rows(theirs, query)


def test_a_copy_is_kept_only_if_the_store_is_migrated(tmp_path, capsys):
    path = tmp_path / "mlflow.db"
    rows(path, "CREATE TABLE alembic_version AS SELECT 'old' AS version_num")
    with copied_if_migrated(path):
        pass
    assert (list(tmp_path.glob("*before*")), capsys.readouterr().err) == ([], "")
    Path(f"{path}.version").write_text("an older MLflow")
    with copied_if_migrated(path):
        rows(path, "UPDATE alembic_version SET version_num = 'new'")
    (copy,) = tmp_path.glob("*before*")
    assert rows(copy, "SELECT * FROM alembic_version") == [("old",)]
    assert copy.name in capsys.readouterr().err


@pytest.mark.parametrize("is_healthy", [False, True])
def test_a_server_that_drips_is_given_up(monkeypatch, is_healthy):
    monkeypatch.setattr(deadline, "REQUEST_SECONDS", 0.5)
    monkeypatch.setattr(store, "_PROBE_SECONDS", 0.5)
    server, over = socket.create_server(("127.0.0.1", 0)), threading.Event()

    def drip():
        while not over.is_set():
            with suppress(OSError), server.accept()[0] as client:
                is_probe = b"/health" in client.recv(10_000)
                client.sendall(b"HTTP/1.1 200 OK\r\n" + b"\r\n" * (is_probe and is_healthy))
                while not (is_probe and is_healthy) and not over.is_set():
                    client.sendall(b"x")
                    time.sleep(0.05)

    threading.Thread(target=drip, daemon=True).start()
    uri = f"http://127.0.0.1:{server.getsockname()[1]}"
    with server, pytest.raises(StoreError), store_errors(uri):
        connect(uri).get_experiment_by_name("Default")
    over.set()
