"""The command and the Python functions give the same summary, key for key."""

import json
from pathlib import Path

import pytest
from astropy.io import fits

import yplus_study as yp
from tests.helpers import codes, cube_header, fits_header, strict_json, toy


def assert_same(of_python, of_command):
    assert json.loads(json.dumps(of_python)) == of_command


@pytest.mark.parametrize(
    ("command", "function"), [((), yp.measure), (("map",), yp.measure_map), (("check",), yp.check)]
)
def test_a_field(yplus, cube_file, command, function):
    plain = "tracking=none", "report.figures=false", "hydra.run.dir=run"
    yplus(*command, f"data.path={cube_file}", "selection.buffer=7", *plain)
    found = function(cube_file, yp.Recipe(buffer=7)).summary()
    assert_same(found, strict_json("run/result.json"))
    assert "idle_setting" in codes(found)


def test_sources(yplus, cube_file):
    Path("sources.csv").write_text(f"x,y,velocity\n2,3,{toy().centre[3, 2]}\n")
    settings = "catalog=sources", "catalog.path=sources.csv", "selection.buffer=7"
    found = yp.measure(cube_file, yp.Recipe(buffer=7), sources="sources.csv").summary()
    assert_same(found, yplus.result(f"data.path={cube_file}", *settings))
    assert "idle_setting" in codes(found)


def test_a_survey_with_a_tracer_and_weights(yplus, cube_file):
    header = fits_header({k: v for k, v in cube_header((6, 8)).items() if not k.endswith("3")})
    fits.writeto("weights.fits", toy().peak, header)
    header["BUNIT"] = "km/s"
    fits.writeto("tracer.fits", toy().centre, header)
    yplus(
        *("survey", f"data.path={cube_file}", "catalog=tracer", "catalog.path=tracer.fits"),
        *("weighting=map", "weighting.path=weights.fits", "tracking=none"),
        *("report.figures=false", "hydra.run.dir=run"),
    )
    recipe = yp.Recipe(weighting="map")
    found = yp.measure_survey(cube_file, recipe, align_on="tracer.fits", weights="weights.fits")
    assert_same(found.summary(), strict_json("run/result.json"))
