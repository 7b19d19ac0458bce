"""A doubt about y+ is in its error, or y+ is withheld everywhere with its cause."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.special import voigt_profile

import yplus_study as yp
from tests.helpers import VELOCITY, codes, gauss, rrl, strict_json, write_cube
from yplus_study.fitting.calibrated.joint_model import JointFit

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")

LINES = rrl(1, 50)
CLOUD = gauss(VELOCITY, 0.06, 50 - 114, 26)


def noisy(values, rms=0.003, seed=0):
    return values + rms * np.random.default_rng(seed).standard_normal(np.shape(values))


def summary(values, rms=0.003, seed=0, v=VELOCITY, **settings):
    return yp.measure(noisy(values, rms, seed), yp.Recipe(**settings), velocity_kms=v).summary()


def pull(found):
    return (found["y_plus_fitted"] - 0.08) / found["y_plus_err_total"]


def numbers_named(record, start):
    """Every number, at any depth of a summary, whose key starts so."""
    for key, value in record.items() if isinstance(record, dict) else enumerate(record):
        if isinstance(value, dict | list):
            yield from numbers_named(value, start)
        elif str(key).startswith(start) and isinstance(value, float):
            yield key, value


@pytest.mark.parametrize(
    ("extra", "code"),
    [
        (gauss(VELOCITY, 0.06, 50 - 110, 26), "not_helium_alone"),
        (rrl(1, 50, y_plus=0.4) - LINES, "not_helium_alone"),
        (gauss(VELOCITY, -0.2, 50 - 122, 22), "negative_helium"),
    ],
)
def test_a_withheld_y_plus_leaves_no_number_behind(extra, code):
    spectra = yp.Spectra.from_arrays(VELOCITY, noisy(10 + LINES + extra), rest_hz=5008.9223e6)
    result = yp.measure(spectra, yp.Recipe(continuum_in_spectra=True, icf=1.2))
    found = result.summary()
    assert (found["y_plus_withheld"], result.y_plus) == (code, None)
    assert not [*numbers_named(found, ("y_plus", "electron_temperature", "helium_abundance"))]
    assert found["hydrogen"]["peak"] == pytest.approx(1, abs=0.05)
    assert repr(result).startswith("no y+")
    with pytest.raises(yp.YPlusError, match="no y\\+"):
        yp.check(spectra)


def test_a_non_detection_keeps_its_fitted_value_even_below_zero():
    values = [summary(rrl(1, 50, y_plus=0), 0.02, seed)["y_plus_fitted"] for seed in range(20)]
    assert min(values) < 0 < max(values)
    assert abs(np.mean(values)) < 3 * np.std(values) / len(values) ** 0.5


def test_the_command_draws_and_stores_a_withheld_run(yplus):
    write_cube("cube.fits", noisy(np.tile(LINES + CLOUD, (2, 2, 1))))
    assert "no y+: another line is blended" in yplus("data.path=cube.fits", "hydra.run.dir=out")
    assert Path("out/average.png").exists()
    assert yp.load("out").y_plus is None
    assert "no y+" in yplus("-m", "data.path=cube.fits", "baseline.order=3,5", "tracking=none")


def test_a_map_keeps_its_sound_bins_when_the_whole_field_has_no_y_plus(yplus):
    is_spoilt = np.arange(4)[:, None, None] < 2
    write_cube("cube.fits", noisy(np.tile(LINES, (4, 3, 1)) + 2 * is_spoilt * CLOUD))
    found = yp.measure_map("cube.fits", bins=np.repeat([[1], [1], [2], [2]], 3, axis=1))
    assert found.summary()["y_plus_withheld"] == "not_helium_alone"
    spoilt, sound = np.ma.filled(found.bins["y_plus"], np.nan)
    assert np.isnan(spoilt)
    assert sound == pytest.approx(0.08, abs=0.003)
    fits.writeto("halves.fits", np.repeat([[1.0], [1.1], [2.0], [2.1]], 3, axis=1))
    halves = "map.bins=image", "map.path=halves.fits", "map.n_bins=2"
    yplus("map", "data.path=cube.fits", *halves, "hydra.run.dir=out")
    assert np.isnan(np.ma.filled(Table.read("out/bins.ecsv")["y_plus"], np.nan)).any()
    assert Path("out/y_plus_map.png").exists()


def test_a_survey_of_spoilt_tiles_gives_no_y_plus(yplus):
    write_cube("tile.fits", noisy(np.tile(LINES + CLOUD, (3, 3, 1))))
    yplus("survey", "data.path=tile.fits", "hydra.run.dir=out")
    result = strict_json("out/result.json")
    assert (result["y_plus_fitted"], result["y_plus_withheld"]) == (None, "no_reliable_sightline")
    assert Path("out/report.html").exists()


@pytest.mark.parametrize(
    "fault",
    [
        lambda v, rng: 0.012 * rng.choice([-1, 1]) * (v > -122 + rng.uniform(-40, 40)),
        lambda v, rng: gauss(v, -0.015, -122 + rng.choice([-1, 1]) * rng.uniform(25, 45), 26),
        lambda v, rng: gauss(v, 0.025, -122, 90) * np.sin(v / 12 + rng.uniform(0, 7)),
    ],
    ids=["step", "dip", "confined ripple"],
)
def test_a_feature_that_is_too_weak_to_be_found_is_in_the_error(fault, monkeypatch):
    v = np.arange(-190.0, 70, 1.0)

    def scatter_and_error():
        lines = (rrl(1, 0, v=v) + fault(v, np.random.default_rng(seed)) for seed in range(12))
        found = [summary(values, 0.01, seed, v) for seed, values in enumerate(lines)]
        quoted = [one for one in found if not one["y_plus_withheld"]]
        assert len(quoted) > 9
        errors = [one["y_plus_err_total"] for one in quoted]
        return np.sqrt(np.mean([pull(one) ** 2 for one in quoted])), np.median(errors)

    scatter, error = scatter_and_error()
    monkeypatch.setattr(JointFit, "with_weak_features", JointFit.posterior)
    scatter_without, error_without = scatter_and_error()
    assert scatter < scatter_without
    assert error > 1.05 * error_without


def test_a_step_between_the_lines_may_be_a_change_of_gain():
    found = summary((5 + LINES) * np.where(VELOCITY < 50 - 75, 1.05, 1.0))
    assert "feature_modelled" in codes(found)
    assert found["y_plus_err_total"] == pytest.approx(0.05 * 0.08, rel=0.25)
    assert abs(pull(found)) < 2


def test_a_large_lorentzian_is_not_halved_by_its_prior():
    lines = sum(
        30 * area * voigt_profile(VELOCITY - 50 - offset, sigma, 12.5)
        for area, offset, sigma in ((1, 0, 10.3), (0.08, -122.15, 7.6))
    )
    found = [summary(lines, lines.max() / 200, seed)["hydrogen"] for seed in range(4)]
    assert np.mean([line["lorentz_fwhm_kms"] for line in found]) == pytest.approx(25, abs=3)


def test_cold_gas_has_a_y_plus():
    lines = gauss(VELOCITY, 1, 50, 12) + gauss(VELOCITY, 0.08 * 12 / 8.7, 50 - 122.15, 8.7)
    assert abs(pull(summary(lines))) < 3


def test_transitions_that_differ_widen_the_error_until_it_covers_both(tmp_path):
    def cube(n, y_plus):
        values = noisy(rrl(np.ones((2, 2)), 50, y_plus=y_plus), seed=n)
        rest_hz = 1e6 * yp.Transition(n).frequency_mhz
        return write_cube(tmp_path / f"{n}.fits", values, RESTFRQ=rest_hz, BMAJ=0.02, BMIN=0.02)

    found = yp.measure([cube(109, 0.08), cube(110, 0.10)]).summary()
    assert "transitions_differ" in codes(found)
    assert found["y_plus_err_total"] == pytest.approx(0.01, rel=0.3)


def test_a_cloud_that_moves_helium_too_little_to_withhold_it_is_in_the_error():
    found = summary(LINES + CLOUD)
    assert found["y_plus"] > 0.11
    assert abs(pull(found)) < 3


def test_a_step_that_is_higher_than_the_line_gives_the_right_y_plus_or_none():
    found = summary(LINES + 5 + 2 * (VELOCITY > -25))
    assert found["y_plus_fitted"] is None or abs(pull(found)) < 3


@pytest.mark.parametrize(("offset_kms", "height"), [(-40, 0.4), (-20, 0.3), (5, -0.2), (40, 0.4)])
def test_a_step_on_hydrogen_is_not_taken_for_more_gas(offset_kms, height):
    found = summary(LINES + height * (50 + offset_kms > VELOCITY))
    assert [feature["kind"] for feature in found["features"]] == ["step"]
    assert found["features"][0]["centre_kms"] == pytest.approx(
        offset_kms + found["hydrogen"]["centre_kms"], abs=1
    )
    assert abs(pull(found)) < 3
    assert found["y_plus_err_total"] < 0.002


def test_a_fit_that_runs_away_is_refused(monkeypatch):
    monkeypatch.setattr("yplus_study.fitting.calibrated.method._MOST_AREA", 1.0)
    with pytest.raises(yp.YPlusError, match="hydrogen"):
        summary(LINES)
