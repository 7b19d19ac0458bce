"""With no setting but the method, an integral is the mean of the whole field and the whole line."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from benchmarks.generators import discs
from benchmarks.validation import any_lines
from tests.helpers import codes
from yplus_study.core.spectra import Description
from yplus_study.core.transitions import Transition
from yplus_study.io.sky.field import select_field, with_continuum
from yplus_study.io.spectra.read import read_observation
from yplus_study.io.spectra.smoothing import Beam, common_beam
from yplus_study.settings.groups import DataSettings, FieldSettings

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")
ANY_LINE = yp.Recipe(method="average_only")
AXIS, CO_HZ, HCN_HZ = np.arange(-300.0, 301, 2), 115_271.202e6, 88_631.6e6
Y, X = np.indices((20, 20))
RADIUS = np.hypot(X - 10, Y - 10)


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(area, fwhm=12.0, centre=0.0, axis=AXIS):
    area, fwhm, centre = (np.broadcast_to(x, X.shape)[..., None] for x in (area, fwhm, centre))
    return area / (1.064467 * fwhm) * 0.5 ** (4 * ((axis - centre) / fwhm) ** 2)


def noisy(values, rms, seed=0):
    return values + np.random.default_rng(seed).normal(0, rms, values.shape)


def cube(name, values, axis=AXIS, **cards):
    return discs.write_cube(name, values, axis, **{"RESTFRQ": CO_HZ} | cards)


def holds(result, true, key="integral", within=0.05):
    value, error = (result.summary()[name] for name in (key, f"{key}_err"))
    return abs(value - true) < 3 * error and error < within * abs(true)


def ellipse(major, minor, angle_deg):
    """The response of a beam to a point source at (10, 10), and its cards. Sizes are in pixels."""
    turn = np.radians(angle_deg)
    along = (10 - X) * np.sin(turn) + (Y - 10) * np.cos(turn)
    across = (10 - X) * np.cos(turn) - (Y - 10) * np.sin(turn)
    degrees = discs.PIXEL_ARCSEC / 3600
    cards = {"BMAJ": major * degrees, "BMIN": minor * degrees, "BPA": angle_deg, "BUNIT": "Jy/beam"}
    return 0.5 ** (4 * ((along / major) ** 2 + (across / minor) ** 2)), cards


@pytest.mark.parametrize("case", any_lines.CASES)
def test_lines_of_any_width_shape_sign_and_brightness(case):
    value, error, true, _ = np.transpose([any_lines.measured(case, draw) for draw in range(4)])
    assert np.all(np.abs(value - true) < 3.3 * error)


def test_faint_outskirts_and_blends_count_once():
    area = 0.2 + 20 * np.exp(-RADIUS / 2)
    values = lines(area, centre=2 * X) + lines(0.6 * area * (X > 10), centre=2 * X + 25)
    result = yp.measure(cube("co.fits", noisy(values, 0.05)), ANY_LINE)
    summary = result.summary()
    assert holds(result, 2 * values.sum(axis=-1).mean())
    assert (summary["weighting"], summary["n_averaged"], result.warnings) == ("uniform", 400, ())
    assert summary["n_from_neighbours"] > 100


def test_a_weighting_and_a_window_that_were_given_are_obeyed():
    area = 2 + 20 * np.exp(-RADIUS / 3)
    path = cube("co.fits", noisy(lines(area), 0.01))
    weighted = yp.measure(path, replace(ANY_LINE, weighting="intensity_noise"))
    assert weighted.integral == pytest.approx(np.average(area, weights=area), rel=0.03)
    # The seven channels within ±7 km/s hold 83.6 % of a line that is 12 km/s wide.
    narrow = yp.measure(path, replace(ANY_LINE, hydrogen_window=(-7, 7)))
    assert narrow.integral == pytest.approx(0.836 * area.mean(), rel=0.01)


def test_overlapping_tiles_share_a_spaxel():
    area = np.where(np.abs(X - 9.5) < 3, 20.0, 4.0)
    east, west = (noisy(lines(area)[:, part], 0.02) for part in (slice(13), slice(7, 20)))
    tiles = [cube("east.fits", east), cube("west.fits", west, CRPIX1=10.5 - 7)]
    assert holds(yp.measure(tiles, ANY_LINE), area.mean())


def test_noise_alone_gives_an_unbiased_limit():
    found = [yp.measure(cube("co.fits", noisy(lines(0), 1, n)), ANY_LINE) for n in range(12)]
    assert abs(np.mean([x.integral / x.integral_err for x in found])) < 0.9
    assert all("width_not_seen" in codes(x) and x.integral_upper_limit for x in found)


def test_a_faint_line_takes_the_width_of_its_tracer():
    tracer = cube("co.fits", noisy(lines(100, 60, 3 * X), 0.05))
    faint = cube("hcn.fits", noisy(lines(0.3, 60, 3 * X), 0.1, 1), RESTFRQ=HCN_HZ)
    result = yp.measure(faint, ANY_LINE, align_on=tracer)
    assert result.recipe.windows.hydrogen == yp.measure(tracer, ANY_LINE).recipe.windows.hydrogen
    assert holds(result, 0.003, "tracer_ratio", within=0.6)


def test_a_tracer_has_its_own_line_free_channels():
    """Ammonia's (1,1) has satellites where its (2,2) has none."""
    axis = np.arange(-40.0, 40, 0.25)
    shares = {0: 0.5, -7.6: 0.14, 7.6: 0.14, -19.4: 0.11, 19.4: 0.11}
    hyperfine = sum(lines(10 * share, 1.2, at + X / 20, axis) for at, share in shares.items())
    tracer = cube("11.fits", noisy(hyperfine, 0.05), axis, RESTFRQ=23_694.5e6)
    values = noisy(lines(1, 1.2, X / 20, axis), 0.05, 1)
    result = yp.measure(
        cube("22.fits", values, axis, RESTFRQ=23_722.6e6), ANY_LINE, align_on=tracer
    )
    assert holds(result, 1.0)
    assert holds(result, 10.0, "tracer_integral")
    assert holds(result, 0.1, "tracer_ratio")


