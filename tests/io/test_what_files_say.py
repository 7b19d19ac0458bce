"""Whatever a synthetic file says of itself is used or refused by name, and never guessed."""

import json
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import yplus_study as yp
from tests.helpers import VELOCITY, codes, write_cube
from yplus_study.core.arrays import gaussian
from yplus_study.core.doppler import stretch_at, velocity_of
from yplus_study.core.spectra import Description
from yplus_study.core.transitions import C_KMS
from yplus_study.io.catalogs.sources import sources_in
from yplus_study.io.description import bring_onto, describe
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.tables import read_table, rest_frequency_in
from yplus_study.io.sky.regions import read_regions, read_wise
from yplus_study.settings.groups import CatalogSettings

HI_HZ = 1420405751.768
LINE = gaussian(VELOCITY, 1.0, 0.0, 20.0)
NOISE = 0.01 * np.random.default_rng(0).normal(size=(4, len(VELOCITY)))
CUBE = (LINE + NOISE).reshape(2, 2, -1)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def typed(text, name="file.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def table_of(names, spectra=None, remarks=""):
    spectra = LINE + NOISE[: names.count(",") + 1] if spectra is None else spectra
    header = f"{remarks}velocity (km/s),{names}" if names else remarks.strip()
    np.savetxt("file.csv", np.c_[VELOCITY, spectra.T], delimiter=",", header=header, comments="")
    return "file.csv"


def values(spectra):
    return spectra.read(np.arange(len(spectra)))


def listed(path, **cards):
    cube = yp.read(write_cube("cube.fits", CUBE, **cards))
    return sources_in(read_table(path), cube, CatalogSettings(name="sources"))


@pytest.mark.parametrize(
    ("names", "used"),
    [
        ("I,Q,U,V", [0]),
        ("XX,YY,XY,YX", [0, 1]),
        ("on,off,calibrated", [2]),
        ("scan1,scan2,scan3", [0, 1, 2]),
        ("beam_a,beam_b", [0, 1]),
        ("anything", [0]),
    ],
)
def test_columns_that_are_evidently_spectra(names, used):
    np.testing.assert_allclose(values(yp.read(table_of(names))), LINE + NOISE[used], atol=1e-6)


@pytest.mark.parametrize("names", ["T_A,T_mb", "T_A,T_B", "flux,flux_smoothed", "north,south", "Q"])
def test_columns_that_are_not_evident_stop_the_run(names):
    with pytest.raises(yp.YPlusError, match=r"data\.columns"):
        yp.read(table_of(names))


def test_unnamed_columns_must_be_alike():
    assert len(yp.read(table_of("", LINE + NOISE))) == 4
    with pytest.raises(yp.YPlusError, match=r"data\.columns"):
        yp.read(table_of("", NOISE + np.outer([1, 0, 0, 0], LINE)))


def test_the_labels_of_a_profile_give_its_errors_convention_and_frame():
    labels = "#xLabel: [BARYCENT] Optical velocity (km/s)\n#yLabel: [Jy] Mean\n#eLabel: [Jy] rmse\n"
    spectra = yp.read(table_of("", np.array([LINE, 0.1 + 0 * LINE]) + NOISE[:2], labels))
    np.testing.assert_allclose(values(spectra), LINE + NOISE[:1], atol=1e-6)
    assert (spectra.convention, spectra.header.velocity_frame) == ("optical", "BARYCENT")


def test_the_users_keywords_apply_to_a_table():
    cards = {"SPECSYS": "LSRD", "CTYPE3": "VOPT", "RESTFRQ": HI_HZ, "BUNIT": "Jy"}
    held = yp.read(table_of("flux"), header=cards).description
    assert (held.frame, held.convention, held.rest_hz, held.unit) == (
        "LSRD",
        "optical",
        HI_HZ,
        "Jy",
    )


@pytest.mark.parametrize("name", ["flux", "SPECTRUM"])
def test_one_row_of_arrays_with_blanks_in_its_axis(name):
    axis = np.where(np.isin(np.arange(len(VELOCITY)), [5, 6, 70]), np.nan, VELOCITY)
    Table({"velocity": [axis], name: [LINE], "id": [7]}, units={"velocity": "km/s"}).write("a.fits")
    np.testing.assert_allclose(values(yp.read("a.fits"))[0], LINE + 0 * axis, atol=1e-6)


@pytest.mark.parametrize("ctype", ["WAVE", "AWAV"])
def test_wavelengths_give_the_velocities_of_wcslib(ctype):
    cards = {"CTYPE3": ctype, "CUNIT3": "Angstrom", "CRVAL3": 6540.0, "CDELT3": 0.05, "CRPIX3": 1.0}
    path = write_cube("cube.fits", CUBE, RESTWAV=6564.61e-10, **cards)
    with warnings.catch_warnings(action="ignore"):
        axis = WCS(fits.getheader(path)).spectral.wcs
    axis.sptr("VOPT-???")
    truth = axis.p2s(np.arange(len(VELOCITY))[:, None], 0)["world"][:, 0] / 1e3
    for spectra in yp.read(path), yp.read(path, rest_frequency="656.461nm"):
        np.testing.assert_allclose(spectra.velocities_kms(np.array([0]))[0], truth, atol=0.01)


@pytest.mark.parametrize("ctype", ["VELO-LSR", "VELO-OBS", "FELO-LSR", "VELO"])
@pytest.mark.parametrize("velref", [1, 2, 3, 257, 258, 260, 263])
def test_velref_means_what_it_does_to_wcslib(ctype, velref):
    header = fits.Header({"CTYPE1": ctype, "VELREF": velref, "RESTFREQ": HI_HZ})
    with warnings.catch_warnings(action="ignore"):
        truth = WCS(header).wcs
    found = describe(Keywords("file", header, overrides={}), ctype)
    assert found.frame == truth.specsys
    assert found.convention == {"VRAD": "radio", "VOPT": "optical"}[truth.ctype[0][:4]]


@pytest.mark.parametrize(
    ("veldef", "meaning"), [("VELO-LSR", ("radio", "LSRK")), ("RADILSRD", ("radio", "LSRD"))]
)
def test_veldef_means_what_it_does_to_dysh(veldef, meaning):
    found = describe(Keywords("file", overrides={"VELDEF": veldef}), "")
    assert (found.convention, found.frame) == meaning


@pytest.mark.parametrize(
    "text",
    [
        "5,008.923 MHz",
        "5.008,923 MHz",
        "5 008 923 000 Hz",
        "5,008,923 kHz",
        "5008,923 MHz",
        "5.008923e9",
    ],
)
def test_a_rest_frequency_is_parsed_whole(text):
    assert rest_frequency_in(f"# Rest frequency: {text}", None) == pytest.approx(5008923e3, abs=1)


def test_a_comma_that_could_be_either_mark_needs_the_band():
    assert rest_frequency_in("RESTFRQ = 5,009 MHz", None) == 0
    assert rest_frequency_in("RESTFRQ = 5,009 MHz", 5e9) == pytest.approx(5009e6)


def test_two_rest_frequencies():
    path = write_cube("a.fits", CUBE, RESTFRQ=HI_HZ / 1e6, RESTFREQ=HI_HZ)
    assert yp.read(path).description.rest_hz == pytest.approx(HI_HZ)
    with pytest.raises(yp.YPlusError, match=r"RESTFRQ is .* and RESTFREQ is"):
        yp.read(path := write_cube("b.fits", CUBE, RESTFRQ=1.665e9, RESTFREQ=HI_HZ))
    assert yp.read(path, header={"RESTFREQ": 1.667e9}).description.rest_hz == 1.667e9


def test_no_rest_frequency_is_assumed_for_another_line():
    cards = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": 1.35e9, "CDELT3": 5e4, "CRPIX3": 1.0}
    with pytest.raises(yp.YPlusError, match=r"data\.rest_frequency"):
        yp.measure(write_cube("cube.fits", CUBE, **cards), yp.Recipe(method="average_only"))


def test_a_correction_to_the_lsr_in_a_keyword_is_applied():
    cards = {"CTYPE1": "FREQ", "CUNIT1": "Hz", "CRVAL1": HI_HZ, "CDELT1": -5e3, "CRPIX1": 1.0}
    cards |= {"RESTFREQ": HI_HZ, "VELO-LSR": -25.0, "VLSRUNIT": "km/s"}
    fits.writeto("dish.fits", LINE, fits.Header(cards))
    assert yp.read("dish.fits").start_kms[0] == pytest.approx(25)


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
def test_the_stretch_of_an_axis_is_its_derivative(convention):
    low, middle, high = velocity_of(1.3 * np.exp(np.array([-1, 0, 1]) / C_KMS) - 1, convention)
    assert stretch_at(middle, convention) == pytest.approx((high - low) / 2)


@pytest.mark.parametrize(
    ("unit", "one"),
    [
        ("MJy/sr", u.MJy / u.sr),
        ("MJY/SR", u.MJy / u.sr),
        ("mJy/arcsec2", u.mJy / u.arcsec**2),
        ("JY/PIXEL", u.Jy / (1e-9 * u.sr)),
    ],
)
def test_surface_brightness_becomes_kelvin_as_in_astropy(unit, one):
    given = Description("map", unit=unit, frequency_hz=5e9, pixel_sr=1e-9)
    found = bring_onto(np.ones(()), "intensity", given, Description("cube", unit="K"), [])
    truth = (1 * one).to_value(u.K, u.brightness_temperature(5 * u.GHz))
    assert found == pytest.approx(truth, rel=1e-4)


def test_jansky_per_pixel_follows_the_pixel():
    small, large = (Description("cube", unit="Jy/pixel", pixel_sr=x) for x in (1e-9, 4e-9))
    assert bring_onto(np.ones(()), "intensity", small, large, []) == pytest.approx(4)


@pytest.mark.parametrize("other", [{"BUNIT": "K (Tmb)"}, {"BUNIT": "Ta"}, {"TEMPSCAL": "TA"}])
def test_temperature_scales_are_not_mixed(other):
    paths = [write_cube("a.fits", CUBE, TSCALE="Ta*"), write_cube("b.fits", CUBE, **other)]
    with pytest.raises(yp.YPlusError, match="different temperature scales"):
        yp.read(paths)
    assert len(yp.read(paths, unit="K", header={"TSCALE": None})) == 8


@pytest.mark.parametrize("name", ["Power (dB)", "power_dBm"])
def test_logarithms_are_refused(name):
    with pytest.raises(yp.YPlusError, match="logarithms"):
        yp.read(table_of(name))


def test_gipsys_beam_is_in_arcseconds():
    found = describe(Keywords("file", overrides={"BMMAJ": 40, "BMMIN": 10, "BMPA": 30}), "")
    assert (found.beam_arcsec, *found.beam_shape) == pytest.approx((20, 4, 30))


@pytest.mark.parametrize("half_width", [10, 35])
def test_a_mask_on_the_line_is_not_taken_for_flags(half_width):
    for name, middle, extra in ("line.fits", 0, 0), ("interference.fits", 150, 9):
        mask = np.broadcast_to(np.abs(VELOCITY - middle) < half_width, CUBE.shape)
        fits.append(
            write_cube(name, CUBE + extra * mask),
            1 * np.moveaxis(mask, -1, 0),
            fits.Header({"EXTNAME": "MASK"}),
        )
    np.testing.assert_array_equal(np.isnan(values(yp.read("interference.fits")))[0], mask[0, 0])
    with pytest.raises(yp.YPlusError, match=r"on the line.*data\.mask"):
        yp.read("line.fits")


@pytest.mark.parametrize("frame", ["TOPOCENT", "SOURCE", "GEOCENTR"])
def test_redshifts_need_a_frame_near_the_suns(frame):
    with pytest.raises(yp.YPlusError, match=frame):
        listed(typed("x,y,z\n0,1,0.0002\n"), SPECSYS=frame)
    Path("cube.fits").unlink()
    sources = listed(typed(f"# SPECSYS = {frame}\nx,y,z\n0,1,0.0002\n"), SPECSYS=frame)
    assert sources.centre_kms == pytest.approx([59.95], abs=0.02)


def test_split_positions_keep_the_sign_of_a_declination_near_zero():
    path = typed("RAh,RAm,RAs,DE-,DEd,DEm,DEs,vel\n18,47,36,-,0,30,36,5\n6,0,0,+,2,0,0,5\n")
    places = listed(path).positions
    np.testing.assert_allclose([places.ra.deg, places.dec.deg], [[281.9, 90], [-0.51, 2]])


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_no_source_is_lost_to_its_name_or_to_a_line_break(suffix):
    rows = [
        ["Mean field", 30.0, 0.1, 5.0, 0.5, "seen twice,\nin 2020"],
        ["Total 2", 31.0, 0.2, 6.0, 1.0, ""],
    ]
    names = ["name", "GLON", "GLAT", "velocity", "aperture_arcmin", "notes"]
    frame = pd.DataFrame([*rows, ["Total", None, None, None, 1.5, ""]], columns=names)
    (frame.to_csv if suffix == ".csv" else frame.to_excel)(
        path := Path(f"list{suffix}"), index=False
    )
    sources = listed(path)
    np.testing.assert_allclose(sources.centre_kms, [5, 6])
    np.testing.assert_allclose(sources.radius_arcsec, [30, 60])


def test_typographic_minus_signs_in_a_short_table():
    rows = "".join(f"G{n},30.6,−0.{n}00,100.5\n" for n in range(1, 4))
    regions = read_wise(typed(f"Name,GLong,GLat,Radius\n{rows}"))
    assert regions.centres.b.deg == pytest.approx([-0.1, -0.2, -0.3])


def test_a_total_under_a_spectrum_is_noted():
    typed(Path(table_of("T")).read_text() + "Total,42.5\n")
    assert "rows_skipped" in codes(yp.read("file.csv").header)


@pytest.mark.parametrize("notes", [('"', '"', "c"), ("a", '"b', "c")])
def test_an_open_quote_swallows_no_row(notes):
    with pytest.raises(yp.YPlusError, match="quotation mark"):
        read_table(typed("x,y,vel,note\n" + "".join(f"1,2,3,{note}\n" for note in notes)))


@pytest.mark.parametrize(
    ("heading", "degrees"),
    [("Radius (')", 0.05), ("Radius [°]", 3), ('Radius (")', 3 / 3600), ("radius_arcmin", 0.05)],
)
def test_the_unit_in_the_heading_of_a_radius(heading, degrees):
    regions = read_wise(typed(f"Name,GLong,GLat,{heading}\nMean field,30,0,3\nTotal,,,3\n"))
    assert (regions.names, regions.radius_deg) == (["Mean field"], pytest.approx([degrees]))
    assert [notice.kind.code for notice in regions.notices] == ["rows_skipped"]


def test_an_unknown_unit_of_a_radius_is_named():
    with pytest.raises(yp.YPlusError, match="'pc'"):
        read_wise(typed("GLong,GLat,Radius (pc)\n30,0,3\n"))


def test_a_bare_axis_of_gigahertz_is_not_taken_for_velocities():
    np.savetxt("bare.txt", np.c_[np.linspace(84, 116, len(LINE)), LINE])
    with pytest.raises(yp.YPlusError, match=r"data\.spectral_unit"):
        yp.read("bare.txt")


def test_inspect_lists_the_sources_of_sdfits(yplus):
    Table({"OBJECT": ["W3", "W43", "W3", "W51"], "DATA": NOISE}).write("rows.fits")
    assert json.loads(yplus("inspect", "rows.fits", "--json"))["sources"] == {
        "W3": 2,
        "W43": 1,
        "W51": 1,
    }
    assert "data.source=NAME" in yplus("inspect", "rows.fits")


@pytest.mark.parametrize("shape", ["circle(30,0,1e999)", "polygon(30,0,30.1,0,210,5)"])
def test_an_impossible_shape_is_refused(shape):
    cube = yp.read(write_cube("cube.fits", CUBE))
    with pytest.raises(yp.YPlusError, match=r"a\.reg"):
        read_regions(typed(f"galactic\n{shape}\n", "a.reg"), cube, [])


RULE = "-" * 80
SAMPLES = [
    "# Rest frequency: 1,420.4 MHz\nvelocity (km/s),T,flag\n"
    + "".join(f"{5 * n},0.{n**3 % 7},0\n" for n in range(20)),
    'name;RA;Dec;z;aperture\n"a\nb";18:47:36;-01:56:30;0,0001;30\n',
    "Name GLong GLat Radius\nA 30.75 0.0 60\n",
    'galactic\ncircle(30.75,0,60")\npolygon(30.7,0,30.8,0,30.8,0.1)\n-box(30.75,0,0.1,0.1,20)\n',
    "#CRTFv0\ncircle[[30.75deg, 0deg], 60arcsec] coord=GALACTIC\n",
    f"Title: A\nByte-by-byte Description of file: a\n{RULE}\n"
    " Bytes Format Units Label Explanations\n"
    f"{RULE}\n 1- 2 I2 deg GLON l\n 4- 5 I2 deg GLAT b\n 7- 8 I2 km/s VLSR v\n{RULE}\n30 00 15\n",
]
PIECES = [
    "",
    '"',
    "\n",
    "\t",
    ",",
    ";",
    "#",
    "-",
    " ",
    "(",
    "nan",
    "inf",
    "1e999",
    "999",
    ".",
    "Total",
]


@pytest.mark.parametrize("text", SAMPLES, ids=range(len(SAMPLES)))
@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 4, 999]), st.sampled_from(PIECES)),
        min_size=1,
        max_size=3,
    )
)
def test_the_parsers_raise_only_our_error(text, edits):
    for place, length, piece in edits:
        place %= len(text) + 1
        text = text[:place] + piece + text[place + length :]
    path = typed(text, "damaged.txt")
    cube = yp.read("cube.fits" if Path("cube.fits").exists() else write_cube("cube.fits", CUBE))
    for reader in (
        lambda: yp.read(path),
        lambda: read_regions(path, cube, []),
        lambda: sources_in(read_table(path), cube, CatalogSettings(name="sources")),
    ):
        with suppress(yp.YPlusError), warnings.catch_warnings(action="ignore"):
            assert reader() is not None
