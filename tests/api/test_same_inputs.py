"""Every function that measures takes the same inputs, and gives the same numbers and warnings."""

import dataclasses
import json
from importlib.metadata import version

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from regions import CircleSkyRegion

import yplus_study as yp
from tests.helpers import VELOCITY, cube_header, fits_header, rrl, toy, write_cube

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

FIELD = toy()
MIDDLE = SkyCoord(30.75, 0, unit="deg", frame="galactic")
#: These hold the 4 and the 16 spaxels that are nearest to the middle of the cube.
SMALL, LARGE = (CircleSkyRegion(MIDDLE, radius * units.arcsec) for radius in (25, 70))
WHOLE_FIELD = {
    "measure": lambda *given, **more: yp.measure(*given, **more).summary(),
    "five_averages": lambda *given, **more: next(
        iter(yp.five_averages(*given, **more).results.values())
    ).summary(),
    "measure_map": lambda *given, **more: yp.measure_map(*given, **more).summary(),
    "measure_survey": lambda *given, **more: yp.measure_survey(*given, **more).summary(),
}
every_function = pytest.mark.parametrize("function", WHOLE_FIELD.values(), ids=WHOLE_FIELD)


@every_function
@pytest.mark.parametrize(("gas", "n_spectra"), [("hii", 4), ("diffuse", 12)])
def test_a_kind_of_gas_in_a_region(cube_file, function, gas, n_spectra):
    summary = function(cube_file, region=LARGE, gas=gas, hii_regions=SMALL)
    y, x = np.indices((6, 8))
    distance = 30 * np.hypot(x - 3.5, y - 2.5)
    alone = yp.measure(cube_file, region=(distance < 70) & ((distance < 25) == (gas == "hii")))
    assert summary["n_spectra"] == n_spectra
    assert summary["y_plus"] == pytest.approx(alone.y_plus, rel=1e-6)


@every_function
def test_gas_needs_regions(cube_file, function):
    with pytest.raises(yp.YPlusError, match="hii_regions"):
        function(cube_file, gas="diffuse")


@every_function
def test_a_tracer_and_weights_from_images(cube_file, tmp_path, function):
    sky = {key: value for key, value in cube_header((6, 8)).items() if key[-1] in "12"}
    given = {"align_on": tmp_path / "co.fits", "weights": tmp_path / "weights.fits"}
    fits.writeto(given["align_on"], FIELD.centre + 2, fits_header(sky | {"BUNIT": "km/s"}))
    fits.writeto(given["weights"], 1.0 * (FIELD.peak > 0.5), fits_header(sky))
    if function is WHOLE_FIELD["five_averages"]:
        with pytest.raises(yp.YPlusError, match="their own weights"):
            function(cube_file, **given)
        del given["weights"]
    summary = function(cube_file, **given)
    assert summary["hydrogen"]["centre_kms"] == pytest.approx(-2, abs=0.05)
    assert summary["n_averaged"] == (np.sum(FIELD.peak > 0.5) if "weights" in given else 48)


@every_function
def test_the_warnings_of_the_average(tmp_path, function):
    recipe = yp.Recipe(hydrogen_window=(-7, 7))
    with pytest.warns(yp.YPlusWarning, match="too wide for windows.hydrogen"):
        function(write_cube(tmp_path / "a.fits", FIELD.cube), recipe)


@pytest.mark.parametrize("function", [yp.measure_map, yp.measure_survey])
def test_no_map_or_survey_is_made_of_neutral_hydrogen(tmp_path, function):
    with pytest.raises(yp.YPlusError, match="21 cm line"):
        function(write_cube(tmp_path / "hi.fits", FIELD.cube, RESTFRQ=1420.405752e6))


def test_spectra_that_were_read_keep_their_sky(cube_file):
    expected = yp.measure(cube_file, region=SMALL)
    for spectra in (yp.read(cube_file), yp.read(cube_file, region=LARGE)):
        assert yp.measure(spectra, region=SMALL).summary() == expected.summary()
    found, direct = yp.measure_map(yp.read(cube_file)), yp.measure_map(cube_file)
    assert found.summary() == direct.summary()
    assert found.bins["lon"].tolist() == direct.bins["lon"].tolist()


@pytest.mark.parametrize("name", ["measure", "five_averages", "measure_map"])
def test_a_catalogue_of_more_than_the_region(cube_file, name):
    expected = yp.measure(cube_file, region=SMALL).y_plus
    whole, part = (yp.measure(cube_file, region=region).catalog for region in (None, LARGE))
    for table in (whole, whole["peak", "centre", "fwhm", "rms"], part):
        summary = WHOLE_FIELD[name](cube_file, region=SMALL, catalog=table)
        assert (summary["n_spectra"], summary["y_plus"]) == (4, pytest.approx(expected, rel=1e-3))
    with pytest.raises(yp.YPlusError, match="16 rows for 48"):
        WHOLE_FIELD[name](cube_file, catalog=part)


def test_a_setting_that_does_nothing_brings_a_warning():
    with pytest.warns(yp.YPlusWarning, match="method.error does nothing without method=calibrated"):
        ignored = yp.measure(FIELD.spectra, yp.Recipe(method="published", error="bootstrap"))
    assert ignored.y_plus == yp.measure(FIELD.spectra, yp.Recipe(method="published")).y_plus
    assert not yp.five_averages(FIELD.spectra, yp.Recipe(criterion="predicted")).warnings


def test_a_recipe_survives_json():
    thermal, fixed = yp.Recipe(), yp.Recipe(helium_width_ratio=0.77)
    assert thermal != fixed == dataclasses.replace(thermal, helium_width_ratio=0.77)
    assert thermal == dataclasses.replace(thermal) == yp.Recipe(helium_width_ratio=None)
    values = []
    for recipe in (thermal, fixed):
        stored = json.loads(json.dumps(dataclasses.asdict(recipe)))
        assert yp.Recipe(**stored) == recipe
        assert yp.Recipe(**stored | {"helium_width_ratio": 0.9}).width_ratio == 0.9
        values += [yp.measure(FIELD.spectra, own).y_plus for own in (recipe, yp.Recipe(**stored))]
    assert values[0] == values[1] != values[2] == values[3]


@every_function
def test_a_function_gives_what_the_weighting_of_its_formula_does(cube_file, function):
    own = function(cube_file, yp.Recipe(weighting=lambda peak, rms: peak / rms**2))
    assert own["y_plus"] == function(cube_file)["y_plus"]


def test_a_weighting_function_may_normalise_its_weights_and_leave_spectra_out():
    values = rrl([1, 2, 4], 90, y_plus=[0.3, 0.04, 0.1])
    values += 0.001 * np.random.default_rng(0).standard_normal(values.shape)

    def bright_ones_equally(peak, rms):
        return (peak > 1.5) / np.sum(peak > 1.5)

    result = yp.measure(values, yp.Recipe(weighting=bright_ones_equally), velocity_kms=VELOCITY)
    assert result.y_plus == pytest.approx((2 * 0.04 + 4 * 0.1) / 6, abs=0.0005)
    assert result.summary()["n_left_out"]["no_weight"] == 1
    assert "our own function" in result.methods()


@pytest.mark.parametrize(
    "weighting", [lambda peak, rms: -peak, lambda peak, rms: 0 * peak, lambda peak, rms: peak[:2]]
)
def test_impossible_weights_are_refused(weighting):
    with pytest.raises(yp.YPlusError, match="The weighting"):
        yp.measure(FIELD.spectra, yp.Recipe(weighting=weighting))


def test_the_version():
    assert yp.__version__ == version("yplus-study")
