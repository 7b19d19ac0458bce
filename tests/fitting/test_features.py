"""Narrow lines, dips, steps and uneven noise are modelled and named. Clean data stay quiet."""

import numpy as np
import pytest

import yplus_study as yp
from tests.helpers import VELOCITY, codes, gauss, rrl
from yplus_study.fitting.calibrated.doubts import hidden_gas_notices
from yplus_study.fitting.lines import NO_LINE, ComponentFit, FeatureFit, LineFit

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")

LINES = rrl(1, 50)


def summary(values, rms=0.004, seed=0, v=VELOCITY):
    noise = rms * np.random.default_rng(seed).standard_normal(np.shape(values))
    return yp.measure(yp.Spectra.from_arrays(v, values + noise, axis=-1)).summary()


def line(peak, offset, fwhm):
    return gauss(VELOCITY, peak, 50 + offset, fwhm)


@pytest.mark.parametrize("shift", [-10, 10])
def test_carbon_may_be_displaced(shift):
    found = summary(LINES + line(0.3, -149.56 + shift, 6))
    assert (found["y_plus"], found["warnings"]) == (pytest.approx(0.08, abs=0.003), [])
    assert found["carbon"]["centre_kms"] == pytest.approx(-149.56 + shift, abs=0.5)


def test_carbon_is_never_negative_by_chance():
    carbon = [summary(LINES, seed=seed)["carbon"] for seed in range(6)]
    assert min(own["peak"] for own in carbon) == 0
    assert min(own["peak_err"] for own in carbon) > 5e-4


@pytest.mark.parametrize(
    ("extra", "kind", "offset", "code"),
    [
        (line(0.2, -149.56, 5) + line(0.1, -139, 5), "carbon", -139, None),
        (line(0.4, 2, 4.5), "H0", 2, None),
        (line(0.1, 80, 7), "narrow line", 80, None),
        (line(0.05, -112, 7), "narrow line", -112, "feature_modelled"),
        (line(-0.05, -95, 26), "dip", -95, "feature_modelled"),
        (line(-0.5, 150, 28), "dip", 150, "feature_modelled"),
        (0.02 * (VELOCITY < 50 - 100), "step", -100, "feature_modelled"),
    ],
)
def test_a_feature_is_found_and_stays_out_of_y_plus(extra, kind, offset, code):
    found = summary(LINES + extra)
    assert found["y_plus"] == pytest.approx(0.08, abs=max(0.003, 2 * found["y_plus_err_total"]))
    assert found["y_plus_err_total"] < 0.004
    (feature,) = found["features"]
    assert (feature["kind"], feature["velocity_kms"]) == (kind, pytest.approx(50 + offset, abs=1))
    assert codes(found) == ([code] if code else [])
    if kind in ("dip", "step"):
        assert f"at V = {50 + offset} km/s" in found["notices"][0]["message"]
    assert found["n_components"] == 1


@pytest.mark.parametrize(
    ("extra", "code"),
    [(line(-0.3, -122, 24), "negative_helium"), (line(0.35, -122, 22), "not_helium_alone")],
)
def test_an_impossible_y_plus_is_named(extra, code):
    assert code in codes(summary(LINES + extra))


@pytest.mark.parametrize("throw", [70, 100, 120, 145])
def test_the_ghosts_of_frequency_switching_are_modelled_or_withhold_y_plus(throw):
    folded = LINES - 0.5 * (rrl(1, 50 + throw) + rrl(1, 50 - throw))
    found = summary(folded)
    if found["y_plus_withheld"]:
        assert "negative_helium" in codes(found)
    else:
        assert "feature_modelled" in codes(found)
        assert found["y_plus_fitted"] == pytest.approx(0.08, abs=3 * found["y_plus_err_total"])


