"""The everyday jobs on another line: means, ratios and fluxes of synthetic galaxies and sources."""

import csv
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter
from scipy.special import erf

import yplus_study as yp
from benchmarks.generators import discs
from tests.helpers import codes

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::yplus_study.YPlusWarning"
)
CO_HZ, HCN_HZ, SIZE = 115_271.202e6, 88_631.6e6, 20
AXIS = np.arange(-700.0, 701, 10)
Y, X = np.indices((SIZE, SIZE))
RADIUS = np.hypot(X - 10, Y - 10)
BEAM_AREA = np.pi / (4 * np.log(2)) * discs.BEAM_PIXELS**2
WINDOWS = {"hydrogen_window": (-200, 200), "baseline_windows": [(-700, -280), (280, 700)]}
SETTINGS = "method=average_only", "windows.hydrogen=[-200,200]", "baseline.order=0"
QUICK = "tracking=none", "report.figures=false"


def recipe(**changes):
    usual = {"method": "average_only", "weighting": "uniform", "baseline_order": 0}
    return yp.Recipe(**usual | WINDOWS | changes)


def lines(area, fwhm=50.0, centre=0.0, axis=AXIS):
    """Gaussians of known areas, integrated over each channel."""
    area, fwhm, centre = (np.broadcast_to(x, X.shape)[..., None] for x in (area, fwhm, centre))
    step = axis[1] - axis[0]
    upper, lower = (erf((axis - centre + side * step / 2) * 1.66511 / fwhm) for side in (1, -1))
    return area * (upper - lower) / (2 * step)


def cube(name, values, rms, axis=AXIS, **keywords):
    noise = np.random.default_rng([*name.encode()]).normal(0, rms, values.shape)
    return discs.write_cube(name, values + noise, axis, **{"RESTFRQ": CO_HZ} | keywords)


def beam(pixels=discs.BEAM_PIXELS):
    return 0.5 ** (4 * RADIUS**2 / pixels**2)


def beam_cards(pixels):
    return dict.fromkeys(("BMAJ", "BMIN"), pixels * discs.PIXEL_ARCSEC / 3600)


def middle(ra=discs.CENTRE_DEG[0]):
    header = discs.sky_header(SIZE)
    header["CRVAL1"] = ra
    return [float(x) for x in WCS(header).pixel_to_world_values(10, 10)]


def is_close(result, key, true):
    value, error = result[key], result[f"{key}_err"]
    return error < 0.05 * true and abs(value - true) < 3.5 * error + 0.005 * true


@pytest.fixture
def galaxy(yplus):
    """CO with a bright, broad centre, and HCN that is a tenth of it. Returns the areas of CO."""
    area = np.where(RADIUS < 5, 100.0, 10.0)
    values = lines(area, np.where(RADIUS < 5, 150, 40), 8.0 * (X - 10))
    cube("co.fits", values, 0.02)
    cube("hcn.fits", 100 * values, 10.0, RESTFRQ=HCN_HZ, BUNIT="mK")
    return area


def test_the_study_of_init_gives_the_plain_mean_of_a_galaxy_with_a_broad_centre(yplus, galaxy):
    yplus("init", "co.fits")
    result = yplus.result("study.yaml")
    assert is_close(result, "integral", galaxy.mean())
    assert (result["n_averaged"], result["warnings"]) == (SIZE**2, [])


def test_blends_and_empty_sky_are_in_the_mean(yplus):
    cube("co.fits", lines(30 * (X < 10)) + lines(20 * (X < 5), centre=100), 0.02)
    assert is_close(
        yp.measure("co.fits", yp.Recipe(method="average_only")).summary(), "integral", 20
    )


@pytest.mark.parametrize("rest_hz", [HCN_HZ, 230_538e6, 97.1e9])
def test_two_lines_are_never_averaged(yplus, rest_hz):
    cube("a.fits", lines(30), 0.02)
    cube("b.fits", lines(3), 0.02, RESTFRQ=rest_hz)
    with pytest.raises(yp.YPlusError, match="different lines"):
        yp.measure(["a.fits", "b.fits"], recipe())


