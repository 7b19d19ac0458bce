"""One synthetic field in every dialect."""

import gzip
import re

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from benchmarks.stages import measure
from tests.helpers import C_KMS, VELOCITY, codes, cube_header, fits_header, toy, write_cube
from yplus_study import YPlusError

CUBE = toy().cube
DATA = np.moveaxis(CUBE, -1, 0)
HEADER = cube_header(CUBE.shape)
REST = 5.76e9
PIXEL = 1 / 120


def frequency(unit, hz, **more):
    axis = {"CRVAL3": REST * (1 + 300 / C_KMS) / hz, "CDELT3": -0.5 * REST / C_KMS / hz}
    return {"CTYPE3": "FREQ", "CUNIT3": unit, "RESTFRQ": REST} | axis | more


def kms(unit):
    return {"CUNIT3": unit, "CRVAL3": -300.0, "CDELT3": 0.5}


def renumbered(order):
    """The header with old axis ``order[i]`` as axis i + 1."""
    new = {str(old): str(i) for i, old in enumerate(order, 1)}
    return {re.sub(r"\d$", lambda m: new[m[0]], key): value for key, value in HEADER.items()}


def stokes(axis, first=1):
    return {f"CTYPE{axis}": "STOKES", f"CRVAL{axis}": first, f"CDELT{axis}": 1, f"CRPIX{axis}": 1}


NO_CDELT = dict.fromkeys(["CDELT1", "CDELT2", "CDELT3"])
KEYWORDS = {
    **{
        name: {"CTYPE3": name}
        for name in ["VOPT", "VELO", "VELO-LSR", "VELO-LSRK", "VELO-HEL", "VELOCITY"]
    },
    **{unit: {"CUNIT3": unit} for unit in ["M/S", "m s-1", None]},
    **{unit: kms(unit) for unit in ["km/s", "KM/S", "km s-1", "km.s**-1"]},
    **{unit: frequency(unit, hz) for unit, hz in [("HZ", 1), ("MHz", 1e6), ("GHz", 1e9)]},
    **{key: frequency("Hz", 1, RESTFRQ=None, **{key: REST}) for key in ["RESTFREQ", "FREQ0"]},
    **{unit: {"BUNIT": unit} for unit in ["K (Tb)", "K(Tmb)", "mK", "JY/BEAM", "beam-1 Jy"]},
    "frequency without a unit": frequency(None, 1),
    "FREQ-LSR": frequency("Hz", 1, CTYPE3="FREQ-LSR"),
    "DEGREE": {"CUNIT1": "DEGREE", "CUNIT2": "DEGREE"},
    "CD": NO_CDELT | {"CD1_1": -PIXEL, "CD2_2": PIXEL, "CD3_3": 500.0},
    "PC": {
        "CDELT1": 1.0,
        "CDELT2": 1.0,
        "CDELT3": 1.0,
        "PC1_1": -PIXEL,
        "PC2_2": PIXEL,
        "PC3_3": 500.0,
    },
    "PC03_03": {"CDELT3": 250.0, "PC01_01": 1.0, "PC03_03": 2.0},
    "PC003003": {"CDELT3": 250.0, "PC003003": 2.0},
    "four WCS axes": {"WCSAXES": 4} | stokes(4),
    "no unit or beam": {"BUNIT": None, "BMAJ": None, "BMIN": None},
    "BMAJ = -1": {"BMAJ": -1.0, "BMIN": -1.0},
}
LAYOUTS = {
    "descending": (DATA[::-1], HEADER | {"CRVAL3": 300e3, "CDELT3": -500.0}),
    "spectral first": (CUBE, renumbered([3, 1, 2])),
    "spectral second": (DATA.transpose(1, 0, 2), renumbered([1, 3, 2])),
    "Stokes fourth": (DATA[None], HEADER | stokes(4)),
    "blank fourth": (DATA[None], HEADER),
    "Stokes third": (DATA[:, None], renumbered([1, 2, 4, 3]) | stokes(3)),
    "four Stokes": (np.stack([0 * DATA, DATA, -DATA, -DATA]), HEADER | stokes(4, 0)),
    "float64": (DATA.astype(float), HEADER),
    **{str(name): (DATA, HEADER | keywords) for name, keywords in KEYWORDS.items()},
}


