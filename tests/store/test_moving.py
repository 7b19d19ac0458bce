"""A project that is moved or copied takes its runs along, and leaves the old place alone."""

import http.server
import json
import re
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

from tests.helpers import strict_json, toy, write_cube
from yplus_study.settings.credentials import redact
from yplus_study.store import mlflow_store as store
from yplus_study.store.mlflow_ui import runs_page

QUICK = "report.figures=false", "method=published"
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def files_under(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*")}


def test_a_copied_project_tracks_compares_and_reruns_in_its_own_folder(
    yplus, tmp_path, monkeypatch
):
    (old := tmp_path / "theirs/project").mkdir(parents=True)
    monkeypatch.chdir(old)
    write_cube(old.parent / "cube.fits", toy().cube)
    yplus(
        "-m",
        "data.path=../cube.fits",
        "weighting=noise,uniform",
        *QUICK,
        "hydra.sweep.dir=outputs/s",
    )
    for path in Path("outputs/s").rglob("*.*"):
        assert str(tmp_path).encode() not in path.read_bytes(), path
    shutil.copytree(old, new := tmp_path / "mine/project")
    (new.parent / "data").mkdir()
    (old.parent / "cube.fits").rename(new.parent / "data/renamed.fits")
    # A file of the same name and size, which is not the one that was read.
    write_cube(new / "cube.fits", toy(seed=1).cube)
    before = files_under(old)
    monkeypatch.chdir(new)
    # MLflow remembers where each run's files are for as long as a process lives.
    monkeypatch.setattr("mlflow.tracking._tracking_service.utils._artifact_repos_cache", {})

    printed = yplus("rerun", "outputs/s", "--output", "again")
    assert printed.count("renamed.fits") == 1
    assert printed.count("Reproduced, bit for bit") == 2
    assert "2 of 2 runs reproduced" in printed
    client = store.connect(f"sqlite:///{new}/outputs/mlflow.db")
    for folder in "outputs/s/0", "again/1":
        run_id = strict_json(f"{folder}/result.json")["run_id"]
        assert client.get_run(run_id).info.artifact_uri.startswith(new.as_uri())
        assert "result.json" in [own.path for own in client.list_artifacts(run_id)]
    assert "NOT reproduced" in yplus(
        "rerun", "outputs/s", "data.path=cube.fits", "tracking.name=none", status=1
    )
    assert "already tracked" in yplus("upload", "outputs/s")
    assert files_under(old) == before

    shutil.rmtree(old)
    shutil.rmtree(new / "outputs/mlartifacts" / run_id)
    assert "1 of 4 runs in the store have no files" in yplus("compare", "--output", "compared")
    assert "uploaded as" in yplus("upload", "outputs/s", "--tracking-uri", "sqlite:///other.db")
    # A colleague's folder goes into the store of the working folder.
    shutil.copytree(new / "outputs/s", tmp_path / "third/s")
    monkeypatch.chdir(tmp_path / "third")
    assert f"in sqlite:///{tmp_path}/third/outputs/mlflow.db" in yplus("upload", "s")
    assert not old.exists()


@pytest.mark.parametrize("is_database", [True, False])
def test_a_broken_store_says_how_to_rebuild_it(yplus, cube_file, is_database):
    Path("outputs").mkdir()
    if is_database:
        # What a release left if it was killed between making a table and noting that it had.
        store.connect(f"sqlite:///{Path('whole.db').absolute()}")
        shutil.copy("whole.db", "outputs/mlflow.db")
        with closing(sqlite3.connect("outputs/mlflow.db")) as tables, tables:
            tables.execute("DROP TABLE alembic_version")
            tables.execute("DROP TABLE datasets")
    else:
        Path("outputs/mlflow.db").write_text("not a database" * 100)
    printed = yplus(f"data.path={cube_file}", *QUICK, "hydra.run.dir=outputs/a")
    assert "is damaged" in printed
    assert "yplus upload outputs" in printed
    assert Path("outputs/a/result.json").exists()


def test_a_server_that_hangs_is_waited_for_once(yplus, cube_file, monkeypatch):
    release, requests = threading.Event(), []

    class Hanging(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            release.wait(60)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hanging) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        uri = f"tracking.uri=http://127.0.0.1:{server.server_port}"
        try:
            printed = yplus("-m", f"data.path={cube_file}", "seed=1,2,3", uri, *QUICK)
        finally:
            release.set()
            server.shutdown()
    assert "does not answer" in printed
    assert len(requests) <= 4


def test_the_first_screen_lists_the_runs_of_a_sweep_with_their_y_plus(yplus, cube_file):
    yplus("-m", f"data.path={cube_file}", "weighting=noise,uniform", *QUICK)
    uri = f"sqlite:///{Path('outputs/mlflow.db').absolute()}"
    number, key = re.search(r"/(\d+)/runs.*ShareKey=(\w+)", redact(runs_page(uri, None))).groups()
    client = store.connect(uri)
    view = json.loads(client.get_experiment(number).tags[f"mlflow.sharedViewState.{key}"])
    runs = client.search_runs([number], view["searchFilter"], order_by=[view["orderByKey"]])
    assert [run.info.run_name for run in runs] == ["weighting=noise", "weighting=uniform"]
    assert view["selectedColumns"][0] == "metrics.`y_plus`"
