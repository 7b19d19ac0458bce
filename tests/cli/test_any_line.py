"""Tracers, weights, rings, sources and names, from the command's settings."""

from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from benchmarks.generators import discs
from tests.helpers import codes, cube_header, fits_header, strict_json, toy, write_cube
from yplus_study.averaging.baseline import in_windows
from yplus_study.store.run_folder import output_files

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::yplus_study.YPlusWarning"
)
ANY_LINE = "method=average_only", "windows.hydrogen=[-70,70]", "baseline.order=1"
ANY_LINE += ("baseline.windows=[[-400,-90],[90,400]]",)
QUICK = "tracking=none", "report.figures=false"
RECIPE = {"method": "average_only", "hydrogen_window": (-70, 70), "baseline_order": 1}
RECIPE |= {"baseline_windows": [(-400, -90), (90, 400)]}


@pytest.fixture
def disc(yplus):
    """A synthetic disc in faint.fits, and its velocities in m/s on a grid that is twice as fine."""
    rng = np.random.default_rng(4)
    disc = discs.disc(rng, size=24)
    cube = disc.lines + 0.2 * discs.noise(rng, disc.lines.shape)
    discs.write_cube("faint.fits", cube, disc.velocity_kms, RESTFRQ=88_631.6e6)
    header = discs.sky_header(48, discs.PIXEL_ARCSEC / 2)
    header["BUNIT"] = "m/s"
    fits.writeto("v.fits", 1e3 * np.kron(disc.centre_kms, np.ones((2, 2))), header)
    return disc


def flux(disc):
    return discs.CHANNEL_KMS * disc.lines.sum(axis=-1)


def traced(path="v.fits"):
    return "data.path=faint.fits", *ANY_LINE, "catalog=tracer", f"catalog.path={path}"


def test_a_tracer_and_a_map_of_weights_are_checksummed_and_rerun(yplus, disc):
    fits.writeto("w.fits", 1e-30 * flux(disc), discs.sky_header(24))
    result = yplus.result(*traced(), "weighting=map", "weighting.path=w.fits")
    true = np.average(flux(disc), weights=flux(disc))
    assert result["integral"] == pytest.approx(true, abs=3 * result["integral_err"])
    assert result["integral_err"] < 0.15 * true
    assert (result["weighting"], result["n_averaged"]) == ("map", 576)
    files = strict_json(yplus.folder / "provenance.json")["files"]
    assert [own["setting"] for own in files] == ["data.path", "catalog.path", "weighting.path"]
    assert "velocity of another tracer" in (yplus.folder / "methods.txt").read_text("utf-8")
    assert "bit for bit" in yplus("rerun", yplus.folder)
    fits.writeto("w.fits", np.ones((24, 24)), discs.sky_header(24), overwrite=True)
    assert "w.fits" in yplus("rerun", yplus.folder, status=1)


def test_a_brighter_cube_in_another_frame_gives_velocities_and_weights(yplus, disc):
    # The Sun moves at 20 km/s towards 18h, +30° (B1900).
    apex = SkyCoord(270, 30, unit="deg", frame="fk4", equinox="B1900").icrs
    shift = 20 * np.cos(apex.separation(SkyCoord(*discs.CENTRE_DEG, unit="deg")).rad)
    bright = 300 * disc.lines + discs.noise(np.random.default_rng(5), disc.lines.shape)
    discs.write_cube("bright.fits", bright, disc.velocity_kms, SPECSYS="LSRK")
    yplus.result(*traced("bright.fits"))
    same = Table.read(yplus.folder / "catalog.fits")
    discs.write_cube("bright.fits", bright, disc.velocity_kms - shift, SPECSYS="BARYCENT")
    result = yplus.result(*traced("bright.fits"))
    lines = Table.read(yplus.folder / "catalog.fits")
    assert abs(shift) > 2
    assert np.ma.max(abs(lines["centre"] - same["centre"])) < 0.1
    used = np.array(lines["used"])
    assert np.corrcoef(lines["peak"][used], disc.lines.max(axis=-1).ravel()[used])[0, 1] > 0.99
    assert "velocities_converted" in codes(result)


