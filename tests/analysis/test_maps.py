from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from benchmarks.stages import measure
from benchmarks.validation import maps as map_validation
from tests.helpers import (
    VELOCITY,
    cube_header,
    fits_header,
    rrl,
    strict_json,
    toy,
    true_catalog,
    write_cube,
)
from tests.test_real_data import N2HP
from yplus_study import Spectra
from yplus_study.analysis.parts.adaptive import adaptive_bins
from yplus_study.analysis.parts.bins import Bins, class_bins, fit_parts
from yplus_study.analysis.parts.variation import variation_of

SHAPE = (12, 16)
Y, X = np.indices(SHAPE)
PLAIN = "tracking=none", "report.figures=false"


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    """y+ is 0.1 in the left half and 0 in the right, and one spaxel is blank."""
    cube = toy(SHAPE, np.where(X < 8, 0.1, 0.0), rms=0.08).cube
    cube[0, 0] = np.nan
    path = write_cube(tmp_path_factory.mktemp("map") / "step.fits", cube, BMAJ=0.02, BMIN=0.02)
    return f"data.path={path}"


def test_adaptive_map_finds_a_step(yplus, step):
    assert "y+ varies" in yplus(
        "map", step, "map.target_error=0.008", "tracking=none", "hydra.run.dir=m"
    )
    with fits.open("m/y_plus_map.fits", memmap=False) as hdus:
        value, error, limit, number = (
            hdus[name].data for name in ("Y_PLUS", "Y_PLUS_ERR", "UPPER_LIMIT", "BIN")
        )
        corner = WCS(hdus["Y_PLUS"].header).pixel_to_world(0, 0)
    assert (corner.l.deg, corner.b.deg) == pytest.approx((30.75 + 7.5 / 120, -5.5 / 120))
    assert np.argwhere(number < 0).tolist() == np.argwhere(np.isnan(value)).tolist() == [[0, 0]]
    assert (np.median(value[1:, :4]), np.median(value[:, 12:])) == pytest.approx((0.1, 0), abs=0.01)
    assert np.isnan(limit[:, :4]).all()
    assert np.all(limit[:, 13:] > np.maximum(value[:, 13:], 0) + 2.9 * error[:, 13:])
    assert strict_json("m/result.json")["median_bin_error"] == pytest.approx(0.008, rel=0.25)
    assert (
        fits.getdata("m/bin_spectra.fits", "MODEL").shape[0]
        == len(Table.read("m/bins.ecsv"))
        == number.max() + 1
    )
    assert all(
        Path(f"m/{name}.{kind}").stat().st_size
        for name in ("y_plus_map", "bin_spectra")
        for kind in ("png", "pdf")
    )


def test_maps_are_swept_compared_and_rerun(yplus, step):
    yplus("map", "-m", step, "map.target_error=0.5,1e-4", "hydra.sweep.dir=s", *PLAIN)
    many, one = pd.read_csv("s/comparison.csv").n_bins
    assert many > 5
    assert one == 1
    assert Table.read("s/0/bins.ecsv")["n_spaxels"].min() >= 1.133 * (0.02 * 120) ** 2
    assert "bit for bit" in yplus("rerun", "s/0")


def test_bins_do_not_depend_on_helium():
    fields = [toy(SHAPE, ratio, rms=0.08) for ratio in (0.0, 0.3)]
    results = [
        (
            field.spectra,
            measure(field.spectra, catalog=true_catalog(field.peak, field.centre, rms=0.08)),
        )
        for field in fields
    ]
    without, strong = (len(adaptive_bins(*result, 0.008).names) for result in results)
    assert without > 10
    assert strong == pytest.approx(without, abs=1)


