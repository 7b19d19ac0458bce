"""Synthetic maps, lists and further cubes are believed, and brought onto the data."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import ICRS, SkyCoord, SpectralCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import yplus_study as yp
from tests.helpers import VELOCITY, codes, cube_header, fits_header, strict_json, toy, write_cube
from yplus_study.api.tracers import tracer_from
from yplus_study.core.names import in_ascii
from yplus_study.core.spectra import Description
from yplus_study.core.transitions import C_KMS
from yplus_study.io.catalogs.sources import sources_in
from yplus_study.io.description import bring_onto
from yplus_study.io.formats.tables import read_table
from yplus_study.io.sky.field import select_field, with_continuum
from yplus_study.io.spectra.read import read_observation
from yplus_study.settings.groups import CatalogSettings, DataSettings, FieldSettings

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

SHAPE, REST_HZ = (4, 5), 5008.9223e6
ONES = np.ones((*SHAPE, len(VELOCITY)), dtype=np.float32)
SKY = {key: value for key, value in cube_header(SHAPE).items() if key[-1] in "12"}
#: A band from 3,000 to 9,000 km/s or more, in which the conventions are far apart.
FAR = {"CRVAL3": 3e6, "CDELT3": 6e6 / 1000, "RESTFRQ": REST_HZ}
RADIO_KMS = np.linspace(4000, 8000, 20)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def observe(**keywords):
    return read_observation(DataSettings(path=[str(write_cube("cube.fits", ONES, **keywords))]))


def field(**keywords):
    return select_field(observe(**keywords), FieldSettings())


def write_map(values, name="map.fits", **keywords):
    fits.writeto(name, np.resize(values, SHAPE).astype(float), fits_header(SKY | keywords))
    return name


def as_hz(velocity_kms, convention=u.doppler_radio):
    return (velocity_kms * u.km / u.s).to(u.Hz, convention(REST_HZ * u.Hz))


def as_kms(frequency, convention):
    return frequency.to_value(u.km / u.s, convention(REST_HZ * u.Hz))


OPTICAL_KMS = as_kms(as_hz(RADIO_KMS), u.doppler_optical)


@pytest.mark.parametrize("ctype", ["FELO-HEL", "VOPT-F2W", "VELO-F2V"])
@pytest.mark.parametrize("step_ms", [6000.0, -6000.0, 100.0])
def test_axes_that_are_even_in_frequency(ctype, step_ms):
    convention = u.doppler_relativistic if ctype == "VELO-F2V" else u.doppler_optical
    spectra = observe(CTYPE3=ctype, CRVAL3=8e6, CDELT3=step_ms, CRPIX3=300.0)
    step_hz = as_hz(8000 + step_ms / 2e3, convention) - as_hz(8000 - step_ms / 2e3, convention)
    frequency = as_hz(8000, convention) + step_hz * (np.arange(spectra.n_channels) - 299)
    assert (spectra.convention == "radio") == (abs(step_ms) > 100)
    held = u.doppler_radio if spectra.convention == "radio" else convention
    found = spectra.velocities_kms(np.array([0]))[0]
    np.testing.assert_allclose(found, np.sort(as_kms(frequency, held)), atol=0.02)


@pytest.mark.parametrize("velref", [*range(1, 8), 257, 258])
def test_velref_means_what_it_does_to_wcslib(velref):
    observation = observe(CTYPE3="VELO-LSR", SPECSYS=None, VELREF=velref, NAXIS=3)
    wcs = WCS(naxis=1)
    wcs.wcs.ctype, wcs.wcs.velref = ["VELO-LSR"], velref
    wcs.wcs.spcfix()
    assert observation.convention == {"VRAD": "radio", "VOPT": "optical"}[wcs.wcs.ctype[0]]
    Path("cube.fits").unlink()
    assert observe(SPECSYS=None, VELREF=velref).header.velocity_frame == wcs.wcs.specsys


@pytest.mark.parametrize(("suffix", "frame"), [("GAL", "GALACTOC"), ("CMB", "CMBDIPOL")])
def test_frames_of_veldef(suffix, frame):
    assert observe(SPECSYS=None, VELDEF=f"RADI-{suffix}").header.velocity_frame == frame


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("frame", "name"), [("LSRK", "lsrk"), ("LSRD", "lsrd")])
def test_a_change_of_frame_agrees_with_astropy(frame, name):
    place, still = SkyCoord([280], [20], unit="deg"), {"radial_velocity": 0 * u.km / u.s}
    still |= dict.fromkeys(["pm_ra_cosdec", "pm_dec"], 0 * u.mas / u.yr)
    target = ICRS(place.ra[0], place.dec[0], distance=1 * u.kpc, **still)
    observer = ICRS(0 * u.deg, 0 * u.deg, distance=1 * u.m, **still)
    moved = SpectralCoord(REST_HZ * u.Hz, observer=observer, target=target)
    moved = moved.with_observer_stationary_relative_to(name).quantity
    given = Description("a", frame="BARYCENT", unit="m/s")
    found = bring_onto(np.zeros(1), "velocity", given, Description("b", frame=frame), [], place)
    assert found[0] == pytest.approx(as_kms(moved, u.doppler_radio), abs=0.02)
    with pytest.raises(yp.YPlusError, match="TOPOCENT"):
        bring_onto(np.zeros(1), "velocity", given, Description("b", frame="TOPOCENT"), [], place)


def test_excluded_frequencies_follow_the_convention():
    path = write_cube("cube.fits", ONES, CTYPE3="VOPT", **FAR)
    band = as_hz(np.array([8100, 8040]), u.doppler_optical).to_value("MHz").tolist()
    spectra = yp.read(path, exclude_mhz=[band])
    blank = spectra.velocities_kms(np.array([0]))[np.isnan(spectra.read(np.array([0])))]
    assert (blank.min(), blank.max()) == pytest.approx((8040, 8100))


def test_positions_beyond_180_degrees_from_the_reference():
    positions = observe(CRVAL1=0.0, CRPIX1=1 + 207 * 120).positions
    np.testing.assert_allclose(positions.l.deg[:5], 207 - np.arange(5) / 120)


def kelvin_per_jy(arcsec, frequency=REST_HZ * u.Hz):
    area = np.pi / 4 / np.log(2) * (arcsec * u.arcsec) ** 2
    return (1 * u.Jy).to_value("K", u.brightness_temperature(frequency, area))


def test_beams_in_keywords_in_the_history_and_lost():
    arcsec = np.linspace(20, 24, 200)
    listed = {f"{key}{n}": x / 3600 for key in ("BMAJ", "BMIN") for n, x in enumerate(arcsec, 1)}
    in_jy = {"BUNIT": "Jy/beam", "RESTFRQ": REST_HZ}
    spectra = yp.read(write_cube("a.fits", ONES[..., :200], **in_jy, **listed))
    expected = kelvin_per_jy(arcsec, as_hz(VELOCITY[:200]))
    np.testing.assert_allclose(spectra.read(np.array([0]))[0], expected, rtol=1e-4)
    history = "AIPS   CLEAN BMAJ=  1.0000E-02 BMIN=  2.5000E-03 BPA=  30.00"
    observation = observe(BMAJ=None, BMIN=None, HISTORY=history, **in_jy)
    assert (observation.header.beam_arcsec, *observation.header.beam_shape) == pytest.approx(
        (18, 4, 30)
    )
    Path("cube.fits").unlink()
    with pytest.raises(yp.YPlusError, match="table of beams is missing"):
        observe(CASAMBM=True, **in_jy)


def test_tiles_in_jy_per_beam_take_the_widest_beam():
    paths = [
        write_cube(f"{size}.fits", ONES * size**2, BUNIT="Jy/beam", BMAJ=size / 60, BMIN=size / 60)
        for size in (2, 3)
    ]
    np.testing.assert_allclose((spectra := yp.read(paths)).read(np.arange(40)), 9, rtol=1e-6)
    assert "smoothed" in codes(spectra.header)
    assert yp.read(paths, keep_jy_per_beam=True).read(np.array([0]))[0, 0] == 4


@pytest.mark.parametrize(
    ("keywords", "expected", "code"),
    [
        ({"BUNIT": "mJy/beam", "BMAJ": 0.02, "BMIN": 0.02}, 4e-3, "smoothed"),
        ({"BUNIT": "K"}, 1 / kelvin_per_jy(144), "unit_converted"),
        (
            {"BUNIT": "Jy/beam", "CTYPE3": "FREQ", "CRVAL3": REST_HZ / 2},
            2**-0.1,
            "continuum_scaled",
        ),
    ],
)
def test_a_continuum_takes_the_unit_the_beam_and_the_frequency_of_the_line(
    keywords, expected, code
):
    found = with_continuum(field(BUNIT="Jy/beam", RESTFRQ=REST_HZ), write_map(1, **keywords), None)
    np.testing.assert_allclose(found.spectra.continuum, expected, rtol=1e-4)
    assert codes(found) == [code]


def test_a_continuum_value_is_in_the_unit_of_the_file_and_zeros_are_blanks():
    listed = {f"BMAJ{n}": 0.04 for n in range(1, len(VELOCITY) + 1)}
    cube = field(BUNIT="Jy/beam", RESTFRQ=REST_HZ, **listed)
    found = with_continuum(cube, None, 2.0).spectra.continuum
    np.testing.assert_allclose(found, 2 * kelvin_per_jy(144), rtol=1e-4)
    padded = with_continuum(cube, write_map([0, 1, 1, 1, 1], BUNIT="K"), None)
    np.testing.assert_array_equal(padded.spectra.continuum[:3], [np.nan, 1, 1])
    assert "map_filled" in codes(padded)


@pytest.mark.parametrize(
    ("values", "keywords"),
    [
        (RADIO_KMS, {"BUNIT": "km/s"}),
        (OPTICAL_KMS, {"BUNIT": "km/s", "CTYPE3": "VOPT"}),
        (1e3 * OPTICAL_KMS, {"BUNIT": "m/s", "CTYPE4": "FREQ", "VELREF": 1}),
        (as_hz(RADIO_KMS).value / 4e6, {"BUNIT": "MHz", "RESTFRQ": REST_HZ / 4}),
    ],
)
def test_a_map_of_velocities_is_read_as_its_header_says(values, keywords):
    tracer, _ = tracer_from(write_map(values, **keywords), "", field(**FAR), yp.Recipe(), None)
    # A frequency in single precision holds a velocity to 0.02 km/s.
    np.testing.assert_allclose(tracer.centre_kms, RADIO_KMS, atol=0.02)


def test_a_silent_map_has_the_convention_of_the_file_and_not_of_the_converted_axis():
    cube = field(CTYPE3="FELO-LSR", **FAR)
    tracer, _ = tracer_from(write_map(OPTICAL_KMS, BUNIT="km/s"), "", cube, yp.Recipe(), None)
    np.testing.assert_allclose(tracer.centre_kms, RADIO_KMS, atol=0.01)


@pytest.mark.parametrize("filler", [0, 3000, 9000])
def test_the_filler_of_a_map_of_velocities_is_a_blank(filler):
    values = np.r_[np.nan, np.full(7, filler), RADIO_KMS[8:]]
    tracer, _ = tracer_from(write_map(values, BUNIT="km/s"), "", field(**FAR), yp.Recipe(), None)
    assert np.isnan(tracer.centre_kms).tolist() == [True] * 8 + [False] * 12
    assert codes(tracer) == ["map_filled"]


def listed_sources(observation, text=None, **columns):
    if text is None:
        place = observation.positions.galactic
        usual = {} if "ra" in columns else {"GLON": place.l.deg, "GLAT": place.b.deg}
        Table(usual | columns).write("list.ecsv")
    else:
        Path("list.ecsv").write_text(text, encoding="utf-8")
    return sources_in(read_table(Path("list.ecsv")), observation, CatalogSettings(name="sources"))


@pytest.mark.parametrize(
    ("used", "columns"),
    [
        ("VLSR", {"V": np.full(20, 5000.0), "VLSR": RADIO_KMS}),
        ("z", {"V": np.full(20, 15) * u.mag, "z": OPTICAL_KMS / C_KMS}),
        ("Velocity", {"Velocity": OPTICAL_KMS, "Redshift": (OPTICAL_KMS / C_KMS).round(5)}),
        ("cz", {"cz": OPTICAL_KMS, "z": np.arange(20.0)}),
        ("v_rad", {"z": np.arange(20) * u.pix, "v_rad": 1e3 * RADIO_KMS * u.m / u.s}),
        ("freq", {"freq": as_hz(RADIO_KMS)}),
    ],
)
def test_the_column_of_velocities_is_chosen_by_name_unit_and_band(used, columns):
    sources = listed_sources(observe(**FAR), **columns)
    np.testing.assert_allclose(sources.centre_kms, RADIO_KMS, atol=0.01)
    assert sources.notices[-1].values["columns"][-1] == used


def test_two_columns_that_would_do_stop_the_run():
    with pytest.raises(yp.YPlusError, match=r"'VLSR' and 'Vsys'.*catalog.columns"):
        listed_sources(observe(**FAR), VLSR=RADIO_KMS, Vsys=RADIO_KMS + 100)


LISTS = {
    "tabs": "Name\tRA\tDec\tvelocity\nNGC 1\t18 40 00.0\t-02 30 00\t\n"
    "NGC 2\t18 44 00.0\t+02 00 00\t5000\n",
    "totals": "Name;RA;Dec;velocity\nA;280,0;-2,5;\nB;281,0;2,0;5000,0\nTotal;561,0;-0,5;5000,0\n",
    "commas": "Name,RA,Dec,v\nNGC 1,18 40 00,-02 30 00,\nNGC 2,18 44 00,02 00 00,5000\n"
    ",,02 00 00,5000\n",
    "vizier": "#RESOURCE=yCat\n\n_RAJ2000\t_DEJ2000\tRAJ2000\tDEJ2000\tName\tV\tVLSR\n"
    'deg\tdeg\t"h:m:s"\t"d:m:s"\t \tmag\tkm/s\n---\t---\t---\t---\t---\t---\t---\n'
    "280.0\t-2.5\t18 40 00\t-02 30 00\tA 1\t14\t \n281.0\t2.0\t18 44 00\t+02 00 00\tB "
    "2\t15\t5000\n",
    "sofia": "# SoFiA source catalogue\n#\n#  1  2  3  4  5  6\n#  name  z  ra  dec  f_sum  v_rad\n"
    '#  -  pix  deg  deg  Jy*m/s  m/s\n\n "SoFiA J1"  0.1  280  -2.5  3  nan\n'
    ' "SoFiA J2"  9  281  2  3  5e6\n',
}


@pytest.mark.parametrize("layout", LISTS)
def test_lists_as_people_keep_them(layout):
    sources = listed_sources(observe(**FAR), LISTS[layout])
    known = np.isfinite(sources.positions.ra.deg)
    found = [sources.positions.ra.deg, sources.positions.dec.deg, sources.centre_kms]
    np.testing.assert_allclose(np.array(found)[:, known], [[280, 281], [-2.5, 2], [np.nan, 5000]])


def test_a_list_made_from_a_b1950_cube():
    cube = observe(CTYPE1="RA---SIN", CTYPE2="DEC--SIN", EPOCH=1950.0, **FAR)
    columns = {"ra": cube.positions.ra.deg, "dec": cube.positions.dec.deg, "v": RADIO_KMS}
    with pytest.raises(yp.YPlusError, match="gives no equinox"):
        listed_sources(cube, **columns)
    Path("list.ecsv").unlink()
    sources = listed_sources(cube, **columns, x=cube.x, y=cube.y)
    assert sources.positions.separation(cube.positions).arcsec.max() < 0.01


@pytest.mark.parametrize("kind", ["ascii.ipac", "votable", "ascii.basic", "sofia", "gbtidl"])
def test_exports_of_a_spectrum(kind):
    radio, flux = np.linspace(-3000, 3000, 2000), np.random.default_rng(0).normal(size=2000)
    if kind == "sofia":
        rows = zip(range(2000), 1e3 * radio, flux, np.full(2000, 9), strict=True)
        heading = "Spectrum\n\n  Channel    Velocity   Flux density   Pixels\n  -   m/s   Jy   -\n"
        np.savetxt("a.txt", [*rows], header=heading)
    elif kind == "gbtidl":
        heading = "Scan: 7 W43 2017-09-04\n  TRUE  Ta\n  km/s-LSR  YY"
        rows = np.column_stack([as_kms(as_hz(radio), u.doppler_relativistic), flux])
        np.savetxt("a.txt", rows, header=heading, comments="")
    else:
        Table({"spectral_axis": as_hz(radio), "flux": flux * u.K}).write("a.txt", format=kind)
    spectra = yp.read("a.txt", rest_frequency=REST_HZ)
    np.testing.assert_allclose(spectra.velocities_kms(np.array([0]))[0], radio, atol=0.01)
    np.testing.assert_allclose(spectra.read(np.arange(len(spectra))), [flux], atol=1e-6)


def test_a_votable_never_reads_another_file():
    stream = '<TABLE><DATA><FITS><STREAM href="other.fits"/></FITS></DATA></TABLE>'
    Path("a.xml").write_text(f"<VOTABLE><RESOURCE>{stream}</RESOURCE></VOTABLE>")
    with pytest.raises(yp.YPlusError, match="outside itself"):
        yp.read("a.xml")


@pytest.mark.parametrize("name", ["w43.ipac", "w43_lsrk.ecsv", "w43_topocentric.ecsv", "cropped"])
def test_dyshs_tables_are_corrected_once(real_data, name):
    path, rows = real_data / "dysh" / name, slice(None)
    topocentric = Table.read(real_data / "dysh" / "w43_topocentric.ecsv")
    if name == "cropped":
        path, rows = "cropped.ecsv", slice(1000, 6000)
        Table.read(real_data / "dysh" / "w43_lsrk.ecsv")[rows].write(path)
    # dysh's own frequencies in LSRK are the truth, and differ from VFRAME's by a few m/s.
    in_lsrk = Table.read(real_data / "dysh" / "w43_lsrk.ecsv")["spectral_axis"][rows]
    expected = C_KMS * (1 - in_lsrk.value / topocentric.meta["RESTFREQ"])
    observation = read_observation(DataSettings(path=[str(path)]))
    assert observation.header.velocity_frame == "LSRK"
    found = observation.velocities_kms(np.array([0]))[0]
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_mopra_has_its_unit(real_data):
    assert yp.read(real_data / "mopra_g327.sdfits").unit == "K"


@pytest.mark.parametrize("command", [(), ("map",), ("check",), ("survey",)])
def test_the_notices_of_every_input_reach_the_result(yplus, command):
    for name, rest_hz in ("a.fits", REST_HZ), ("b.fits", 4874.1570e6):
        write_cube(name, (field := toy(SHAPE)).cube, RESTFRQ=rest_hz, CUNIT3=None)
    write_cube("co.fits", field.cube, CUNIT3=None)
    write_map(1, "weights.fits", CTYPE1="GLON", CTYPE2="GLAT")
    inputs = "data.path=[a.fits,b.fits]", "catalog=tracer", "catalog.path=co.fits"
    weights = "weighting=map", "weighting.path=weights.fits"
    yplus(*command, *inputs, *weights, "tracking=none", "report.figures=false", "hydra.run.dir=out")
    found = strict_json("out/result.json")["notices"]
    said = [notice["message"] for notice in found if notice["code"] == "spectral_unit_assumed"]
    assert sorted("co.fits" in message for message in said) == [False, True]
    assert any(x["code"] == "keyword_assumed" and "weights.fits" in x["message"] for x in found)


def test_inspect_describes_any_input(yplus):
    write_map(1, BUNIT="km/s", CTYPE3="VOPT", SPECSYS="BARYCENT", BMAJ=0.01)
    Path("list.csv").write_text("RA,Dec,V,VLSR\n280,20,14,100\n281,20,15,200\n")
    write_cube("cube.fits", toy(SHAPE).cube)
    for name, words in (
        ("map.fits", ["Convention optical", "Frame BARYCENT", "Beam 36″", "Pixels 5 × 4"]),
        ("list.csv", ["Frame LSRK", "Positions RA and Dec", "Velocities VLSR"]),
        ("cube.fits", ["Convention radio", "Frame LSRK", "Unit K", "Beam 144″"]),
    ):
        shown = " ".join(yplus("inspect", name).split())
        assert all(text in shown for text in words), shown


def test_machine_readable_tables_follow_their_standard(yplus):
    assert in_ascii("α Ori, Café, Ωø 星") == "alpha Ori, Cafe, Omegao U+661F"
    write_cube("cube.fits", toy(SHAPE).cube)
    Path("a.reg").write_text("galactic\ncircle(30.75,0,0.01) # text={Café α}\n", encoding="utf-8")
    common = "data.path=cube.fits", "field.hii_regions=a.reg", "tracking=none"
    yplus("map", *common, "map.bins=rings", "map.centre=[30.75,0]", "hydra.run.dir=map")
    yplus("survey", *common, "hydra.run.dir=survey")
    paths = [*Path().glob("*/*.mrt")]
    assert len(paths) >= 3
    for path in paths:
        table = Table.read(path, format="ascii.mrt")
        assert {"y_plus", "e_y_plus"} <= {*table.colnames}
        assert all(x.description != x.name.replace("_", " ") for x in table.itercols())
    bins = Table.read("map/bins.mrt", format="ascii.mrt")
    assert (bins["low"].unit, bins["e_integral"].unit) == (u.arcmin, u.K * u.km / u.s)
    for name, kind in ("sightlines.mrt", "ascii.mrt"), ("sightlines.fits", "fits"):
        assert "Cafe alpha" in [*Table.read(f"survey/{name}", format=kind)["name"]]