@pytest.mark.parametrize(
    ("name", "a", "b"), [("intensity_noise", 1, 2), ("noise", 0, 2), ("uniform", 0, 0)]
)
def test_the_powers_hold_the_papers_weightings(name, a, b):
    recipes = yp.Recipe(weighting=name), yp.Recipe(weighting="power", weighting_a=a, weighting_b=b)
    named, by_power = (yp.measure(toy().spectra, recipe) for recipe in recipes)
    assert by_power.y_plus == pytest.approx(named.y_plus, rel=1e-6)
    assert np.allclose(by_power.catalog["weight"], named.catalog["weight"])


def test_inclined_rings_count_the_spaxels_that_the_tracer_missed(yplus, disc):
    missed = np.random.default_rng(6).random((24, 24)) < 0.3
    header = discs.sky_header(24)
    header["BUNIT"] = "km/s"
    fits.writeto("holes.fits", np.where(missed, np.nan, disc.centre_kms), header)
    edges = [0, 0.3, 0.6, 1.0]
    rings = "map.bins=rings", "map.centre=[150,30]", "map.frame=icrs", f"map.edges={edges}"
    rings += f"map.inclination_deg={disc.inclination_deg}", "weighting=uniform"
    rings += (f"map.position_angle_deg={disc.position_angle_deg}",)
    given = "map", *traced("holes.fits"), *rings, "tracking=none"
    printed = yplus(*given, "hydra.run.dir=out")
    ring = np.digitize(disc.radius_arcmin, edges) - 1
    assert np.array_equal(fits.getdata("out/y_plus_map.fits", "BIN"), np.where(ring < 3, ring, -1))
    without = Table.read("out/bins.ecsv")
    for n, row in enumerate(without):
        true = flux(disc)[ring == n].mean()
        assert row["integral"] == pytest.approx(true, abs=3 * row["integral_err"])
        assert row["n_averaged"] == np.sum(ring == n)
    assert without["integral"].unit == "K km / s"
    assert {"integral_map.png", "profile.png"} <= {path.name for path in Path("out").iterdir()}
    assert set(output_files(Path("out"))) == set(Path("out").glob("[!.]*.*"))
    texts = [Path("out", name).read_text("utf-8") for name in ("methods.txt", "bins.tex")]
    for text in printed, *texts:
        assert "HCN" in text
        assert not any(word in text.lower() for word in ("hydrogen", "helium", "y+", "y^+"))


def test_adaptive_bins_reach_their_snr(disc):
    result = yp.measure_map("faint.fits", yp.Recipe(**RECIPE), align_on="v.fits", target_snr=4)
    assert len(result.bins) > 3
    assert 2.5 < np.median(result.bins["integral"] / result.bins["integral_err"]) < 6.5


@pytest.fixture
def sources(yplus):
    """Bright synthetic sources from z = 0.05 to 0.13."""
    rng = np.random.default_rng(7)
    lines, velocity, table = discs.sources(rng, n=8, size=32, area=400, redshifts=(0.05, 0.13))
    discs.write_cube("deep.fits", lines + discs.noise(rng, lines.shape), velocity)
    return table


def test_sources_by_redshift_with_a_control(yplus, sources):
    sources.add_row([150.0, 31.0, 0.1])
    sources.add_row([150.0, 30.0, -99])
    sources.write("list.csv")
    given = "data.path=deep.fits", *ANY_LINE, "catalog=sources", "catalog.path=list.csv"
    result = yplus.result(*given, "catalog.controls=30")
    assert result["integral"] == pytest.approx(400, abs=3 * result["integral_err"])
    assert result["integral_err"] < 30
    assert (result["n_sources"], result["n_averaged"]) == (8, 8)
    assert codes(result).count("sources_left_out") == 2
    control = Table.read(yplus.folder / "controls.ecsv")
    assert yplus.folder / "controls.ecsv" in output_files(yplus.folder)
    pulls = control["integral"] / control["integral_err"]
    assert abs(pulls.mean()) < 0.6
    assert 0.6 < pulls.std() < 1.4
    assert result["control"]["scatter"] == pytest.approx(np.std(control["integral"], ddof=1))
    # The four spaxels next to a source see 0.5^(4/9) of it.
    wider = yplus.result(*given, "catalog.aperture_arcsec=4.5", "weighting=uniform")
    assert wider["n_averaged"] == 40
    assert wider["integral"] == pytest.approx(80 * (1 + 4 * 0.735), abs=3 * wider["integral_err"])


