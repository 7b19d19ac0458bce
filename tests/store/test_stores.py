"""A colleague's store, and one that MLflow must upgrade."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.command import downgrade
from mlflow.store.db.utils import _get_alembic_config

from yplus_study.store.mlflow_store import connect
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


def test_a_store_that_has_every_table_and_an_older_schema_is_copied_and_upgraded(tmp_path):
    """MLflow does not migrate such a store by itself, and refuses it."""
    client = connect(f"sqlite:///{tmp_path}/new/mlflow.db")
    run_id = client.create_run("0").info.run_id
    (tmp_path / "old").mkdir()
    path = shutil.copy(tmp_path / "new/mlflow.db", tmp_path / "old/mlflow.db")
    (latest,) = rows(path, "SELECT version_num FROM alembic_version")
    tables = rows(path, "SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")
    downgrade(_get_alembic_config(f"sqlite:///{path}"), "-1")
    assert rows(path, "SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name") == tables
    assert connect(f"sqlite:///{path}").get_run(run_id)
    (copy,) = tmp_path.glob("old/*before*")
    versions = [rows(x, "SELECT version_num FROM alembic_version") for x in (copy, path)]
    assert versions[0] != versions[1] == [latest]
