"""Run folders that a release wrote still open, compare, upload and rerun.

``format_1`` holds a run of six synthetic spectra with y+ = 0.08, and its input. Its path to the
input was made relative.
"""

import csv
import shutil
from pathlib import Path

import pytest

from tests.helpers import strict_json
from yplus_study.io.products import read_columns, read_influence
from yplus_study.io.run_folder import RunFolder

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def stored(yplus):
    shutil.copytree(Path(__file__).with_name("format_1"), ".", dirs_exist_ok=True)
    return strict_json("run/result.json")


def test_it_opens(stored):
    run = RunFolder(Path("run"))
    assert (run.status, run.result["format"], run.settings["baseline.order"]) == ("finished", 1, 5)
    assert run.result["y_plus"] == pytest.approx(0.08, abs=stored["y_plus_err"])
    average = read_columns(run.path / "average.ecsv")
    assert average["model"].max() == pytest.approx(stored["hydrogen"]["peak"], rel=0.01)
    assert read_influence(run.path).variance ** 0.5 == pytest.approx(stored["y_plus_err"], rel=0.1)


def test_it_reruns_and_compares_with_its_rerun(yplus, stored):
    assert "Reproduced" in yplus("rerun", "run", "--output", "again")
    yplus("compare", "run", "again", "--output", "both")
    rows = csv.DictReader(Path("both/comparison.csv").read_text(encoding="utf-8").splitlines())
    assert [float(row["y_plus"]) for row in rows] == pytest.approx([stored["y_plus"]] * 2)


def test_it_goes_into_a_store_and_comes_back(yplus, stored):
    yplus("upload", "run")
    assert f"{stored['y_plus']:.4f}" in yplus("compare")
