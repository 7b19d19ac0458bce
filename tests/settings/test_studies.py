"""A study in one plain YAML file."""

import shutil
from pathlib import Path

import pytest

from tests.helpers import VELOCITY, gauss, strict_json, toy, write_cube
from yplus_study.api import measured_field
from yplus_study.store.run_folder import RunFolder

PLAIN = "tracking: none\nreport: {figures: no}\n"


@pytest.fixture
def study(yplus, cube_file):
    Path("mine").mkdir()
    shutil.copy(cube_file, "mine/é, it's.fits")

    def write(text):
        Path("mine/study.yaml").write_text(f"data:\n  path: é, it's.fits\n{text}{PLAIN}", "utf-8")
        return "mine/study.yaml"

    return write


@pytest.mark.parametrize(
    "words",
    [
        ["mine/study.yaml"],
        ["--config-name", "mine/study.yaml"],
        ["--config-dir=mine", "--config-name=study"],
    ],
)
def test_settings_mean_what_they_say_and_typed_ones_win(yplus, study, words):
    study(
        "weighting: noise\nselection: {name: snr_max, buffer: 7}\nbaseline.order: 4\nseed: 1\n"
        "windows:\n  helium: [-138, -106]\ncatalog:\n  min_snr: 6e0\nmap:\n  n_bins: 3\n"
    )
    yplus(*words, "seed=2", "hydra.run.dir=out")
    expected = {"weighting": "noise", "selection": "snr_max", "selection.buffer": 7, "seed": 2}
    expected |= {"baseline.order": 4, "windows.helium": [-138, -106], "catalog.min_snr": 6}
    assert expected.items() <= RunFolder(Path("out")).settings.items()
    assert not Path("outputs/mlflow.db").exists()


def test_a_list_where_one_value_belongs_is_a_sweep_that_can_resume(yplus, study, monkeypatch):
    path = study("baseline:\n  order: [3, 4]\nwindows:\n  hydrogen: [[-20, 20], [-18, 18]]\n")
    measure, orders = measured_field.measure_prepared, []

    def stop_at_the_third(prepared, recipe):
        orders.append(recipe.baseline_order)
        if len(orders) == 3:
            raise KeyboardInterrupt
        return measure(prepared, recipe)

    monkeypatch.setattr(measured_field, "measure_prepared", stop_at_the_third)
    assert "hydra.sweep.dir=s" in yplus(path, "hydra.sweep.dir=s", status=130)
    assert "finished runs are kept" in yplus(path, "hydra.sweep.dir=s")
    assert orders == [3, 3, 4, 4, 4]
    assert len(Path("s/comparison.csv").read_text("utf-8").splitlines()) == 5
    assert "already holds" in yplus(path, "hydra.sweep.dir=s", status=1)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("baseline:\n  ordr: 3\n", 4, "Did you mean baseline.order?"),
        ("order: 3\n", 3, "Did you mean baseline.order?"),
        ("weighting: nose\n", 3, "choose one of auto, intensity_noise"),
        ("baseline:\n  order: [3, 99]\n", 4, "from 0 to 15"),
        ("windows:\n  helium: [-180, -110]\n", 4, "overlaps"),
        ("field:\n  radius_arcmin: 3\n", 4, "field=circle"),
        ("seed: 1\nseed: 2\n", 4, "set twice"),
        ("baseline:\n\torder: 3\n", 4, "not tabs"),
        ("catalog:\n  min_snr: 5,5\n", 4, "catalog.min_snr"),
        ("seed: &a [*a]\n", 3, "nested"),
    ],
)
def test_a_mistake_names_the_file_and_the_line(yplus, study, text, line, message):
    output = yplus(study(text), status=1)
    assert f"mine/study.yaml, line {line}: " in output
    assert message in output


def test_init_writes_a_study_that_runs_and_never_replaces_one(yplus, cube_file):
    yplus("init", cube_file)
    assert yplus.result("study.yaml")["y_plus"] == pytest.approx(0.08, abs=0.002)
    assert "windows" not in strict_json(yplus.folder / "provenance.json")["name"]
    assert "48" in yplus("inspect", "study.yaml")
    assert "is kept" in yplus("init", cube_file, status=1)

    narrow = toy(y_plus=0, peaks=(0, 0)).cube + gauss(VELOCITY, 1, 30, 4)
    yplus("init", write_cube("co.fits", narrow), "data.unit=K km", "--output", "co.yaml")
    yplus("co.yaml", "tracking=none", "report.figures=false", "hydra.run.dir=co")
    result = strict_json("co/result.json")
    assert (result["method"], result["unit"], result["warnings"]) == ("average_only", "K km", [])
    assert result["hydrogen"]["fwhm_kms"] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("experiment", ["five_way", "baseline_order"])
def test_an_experiment_sweeps_what_the_study_has_fixed(yplus, study, experiment):
    path = study("weighting: noise\nselection: all\nbaseline.order: 3\nmethod: published\n")
    yplus(path, f"experiment={experiment}", "hydra.sweep.dir=s")
    assert len(Path("s/comparison.csv").read_text("utf-8").splitlines()) == 1 + 5