def test_a_ratio_that_is_withheld_says_why():
    values = noisy(lines(10) * (RADIUS < 3)[..., None], 0.05)
    outer = {"align_on": cube("co.fits", values), "region": RADIUS > 1, "bins": 1 + (RADIUS > 6)}
    result = yp.measure_map(cube("hcn.fits", values / 5, RESTFRQ=HCN_HZ), ANY_LINE, **outer)
    assert result.bins["tracer_ratio"][0] == pytest.approx(0.2, rel=0.01)
    assert np.isnan(np.ma.filled(result.bins["tracer_ratio"], np.nan)[1])
    assert "tracer" in result.bins["warnings"][1]


def test_crossed_elliptical_beams_are_matched_as_ellipses():
    (one, first), (other, second) = ellipse(5, 2.5, 30), ellipse(5, 2.5, 120)
    data = cube("hcn.fits", noisy(lines(10 * one), 1e-3), RESTFRQ=HCN_HZ, **first)
    tracer = cube("co.fits", noisy(lines(100 * other), 1e-3, 1), **second)
    # Along the data's major axis, the two cubes as they are have a ratio of 0.5.
    result = yp.measure(data, ANY_LINE, align_on=tracer, region=(X == 9) & (Y == 12))
    assert result.tracer_ratio == pytest.approx(0.1, rel=0.03)
    assert result.integral == pytest.approx(10 * 0.5 ** (4 * 5 / 25), rel=0.03)
    assert result.summary()["beam"]["minor_arcsec"] == pytest.approx(20, rel=0.01)


