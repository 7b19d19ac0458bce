"""Maps, the five averages, regions, tracers, weights, tables and figures, from Python."""

import matplotlib as mpl
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from matplotlib.figure import Figure
from regions import CirclePixelRegion, CircleSkyRegion, PixCoord

import yplus_study as yp
from tests.helpers import VELOCITY, rrl, strict_json, toy, write_cube

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
KMS = units.km / units.s


@pytest.fixture(scope="module")
def result(cube_file):
    return yp.measure(cube_file)


def test_windows_may_be_quantities():
    recipe = yp.Recipe(
        helium_window=[-135e3, -110e3] * units.m / units.s,
        baseline_windows=[(-300 * KMS, -170 * KMS), [-88, -60] * KMS, [60, 200]],
        max_fwhm_kms=80 * KMS,
    )
    usual = yp.Recipe()
    assert recipe == yp.Recipe(
        helium_window=(-135, -110), baseline_windows=[*usual.windows.baseline], max_fwhm_kms=80
    )


def test_regions_and_masks_in_memory(cube_file):
    middle = SkyCoord(30.75, 0, unit="deg", frame="galactic")
    mask = np.zeros((6, 8), dtype=bool)
    mask[2:4, 3:5] = True
    circles = (
        CircleSkyRegion(middle.icrs, 25 * units.arcsec),
        CirclePixelRegion(PixCoord(3.5, 2.5), 1),
    )
    for region in (mask, *circles, list(circles)):
        spectra = yp.read(cube_file, region=region)
        assert (spectra.x.tolist(), spectra.y.tolist()) == ([3, 4, 3, 4], [2, 2, 3, 3])
    assert len(yp.measure(toy().cube, velocity_kms=VELOCITY, region=~mask).catalog) == 44


def test_a_tracer_aligns_spectra_that_are_too_faint_to_find(tmp_path):
    field = toy((40, 40), y_plus=0.3, peaks=(0.003, 0.005))
    path = write_cube(tmp_path / "faint.fits", field.cube)
    fits.writeto(tmp_path / "co.fits", 1e3 * field.centre, fits.Header({"BUNIT": "m/s"}))
    recipe, tracers = yp.Recipe(model_other_gas=False), (field.centre * KMS, tmp_path / "co.fits")
    results = [yp.measure(path, recipe, align_on=tracer) for tracer in tracers]
    summary = results[0].summary()
    assert summary["n_averaged"] == 1600
    assert summary["hydrogen"]["peak"] == pytest.approx(0.004, rel=0.04)
    assert summary["y_plus"] == pytest.approx(0.3, abs=2.5 * summary["y_plus_err_total"])
    assert results[1].y_plus == pytest.approx(results[0].y_plus)


def test_own_weights():
    values = rrl(1, 90, y_plus=[0.04, 0.12, 0.3])
    values += 0.001 * np.random.default_rng(0).standard_normal(values.shape)
    result = yp.measure(values, velocity_kms=VELOCITY, weights=[3, 1, 0])
    assert result.y_plus == pytest.approx(0.06, abs=0.001)
    assert (result.summary()["weighting"], result.summary()["n_averaged"]) == ("given", 2)


def test_a_map_is_what_the_command_makes(yplus, cube_file):
    found = yp.measure_map(cube_file, bins="velocity", n_bins=3)
    settings = "map.bins=velocity", "map.n_bins=3", "tracking=none", "report.figures=false"
    yplus("map", f"data.path={cube_file}", *settings, "hydra.run.dir=a")
    assert found.summary().items() <= strict_json("a/result.json").items()
    np.testing.assert_array_equal(
        found.images["Y_PLUS"], fits.getdata("a/y_plus_map.fits", "Y_PLUS")
    )
    assert found.plot(kind="profile").axes[0].get_ylabel() == "$y^+$"
    halves = yp.measure_map(cube_file, bins=1 + (np.indices((6, 8))[1] > 3))
    assert halves.bins["n_spaxels"].tolist() == [24, 24]
    assert halves.plot()._repr_png_()


