"""Standards of rest, velocity conventions, beams, weights, and what other packages export."""

import gzip

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import LSRK, SkyCoord
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from tests.helpers import C_KMS, VELOCITY, gauss, rrl, toy, write_cube
from yplus_study.reporting.words import describe_flags

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")

H109, H110 = (1e6 * yp.Transition(n).frequency_mhz for n in (109, 110))
FREQUENCY = H109 * (1 - VELOCITY / C_KMS)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def observed(centre=50, shape=(), rms=0.003):
    return rrl(1, centre) + rms * np.random.default_rng(0).standard_normal((*shape, len(VELOCITY)))


def assert_right(data, centre=50):
    found = yp.measure(data).summary()
    assert found["y_plus"] == pytest.approx(0.08, abs=0.003)
    assert found["velocity_kms"] == pytest.approx(centre, abs=0.15)
    assert found["n_components"] == 1
    return found


def text(header, *columns):
    np.savetxt("a.txt", np.column_stack(columns), header="\n".join(header), comments="")
    return "a.txt"


def sdfits(rows, **columns):
    axis = {"CRVAL1": FREQUENCY[0], "CDELT1": FREQUENCY[1] - FREQUENCY[0], "CRPIX1": 1.0}
    values = {"CTYPE1": "FREQ", "RESTFREQ": H109, "SPECSYS": "LSRK"} | axis | columns
    table = Table({key: np.broadcast_to(own, len(rows)) for key, own in values.items()})
    table["DATA"] = rows
    hdu = fits.table_to_hdu(table)
    hdu.writeto("rows.fits")
    return "rows.fits"


def barycentric_less_lsrk():
    """From astropy, for gas at rest in the LSRK in the direction of the test cubes."""
    place = SkyCoord(30.75, 0, unit="deg", frame="galactic").icrs
    still = {"pm_ra_cosdec": 0 * units.mas / units.yr, "pm_dec": 0 * units.mas / units.yr}
    gas = LSRK(place.ra, place.dec, 1 * units.kpc, radial_velocity=0 * units.km / units.s, **still)
    return SkyCoord(gas).icrs.radial_velocity.to_value("km/s")


def test_cubes_in_two_frames_are_converted_and_the_stack_says_its_frame():
    shift = barycentric_less_lsrk()
    write_cube("a.fits", observed(50, (3, 3)), RESTFRQ=H109)
    write_cube("b.fits", observed(50 + shift, (3, 3)), RESTFRQ=H110, SPECSYS="BARYCENT")
    found = assert_right(["b.fits", "a.fits"])
    assert found["hydrogen"]["fwhm_kms"] == pytest.approx(28, abs=0.2)
    assert yp.stack_transitions(["b.fits", "a.fits"]).header["SPECSYS"] == "LSRK"


def test_frames_that_cannot_be_converted_are_not_stacked():
    write_cube("a.fits", observed(50, (3, 3)), RESTFRQ=H109)
    write_cube("b.fits", observed(70, (3, 3)), RESTFRQ=H110, SPECSYS="TOPOCENT")
    with pytest.raises(yp.YPlusError, match="LSRK and TOPOCENT"):
        yp.measure(["a.fits", "b.fits"])
    rows = sdfits(observed(shape=(2,)), SPECSYS=["LSRK", "BARYCENT"])
    with pytest.raises(yp.YPlusError, match="LSRK and BARYCENT"):
        yp.stack_transitions(rows)


def test_radio_and_optical_cubes_of_a_galaxy_agree():
    z = 0.01
    for name, kind, rest, power in (("a", "VRAD", H109, -1), ("b", "VOPT", H110, 1)):
        stretch = (1 + z) ** power
        axis = {"CRVAL3": 1e3 * (C_KMS * power * (stretch - 1) - 300 * stretch)}
        axis |= {"CDELT3": 500 * stretch, "CTYPE3": kind, "RESTFRQ": rest}
        write_cube(f"{name}.fits", observed(0, (3, 3)), **axis)
    assert_right(["a.fits", "b.fits"], C_KMS * z / (1 + z))


def test_a_stack_states_its_convention_and_its_beam():
    beam = {"BMAJ": 0.06, "BMIN": 0.03, "BPA": 25.0}
    for name, rest in (("a.fits", H109), ("b.fits", H110)):
        write_cube(name, observed(50, (3, 3)), RESTFRQ=rest, CTYPE3="VOPT", **beam)
    header = yp.stack_transitions(["a.fits", "b.fits"]).header
    assert header["CTYPE3"] == "VOPT"
    assert {key: header[key] for key in beam} == pytest.approx(beam)


def test_each_row_of_sdfits_has_its_own_frame():
    rows = np.array([observed(50), observed(20)])
    path = sdfits(rows, SPECSYS=["LSRK", "TOPOCENT"], VELDEF="RADI-LSR", VFRAME=-3e4)
    assert list(yp.measure(path).catalog["centre"]) == pytest.approx([50, 50], abs=0.1)


def test_the_unit_of_the_data_is_found_in_any_column():
    with pytest.raises(yp.YPlusError, match="counts"):
        yp.read(sdfits([observed()], TUNIT7="Counts"))