@pytest.mark.parametrize("throw", [60, 94, 180])
def test_ghosts_that_miss_helium_are_fitted_as_dips(throw):
    found = summary(LINES - 0.5 * (rrl(1, 50 + throw) + rrl(1, 50 - throw)))
    deep = sorted(x["velocity_kms"] for x in found["features"] if x["height"] < -0.3)
    assert deep == pytest.approx([50 - throw, 50 + throw], abs=2)
    assert found["y_plus"] == pytest.approx(0.08, abs=3 * found["y_plus_err_total"])


@pytest.mark.parametrize("throw", [114, 131])
def test_a_ghost_on_helium_withholds_y_plus(throw):
    found = summary(LINES - 0.5 * (rrl(1, 50 + throw) + rrl(1, 50 - throw)), rms=0.002)
    assert found["y_plus_withheld"] == "negative_helium"


@pytest.mark.parametrize(
    ("dip", "peak", "is_withheld"),
    [
        ((-1.35, -98), 0.9, True),
        ((-0.5, -140), 0.9, False),
        ((-0.1, -98), 0.9, False),
        ((-0.1, -98), 0.02, False),
    ],
)
def test_a_component_that_a_dip_cancels_withholds_y_plus(dip, peak, is_withheld):
    lines = [LineFit(x, 0, at, 26, 0, area=28 * x) for x, at in ((1, 0), (peak, -97))]
    components = [ComponentFit(own, NO_LINE, None, np.nan, np.nan) for own in lines]
    notices = hidden_gas_notices([FeatureFit("dip", *dip, 26)], components, 50)
    assert [notice.kind.withholds for notice in notices] == [True] * is_withheld


@pytest.mark.parametrize("n_spectra", [1, 12])
def test_the_error_follows_noise_that_changes_along_the_band(n_spectra):
    values, rms = np.tile(LINES, (n_spectra, 1)), 0.01 * (1 + line(2.5, -122, 45))
    found = [summary(values, rms, seed) for seed in range(12)]
    pulls = [(own["y_plus_fitted"] - 0.08) / own["y_plus_err_total"] for own in found]
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.45
    assert all("noisy_helium" in codes(each) for each in found)
    assert found[0]["y_plus_err"] > 2 * summary(values, 0.01)["y_plus_err"]


@pytest.mark.parametrize(("fwhm", "step", "rms"), [(28, 1, 1e-4), (16, 5, 2e-3), (28, 0.5, 0.05)])
def test_clean_data_stay_quiet(fwhm, step, rms):
    v, helium_fwhm = np.arange(-300, 301, step), np.sqrt(fwhm**2 - 0.75 * 0.5 * 21.4**2)
    for seed in range(4):
        centre = 50 + seed * step / 4
        helium = gauss(v, 0.08 * fwhm / helium_fwhm, centre - 122.15, helium_fwhm)
        found = summary(gauss(v, 1, centre, fwhm) + helium, rms, seed, v)
        assert (found["warnings"], found["features"]) == ([], [])
        assert found["y_plus_fitted"] == pytest.approx(0.08, abs=3 * found["y_plus_err_total"])


def test_parts_of_one_profile_are_one_line():
    parts = [(0.6, 46, 20), (0.5, 55, 42)]
    profile = sum(gauss(VELOCITY, *part) for part in parts)
    recipe = yp.Recipe(components=2)
    noise = 0.001 * np.random.default_rng(0).standard_normal(len(VELOCITY))
    found = yp.measure(sum(rrl(*part) for part in parts) + noise, recipe, velocity_kms=VELOCITY)
    (whole,) = found.summary()["components"]
    assert whole["y_plus"] == pytest.approx(found.y_plus, abs=1e-6)
    assert whole["peak"] == pytest.approx(profile.max(), rel=0.01)
    assert whole["fwhm_kms"] == pytest.approx(0.5 * np.sum(profile > profile.max() / 2), abs=0.7)
    assert whole["helium"]["area"] / whole["area"] == pytest.approx(found.y_plus, rel=1e-3)
