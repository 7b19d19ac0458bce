"""Synthetic surveys of pointings, and the temperatures of bins and sightlines."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from benchmarks.generators.pointings import GRADIENTS, continuum_under, write_pointings
from benchmarks.generators.spectra import Gas, hydrogen_mhz
from tests.helpers import VELOCITY, write_cube
from yplus_study.core.notices import Quality
from yplus_study.measurement.temperature import lte_temperature
from yplus_study.reporting.relations import colour_range

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def truth():
    return write_pointings("pointings.fits", 8, np.random.default_rng(0))


def test_each_source_is_measured_as_it_would_be_alone(truth):
    truth.write("list.csv")
    survey = yp.measure_survey("pointings.fits", sources="list.csv")
    rows, summary = survey.sightlines, survey.summary()
    assert list(rows["name"]) == list(truth["name"])
    alone = yp.measure(yp.read("pointings.fits", source="source 3")).summary()
    assert rows["y_plus"][3] == pytest.approx(alone["y_plus_fitted"], abs=1e-6)
    assert np.all(np.abs(rows["y_plus"] - truth["true_y_plus"]) < 3 * rows["y_plus_err_total"])
    np.testing.assert_allclose(rows["galactocentric_kpc"], truth["true_radius"], rtol=0.01)
    np.testing.assert_allclose(rows["electron_temperature_k"], truth["true_kelvin"], rtol=0.04)
    for key, true in zip(("gradient", "temperature_gradient_k"), GRADIENTS, strict=True):
        assert summary[f"{key}_per_kpc"] == pytest.approx(
            true, abs=3 * summary[f"{key}_per_kpc_err"]
        )
    survey.write("folder")
    assert yp.load("folder") == survey
    assert r"T_\mathrm{e}" in Path("folder/sightlines.tex").read_text()
    assert Path("folder/temperature.png").exists()


def test_the_users_distances_failed_sources_and_rejections(truth):
    with fits.open("pointings.fits", mode="update") as hdus:
        hdus[1].data["DATA"][-2:] = np.nan
    Path("list.csv").write_text(
        "name,GLON,GLAT,distance (pc),galactocentric_kpc\n"
        "SOURCE 0,90,0,6000,\nsource1,,,,4.5\nabsent,,,,\n"
    )
    survey = yp.measure_survey("pointings.fits", sources="list.csv", reject=["source 2"])
    rows = {row["name"]: row for row in survey.sightlines}
    assert len(rows) == 9
    assert rows["SOURCE 0"]["galactocentric_kpc"] == pytest.approx(np.hypot(8.15, 6))
    assert rows["source1"]["galactocentric_kpc"] == 4.5
    assert rows["source 2"]["flags"] & Quality.REJECTED
    assert rows["absent"]["flags"] & rows["source 7"]["flags"] & Quality.FAILED
    assert "no source that is named absent" in rows["absent"]["warnings"]
    assert survey.summary()["models"][0]["n_points"] == 6
    assert survey.summary()["n_averaged"] == 12
    assert "For 2 of the sources we used our own" in survey.methods()
    survey.write("folder")
    assert yp.load("folder") == survey


def test_a_list_of_files_needs_no_other_input(yplus):
    Path("spectra").mkdir()
    noise = 0.003 * np.random.default_rng(1).normal(size=(3, len(VELOCITY)))
    for n, y_plus in enumerate((0.05, 0.1, 0.1)):
        np.savetxt(f"spectra/{n}.txt", np.c_[VELOCITY, Gas(y_plus=y_plus)(VELOCITY) + noise[n]])
    Path("spectra/list.csv").write_text("name,file\nA,0.txt\nB,1.txt\nB,2.txt\n")
    yplus("survey", "survey.sources=spectra/list.csv", "hydra.run.dir=run", "tracking=none")
    rows = Table.read("run/sightlines.ecsv")
    assert (list(rows["name"]), list(rows["n_averaged"])) == (["A", "B"], [1, 2])
    np.testing.assert_allclose(rows["y_plus"], [0.05, 0.1], atol=0.004)


@pytest.mark.parametrize("n", [166, 110, 76, 53, 41, 30])
@pytest.mark.parametrize("kelvin", [4000, 14000])
def test_the_temperature_inverts_the_opacities(n, kelvin):
    level = continuum_under(gas := Gas(temperature=kelvin), n)
    found = lte_temperature(hydrogen_mhz(n) / 1e3, level, gas.peak * gas.fwhm, gas.y_plus)
    assert found == pytest.approx(kelvin, rel=1e-3)


def test_the_temperature_agrees_with_quireza_at_centimetre_wavelengths():
    assert lte_temperature(8.58, 10, 28, 0.08) == pytest.approx(
        (7103.3 * 8.58**1.1 * 10 / 28 / 1.08) ** 0.87, rel=0.05
    )


@pytest.mark.parametrize("given", ["in the spectra", "as a map"])
def test_every_bin_and_sightline_has_its_temperature(given):
    gas, y = Gas(centre=40.0), np.indices((8, 12))[0]
    peaks = 0.3 + np.exp(-(((y - 3.5) / 2) ** 2))
    cube = peaks[..., None] * gas(VELOCITY) + 0.01 * np.random.default_rng(2).normal(
        size=(8, 12, len(VELOCITY))
    )
    level, settings = peaks * continuum_under(gas, 53), {}
    cards = {"RESTFRQ": 1e6 * hydrogen_mhz(53), "BMAJ": 0.01, "BMIN": 0.01}
    if given == "as a map":
        fits.writeto("map.fits", level)
        settings = {"continuum.path": "map.fits"}
    path = write_cube("cube.fits", cube + (not settings) * (level[..., None] + 3.0), **cards)
    found = yp.measure_map(path, target_error=0.003, settings=settings)
    for table in (
        found.bins,
        yp.measure_survey(path, target_error=0.003, settings=settings).sightlines,
    ):
        assert len(table) > 3
        np.testing.assert_allclose(table["electron_temperature_k"], 8000, rtol=0.03)
        np.testing.assert_allclose(table["velocity_kms"], 40, atol=0.3)
        np.testing.assert_allclose(table["fwhm_kms"], 28, atol=0.6)
    assert np.nanmedian(found.images["T_E"]) == pytest.approx(8000, rel=0.01)


def test_noise_alone_fills_only_the_middle_of_a_colour_scale():
    values = np.random.default_rng(0).normal(0.08, 0.01, 200)
    assert colour_range(values, np.full(200, 0.01)) == pytest.approx((0.03, 0.13), abs=0.005)


def test_a_sightline_with_no_radius_is_no_outlier(truth):
    with fits.open("pointings.fits", mode="update") as hdus:
        hdus[1].data["CRVAL2"][:2] = 10.0
    departures = yp.measure_survey("pointings.fits").sightlines["departure_sigma"]
    assert list(np.isnan(departures)) == [True] + [False] * 7