@pytest.mark.parametrize("weighting", ["uniform", "intensity_noise"])
def test_the_ratio_to_a_tracer_in_another_unit_for_a_run_and_its_bins(galaxy, weighting):
    given = {"bins": 1 + (RADIUS >= 5), "align_on": "co.fits"}
    result = yp.measure_map("hcn.fits", recipe(weighting=weighting), **given)
    assert is_close(result.summary(), "tracer_ratio", 0.1)
    assert result.summary()["tracer_unit"] == "mK"
    for row, area in zip(result.bins, (100, 10), strict=True):
        assert is_close(row, "tracer_integral", 1000 * area)
        assert row["tracer_ratio"] == pytest.approx(0.1, abs=3.5 * row["tracer_ratio_err"])
    names = result.bins.colnames
    assert names.index("integral") < names.index("tracer_ratio") < names.index("y_plus")


def test_an_undetected_line_has_a_limit_on_its_ratio(galaxy):
    cube("none.fits", lines(0), 0.02, RESTFRQ=HCN_HZ)
    found = yp.measure("none.fits", recipe(), align_on="co.fits").summary()
    limit = found["integral_upper_limit"] / galaxy.mean()
    assert found["tracer_ratio_upper_limit"] == pytest.approx(limit, rel=0.02)


@pytest.mark.parametrize("unit", ["K", "Jy/beam"])
def test_the_finer_of_the_data_and_the_tracer_is_smoothed(yplus, unit):
    def seen(pixels):
        return (1 if unit == "Jy/beam" else 9 / pixels**2) * lines(1000 * beam(pixels))

    cube("fine.fits", seen(3), 0.02, BUNIT=unit)
    cube("wide.fits", 0.1 * seen(6), 0.002, BUNIT=unit, RESTFRQ=HCN_HZ, **beam_cards(6))
    matched = yp.measure("wide.fits", recipe(), align_on="fine.fits", region=RADIUS < 3)
    assert matched.tracer_ratio == pytest.approx(0.1, rel=0.03)
    assert not matched.warnings
    turned = yp.measure("fine.fits", recipe(), align_on="wide.fits", region=RADIUS < 3)
    assert turned.tracer_ratio == pytest.approx(10, rel=0.03)
    assert codes(turned) == ["smoothed"]


def test_bins_of_an_image_do_not_depend_on_the_line(galaxy):
    fits.writeto("image.fits", X + 0.01 * Y, discs.sky_header(SIZE))
    cube("other.fits", lines(1.0 + X**2), 0.02)
    first, second = (
        yp.measure_map(name, recipe(), bins="image", path="image.fits", n_bins=4).images["BIN"]
        for name in ("co.fits", "other.fits")
    )
    assert np.array_equal(first, second)


@pytest.mark.parametrize("weighting", ["uniform", "intensity_noise"])
def test_the_flux_of_a_field_and_of_its_bins_whatever_the_weighting(yplus, weighting):
    area = gaussian_filter(300.0 * (RADIUS < 4), 1.3) + 5
    cube("co.fits", lines(1000 * area), 5.0, BUNIT="mJy/beam")
    result = yp.measure_map("co.fits", recipe(weighting=weighting), bins=1 + (X > 10))
    assert is_close(result.summary(), "flux", area.sum() / BEAM_AREA)
    assert is_close(result.bins[1], "flux", area[X > 10].sum() / BEAM_AREA)
    assert result.summary()["beam"]["major_arcsec"] == pytest.approx(12)


def test_a_cube_with_a_beam_for_each_channel_has_the_same_flux(yplus):
    axis = 30_000 + AXIS
    cube("co.fits", lines(10 * beam(), centre=30_000, axis=axis), 1e-4, axis, BUNIT="Jy/beam")
    beams = {"BMAJ": 12 + 1e-5 * AXIS + 0.5 * (AXIS > 600), "BPA": 0 * AXIS}
    with fits.open("co.fits", mode="update") as hdus:
        table = Table(beams | {"BMIN": beams["BMAJ"]}, units={"BMAJ": "arcsec", "BMIN": "arcsec"})
        hdus.append(fits.BinTableHDU(table, name="BEAMS"))
    summary = yp.measure("co.fits", recipe(), align_on=np.full(X.shape, 30_000.0)).summary()
    assert summary["unit"] == "K"
    # In its own frame, the line is wider than on an axis of radio velocity.
    assert is_close(summary, "flux", 10 / (1 - 30_000 / discs.C_KMS))


