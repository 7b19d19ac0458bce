"""The libraries and the systems under us: processes, caches, locks and unusual stores."""

import errno
import multiprocessing
import sqlite3
from contextlib import closing
from pathlib import Path

import filelock
import pytest

import yplus_study as yp
from tests.helpers import strict_json, toy
from yplus_study.store.mlflow_store import connect
from yplus_study.store.mlflow_ui import runs_page

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def test_a_users_pool_of_processes_measures_after_its_parent_has():
    """numba's own threads would hang the system's default kind of pool, on Linux."""
    spectra = toy((12, 12)).spectra
    first = yp.measure(spectra)
    with multiprocessing.Pool(1) as pool:
        assert pool.apply_async(yp.measure, [spectra]).get(120).y_plus == first.y_plus


def test_a_full_cache_folder_does_not_end_a_run(yplus, cube_file, monkeypatch):
    write = Path.write_bytes

    def write_bytes(path, content):
        if "cache" in path.parts:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert yplus.result(f"data.path={cube_file}")["y_plus"] == pytest.approx(0.08, abs=0.002)
    assert not list(Path("outputs/cache").glob("*.npz"))


def test_a_file_system_without_locks(yplus, cube_file, monkeypatch):
    def refuse(lock):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "_acquire", refuse)
    assert yplus.result(f"data.path={cube_file}")["y_plus"] == pytest.approx(0.08, abs=0.002)


def test_paths_keep_their_meaning_when_hydra_changes_folder(yplus, cube_file):
    Path("a.fits").symlink_to(cube_file)
    assert yplus.result("data.path=a.fits", "hydra.job.chdir=true")["n_spectra"] == 48
    assert Path("outputs/cache").is_dir()


def test_an_awkward_store_with_deleted_runs_and_many_experiments(yplus, cube_file):
    store = Path("a%20b?c/runs.db").absolute()
    uri = f"sqlite:///{store}"
    run = f"data.path={cube_file}", "report.figures=false", f"tracking.uri={uri}"
    yplus(*run, "hydra.run.dir=old", "tracking.experiment=first")
    assert store.exists()
    assert not list(Path().glob("a b*"))
    yplus(*run, "hydra.run.dir=gone", "weighting=noise", "tracking.experiment=second")

    # MLflow lists the newest 1,000 experiments on its first page.
    client, gone = connect(uri), strict_json("gone/result.json")["run_id"]
    with closing(sqlite3.connect(store)) as database, database:
        database.executemany(
            "INSERT INTO experiments (name, lifecycle_stage, creation_time, last_update_time) "
            "VALUES (?, 'active', 9e12, 9e12)",
            [(f"other {n}",) for n in range(1001)],
        )
    assert " auto " in yplus("compare", "--tracking-uri", uri)
    assert f"/{client.get_run(gone).info.experiment_id}/runs" in runs_page(uri, None)

    client.delete_run(gone)
    assert "run " + gone + " has been deleted" in yplus("upload", "gone")
    client.delete_experiment(client.get_run(gone).info.experiment_id)
    output = yplus("upload", "gone", "old")
    assert "'second' has been deleted" in output
    assert "old: already tracked" in output
