"""The answer of a small synthetic survey: shared baselines, joint models, and its own tests."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from tests.helpers import codes, cube_header, fits_header, gauss, rrl, strict_json, write_cube
from yplus_study.core import parallel

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")

SHAPE, V = (8, 16), np.arange(-300, 300.1, 2.0)
#: The longitude of each tile, and the velocity of its gas.
TILES = (25, 100.0), (30, 85.0), (35, 60.0), (40, 45.0)
Y, X = np.indices(SHAPE)
IN_HII = (np.hypot(X - 2, Y - 3.5) < 2) | (np.hypot(X - 13, Y - 3.5) < 2)


def write_tiles(folder, y_plus=lambda tile: 0.08, extra=lambda tile: 0.0, fwhm=28.0):
    """Write four tiles with two H II regions each, and return the arguments that measure them."""
    rows = ["Name,Catalog,GLong,GLat,Radius"]
    for n, (lon, centre) in enumerate(TILES):
        cube = rrl(np.where(IN_HII, 0.5, 0.15), centre + X / 2, fwhm, y_plus(n), v=V) + extra(n)
        cube = cube + 0.01 * np.random.default_rng(n).standard_normal(cube.shape)
        keywords = {"CRVAL1": lon, "CDELT3": 2000.0, "BMAJ": 0.02, "BMIN": 0.02}
        write_cube(folder / f"tile{n}.fits", cube.astype("f4"), **keywords)
        rows += [f"G{n}{k},{k},{lon + side * 5.5 / 120},0,60" for k, side in (("K", 1), ("Q", -1))]
    (folder / "hii.csv").write_text("\n".join(rows))
    return {
        "tiles": folder / "tile*.fits",
        "hii_regions": folder / "hii.csv",
        "target_error": 0.008,
    }


def write_image(path, of_lon, pixel=1 / 600):
    """An image of the whole survey, with five pixels across a spaxel."""
    shape = 60, round(17 / pixel)
    header = {k: v for k, v in cube_header(shape, 32.5, pixel=pixel).items() if k[-1] in "12"}
    lon = 32.5 - pixel * (np.arange(shape[1]) - (shape[1] - 1) / 2)
    image = np.broadcast_to(of_lon(lon), shape).astype("f4")
    fits.writeto(path, image, fits_header(header | {"BUNIT": "MJy/sr"}))
    return path


def test_a_ripple_that_no_sightline_shows_is_measured_and_taken_off(tmp_path):
    """The same noise is measured with the ripple and without, so the change in y+ is known."""
    clean = yp.measure_survey(**write_tiles(tmp_path))
    (other := tmp_path / "ripple").mkdir()
    rippled = yp.measure_survey(**write_tiles(other, extra=lambda _: 5e-4 * np.cos((V + 28) / 24)))
    inner = [table[table["tile"] < 2] for table in (clean.sightlines, rippled.sightlines)]
    before, after = (table[table["gas"] == "diffuse"] for table in inner)
    moved = after["y_plus"].mean() - before["y_plus"].mean()
    found = after["y_plus_shared"].mean() - before["y_plus_shared"].mean()
    assert moved > 0.003
    assert found == pytest.approx(moved, rel=0.35)
    for summary in clean.summary(), rippled.summary():
        assert 0 < summary["hii_offset_err_shared"] < summary["hii_offset_err"]
        assert abs(summary["hii_offset"]) < 3 * summary["hii_offset_err"]
        assert [summary["null_test"]["passed"], *(x["passed"] for x in summary["halves"])] == [
            1
        ] * 3
    assert not clean.warnings


@pytest.mark.parametrize(("frame", "symbol"), [("LSRK", "V_LSR"), ("BARYCENT", "V_BARYCENT")])
def test_the_notices_of_a_survey_and_its_sightlines_name_their_frame(tmp_path, frame, symbol):
    """The tile has a faint spike at 200 km/s, and a step in its baseline at 140 km/s."""
    cube = rrl(np.full(SHAPE, 0.15), 50, v=V) + 0.02 * (V < 140) + 0.03 * (V == 200)
    cube += 0.01 * np.random.default_rng(0).standard_normal(cube.shape)
    keywords = {"CDELT3": 2000.0, "SPECSYS": frame, "BMAJ": 0.02, "BMIN": 0.02}
    survey = yp.measure_survey(
        write_cube(tmp_path / "tile.fits", cube, **keywords), target_error=0.002
    )
    whole = " ".join(notice["message"] for notice in survey.summary()["notices"])
    assert f"Those at {symbol} = 200 km/s" in whole
    of_sightlines = " ".join(x["message"] for x in survey.sightline(0).summary()["notices"])
    assert f"a step at {symbol} = " in whole
    assert f"a step at {symbol} = " in of_sightlines
    assert " V = " not in whole + of_sightlines


def test_tiles_in_two_frames_each_name_their_own(tmp_path):
    for n, frame in enumerate(["LSRK", "BARYCENT"]):
        cube = rrl(np.full(SHAPE, 0.15), 50, v=V) + 0.03 * (V == 200)
        cube += 0.01 * np.random.default_rng(n).standard_normal(cube.shape)
        keywords = {"CDELT3": 2000.0, "SPECSYS": frame, "BMAJ": 0.02, "BMIN": 0.02}
        write_cube(tmp_path / f"{frame}.fits", cube, CRVAL1=30 + n, **keywords)
    summary = yp.measure_survey(sorted(tmp_path.glob("*.fits")), target_error=0.002).summary()
    spikes = dict(x["message"].split(": ", 1) for x in summary["notices"] if "Those at" in str(x))
    assert "at V_LSR = 200 km/s" in spikes["LSRK.fits"]
    assert "at V_BARYCENT = 200 km/s" in spikes["BARYCENT.fits"]


def test_helium_that_is_wider_than_expected_does_not_read_low(tmp_path):
    """At this width, our helium is 20 % wider than that of gas at 8,500 K."""
    table = yp.measure_survey(**write_tiles(tmp_path, fwhm=22.0)).sightlines
    diffuse = table[table["gas"] == "diffuse"]
    assert diffuse["y_plus_shared"].mean() < -0.002
    assert np.mean(diffuse["y_plus"] - diffuse["y_plus_shared"]) == pytest.approx(0.08, abs=0.003)


def test_the_halves_and_the_null_test_fail_when_they_should(tmp_path):
    def stray_line(tile):
        return gauss(V, 0.02 * IN_HII[..., None], TILES[tile][1] + X[..., None] / 2 - 226, 22)

    given = write_tiles(tmp_path, lambda n: 0.08 + 0.04 * IN_HII * (n < 2), stray_line)
    survey = yp.measure_survey(**given, recipe=yp.Recipe(components=1))
    by_longitude, null = survey.summary()["halves"][0], survey.summary()["null_test"]
    assert (by_longitude["first"], by_longitude["second"]) == pytest.approx((0.04, 0), abs=0.012)
    assert (by_longitude["passed"], null["passed"], round(null["velocity_kms"])) == (0, 0, -226)
    assert codes(survey).count("survey_test_failed") >= 2
    assert survey.summary()["hii_offset_err"] > max(null["hii_offset"], 0.015)


def test_a_joint_model_with_a_covariate_from_the_command(yplus, tmp_path):
    def pah(lon):
        return 10 ** (1 + np.sin(2 * np.pi * lon * 120 / 16) / 2)

    def y_plus(tile):
        return 0.1 - 0.01 * tile + 0.04 * (np.log10(pah(TILES[tile][0] - (X - 7.5) / 120)) - 1)

    write_tiles(tmp_path, y_plus)
    write_image("8 µm.fits", pah)
    given = "data.path=tile*.fits", "field.hii_regions=hii.csv", "survey.target_error=0.008"
    terms = "survey.covariates={pah: 8 µm.fits}", "survey.joint=[radius,log_pah]"
    assert "Joint model" in yplus("survey", *given, *terms, "tracking=none", "hydra.run.dir=out")
    result, table = strict_json("out/result.json"), Table.read("out/sightlines.ecsv")
    assert list(result["joint"]) == ["radius", "log_pah"]
    found = result["joint"]["log_pah"]
    assert abs(found["slope"] - 0.04) < 3 * found["slope_err"] < 0.03
    assert "pah" in {model["against"] for model in result["models"]}
    hii = table[table["gas"] == "hii"]
    assert np.array(hii["pah"]) == pytest.approx(pah(np.array(hii["lon"])), rel=0.1)
    assert (table["pah"].unit, sorted(hii["hii_class"])) == ("MJy/sr", [*"KKKKQQQQ"])
    assert (result["n_hii_radio_quiet"], result["n_hii_smaller_than_beam"]) == (4, 0)
    assert Path("out/joint.png").exists()
    assert "Null test" in Path("out/report.html").read_text("utf-8")
    assert "survey.covariates.pah" in Path("out/provenance.json").read_text("utf-8")


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("survey.joint=[radius,dust]", "not 'dust'"),
        ("survey.joint=[log_hii_distance]", "needs field.hii_regions"),
        ("survey.covariates.radius=a.fits", "built in"),
        ("survey.covariates={flags: tile0.fits}", "A column is named flags"),
        ("survey.covariates.dust=tile0.fits", "301 planes"),
        ("survey.covariates.dust=none.fits", "none.fits"),
    ],
)
def test_mistakes_in_the_terms_are_named(yplus, tmp_path, setting, cause):
    write_tiles(tmp_path)
    assert cause in yplus("survey", "data.path=tile*.fits", "tracking=none", setting, status=1)


def test_a_map_gives_slopes_against_distance_and_a_covariate(tmp_path):
    arcmin = np.maximum(np.minimum(*(np.hypot(X - x, Y - 3.5) for x in (2, 13))) - 2, 0) / 2
    given = write_tiles(tmp_path, lambda _: 0.1 - 0.03 * arcmin)
    image = write_image(tmp_path / "lon.fits", lambda lon: lon)
    found = yp.measure_map(
        tmp_path / "tile0.fits",
        hii_regions=given["hii_regions"],
        target_error=0.006,
        joint=["hii_distance", "longitude"],
        covariates={"longitude": image},
    )
    joint = found.summary()["joint"]
    assert (
        abs(joint["hii_distance"]["slope"] + 0.03) < 3 * joint["hii_distance"]["slope_err"] < 0.03
    )
    assert abs(joint["longitude"]["slope"]) < 3 * joint["longitude"]["slope_err"]
    assert np.array(found.bins["longitude"]) == pytest.approx(found.bins["lon"], abs=0.01)
    assert "Distance" in found.plot(kind="joint:hii_distance").axes[0].get_xlabel()


def test_results_do_not_depend_on_the_number_of_processes(tmp_path, monkeypatch):
    given, sent, submit = write_tiles(tmp_path), [], parallel._submit
    with parallel.using_processes(2):
        parallel.start_workers(1, "yplus_study.analysis.parts.tile")
    monkeypatch.setattr(
        parallel, "_ready_workers", lambda: [*parallel._workers][: parallel._n_processes.get() - 1]
    )
    monkeypatch.setattr(parallel, "_submit", lambda *x: sent.append(x[0]) or submit(*x))
    for measure in (
        partial(yp.measure_map, tmp_path / "tile0.fits"),
        partial(yp.measure_survey, **given),
    ):
        alone = measure(processes=1)
        assert not any(sent)
        assert measure(processes=2) == alone
        assert any(sent)
        sent.clear()
    parallel.stop_workers()


def test_radii_come_from_v_lsr_in_any_frame(tmp_path):
    cube = rrl(np.full((3, 3), 0.5), 60.0, v=V) + np.random.default_rng(0).normal(0, 0.01, len(V))

    def sightline(frame):
        path = write_cube(tmp_path / f"{frame}.fits", cube, CRVAL1=30, CDELT3=2e3, SPECSYS=frame)
        survey = yp.measure_survey(path, target_error=0.05)
        return survey.sightlines.filled(np.nan)[0], codes(survey)

    (in_lsr, _), (barycentric, _) = sightline("LSRK"), sightline("BARYCENT")
    towards = SkyCoord(30, 0, unit="deg", frame="galactic")
    of_sun = 20 * np.cos(towards.separation(SkyCoord(270.9595, 30.0047, unit="deg")).rad)
    assert barycentric["centre_kms"] - in_lsr["centre_kms"] == pytest.approx(of_sun, abs=0.05)
    assert barycentric["galactocentric_kpc"] < in_lsr["galactocentric_kpc"] - 0.3
    unknown, notices = sightline("TOPOCENT")
    assert np.isnan(unknown["galactocentric_kpc"])
    assert "no_v_lsr" in notices


def test_the_gradient_is_fitted_with_a_term_that_the_data_call_for(tmp_path):
    """y+ falls with latitude alone, and the outer tiles tend to lie higher."""
    for n in range(12):
        lat, radius = 0.06 * n + 0.3 * (n % 2), 4.5 + 0.5 * n
        centre = 236 * np.sin(np.radians(30)) * (8.15 / radius - 1)
        cube = rrl(np.ones((2, 2)), centre, y_plus=0.1 - 0.03 * lat, v=V)
        cube += np.random.default_rng(n).normal(0, 0.006, cube.shape)
        sky = {"CRVAL1": 30, "CRPIX2": 1.5 - 120 * lat, "CRVAL2": 0}
        write_cube(tmp_path / f"{n}.fits", cube, CDELT3=2e3, **sky)
    summary = yp.measure_survey(tmp_path / "*.fits", target_error=0.05).summary()
    assert "latitude" in summary["gradient_terms"]
    assert abs(summary["gradient_per_kpc"]) < 3 * summary["gradient_per_kpc_err"] < 0.002
    assert summary["models"][0]["slope"] < -0.003


def test_a_flagged_and_a_rejected_sightline_leave_the_average(tmp_path):
    is_first = (IN_HII & (X < 8))[..., None]

    def spoilt(tile):
        """In one region a line lies beside helium, and in another exactly on it."""
        centre = TILES[tile][1] + X[..., None] / 2 - 122.15
        return is_first * [gauss(V, 0.1, centre + 9, 22), gauss(V, 0.04, centre, 21.6), 0, 0][tile]

    given = write_tiles(tmp_path, extra=spoilt) | {"recipe": yp.Recipe(model_other_gas=False)}
    flagged = yp.measure_survey(**given)
    rejected = yp.measure_survey(**given, reject=["G1K"])
    size = is_first.sum()
    assert flagged.summary()["n_averaged"] == 4 * IN_HII.size - size
    assert rejected.summary()["n_averaged"] == 4 * IN_HII.size - 2 * size
    assert flagged.summary()["y_plus"] > rejected.summary()["y_plus"] + 0.003
    assert rejected.summary()["y_plus"] == pytest.approx(0.08, abs=0.002)