@pytest.mark.parametrize("is_padded", [True, False])
def test_rows_may_differ_in_length(is_padded):
    lengths, rows = (1201, 1000), np.empty(2, dtype=object)
    rows[:] = [observed()[:n].astype("f4") for n in lengths]
    if is_padded:
        rows = np.array([np.pad(row, (0, 1201 - len(row)), constant_values=9) for row in rows])
    spectra = yp.read(sdfits(rows, TDIM7=[f"({n},1,1,1)" for n in lengths]))
    assert np.isfinite(spectra.read(np.arange(2))).sum(axis=1).tolist() == [1201, 1000]
    assert_right(spectra)


def test_gbtidl_text():
    header = ["Scan:  7  W43 2017-09-04 +03 39 51.0", "   RADIO   Ta", "   GHz-LSR   YY"]
    spectra = yp.read(text(header, FREQUENCY / 1e9, observed()), rest_frequency=H109)
    assert (assert_right(spectra)["unit"], spectra.header.velocity_frame) == ("Ta", "LSRK")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (
            ["# Channel number_of_unmasked_pixels frequency_(MHz) Velocity_(km/s) Flux_(Jy)"],
            (np.arange(1201), np.full(1201, 900), FREQUENCY / 1e6, VELOCITY, observed()),
        ),
        (
            ["#  chan  vrad  f_sum  n_pix", "#  -  m/s  Jy  -", "#"],
            (np.arange(1201), 1e3 * VELOCITY, observed(), np.full(1201, 200)),
        ),
        (["pix velocity[km/s] flux"], (np.arange(1201), VELOCITY, observed())),
        (["velocity[km/s] flux"], (VELOCITY / (1 - VELOCITY / C_KMS), observed())),
    ],
)
def test_exported_tables_plain_and_gzipped(header, columns, tmp_path):
    plain = assert_right(text(header, *columns))
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress((tmp_path / "a.txt").read_bytes()))
    assert yp.measure("a.txt.gz").y_plus == plain["y_plus"]
    (tmp_path / "cut.gz").write_bytes((tmp_path / "a.txt.gz").read_bytes()[:2000])
    with pytest.raises(yp.YPlusError, match="truncated"):
        yp.read("cut.gz")


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits"])
def test_a_topocentric_spectrum_from_dysh(name):
    meta = {"CTYPE1": "FREQ-OBS", "VELDEF": "RADI-LSR", "VFRAME": -3e4, "RESTFREQ": H109}
    columns = {"spectral_axis": FREQUENCY * units.Hz, "flux": observed(20) * units.K}
    blank = {"uncertainty": 0 * VELOCITY, "weight": 0 * VELOCITY + 1, "mask": VELOCITY > 1e3}
    Table(columns | blank, meta=meta).write(name)
    assert_right(name)


def test_a_weight_of_zero_is_a_flag():
    bad = np.abs(VELOCITY + 72) < 5
    values = observed() + 0.03 * gauss(VELOCITY, 1, -72, 6) * bad
    assert_right(text(["velocity[km/s] flux weight"], VELOCITY, values, 1.0 - bad))
    with fits.open(write_cube("a.fits", np.tile(values, (2, 2, 1)))) as hdus:
        weight = fits.ImageHDU(np.ones_like(hdus[0].data) * ~bad[:, None, None], name="WEIGHT")
        fits.HDUList([hdus[0], weight]).writeto("b.fits")
    assert assert_right("b.fits")["n_samples"]["blank"] == 4 * bad.sum()


def test_the_error_follows_a_column_of_errors_that_the_data_bear_out():
    def error(rms, column):
        path = text(["velocity[km/s] flux flux_err"], VELOCITY, observed(rms=rms), column)
        return yp.measure(path).y_plus_err

    even, uneven = 0.003 + 0 * VELOCITY, 0.003 * (1 + gauss(VELOCITY, 0.6, -72, 60))
    assert error(uneven, uneven) == pytest.approx(1.5 * error(even, even), rel=0.1)
    assert error(even, np.hypot(even, 0.1 * rrl(1, 50))) == pytest.approx(error(even, even))


@pytest.mark.parametrize(
    "lines",
    [
        "galactic\ncircle(30.75,0,3.1i)",
        "galactic;circle(30.75,0,3.1p) # text={a;b}",
        'image\ncircle(6,6,93")',
        'galactic\ncircle(6i,6i,93")',
        "galactic\ncircle 30.75 0 1.55' # color=red\npoint(30.75,0)\n# text(30.75,0) text={a}",
    ],
)
def test_ds9_sizes_and_positions_in_any_unit(lines, tmp_path):
    write_cube("a.fits", toy((11, 11)).cube)
    (tmp_path / "a.reg").write_text(lines)
    y, x = np.indices((11, 11))
    assert len(yp.read("a.fits", region="a.reg")) == np.sum(np.hypot(x - 5, y - 5) < 3.1)


@pytest.mark.parametrize("line", ["-circle(30.75,0)", "-cirlce(30.75,0,1')", "-circle(6i,0,1')"])
def test_no_line_of_a_ds9_file_is_dropped(line, tmp_path):
    write_cube("a.fits", toy((11, 11)).cube)
    (tmp_path / "a.reg").write_text(f"galactic\ncircle(30.75,0,2')\n{line}\n")
    with pytest.raises(yp.YPlusError, match="Mend or remove it") as refusal:
        yp.read("a.fits", region="a.reg")
    assert line in str(refusal.value)


def test_a_share_of_nearly_all_is_a_plain_number():
    counts = {"total": 10_000, "blank": 9_996, "excluded": 0, "zeros": 0, "spikes": 0}
    assert describe_flags(counts).startswith("99.9 %")
