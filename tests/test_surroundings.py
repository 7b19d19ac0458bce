"""The libraries and the systems under us: forks, caches, locks and unusual stores."""

import errno
import multiprocessing
import sqlite3
from contextlib import closing
from pathlib import Path

import filelock
import pytest

import yplus_study as yp
from tests.helpers import strict_json, toy
from yplus_study.core import kernel_cache, kernels
from yplus_study.tracking.server import runs_page
from yplus_study.tracking.store import connect

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def y_plus(seed):
    return yp.measure(toy((12, 12), seed=seed).spectra).y_plus


def test_a_forked_pool_measures_after_its_parent_has():
    first = y_plus(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(y_plus, [0]).get(60) == [first]


def test_an_empty_file_in_the_kernel_cache_costs_only_a_compilation(tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(kernels.Kernel, "plain_seconds", 0.0)
    assert kernels.kernel(double)(2) == 4
    files = list(tmp_path.glob("*.nb?"))
    assert len(files) == 2
    for path in files:
        path.write_bytes(b"")
        assert kernels.kernel(double)(3) == 6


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
    assert "intensity_noise" in yplus("compare", "--tracking-uri", uri)
    assert f"/{client.get_run(gone).info.experiment_id}/runs" in runs_page(uri, None)

    client.delete_run(gone)
    assert "run " + gone + " has been deleted" in yplus("upload", "gone")
    client.delete_experiment(client.get_run(gone).info.experiment_id)
    output = yplus("upload", "gone", "old")
    assert "'second' has been deleted" in output
    assert "old: already tracked" in output
