"""Run folders that a release wrote still open, compare, upload and rerun.

``format_1`` holds a calibrated ``run`` and a ``published`` one of six synthetic spectra with
y+ = 0.08, their input, and the SQL of an MLflow store that tracks the second. Paths were made
relative. ``release_0.4.0`` has a check, a map, a survey and a sweep of that release.
"""

import csv
import re
import shutil
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.version import Version

import yplus_study as yp
from tests.helpers import strict_json
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.measurement import revisions
from yplus_study.store.mlflow_store import connect
from yplus_study.store.products import read_data_file
from yplus_study.store.run_folder import RunFolder

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def stored(yplus):
    shutil.copytree(Path(__file__).with_name("format_1"), ".", dirs_exist_ok=True)
    return strict_json("run/result.json")


def test_it_opens(stored):
    run = RunFolder(Path("run"))
    assert (run.status, run.result["format"], run.settings["baseline.order"]) == ("finished", 1, 5)
    assert run.result["y_plus"] == pytest.approx(0.08, abs=stored["y_plus_err"])
    average = read_data_file(run.path / "average.ecsv")
    assert average["model"].max() == pytest.approx(stored["hydrogen"]["peak"], rel=0.01)
    assert Influence(**read_data_file(run.path / "noise.npz")).variance ** 0.5 == pytest.approx(
        stored["y_plus_err"], rel=0.1
    )


def test_the_published_method_keeps_its_numbers(yplus, stored):
    assert "Reproduced" in yplus("rerun", "published", "--output", "again")


def test_a_calibrated_run_reruns_and_compares_with_its_rerun(yplus, stored):
    output, again = yplus("rerun", "run", "--output", "again"), strict_json("again/result.json")
    assert again["y_plus"] == pytest.approx(stored["y_plus"], abs=stored["y_plus_err"])
    assert again["y_plus_published"] == pytest.approx(stored["y_plus_published"], rel=1e-5)
    assert "Reproduced" in output or "has improved" in output
    yplus("compare", "run", "again", "--output", "both")
    rows = csv.DictReader(Path("both/comparison.csv").read_text(encoding="utf-8").splitlines())
    assert sorted(float(row["y_plus"]) for row in rows) == sorted(
        [stored["y_plus"], again["y_plus"]]
    )


@pytest.mark.parametrize(
    ("then", "overrides", "status"),
    [(0.0781, [], 0), (0.0781, ["baseline.order=4"], 1), (0.06, [], 1)],
)
def test_an_improved_method_shows_both_values_and_why(
    yplus, stored, monkeypatch, then, overrides, status
):
    improvement = revisions.Revision(("calibrated",), "The fit is better.")
    monkeypatch.setattr(revisions, "REVISIONS", (improvement,))
    RunFolder(Path("run")).update("result.json", y_plus=then, y_plus_fitted=then)
    output = yplus("rerun", "run", *overrides, "--output", "again", status=status)
    now = strict_json("again/result.json")["y_plus"]
    assert re.search(
        rf"Then +y\+ = {then:.4f}.*\n +Now +y\+ = {now:.4f}.*\n.*The fit is better", output
    )
    assert ("NOT reproduced" in output) == bool(status)


@pytest.mark.skipif(
    Version(version("mlflow")) < Version("3.18"), reason="MLflow opens no store from a later MLflow"
)
def test_a_released_store_opens_whole_and_takes_new_runs(yplus, stored):
    result = strict_json("published/result.json")
    shutil.copytree("published", f"outputs/mlartifacts/{result['run_id']}/artifacts")
    with closing(sqlite3.connect("outputs/mlflow.db")) as store:
        store.executescript(Path("mlflow.sql").read_text(encoding="utf-8"))
    run = connect(f"sqlite:///{Path('outputs/mlflow.db').absolute()}").get_run(result["run_id"])
    assert (run.data.metrics["y_plus"], run.data.params["method"]) == (
        result["y_plus"],
        "published",
    )
    assert "Reproduced" in yplus("rerun", result["run_id"])
    assert yplus("compare").count(f"{result['y_plus']:.4f}") == 2


def test_it_goes_into_a_store_and_comes_back(yplus, stored):
    yplus("upload", "run")
    assert f"{stored['y_plus']:.4f}" in yplus("compare")


@pytest.mark.parametrize(
    ("name", "kind"),
    [("check", yp.CheckResult), ("map", yp.MapResult), ("survey", yp.SurveyResult)],
)
def test_every_product_of_0_4_0_opens_whole_and_is_written_again(yplus, stored, name, kind):
    old, summary = (opener(f"release_0.4.0/{name}") for opener in (yp.load, Path))
    assert type(old) is kind
    assert strict_json(summary / "result.json").items() <= old.summary().items()
    assert f"{old.y_plus:.4f}" in old.methods()
    assert old.plot().axes
    if name != "check":
        part, table = (
            (old.bin(0), old.bins) if name == "map" else (old.sightline(0), old.sightlines)
        )
        assert part.summary()["y_plus_fitted"] == pytest.approx(table["y_plus"][0])
    old.write("again", figures=False)
    assert yp.load("again") == old
    assert name in repr(strict_json("again/provenance.json")["command"])


def test_a_sweep_of_0_4_0_opens_compares_and_uploads(yplus, stored):
    values = [f"{run.y_plus:.4f}" for run in yp.load("release_0.4.0/sweep")]
    assert len(values) == 2
    yplus("upload", "release_0.4.0/sweep")
    assert all(value in yplus("compare") for value in values)
