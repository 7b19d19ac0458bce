"""What only the whole field shows: faint spaxels, other gas, clouds on helium and stripes."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from astropy.table import Table
from scipy.ndimage import gaussian_filter

import yplus_study as yp
from tests.helpers import codes, gauss, rrl, write_cube
from yplus_study.preparation.field.findings import OtherGas, merged_gas

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")

VELOCITY = np.arange(-260.0, 341, 2)
RMS = 0.02
Y, X = np.indices((20, 24))


def blob(x, y, size):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * size**2))


def gas(peak, centre, y_plus=0.08):
    return rrl(peak + 0 * X, centre + 0.3 * (X - 12), 25.0, y_plus, v=VELOCITY)


def observed(values, seed=0, rms=RMS, pixels=0.0):
    noise = np.random.default_rng(seed).standard_normal(values.shape)
    noise = gaussian_filter(noise, (pixels, pixels, 0), mode="wrap")
    return values + rms * noise / noise.std()


def measured(values, recipe=None, **options):
    spectra = yp.Spectra.from_arrays(VELOCITY, values, axis=-1)
    return yp.measure(spectra, recipe, **options)


def pull(result, truth=0.08):
    summary = result.summary()
    return (summary["y_plus_fitted"] - truth) / summary["y_plus_err_total"]


REGION = 0.05 + blob(7, 8, 2.5)


@pytest.fixture(scope="module")
def faint():
    """A field whose lines have an SNR of about 1 each, and its true peaks and centroids."""
    y, x = np.indices((48, 48))
    peak, centre = 0.4 * RMS * (1 + 0.4 * np.sin(x / 7)), 95 + 8 * np.sin(y / 11)
    return rrl(peak, centre, 25.0, v=VELOCITY), peak, centre


@pytest.mark.parametrize("pixels", [0.0, 1.0])
def test_faint_spaxels_are_as_good_as_with_their_true_lines(faint, pixels):
    lines, peak, centre = faint
    ratios = []
    for seed in range(5):
        values = observed(lines, seed, pixels=pixels)
        found = measured(values).summary()
        ideal = measured(values, align_on=centre, weights=peak).summary()
        assert found["n_from_neighbours"] > 0.95 * peak.size
        errors, areas = zip(
            *((own["y_plus_err_total"], own["hydrogen"]["area"]) for own in (found, ideal)),
            strict=True,
        )
        ratios.append((errors[0] / errors[1], areas[0] / areas[1]))
    error, area = np.median(ratios, axis=0)
    assert error < 1.3
    # A line that was chosen by its own noise would be far too bright.
    assert area == pytest.approx(1, abs=0.06)


def test_the_papers_cuts_keep_only_the_lines_that_are_found_alone(faint):
    values = observed(faint[0] * 3)
    for recipe in yp.Recipe(paper_cuts=True), yp.Recipe(method="published"):
        summary = measured(values, recipe).summary()
        assert summary["n_from_neighbours"] == 0
        assert summary["n_averaged"] < 0.3 * summary["n_spectra"]


def test_neighbours_find_no_line_in_noise():
    with pytest.raises(yp.YPlusError, match="line"):
        measured(observed(np.zeros((40, 40, len(VELOCITY))), pixels=1.0))


def test_blends_are_kept_unless_the_user_cuts_them():
    values = observed(gas(REGION + 0.3, 100) + gas(0.25 * (X < 8), 160))
    assert measured(values).summary()["n_averaged"] == X.size
    for recipe in yp.Recipe(paper_cuts=True), yp.Recipe(max_components=1):
        assert measured(values, recipe).summary()["n_averaged"] == pytest.approx(16 * 20, abs=5)


@pytest.mark.parametrize("given", [{}, {"max_components": 1}, {"max_components": None}])
def test_a_trip_through_json_keeps_the_cut_on_components(given):
    recipe = yp.Recipe(**given)
    copy = yp.Recipe(**json.loads(json.dumps(asdict(recipe))))
    assert copy.component_limit == recipe.component_limit == given.get("max_components")


def test_faint_arms_are_found_and_do_not_lower_y_plus():
    sky = gas(REGION, 100) + gas(0.03, 45) + gas(0.015, 10)
    result = measured(observed(sky, rms=RMS / 2))
    found = sorted(own["centre_kms"] for own in result.summary()["other_gas"])
    assert found == pytest.approx([10, 45], abs=4)
    assert result.y_plus == pytest.approx(0.08, abs=0.003)
    assert measured(observed(sky, rms=RMS / 2), yp.Recipe(method="published")).y_plus < 0.07


def test_a_cloud_on_helium_is_left_out_and_shown(yplus):
    sky = gas(REGION, 100) + gas(0.15 * blob(12, 9, 2.5), 100 - 122)
    axis = {"CRVAL3": 1e3 * VELOCITY[0], "CDELT3": 2e3}
    path = write_cube("cloud.fits", observed(sky).astype("f4"), **axis)
    result = yplus.result(f"data.path={path}")
    assert result["y_plus"] == pytest.approx(0.08, abs=0.004)
    assert "cloud_left_out" in codes(result)
    table = Table.read(yplus.folder / "catalog.fits")
    left_out = table[table["on_cloud"]]
    assert len(left_out) == result["n_left_out"]["cloud_on_helium"] > 10
    assert not left_out["used"].any()
    brightest = table[np.argmax(table["cloud_peak"])]
    assert np.hypot(brightest["x"] - 12, brightest["y"] - 9) < 3
    assert yplus.result(f"data.path={path}", "method.other_gas=false")["y_plus"] > 0.09


def test_widespread_gas_on_helium_is_named_and_in_the_error():
    result = measured(observed(gas(REGION, 100) + gas(0.015, 100 - 122)))
    assert "gas_on_helium" in codes(result)
    assert abs(pull(result)) < 2


@pytest.mark.parametrize(
    "y_plus", [0.08, np.where(REGION > 0.2, 0.12, 0.03), np.where(X < 7, 0.04, 0.11), X / 160]
)
def test_real_variation_is_not_taken_for_a_cloud(y_plus):
    summary = measured(observed(gas(REGION, 100, y_plus), pixels=1.0)).summary()
    assert (summary["n_left_out"]["cloud_on_helium"], summary["warnings"]) == (0, [])
    assert (summary["other_gas"], summary["stripes_deg"]) == ([], [])


@pytest.mark.parametrize(("scan", "angle"), [(Y, 0), (X, 90)])
def test_the_ripples_of_scans_are_found_and_are_in_the_error(scan, angle):
    pulls = []
    for seed in range(8):
        rng = np.random.default_rng([seed, 1])
        period, phase = rng.uniform(60, 200, (24, 1)), rng.uniform(0, 2 * np.pi, (24, 1))
        ripples = 0.5 * RMS * np.sin(2 * np.pi * VELOCITY / period + phase)
        result = measured(observed(gas(REGION, 100) + ripples[scan], seed))
        assert result.summary()["stripes_deg"] == [angle]
        pulls.append(pull(result))
    assert np.sqrt(np.mean(np.square(pulls))) < 1.6


def test_a_runs_catalogue_gives_its_result_again(faint):
    values = observed(faint[0] * 2.5)
    first = measured(values)
    assert measured(values, catalog=first.catalog).y_plus == pytest.approx(first.y_plus, abs=2e-4)


def test_merged_gas_has_the_moments_of_its_parts():
    parts = [OtherGas(3.0, 40.0, 20.0), OtherGas(1.0, 50.0, 30.0)]
    profile = sum(gauss(VELOCITY, own.area / own.fwhm_kms, *own[1:]) for own in parts)
    mean = np.average(VELOCITY, weights=profile)
    fwhm = 2.3548 * np.sqrt(np.average((VELOCITY - mean) ** 2, weights=profile))
    assert merged_gas(parts)[0] == pytest.approx((4.0, mean, fwhm), rel=1e-4)