def test_other_bins(yplus, step):
    def bins(name, *settings):
        yplus(
            "map",
            step,
            *settings,
            f"hydra.run.dir={name}",
            "tracking=none",
            f"report.figures={name == 'a'}",
        )
        return Table.read(f"{name}/bins.ecsv"), fits.getdata(f"{name}/y_plus_map.fits", "BIN")

    Path("a.reg").write_text(
        "image\nbox(4.5,6.5,8,12,0) # text={left $}\ncircle(4,6,1.2)\n"
        "circle(13,6,3)\ncircle(90,9,1)\n"
    )
    table, _ = bins("a", "map.bins=regions", "map.path=a.reg")
    assert (list(table["name"]), list(table["n_spaxels"][:2])) == (
        ["left $", "region 2", "region 3"],
        [91, 5],
    )
    assert list(table["helium_detected"]) == [True, True, False]
    assert Path("a/profile.png").exists()

    _, number = bins("b", "map.bins=rings", "map.centre=[30.75,0]", "map.edges=[0,1.5,3]")
    radius = np.hypot(X - 7.5, Y - 5.5) / 2
    assert np.array_equal(number, np.select([radius < 1.5, radius < 3], [0, 1], -1))

    fits.PrimaryHDU(X * 1.0, fits_header(cube_header(SHAPE))).writeto("image.fits")
    table, _ = bins("c", "map.bins=image", "map.path=image.fits", "map.edges=[0,8,16,20]")
    assert list(table["y_plus"]) == pytest.approx([0.1, 0, np.nan], abs=0.008, nan_ok=True)

    for kind, truth in (("velocity", toy(SHAPE).centre), ("intensity", toy(SHAPE).peak)):
        _, number = bins(kind, f"map.bins={kind}", "map.n_bins=3")
        assert np.all(np.diff([truth[number == n].mean() for n in range(3)]) > 0)


def test_classes_of_intensity_make_no_false_trend():
    """Every line is the same, so only noise sorts them into a faint and a bright class."""
    noise = np.random.default_rng(0).standard_normal((3000, 1201))
    spectra = Spectra.from_arrays(VELOCITY, rrl(1.6, 90) + noise)
    whole = measure(spectra)
    peak = np.where(whole.weight > 0, whole.catalog.peak, np.nan)
    edges = np.nanpercentile(peak, [0, 50, 100])

    def hydrogen(by_peak):
        binned = fit_parts(spectra, whole, class_bins("peak", peak, edges, by_peak=by_peak))
        return [result.summary["hydrogen"]["peak"] for result in binned.results]

    assert np.ptp(hydrogen(False)) > 0.2
    assert hydrogen(True) == pytest.approx([1.6, 1.6], abs=0.05)


def test_variation_allows_for_shared_noise():
    """Two bins with nearly the same noise: a small difference between them is then significant."""
    rng = np.random.default_rng(1)
    noise = 0.05 * rng.standard_normal((8, 1201)) + 0.005 * rng.standard_normal((2, 8, 1201))
    spectra = Spectra.from_arrays(VELOCITY, rrl(1, 90, y_plus=np.array([[0.08], [0.086]])) + noise)
    binned = fit_parts(spectra, measure(spectra), Bins(spectra.y, ["a", "b"]))
    assert np.ptp(binned.column("y_plus")) < 1.5 * np.hypot(*binned.column("y_plus_err"))
    assert variation_of(binned, spectra).p_value < 1e-4


def test_errors_of_the_bins_are_true():
    """The validation in small."""
    found = map_validation.run_field("step", 3)
    assert abs(found["mean"]) < 0.35
    assert found["spread"] == pytest.approx(1, abs=0.22)
    assert (found["error"], found["fires"]) == pytest.approx((1, 1), abs=0.25)


def test_mistakes(yplus, step):
    assert "Add map.bins=regions" in yplus("map", step, "map.path=a.reg", status=1)
    assert "needs map.centre" in yplus("map", step, "map.bins=rings", status=1)
    assert "map.target_error" in yplus("map", step, "map.target_error=0", status=1)


def test_n2hp_map(yplus, real_data):
    path = real_data / "iram30m_n2hp_gildas.fits"
    yplus("map", f"data.path={path}", *N2HP, "map.target_error=0.02", "hydra.run.dir=m", *PLAIN)
    table = Table.read("m/bins.ecsv")
    assert len(table) >= 3
    assert np.median(table["y_plus"]) == pytest.approx(0.25, abs=0.03)


def test_bins_take_the_width_of_helium_from_the_rest_of_the_field():
    """Helium is 0.65 times as wide as hydrogen here, where its mass would make it 0.88."""
    rng, area = np.random.default_rng(0), 0.08 * 36
    lines = sum(
        height * np.exp(-4 * np.log(2) * ((VELOCITY - centre) / fwhm) ** 2)
        for height, centre, fwhm in [(1, 0, 36), (area / 23.4, -122.15, 23.4)]
    )
    spectra = Spectra.from_arrays(VELOCITY, lines + rng.normal(0, 0.04, (24, len(VELOCITY))))
    whole = measure(spectra)
    binned = fit_parts(spectra, whole, Bins(np.arange(24), [""] * 24))
    assert binned.column("y_plus_fitted").mean() == pytest.approx(0.08, abs=0.003)
    one = fit_parts(spectra, whole, Bins(np.zeros(24, int), [""]))
    assert one.column("y_plus_fitted") == pytest.approx([whole.fit.ratio.value], rel=1e-6)