@pytest.fixture(scope="module")
def truth():
    return measure(toy().spectra).y_plus


def assert_same(field, truth, rel=1e-5):
    assert field.spectra.velocity_range_kms == pytest.approx((-300, 300), abs=1e-6)
    assert measure(field.spectra).y_plus == pytest.approx(truth, rel=rel)
    corner = field.observation.positions[0]
    assert (corner.l.deg, corner.b.deg) == pytest.approx((30.75 + 3.5 * PIXEL, -2.5 * PIXEL))


@pytest.mark.parametrize("name", LAYOUTS)
def test_dialect(tmp_path, read, truth, name):
    data, keywords = LAYOUTS[name]
    fits.PrimaryHDU(data, fits_header(keywords)).writeto(
        tmp_path / "a.fits", output_verify="ignore"
    )
    field = read(tmp_path / "a.fits")
    assert_same(field, truth)
    assert field.spectra.unit == (keywords["BUNIT"] or "")
    assert np.array_equal(field.spectra.data, CUBE.reshape(48, -1))


@pytest.mark.parametrize(
    "storage", ["gzip", "extension", "tiles", "integers", "integer tiles", "beam table"]
)
def test_storage(tmp_path, read, truth, storage):
    path, header = tmp_path / "données (1).fits", fits_header(HEADER)
    if storage == "gzip":
        path.write_bytes(gzip.compress(write_cube(tmp_path / "a.fits", CUBE).read_bytes()))
    elif storage == "beam table":
        del header["BMAJ"]
        columns = [
            fits.Column(name, "E", "arcsec", array=np.full(1201, 144)) for name in ("BMAJ", "BMIN")
        ]
        beams = fits.BinTableHDU.from_columns(columns, name="BEAMS")
        fits.HDUList([fits.PrimaryHDU(DATA, header), beams]).writeto(path)
    else:
        data = DATA
        if "integer" in storage:
            data = np.round((DATA - 0.5) / 2e-5).astype("i2")
            data[0] = -32768
        hdu = (fits.CompImageHDU if "tiles" in storage else fits.ImageHDU)(data, header)
        if "integer" in storage:
            hdu.header.update(BSCALE=2e-5, BZERO=0.5, BLANK=-32768)
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)
    field = read(path)
    assert_same(field, truth, rel=1e-3)
    assert field.observation.header.beam_arcsec == pytest.approx(144)
    assert np.isnan(field.spectra.data[:, 0]).all() == ("integer" in storage)


def test_blanks_constants_and_continuum(tmp_path, read, truth):
    rng = np.random.default_rng(0)
    cube = CUBE + rng.uniform(0, 40, (6, 8, 1)) + rng.uniform(-0.003, 0.003, (6, 8, 1)) * VELOCITY
    assert measure(read(write_cube(tmp_path / "a.fits", cube)).spectra).y_plus == pytest.approx(
        truth, rel=1e-3
    )
    cube[rng.random(cube.shape) < 0.02] = np.nan
    cube[..., -30:], cube[3, 3, 700] = np.nan, np.inf
    cube[0, 0], cube[0, 1], cube[0, 2] = np.nan, 0, 3
    result = measure(read(write_cube(tmp_path / "b.fits", cube)).spectra)
    assert result.y_plus == pytest.approx(truth, abs=result.y_plus_err)
    assert result.summary()["n_left_out"]["no_data"] == 3