@pytest.mark.parametrize("aperture_arcsec", [None, 5.0, 25.0])
def test_a_point_source_has_its_flux_in_any_aperture(yplus, aperture_arcsec):
    # The beam is 5 by 2.5 pixels, with its major axis 30° east of north.
    angle = np.radians(30)
    major = (10 - X) * np.sin(angle) + (Y - 10) * np.cos(angle)
    minor = (10 - X) * np.cos(angle) - (Y - 10) * np.sin(angle)
    cards = {"BMAJ": beam_cards(5)["BMAJ"], "BMIN": beam_cards(2.5)["BMIN"], "BPA": 30}
    response = 0.5 ** (4 * ((major / 5) ** 2 + (minor / 2.5) ** 2))
    cube("co.fits", lines(10 * response), 2e-4, BUNIT="Jy/beam", **cards)
    listed = {"sources": {"x": [10], "y": [10], "v": [0]}, "aperture_arcsec": aperture_arcsec}
    result = yp.measure("co.fits", recipe(weighting="intensity_noise"), **listed)
    assert is_close(result.summary(), "flux", 10)


@pytest.mark.parametrize("columns", [("RA", "Dec"), ("file", "x", "y"), ("file", "RA", "Dec")])
def test_a_cube_for_each_source_with_its_own_band_and_beam(yplus, columns):
    rows = []
    for n, (centre, pixels) in enumerate([(3000, 2.0), (9000, 3.0), (30_000, 4.0)]):
        shrunk, axis = 1 - centre / discs.C_KMS, centre + AXIS[: 141 - 5 * n]
        values = lines((4 + n) * shrunk * beam(pixels), 100, centre, axis)
        cards = {"BUNIT": "Jy/beam", "CRVAL1": 150 + n} | beam_cards(pixels)
        cube(f"gal{n}.fits", values, 2e-4, axis, **cards)
        rows.append([f"gal{n}.fits", 10, 10, *middle(150 + n), centre])
    table = Table(rows=rows, names=["file", "x", "y", "RA", "Dec", "velocity"])
    listed = {"sources": table[(*columns, "velocity")], "controls": 2}
    result = yp.measure("gal*.fits", recipe(), **listed)
    assert is_close(result.summary(), "integral", 5)
    assert (result.summary()["n_sources"], result.warnings) == (3, ())
    assert abs(result.summary()["control"]["integral"]) < 0.1
    summary = yp.measure("gal*.fits", recipe(), **listed, aperture_arcsec=12).summary()
    assert is_close(summary, "flux", 5)


def test_a_spectrum_for_each_source_is_found_from_the_folder_of_the_list(yplus):
    Path("data").mkdir()
    rows = [("missing.txt", 0.0)]
    for n, centre in enumerate([200.0, -150.0, 40.0]):
        noise = np.random.default_rng(n).normal(0, 2e-4, len(AXIS))
        values = np.column_stack([AXIS, lines(1 + n, 80, centre)[0, 0] + noise])
        np.savetxt(f"data/s{n}.txt", values, header="velocity[km/s] flux[Jy]")
        rows.insert(0, (f"s{n}.txt", centre))
    listed = ["file,velocity", "s0.txt,", *(f"{name},{centre}" for name, centre in rows)]
    Path("data/list.csv").write_text("\n".join(listed), "utf-8")
    given = "data.path=data/s*.txt", "catalog=sources", "catalog.path=data/list.csv", *SETTINGS
    result = yplus.result(*given, "weighting=uniform")
    assert is_close(result, "integral", 2)
    assert (result["n_sources"], "sources_left_out" in codes(result)) == (3, True)
    assert "need cubes" in yplus.refusal(*given, "catalog.controls=5")


def test_a_line_in_one_channel_is_kept_and_interference_is_not(yplus):
    axis, centre = np.arange(-600.0, 601, 20), np.random.default_rng(1).uniform(-99, 99, X.shape)
    windows = {"hydrogen_window": (-60, 60), "baseline_windows": [(-400, -100), (100, 400)]}
    cube("narrow.fits", lines(10, 6, centre, axis) + 5.0 * (axis == 300), 0.02, axis)
    result = yp.measure("narrow.fits", recipe(**windows), align_on=centre)
    assert is_close(result.summary(), "integral", 10)
    assert {"unresolved_lines", "spikes"} <= set(codes(result))
    cube("hit.fits", lines(10, 60, 4 * centre, axis) + 5.0 * (axis == 300), 0.02, axis)
    assert "unresolved_lines" not in codes(yp.measure("hit.fits", recipe(), align_on=4 * centre))