def test_every_form_of_a_list_gives_the_same_stack(sources):
    place, z = SkyCoord(sources["RA"], sources["Dec"], unit="deg"), np.array(sources["z"])
    velocity = discs.C_KMS * z / (1 + z)
    words = place.ra.to_string("hourangle", sep=":"), place.dec.to_string(sep=":")
    forms = [
        {"GLON": place.galactic.l, "GLAT": place.galactic.b, "velocity (m/s)": 1e3 * velocity},
        {"RAJ2000": words[0], "DEJ2000": words[1], "vel": velocity},
        {"lon": sources["RA"], "lat": sources["Dec"], "velocity_kms": velocity},
        {key: np.tile(sources[key], 2) for key in sources.colnames},
    ]
    first, *others = (
        yp.measure("deep.fits", yp.Recipe(**RECIPE), sources=form) for form in (sources, *forms)
    )
    for other in others:
        # A source that is listed twice brings no new noise, and so no smaller error.
        assert other.integral == pytest.approx(first.integral, rel=1e-4)
        assert other.integral_err == pytest.approx(first.integral_err, rel=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RA,Dec\n150,30\n", "no column of velocities or redshifts"),
        ("name,z\na,0.1\n", "no columns of positions"),
        ("RA,Dec,z\n10,30,0.1\n", "lies in the field"),
        ("RA,Dec,z\n150,30,2\n", "lies in the band"),
        ("RA,Dec,z\n10:00:00,30:00:00,0.1\n150,30,0.1\n", "not sexagesimal"),
        ("RA,Dec,z,aperture\n150,30,0.1,-1\n", "0 or more"),
    ],
)
def test_a_bad_list(yplus, sources, text, message):
    Path("list.csv").write_text(text)
    given = "data.path=deep.fits", *ANY_LINE, "catalog=sources", "catalog.path=list.csv"
    assert message in yplus.refusal(*given)


def test_a_bad_tracer_or_map(yplus, disc):
    fits.writeto("bare.fits", 1e3 * disc.centre_kms, discs.sky_header(24))
    assert "catalog.velocity_unit" in yplus.refusal(*traced("bare.fits"))
    assert "lies in the band" in yplus.refusal(
        *traced(),
        "catalog.velocity_unit=km/s",
        "field=circle",
        "field.frame=icrs",
        "field.centre=[150.005,30.005]",
        "field.radius_arcmin=0.05",
    )
    assert "needs weighting.path" in yplus.refusal(*traced(), "weighting=map")
    assert "0 or more" in yplus.refusal(*traced(), "weighting=map", "weighting.path=bare.fits")


def test_another_pair_is_not_called_y_plus(yplus):
    path = write_cube("pair.fits", toy().cube[..., ::-1], CRVAL3=-300e3)
    given = "lines.helium_offset_kms=122.15", "windows.helium=[110,135]", "lines.main_name='A$x_'"
    given += "lines.carbon_offset_kms=null", "baseline.windows=[[-200,-60],[60,88],[170,300]]"
    printed = yplus(
        f"data.path={path}", *given, "lines.second_name=B", "tracking=none", "hydra.run.dir=out"
    )
    result = strict_json("out/result.json")
    assert result["y_plus"] == pytest.approx(0.08, abs=0.004)
    assert result["line_names"] == {"main": "A$x_", "second": "B", "ratio": "B / A$x_"}
    assert "B / A$x_ = 0.0" in printed
    assert r"A\$x\_" in Path("out/lines.tex").read_text("utf-8")
    for text in printed, *(Path("out", x).read_text("utf-8") for x in ("methods.txt", "lines.tex")):
        assert not any(word in text.lower() for word in ("hydrogen", "helium", "y+", "y^+"))


