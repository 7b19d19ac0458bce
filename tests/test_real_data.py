"""Public observations, against values found independently."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from benchmarks.validation.blends import W3_ERROR, epochs
from benchmarks.validation.gausspy_agreement import agreement
from tests.helpers import codes, fits_header, strict_json
from yplus_study.io.sky.field import in_box_or_circle
from yplus_study.io.sky.regions import read_wise
from yplus_study.settings.groups import FieldSettings

CUBES = {
    "iram30m_n2hp_gildas.fits": (126, 1000, 10.03, 79.97),
    "wsrt_ngc6946_hi.fits": (10_000, 101, -154.8, 265.2),
    "grs_13co_10x10.fits": (100, 424, -4.96, 84.94),
    "parkes_gass_hi.fits.gz": (169, 1201, -494.7, 494.7),
    "alma_orion_ch3oh_casa4d.fits": (10_000, 41, -5.43, 20.06),
}
N2HP = (
    *("lines.helium_offset_kms=-8", "lines.carbon_offset_kms=null", "catalog.max_components=null"),
    *("windows.hydrogen=[-2,2]", "windows.helium=[-10,-6]", "catalog.search_kms=[44,47.5]"),
    *("baseline.windows=[[-30,-12],[10,30]]", "baseline.order=1"),
)


@pytest.fixture
def w43(real_data):
    return f"data.path={real_data / 'gbt_gdigs_w43_sdfits.fits'}"


def test_w43_with_the_published_recipe(yplus, w43):
    result = yplus.result(w43, "method=published")
    assert result["n_averaged"] == 6
    assert result["hydrogen"]["peak"] == pytest.approx(3.27, abs=0.05)
    assert result["hydrogen"]["fwhm_kms"] == pytest.approx(32, abs=0.5)
    assert 0.065 < result["y_plus"] < 0.082
    catalog = Table.read(yplus.folder / "catalog.fits")
    assert list(catalog["peak"]) == pytest.approx([2.94, 3.39, 2.64, 3.44, 3.18, 3.77], abs=0.03)
    assert list(catalog["centre"]) == pytest.approx([91.6] * 6, abs=0.45)


@pytest.mark.parametrize(("order", "expected"), [(5, 0.073), (3, 0.065)])
def test_w43_uniform_average(yplus, w43, order, expected):
    result = yplus.result(w43, "method=published", "weighting=uniform", f"baseline.order={order}")
    assert round(result["y_plus"], 3) == expected


@pytest.mark.parametrize("method", ["published", "calibrated"])
def test_w43_five_ways(yplus, w43, method):
    yplus(
        "experiment=five_way",
        w43,
        f"method={method}",
        "tracking=none",
        "report.figures=false",
        "hydra.sweep.dir=s",
    )
    assert pd.read_csv("s/five_way.csv").y_plus.between(0.065, 0.082).tolist() == [True] * 5


def test_w43_calibrated_agrees_with_the_literature_at_every_order(yplus, w43):
    yplus(
        "experiment=baseline_order",
        w43,
        "tracking=none",
        "report.figures=false",
        "hydra.sweep.dir=s",
    )
    results = pd.DataFrame(strict_json(f"s/{n}/result.json") for n in range(5))
    assert np.all(abs(results.y_plus - 0.068) < 2 * np.hypot(results.y_plus_err_total, 0.0052))
    assert np.ptp(results.y_plus) < 0.012


@pytest.mark.parametrize("method", ["published", "calibrated"])
def test_n2hp_hyperfine_ratio(yplus, real_data, method):
    result = yplus.result(
        f"data.path={real_data / 'iram30m_n2hp_gildas.fits'}", f"method={method}", *N2HP
    )
    assert result["helium"]["centre_kms"] == pytest.approx(-8.17, abs=0.15)
    assert result["y_plus"] == pytest.approx(0.25, abs=0.03)


def test_ngc6946_average_matches_spectral_cube(yplus, real_data):
    path = real_data / "wsrt_ngc6946_hi.fits"
    yplus.result(f"data.path={path}", "method=average_only", "weighting=uniform")
    ours, rows = (
        Table.read(yplus.folder / "average.ecsv"),
        Table.read(yplus.folder / "catalog.fits"),
    )
    rows = rows[rows["used"]]
    assert len(rows) > 500
    centres = np.full((100, 100), np.nan)
    centres[rows["y"], rows["x"]] = rows["centre"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from spectral_cube import SpectralCube
        from spectral_cube.analysis_utilities import stack_spectra

        axes = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CTYPE3": "VRAD", "CUNIT3": "km/s"}
        header = fits_header(
            axes | {"CRVAL3": -154.8, "CRPIX3": 1, "CDELT3": 4.2, "BUNIT": "K", "BMAJ": 0.018}
        )
        cube = SpectralCube.read(fits.PrimaryHDU(fits.getdata(path), header))
        kms = units.km / units.s
        stack = stack_spectra(
            cube, centres * kms, v0=cube.spectral_axis[50], stack_function=np.nanmean
        )
        velocity, values = (
            (stack.spectral_axis - cube.spectral_axis[50]).to_value(kms),
            np.asarray(stack.value),
        )
    covered = ours[ours["coverage"] > 1 - 1e-9]
    assert len(covered) > 8
    theirs = np.interp(covered["velocity"], velocity, values)
    assert np.abs(covered["intensity"] - theirs).max() < 0.02 * theirs.max()


@pytest.mark.parametrize("name", CUBES)
def test_cube_is_inspected_and_averaged(yplus, real_data, name):
    yplus("inspect", real_data / name, "--json")
    facts = json.loads(yplus.out)
    found = facts["n_spectra"], facts["n_channels"], *facts["velocity_range_kms"]
    assert found == pytest.approx(CUBES[name], abs=0.011)
    counts = facts["n_samples"]
    assert counts["spikes"] + counts["zeros"] < 0.001 * counts["total"]
    assert facts["footprint"] in yplus("inspect", real_data / name)
    result = yplus.result(f"data.path={real_data / name}", "method=average_only")
    assert result["n_averaged"] > 0
    if name not in ("wsrt_ngc6946_hi.fits", "parkes_gass_hi.fits.gz"):
        assert not facts["windows_fit"]
        assert result["integral"] > 10 * result["integral_err"]
        assert "windows.helium" in yplus.refusal(
            f"data.path={real_data / name}", "catalog.max_components=null"
        )


def test_scousepy_table_drives_an_average(yplus, real_data):
    result = yplus.result(
        f"data.path={real_data / 'iram30m_n2hp_gildas.fits'}",
        *("catalog=table", f"catalog.path={real_data / 'scousepy_best_fit_solutions.dat'}"),
        *("catalog.max_components=null", "method=average_only", "windows.hydrogen=[-1.5,1.5]"),
        *("baseline.windows=[[-20,-5],[18,35]]", "baseline.order=1"),
    )
    assert result["n_averaged"] > 80
    assert result["hydrogen"]["centre_kms"] == pytest.approx(0, abs=0.15)
    # The table fits the isolated line, so the main group comes out above it.
    average = Table.read(yplus.folder / "average.ecsv")
    assert average["velocity"][np.nanargmax(average["intensity"])] == pytest.approx(8.17, abs=0.5)


def test_decomposition_agrees_with_gausspy(real_data):
    assert agreement(real_data)["median centroid difference (channels)"] < 1


def test_wise_catalogue(real_data):
    regions = read_wise(real_data / "wise_hii_V2.1_hrds_v3.csv")
    w43 = FieldSettings(name="w43", centre=[30.75, 0], size_arcmin=[100, 60])
    assert (len(regions.centres), in_box_or_circle(regions.centres, w43).sum()) == (8408, 207)


def test_w43_has_three_transitions_an_interloper_and_a_temperature(yplus, w43):
    assert yplus.result(w43)["electron_temperature_k"] is None
    result = yplus.result(w43, "continuum.in_spectra=true")
    assert [line["name"] for line in result["transitions"]] == ["H101α", "H103α", "H108α"]
    ratios = {line["name"]: line["ratio"] for line in result["interlopers"]}
    assert ratios["H155γ"] == pytest.approx(0.090, abs=0.014)
    assert 5530 < result["electron_temperature_k"] < 5850
    yplus("stack", w43, "tracking=none", "hydra.run.dir=one")
    stacked = yplus.result("data.path=one/stacked.fits")
    assert stacked["y_plus"] == pytest.approx(result["y_plus"], abs=0.002)


def test_h91a_epochs_repeat_within_their_errors(real_data):
    values, errors, warned = epochs(real_data / "h91a" / "w3.ecsv")
    mean = np.average(values, weights=errors**-2)
    assert 0.6 < np.sum(((values - mean) / errors) ** 2) / (len(values) - 1) < 1.5
    assert mean == pytest.approx(0.082, abs=0.004)
    assert not warned


@pytest.mark.xfail(strict=True, reason="With weak features in the error, the median is 0.0062.")
def test_the_errors_of_w3_meet_their_target(real_data):
    assert np.median(epochs(real_data / "h91a" / "w3.ecsv")[1]) <= W3_ERROR


@pytest.mark.parametrize(
    ("name", "published", "error"),
    [("w3", 0.082, 0.002), ("w43", 0.068, 0.005), ("w51", 0.092, 0.004)],
)
def test_h91a_averages_agree_with_the_literature(real_data, name, published, error):
    result = yp.measure(yp.read(real_data / "h91a" / f"{name}.ecsv", rest_frequency="8584.823MHz"))
    assert result.y_plus == pytest.approx(
        published, abs=2 * np.hypot(result.y_plus_err_total, error)
    )
    summary = result.summary()
    assert [line["name"] for line in summary["interlopers"]] == ["H179θ", "H154ε"]
    assert all(part["centre_kms"] > -200 for part in summary["components"])


@pytest.mark.parametrize("name", ["wsrt_ngc6946_hi.fits", "parkes_gass_hi.fits.gz"])
def test_neutral_hydrogen_has_no_helium(real_data, name):
    assert yp.measure(real_data / name).y_plus is None


@pytest.mark.parametrize(
    ("name", "seen"), [("gbt_orion_88ghz", "too narrow"), ("gbt_w3_nh3", "ammonia")]
)
def test_molecules_give_no_number(real_data, name, seen):
    summary = yp.measure(real_data / "no_rrl" / f"{name}.fits").summary()
    keys = "y_plus_fitted", "y_plus_upper_limit", "electron_temperature_k"
    assert [summary[key] for key in keys] == [None] * 3
    assert codes(summary)[0] == "not_recombination_line"
    assert seen in summary["warnings"][0]


def test_a_band_without_a_line_is_refused(real_data):
    with pytest.raises(yp.YPlusError, match="rolls off"):
        yp.measure(real_data / "no_rrl" / "gbt_w49n_44ghz.fits")


def test_w3_is_one_cloud(real_data):
    spectra = yp.read(real_data / "h91a" / "w3.ecsv", rest_frequency="8584.823MHz")
    summary = yp.measure(spectra).summary()
    assert (summary["n_components"], summary["warnings"]) == (1, [])


def test_gbtidl_export_of_w43(real_data):
    summary = yp.measure(real_data / "gbtidl_w43.ascii").summary()
    assert (summary["velocity_kms"], summary["warnings"]) == (pytest.approx(91.6, abs=0.5), [])