def test_a_source_at_a_redshift_of_four(yplus):
    tuning = 461_040.768e6 / 5
    hertz = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": tuning * (1 - AXIS[0] / discs.C_KMS)}
    hertz |= {"CDELT3": -tuning * 10 / discs.C_KMS, "RESTFRQ": tuning}
    cube("co.fits", lines(beam(), 120), 1e-4, **hertz)
    spectra = yp.read("co.fits", rest_frequency="461.040768GHz")
    result = yp.measure(spectra, recipe(), sources={"x": [10], "y": [10], "z": [4.0]})
    assert is_close(result.summary(), "integral", 1)
    with pytest.raises(yp.YPlusError, match="not plausible"):
        yp.read("co.fits", rest_frequency="461.040768GHz", header={"CUNIT3": "MHz"})


@pytest.mark.parametrize("has_baseline", [True, False])
def test_the_error_in_a_band_of_21_channels_is_the_scatter(has_baseline):
    axis, rng = np.arange(-200.0, 201, 20), np.random.default_rng(2)
    centre = 12.0 * (X - 10) * has_baseline
    settings = {"hydrogen_window": (-70, 70), "baseline_windows": [(-400, -80), (80, 400)]}
    if not has_baseline:
        settings = {"hydrogen_window": (-200, 200), "baseline_windows": None}
        settings["baseline_model"] = "none"
    clean, pulls = lines(10, 45 if has_baseline else 130, centre, axis), []
    for _ in range(60):
        noise = gaussian_filter(rng.normal(0, 0.1, clean.shape), (1.3, 1.3, 0), mode="wrap")
        result = yp.measure(clean + noise, recipe(**settings), velocity_kms=axis, align_on=centre)
        pulls.append((result.integral - 10) / result.integral_err)
    assert abs(np.mean(pulls)) < 0.45
    assert 0.7 < np.std(pulls) < 1.45


def test_no_baseline_is_subtracted_with_an_order_of_null(yplus):
    cube("co.fits", 0.01 + lines(20), 0.01)
    given = "data.path=co.fits", *SETTINGS[:2], "weighting=uniform", "baseline.order=null"
    result = yplus.result(*given)
    assert result["integral"] == pytest.approx(20 + 0.01 * 410, rel=0.02)
    assert (result["baseline_order"], result["warnings"]) == (None, [])
    assert not yp.load(yplus.folder).average["baseline"].any()
    assert "bit for bit" in yplus("rerun", yplus.folder)
    assert "method=average_only" in yplus.refusal("data.path=co.fits", "baseline.order=null")
    assert not yp.Recipe(method="average_only", baseline_order=None).has_baseline


def test_the_centre_of_rings_is_not_taken_in_another_frame(galaxy):
    with pytest.raises(yp.YPlusError, match=r"map\.frame=icrs"):
        yp.measure_map("co.fits", recipe(), bins="rings", centre=middle())


def test_a_sweep_compares_integrals_and_leads_with_them(yplus, galaxy):
    swept = "weighting=uniform,noise,intensity_noise", "hydra.sweep.dir=sweep"
    said = yplus("-m", "data.path=co.fits", *SETTINGS, *swept, *QUICK)
    with Path("sweep/differences.csv").open(encoding="utf-8") as file:
        pairs = list(csv.DictReader(file))
    assert [pair["differ"] for pair in pairs][1:] == ["True", "True"]
    assert {pair["quantity"] for pair in pairs} == {"integral"}
    # The first two share nearly all their noise.
    assert float(pairs[0]["error"]) < 0.5 * yp.load("sweep")[0].integral_err
    assert "it changes the integral by" in " ".join(said.split())
    names = Path("sweep/comparison.csv").read_text("utf-8").splitlines()[0].split(",")
    assert names.index("integral_err") < names.index("y_plus")