def test_the_common_beam_holds_every_beam():
    given = [Description("", beam_arcsec=12, beam_shape=(2.0, angle)) for angle in (0, 50)]
    found = common_beam(given)
    assert not any(found.is_finer_than(Beam.of(x)) for x in given)
    assert found.arcsec < 12 * np.sqrt(2)


@pytest.mark.parametrize("given", [(), ("weighting=intensity_noise", "selection=snr_max")])
def test_absorption_is_found_aligned_fitted_and_drawn(yplus, given):
    cube("hi.fits", noisy(5 - lines(12, 15, 6 * X - 60), 0.02))
    yplus("data.path=hi.fits", "method=average_only", "tracking=none", "hydra.run.dir=out", *given)
    result = yp.load("out")
    assert holds(result, -12)
    assert result.summary()["hydrogen"]["fwhm_kms"] == pytest.approx(15, rel=0.02)
    assert result.summary()["hydrogen"]["peak"] == pytest.approx(-12 / 15 / 1.0645, rel=0.02)
    assert (result.integral_upper_limit, result.warnings) == (None, ())
    assert Path("out/average.png").exists()


def test_carbon_is_stacked_and_named(yplus):
    hertz = 54e6 + 400.0 * np.arange(8000)
    carbon = [Transition.named(f"C{n}a") for n in range(480, 500)]
    offsets = [discs.C_KMS * (1 - hertz / (1e6 * line.frequency_mhz)) + 47 for line in carbon]
    depth = sum(0.01 * 0.5 ** (4 * (offset / 14) ** 2) for offset in offsets)
    Table([hertz, noisy(-depth, 0.002)], names=["frequency [Hz]", "tau"]).write("casa.csv")
    printed = yplus("data.path=casa.csv", "lines.element=C", "tracking=none", "hydra.run.dir=out")
    result = yp.load("out")
    assert holds(result, -0.01 * 14 * 1.0645, within=0.08)
    assert [x["name"] for x in result.summary()["transitions"]] == [x.name for x in carbon[6:16]]
    assert "C490α" in printed
    assert "hydrogen" not in printed.lower()


@pytest.mark.parametrize("filler", [np.nan, 0.0])
@pytest.mark.parametrize("on_a_map", [False, True])
def test_a_cube_that_is_masked_outside_its_line_never_has_an_error_of_zero(filler, on_a_map):
    clean = lines(10, 20, 2 * X)
    values = np.where(clean > 0.01, noisy(clean, 0.02), filler)
    result = yp.measure(cube("co.fits", values), ANY_LINE, align_on=2.0 * X if on_a_map else None)
    kept = 2 * np.where(clean > 0.01, clean, 0).sum(axis=-1).mean()
    assert result.integral == pytest.approx(kept, rel=0.01)
    if result.integral_err is None:
        assert "integral_without_error" in codes(result)
    else:
        assert result.integral_err == pytest.approx(0.02 * 2 * np.sqrt(24 / 400), rel=0.6)


def test_a_line_that_fills_the_band_needs_no_setting():
    axis = np.linspace(2.5, 6, 53)
    path = cube("co.fits", noisy(lines(2, 1.4, 4.25, axis), 0.05), axis)
    assert yp.measure(path, ANY_LINE).integral == pytest.approx(2, rel=0.03)


def test_a_continuum_map_with_a_finer_beam_is_smoothed():
    response, cards = ellipse(2, 2, 0)
    header = discs.sky_header(20)
    header.update(cards)
    fits.writeto("continuum.fits", noisy(3 * response, 1e-4), header)
    wide, cards = ellipse(5, 3, 40)
    path = cube("co.fits", noisy(lines(wide), 0.01), **cards)
    field = select_field(read_observation(DataSettings(path=[path])), FieldSettings())
    found = with_continuum(field, "continuum.fits", None).spectra.continuum
    assert found.reshape(20, 20) == pytest.approx(3 * wide, abs=0.08)