@pytest.mark.parametrize(
    ("keywords", "message", "remedy"),
    [
        (kms(None), "data.spectral_unit", {"spectral_unit": "km/s"}),
        ({"CUNIT3": "km/s"}, "data.spectral_unit", {"spectral_unit": "m/s"}),
        (frequency(None, 1e6), "data.spectral_unit", {"spectral_unit": "MHz"}),
        (frequency("Hz", 1, RESTFRQ=None), "data.rest_frequency", {"rest_frequency": "5.76 GHz"}),
        (frequency("Hz", 1, RESTFRQ=5760.0), "data.rest_frequency", {"rest_frequency": "5.76e9"}),
        ({"CTYPE3": None}, "data.header.CTYPE3", {"header": {"CTYPE3": "VRAD"}}),
        ({"CDELT3": None}, "data.header.CDELT3", {"header": {"cdelt3": 500}}),
        ({"CRVAL3": "oops"}, "data.header.CRVAL3", {"header": {"CRVAL3": -3e5}}),
    ],
)
def test_message_names_a_setting_that_works(tmp_path, read, truth, keywords, message, remedy):
    path = write_cube(tmp_path / "a.fits", CUBE, **keywords)
    with pytest.raises(YPlusError, match=rf"a\.fits.*{message}"):
        read(path)
    assert_same(read(path, **remedy), truth)


def test_files_that_are_no_cube(tmp_path, read):
    whole = write_cube(tmp_path / "whole.fits", CUBE).read_bytes()
    huge = whole
    for axis, length in [(1, 8), (2, 6)]:
        huge = huge.replace(b"NAXIS%d  = %20d" % (axis, length), b"NAXIS%d  = %20d" % (axis, 60000))
    fits.PrimaryHDU(DATA[0], fits_header(HEADER)).writeto(tmp_path / "image.fits")
    fits.PrimaryHDU(np.stack([DATA, DATA]), fits_header(HEADER | stokes(4, 2))).writeto(
        tmp_path / "qu.fits"
    )
    cases = [
        (whole[:20000], "truncated"),
        (gzip.compress(whole)[:20000], "truncated"),
        (huge, "claims 17,294,400,000,000 bytes"),
        (gzip.compress(huge), "truncated"),
        (b"<html>404</html>", "not a FITS file"),
        (b"", "empty"),
        ((tmp_path / "image.fits").read_bytes(), "2-D image"),
        ((tmp_path / "qu.fits").read_bytes(), "no Stokes I"),
    ]
    for content, message in cases:
        (tmp_path / "bad.fits").write_bytes(content)
        with pytest.raises(YPlusError, match=rf"bad\.fits.*{message}"):
            read(tmp_path / "bad.fits")


@pytest.mark.parametrize(
    "extra", [{"CROTA2": 25.0}, {"PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8}]
)
def test_rotated_sky_matches_astropy(tmp_path, read, extra):
    keywords = cube_header(CUBE.shape, 281.9, -41.9, frame=("RA---SIN", "DEC--SIN")) | extra
    field = read(write_cube(tmp_path / "a.fits", CUBE, **keywords))
    expected = WCS(fits_header(keywords), fix=False).celestial.pixel_to_world(
        field.spectra.x, field.spectra.y
    )
    assert field.observation.positions.separation(expected).arcsec.max() < 1e-6


def test_tiles_make_one_cube(tmp_path, read, truth):
    write_cube(tmp_path / "tile_a.fits", CUBE[:, 3:], CRPIX1=1.5)
    write_cube(tmp_path / "tile_b.fits", 1000 * CUBE[:, :3], CRPIX1=4.5, BUNIT="mK")
    field = read(tmp_path / "tile_*.fits")
    assert field.observation.header.grid_shape == (6, 8)
    assert field.spectra.data == pytest.approx(CUBE[field.spectra.y, field.spectra.x], abs=1e-6)
    assert measure(field.spectra).y_plus == pytest.approx(truth, rel=1e-4)
    write_cube(tmp_path / "tile_c.fits", CUBE, BUNIT="Jy/beam")
    with pytest.raises(YPlusError, match=r"data\.unit"):
        read(tmp_path / "tile_*.fits")


def test_assumptions_show_once_and_are_kept(yplus, tmp_path):
    write_cube(tmp_path / "a.fits", CUBE[:3], CUNIT3=None)
    write_cube(tmp_path / "b.fits", CUBE[3:], CUNIT3=None, CRPIX2=-1.0)
    result = yplus.result("data.path=[a.fits,b.fits]")
    assert codes(result).count("spectral_unit_assumed") == 1
    assert yplus.err.count("m/s was assumed") == 1
