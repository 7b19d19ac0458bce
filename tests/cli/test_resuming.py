"""A sweep never mixes data, whenever the data change."""

import shutil
from pathlib import Path

import pytest

from tests.helpers import strict_json, toy, write_cube
from yplus_study.cli.commands import measure as run
from yplus_study.store import inputs
from yplus_study.store.run_folder import RunFolder

SWEEP = "-m", "baseline.order=3,4", "tracking=none", "report.figures=false", "hydra.sweep.dir=s"


def stop_before_the_last_run():
    shutil.rmtree("s/1")
    RunFolder(Path("s")).update("sweep.json", status="killed")


def replace_cube(name="a.fits"):
    Path(name).unlink(missing_ok=True)
    write_cube(name, toy(y_plus=0.12, seed=1).cube)


@pytest.mark.parametrize("change", ["content", "new file", "large cube"])
def test_changed_input_is_refused_before_any_job(yplus, monkeypatch, change):
    write_cube("a.fits", toy().cube)
    given = ["data.path=*.fits", "method=published", *SWEEP]
    if change == "large cube":
        monkeypatch.setattr(inputs, "_LARGE_BYTES", 0)
    yplus(*given)
    stop_before_the_last_run()
    assert "begun before" in yplus(*given)
    stop_before_the_last_run()
    replace_cube("b.fits" if change == "new file" else "a.fits")
    message = yplus(*given, status=1)
    assert ("also matches" if change == "new file" else "a.fits has changed") in message
    assert not Path("s/1").exists()


def test_input_that_changes_under_a_running_sweep_gives_no_result(yplus, monkeypatch):
    write_cube("a.fits", toy().cube)
    work = run.work
    monkeypatch.setattr(run, "work", lambda *given: (work(*given), replace_cube())[0])
    assert "a.fits changed while it was being measured" in yplus(
        "data.path=a.fits", *SWEEP, status=1
    )
    assert not list(Path("s").glob("*/result.json"))


def test_input_that_changes_between_two_runs_gives_no_table(yplus, monkeypatch):
    write_cube("a.fits", toy().cube)
    finish = RunFolder.finish
    monkeypatch.setattr(RunFolder, "finish", lambda *given: (finish(*given), replace_cube()))
    assert "While the sweep ran" in yplus("data.path=a.fits", *SWEEP, status=1)
    assert not Path("s/comparison.csv").exists()


def test_a_second_copy_of_a_running_sweep_is_refused(yplus, cube_file):
    Path("s").mkdir()
    with RunFolder(Path("s")).locked():
        message = yplus(f"data.path={cube_file}", *SWEEP, status=1)
    assert "Another run or sweep is writing" in message
    assert "Failed" not in message


def test_a_survey_that_skipped_a_tile_is_made_again(yplus):
    write_cube("a.fits", toy().cube)
    Path("b.fits").write_text("damaged")
    given = "survey", "data.path=*.fits", "survey.target_error=1", "-m", "seed=1", *SWEEP[2:]
    yplus(*given)
    assert not strict_json("s/0/result.json")["complete"]
    Path("b.fits").unlink()
    write_cube("b.fits", toy().cube, CRVAL1=33.0)
    yplus(*given)
    assert strict_json("s/0/result.json")["n_tiles"] == 2
    assert Path("s/comparison.csv").read_text("utf-8").count("finished") == 1
