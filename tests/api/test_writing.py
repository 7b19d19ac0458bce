"""Python writes the folder that the command would, and a result that is loaded equals it."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import yplus_study as yp
from tests.helpers import VELOCITY, cube_header, fits_header, strict_json, toy, write_cube

PLAIN = "tracking=none", "report.figures=false"


def names_in(folder):
    return {path.name for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("command", "function"),
    [
        ((), yp.measure),
        (("check",), yp.check),
        (("map",), yp.measure_map),
        (("survey",), yp.measure_survey),
    ],
)
def test_the_folder_is_the_commands(yplus, cube_file, command, function):
    result = function(cube_file)
    result.write("python", figures=False)
    yplus(*command, f"data.path={cube_file}", *PLAIN, "hydra.run.dir=command")
    assert names_in("python") == names_in("command")
    assert yp.load("python") == result == yp.load("command")
    assert type(yp.load("python")) is type(result)
    assert result != function(cube_file, yp.Recipe(weighting="noise"))
    assert "bit for bit" in yplus("rerun", "python", "tracking.name=none")
    with pytest.raises(yp.YPlusError, match="already holds"):
        result.write("python")


def test_arrays_are_written_with_figures_and_a_rerun_asks_for_them(yplus):
    result = yp.measure(toy().cube, velocity_kms=VELOCITY)
    result.write("a")
    assert {"average.png", "average.pdf", "methods.txt"} < names_in("a")
    assert yp.load("a") == result
    assert "data.path was given in Python" in yplus("rerun", "a", status=1)


def test_the_five_averages_and_the_simulation(yplus, cube_file):
    five = yp.five_averages(cube_file)
    five.write("five", figures=False)
    assert yp.load("five") == list(five.results.values())
    assert strict_json("five/five_way.json")["verdict"] == five.verdict
    study = yp.simulate({"trials": 5})
    study.write("study", figures=False)
    assert yp.load("study") == study


def test_python_takes_a_map_of_the_continuum_and_injects_lines(yplus):
    field = toy()
    write_cube("cube.fits", field.cube, RESTFRQ=5008.9223e6)
    sky = {key: x for key, x in cube_header((6, 8)).items() if not key.endswith("3")}
    fits.writeto("continuum.fits", 20 * field.peak, fits_header(sky))
    settings = {"continuum.path": "continuum.fits", "injection.trials": 3}
    result = yp.measure("cube.fits", settings=settings)
    command = yplus.result("data.path=cube.fits", *(f"{k}={x}" for k, x in settings.items()))
    assert result.summary() == command
    assert 5000 < command["electron_temperature_k"] < 12000
    assert np.mean(result.tables["injection"]["y_plus"]) == pytest.approx(0.06, abs=0.003)
    with pytest.raises(yp.YPlusError, match=r"Did you mean injection\.trials"):
        yp.measure("cube.fits", settings={"injection.trails": 3})


def test_no_baseline_is_none_in_python_as_it_is_null_in_a_config():
    assert not yp.Recipe(method="average_only", baseline_order=None).has_baseline
