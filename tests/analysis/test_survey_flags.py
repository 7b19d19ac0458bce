"""Every bit of a survey's flags is set by the data that it describes."""

import numpy as np
import pytest

import yplus_study as yp
from tests.helpers import VELOCITY, gauss, rrl, toy, write_cube
from yplus_study.analysis.parts.sightlines import LEFT_OUT, fit_sums, sightline_of
from yplus_study.core.notices import Quality
from yplus_study.measurement import pipeline

LINES = rrl(1, 90)


def sums_of(lines, rms=0.01):
    noise = rms * np.random.default_rng(0).standard_normal((8, len(VELOCITY)))
    prepared = pipeline.prepare(yp.Spectra.from_arrays(VELOCITY, lines + noise), yp.Recipe())
    return pipeline.add_up_and_identify(prepared, yp.Recipe()).sums.selected


def sightline(lines, rms=0.01, **settings):
    return sightline_of(fit_sums(sums_of(lines, rms), yp.Recipe(**settings)))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (LINES, 0),
        (rrl(1, 90, y_plus=0), Quality.NOT_DETECTED),
        (LINES - gauss(VELOCITY, 0.08, 90 - 90, 26), 0),
        (LINES - gauss(VELOCITY, 0.2, 90 - 122, 22), Quality.NOT_HELIUM),
        (LINES + gauss(VELOCITY, 0.3, 90 - 122, 22), Quality.NOT_HELIUM),
    ],
)
def test_flags_of_a_fit(lines, expected):
    row = sightline(lines).row
    assert row["flags"] == expected
    assert np.isnan([row["y_plus"], row["helium_area"]]).all() == (expected == Quality.NOT_HELIUM)
    assert row["hydrogen_peak"] == pytest.approx(1, abs=0.05)


def test_ripples_far_above_the_noise_dominate_the_error():
    ripple = 0.01 * np.sin(2 * np.pi * VELOCITY / 47 + 1)
    assert sightline(LINES + ripple, rms=0.001).row["flags"] == Quality.BASELINE_DOMINATES


def test_a_width_that_the_model_cannot_reach_ends_on_a_bound():
    assert sightline(LINES, rms=0.002, helium_width_ratio=0.2).row["flags"] & Quality.ON_A_BOUND


def test_a_sightline_without_a_fit_has_failed():
    assert sightline_of(fit_sums(None, yp.Recipe())).row["flags"] & Quality.FAILED
    assert sightline(LINES, baseline_windows=[(250, 252)]).row["flags"] & Quality.FAILED


def test_a_faint_component_has_no_y_plus_of_its_own():
    main, faint = sightline(LINES + rrl(0.03, 150)).components
    assert (main["flags"], faint["flags"]) == (0, Quality.NOT_SEPARATED)


@pytest.mark.parametrize(("lon", "expected"), [(30.75, 0), (2.0, Quality.NO_RADIUS)])
def test_there_is_no_radius_towards_the_galactic_centre(tmp_path, lon, expected):
    survey = yp.measure_survey(write_cube(tmp_path / "tile.fits", toy().cube, CRVAL1=lon))
    assert set(survey.sightlines["flags"] & Quality.NO_RADIUS) == {expected}


def test_only_a_doubt_of_the_value_keeps_a_sightline_out_of_the_models():
    kept = {Quality.NOT_DETECTED, Quality.BASELINE_DOMINATES, Quality.ON_A_BOUND, Quality.NO_RADIUS}
    assert set(Quality) - set(LEFT_OUT) == kept