def test_five_averages_are_labelled_with_their_values(cube_file, result):
    five = yp.five_averages(cube_file)
    assert five.table["y_plus"][0] == result.y_plus
    assert "agree" in repr(five)
    assert sum("y+ = 0.0" in text.get_text() for text in five.plot().axes[1].texts) == 5


def test_warnings_reach_python(tmp_path):
    with pytest.warns(yp.YPlusWarning, match="m/s was assumed") as caught:
        yp.measure(write_cube(tmp_path / "a.fits", toy().cube, CUNIT3=None))
    assert caught[0].filename == __file__


def test_tables_and_a_paragraph_for_a_paper(result):
    field, (hydrogen, helium, _) = toy(), result.lines
    assert result.lines["line"].tolist() == ["H", "He", "C"]
    assert hydrogen["velocity"] == pytest.approx(
        np.average(field.centre, weights=field.peak**2), abs=1
    )
    assert helium["velocity"] == pytest.approx(hydrogen["velocity"], abs=0.3)
    assert hydrogen["integral"] == pytest.approx(1.0645 * hydrogen["peak"] * 28, rel=0.01)
    assert result.lines["integral"].unit == units.K * KMS
    assert result.lines_tex().count("\\pm") > 10
    assert f"y+ = {result.y_plus:.4f} ± {result.y_plus_err_total:.4f}" in result.methods()
    assert "48 of the 48 spectra" in result.methods()


@pytest.mark.parametrize("kind", ["average", "residuals", "helium", "snr", "weights"])
def test_every_panel_goes_on_the_users_axes(result, kind):
    figure = Figure()
    mine, other = figure.subplots(2)
    assert result.plot(ax=mine, kind=kind) is figure
    assert (mine.has_data(), other.has_data()) == (True, False)


def test_the_paper_style_and_the_users_settings(result):
    with mpl.rc_context({"font.size": 7, "axes.prop_cycle": mpl.cycler(color=["red", "green"])}):
        figure = result.plot(style="paper")
    panel = figure.axes[0]
    assert (figure.get_figwidth(), figure.get_suptitle()) == (3.4, "")
    assert (panel.yaxis.label.get_size(), panel.lines[1].get_color()) == (7, "red")


@pytest.mark.parametrize(
    "mistake",
    [
        lambda path: yp.measure(None),
        lambda path: yp.measure(path, region=np.ones((3, 3))),
        lambda path: yp.measure(path, region=np.zeros((6, 8))),
        lambda path: yp.measure(path, region=object()),
        lambda path: yp.measure(path, align_on=np.full((6, 8), 9e4)),
        lambda path: yp.measure(path, weights=-np.ones(48)),
        lambda path: yp.measure(path, catalog=3),
        lambda path: yp.measure(path).plot(kind="nothing"),
        lambda path: yp.measure(path).plot(ax=3),
        lambda path: yp.read(path, mask=np.ones((6, 8))),
        lambda path: yp.read(path, header=3),
        lambda path: yp.read(path, exclude_channels=3),
        lambda path: yp.measure_map(path, bins="rings"),
        lambda path: yp.measure_map(path, bins="image"),
        lambda path: yp.measure_map(path, target_error="small"),
        lambda path: yp.measure_survey(path, reading={"nothing": 1}),
        lambda path: yp.measure_survey(3),
        lambda path: yp.five_averages(path, "noise"),
        lambda path: yp.line_list(4, 8),
        lambda path: yp.line_list("4GHz", "8GHz", elements=["Xe"]),
        lambda path: yp.synthetic_field(shape=5),
        lambda path: yp.synthetic_field(seed=-1),
        lambda path: yp.Recipe(helium_window=[-135, -110] * units.MHz),
        lambda path: yp.Recipe(transitions=3.5),
        lambda path: yp.Recipe(weighting=np.ones(3)),
        lambda path: yp.Spectra.from_arrays(VELOCITY, toy().cube, rest_hz=[1, 2]),
        lambda path: yp.snr_curve([1], [1], fwhm_kms="wide"),
    ],
)
def test_bad_input_raises_our_error(cube_file, mistake):
    with pytest.raises(yp.YPlusError):
        mistake(cube_file)