def test_uniform_rings_of_ngc_6946_are_direct_sums(real_data):
    """The baseline windows lie beyond the Milky Way's own H I, and the rings inside the disc."""
    path, edges = real_data / "wsrt_ngc6946_hi.fits", [0, 2, 4, 6, 8, 10]
    windows = {"hydrogen_window": (-80, 80), "baseline_windows": [(-400, -200), (130, 400)]}
    recipe = yp.Recipe(**RECIPE | windows, weighting="uniform", max_components=None)
    rings = {"centre": [308.718, 60.154], "frame": "icrs", "edges": edges}
    result = yp.measure_map(
        path, recipe, bins="rings", inclination_deg=33, position_angle_deg=243, **rings
    )
    with fits.open(path) as (hdu,):
        cube, step = np.nan_to_num(hdu.data.astype(float)), hdu.header["CDELT3"]
        velocity = hdu.header["CRVAL3"] + step * (np.arange(1, 102) - hdu.header["CRPIX3"])
    centre = np.array(result.whole.catalog["centre"]).reshape(100, 100)
    sums = step * np.sum(cube * (np.abs(velocity[:, None, None] - centre) <= 80), axis=0)
    number = np.where(result.images["USED"], result.images["BIN"], -1)
    direct = [sums[number == n].mean() for n in range(5)]
    assert np.array(result.bins["integral"]) == pytest.approx(direct, rel=0.02)


@pytest.mark.parametrize(
    ("name", "main", "empty_kms"),
    [
        ("iram30m_n2hp_gildas.fits", "N2H+", (15, 30)),
        ("grs_13co_10x10.fits", "the line", (20, 40)),
        ("parkes_gass_hi.fits.gz", "H I", (280, 340)),
    ],
)
def test_init_keeps_lines_out_of_the_baseline(yplus, real_data, name, main, empty_kms):
    yplus("init", real_data / name)
    result = yplus.result("study.yaml")
    average = Table.read(yplus.folder / "average.ecsv")
    empty = average[(average["velocity"] > empty_kms[0]) & (average["velocity"] < empty_kms[1])]
    is_free = in_windows(np.array(average["velocity"]), result["windows"]["baseline"])
    # The channels that fewer spectra reach are noisier, and have no line for all that.
    free = (average["intensity"] - average["baseline"])[is_free & (average["coverage"] > 0.99)]
    assert np.std(free) < 1.5 * np.std(empty["intensity"])
    assert (result["method"], result["line_names"]["main"]) == ("average_only", main)
    assert result["integral"] > 10 * result["integral_err"]


def test_y_plus_on_a_tracer_in_a_run_with_injection_a_survey_and_a_list(yplus):
    field = toy((8, 10))
    sky = {key: value for key, value in cube_header(field.cube.shape).items() if key[-1] != "3"}
    fits.writeto("v.fits", field.centre, fits_header(sky | {"BUNIT": "km/s"}))
    fits.writeto("w.fits", field.peak, fits_header(sky))
    given = (
        f"data.path={write_cube('a.fits', field.cube)}",
        "weighting=map",
        "weighting.path=w.fits",
    )
    tracer = "catalog=tracer", "catalog.path=v.fits"
    run = yplus.result(*given, *tracer, "injection.trials=3")
    assert run["y_plus"] == pytest.approx(0.08, abs=3 * run["y_plus_err_total"])
    assert abs(run["injection"]["bias"]) < 0.002
    yplus("survey", *given, *tracer, *QUICK, "hydra.run.dir=survey")
    assert strict_json("survey/result.json")["y_plus"] == pytest.approx(run["y_plus"], abs=1e-4)
    Table({"x": [1], "y": [2], "velocity": [field.centre[2, 1]]}).write("one.csv")
    listed = yplus.result(*given, "catalog=sources", "catalog.path=one.csv", "catalog.controls=4")
    assert listed["hydrogen"]["peak"] == pytest.approx(field.peak[2, 1], rel=0.02)
    assert "controls_not_zero" in codes(listed)


def test_a_source_at_the_frequency_of_a_recombination_line_is_still_itself(tmp_path):
    rng, z = np.random.default_rng(8), 1420.405752 / yp.Transition(170).frequency_mhz - 1
    velocity = np.arange(5_000.0, 35_000, 10)
    offset = (velocity - discs.C_KMS * z / (1 + z)) * (1 + z)
    cube = 2000 * discs.profile(offset, 15) + discs.noise(rng, (4, 4, len(velocity)))
    path = discs.write_cube(tmp_path / "a.fits", cube, velocity, RESTFRQ=1420.405752e6)
    result = yp.measure(path, yp.Recipe(**RECIPE), sources={"x": [1], "y": [1], "z": [z]})
    assert result.integral == pytest.approx(2000, abs=3 * result.integral_err)
