"""The windows that are not given follow the data, and those that are given are obeyed."""

import json
from dataclasses import asdict

import numpy as np
import pytest

import yplus_study as yp
from tests.helpers import codes, cube_header, gauss, rrl, write_cube

USUAL = {
    "hydrogen": [-20, 20],
    "helium": [-135, -110],
    "baseline": [[-300, -170], [-88, -60], [60, 200]],
}


def observed(low, high, step, fwhm, shape=(), rms=0.003):
    v = np.arange(low, high, step)
    lines = rrl(np.ones(shape), 0.0, fwhm, v=v)
    return v, lines + np.random.default_rng(1).normal(0, rms, lines.shape)


def measured(v, values, **settings):
    return yp.measure(values, yp.Recipe(**settings), velocity_kms=v).summary()


def pull(summary):
    return (summary["y_plus_fitted"] - 0.08) / summary["y_plus_err_total"]


@pytest.fixture(scope="module")
def coarse_cube(tmp_path_factory):
    """A line of 40 km/s in channels of 10 km/s, of which the usual helium window holds two."""
    v, values = observed(-900.0, 700, 10, 40, (6, 8), rms=0.01)
    path = tmp_path_factory.mktemp("coarse") / "cube.fits"
    assert cube_header(values.shape)["CUNIT3"] == "m/s"
    return write_cube(path, values.astype(np.float32), CRVAL3=1e3 * v[0], CDELT3=1e4)


def test_data_like_the_papers_keep_the_usual_windows():
    assert measured(*observed(-330, 300, 0.5, 27))["windows"] == USUAL


@pytest.mark.parametrize(
    "sampling",
    [(-900, 700, 10, 40), (-600, 500, 2, 65), (-165, 60, 2, 34)],
    ids=["coarse", "broad", "short"],
)
def test_other_data_need_no_settings(sampling):
    summary = measured(*observed(*sampling))
    assert abs(pull(summary)) < 3
    assert summary["y_plus_err_total"] < 0.02
    assert summary["windows"] != USUAL
    assert summary["warnings"] == []


def test_the_methods_paragraph_gives_the_range_that_had_data():
    v, values = observed(-166, 61, 2, 34)
    result = yp.measure(values, velocity_kms=v)
    low, high = result.summary()["average_range_kms"]
    assert (low, high) == pytest.approx((-166, 60), abs=2.1)
    assert f"over {low:.0f} to {high:.0f} km/s" in result.methods()


def test_a_narrow_line_gets_narrower_windows():
    summary = measured(*observed(-300, 200, 0.3, 15))
    assert abs(pull(summary)) < 3
    assert summary["windows"]["hydrogen"][1] == pytest.approx(20 * 15 / 18, abs=0.3)


def test_given_windows_are_obeyed_even_if_they_are_the_usual_ones():
    windows = measured(*observed(-600, 500, 2, 50), hydrogen_window=(-20, 20))["windows"]
    assert windows["hydrogen"] == [-20, 20]
    assert windows["helium"][0] < -135
    given = measured(*observed(-600, 500, 2, 50), baseline_windows=USUAL["baseline"])
    assert given["windows"]["baseline"] == USUAL["baseline"]


def test_the_published_recipe_keeps_the_papers_windows():
    assert measured(*observed(-600, 500, 2, 45), method="published")["windows"] == USUAL


def test_the_recorded_baseline_windows_give_the_same_result():
    data = observed(-600, 500, 2, 65)
    first = measured(*data)
    again = measured(*data, baseline_windows=first["windows"]["baseline"])
    assert again["y_plus"] == pytest.approx(first["y_plus"], abs=1e-6)


@pytest.mark.parametrize("settings", [{}, {"helium_window": (-135, -110)}])
def test_a_recipe_that_has_been_through_json_measures_alike(settings):
    recipe, (v, values) = yp.Recipe(**settings), observed(-600, 500, 2, 50)
    copy = yp.Recipe(**json.loads(json.dumps(asdict(recipe))))
    assert copy == recipe
    first, second = (yp.measure(values, x, velocity_kms=v).summary() for x in (recipe, copy))
    assert (first["windows"], first["y_plus"]) == (second["windows"], second["y_plus"])


@pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")
def test_maps_surveys_and_checks_follow_the_data_too(coarse_cube):
    for table in yp.measure_map(coarse_cube).bins, yp.measure_survey(coarse_cube).sightlines:
        assert np.nanmean(np.array(table["y_plus"], float)) == pytest.approx(0.08, abs=0.005)
    assert yp.check(coarse_cube).passed


def test_what_init_writes_works_on_coarse_channels(yplus, coarse_cube):
    yplus("init", coarse_cube)
    summary = yplus.result("study.yaml")
    assert abs(pull(summary)) < 3
    assert summary["warnings"] == []


def test_what_the_error_covers_is_a_note_and_is_printed_briefly(yplus):
    v, values = observed(-160, 120, 2.0, 34)
    np.savetxt("short.txt", np.column_stack([v, values]), header="velocity_kms intensity")
    summary = yplus.result("data.path=short.txt")
    assert "helium_near_edge" in codes(summary)
    assert not any("band edge" in warning for warning in summary["warnings"])
    assert "helium near edge" in yplus.err
    assert "band edge" not in yplus.err
    assert "baseline_extrapolated" in codes(
        yplus.result("data.path=short.txt", "method=published", "baseline.order=2")
    )


@pytest.mark.parametrize(
    ("name", "window", "spoilt_kms"),
    [("helium_window", (-135, -110), -98), ("hydrogen_window", (-30, 30), 45)],
)
def test_a_window_that_is_given_limits_the_channels_of_its_line(name, window, spoilt_kms):
    velocity = np.arange(-300, 200, 1.0)
    clean = rrl(1.0, 0.0, v=velocity) + np.random.default_rng(0).normal(0, 0.005, len(velocity))
    spoilt = clean + gauss(velocity, 0.03, spoilt_kms, 6)

    def result(values, recipe):
        return yp.measure(values, recipe, velocity_kms=velocity)

    free, given = yp.Recipe(), yp.Recipe(**{name: window})
    assert result(spoilt, free).summary()["features"]
    assert not result(spoilt, given).summary()["features"]
    assert result(spoilt, given).y_plus == pytest.approx(result(clean, given).y_plus, abs=1e-4)
    assert result(clean, given).y_plus_err_total > result(clean, free).y_plus_err_total


def test_a_window_that_was_fitted_to_the_data_is_not_taken_for_the_users():
    velocity, values = observed(-600, 500, 2, 65)
    first = yp.measure(values, velocity_kms=velocity)
    copied = yp.Recipe(**json.loads(json.dumps(asdict(first.recipe))))
    assert yp.measure(values, copied, velocity_kms=velocity).y_plus == pytest.approx(first.y_plus)
