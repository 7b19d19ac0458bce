"""Flags, polarisations, beams and the rarer ways in which files describe their axes."""

import json
import warnings

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from tests.helpers import C_KMS, VELOCITY, cube_header, fits_header, toy, write_cube
from yplus_study.io.formats.units import intensity_factor

CUBE = toy((2, 3)).cube
ROWS = CUBE.reshape(6, -1)
REST_HZ = 5.0089223e9
BAD = np.arange(1201) % 400 == 7


def values_of(spectra):
    return spectra.read(np.arange(len(spectra)))


def hdu(data, **keywords):
    return fits.PrimaryHDU(data, fits_header(cube_header(CUBE.shape) | keywords))


def test_a_mask_extension_and_a_blank_value(tmp_path):
    planes = np.moveaxis(CUBE, -1, 0)
    flags = np.broadcast_to(BAD[:, None, None], planes.shape)
    mask = fits.ImageHDU(flags.astype(np.uint8), name="MASK")
    fits.HDUList([hdu(planes), mask]).writeto(tmp_path / "mask.fits")
    with warnings.catch_warnings(action="ignore"):
        write_cube(tmp_path / "blank.fits", np.where(BAD, -999, CUBE), BLANK=-999)
    for name in "mask.fits", "blank.fits":
        np.testing.assert_array_equal(
            values_of(yp.read(tmp_path / name)), np.where(BAD, np.nan, ROWS)
        )
    np.testing.assert_array_equal(values_of(yp.read(tmp_path / "mask.fits", mask="ignore")), ROWS)


def test_a_table_keeps_its_flags_and_leaves_out_what_is_no_spectrum(tmp_path):
    columns = {"velocity": VELOCITY, "tb": ROWS[0], "mask": BAD}
    columns |= dict.fromkeys(("model", "residual", "error", "weight"), ROWS[1])
    Table(columns).write(tmp_path / "a.csv")
    expected = np.where(BAD, np.nan, ROWS[:1])
    np.testing.assert_allclose(values_of(yp.read(tmp_path / "a.csv")), expected, rtol=1e-6)


def test_channels_are_excluded_by_number_and_by_frequency(tmp_path):
    axis = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "CRVAL3": 5.014e9, "CDELT3": -1e4, "RESTFRQ": REST_HZ}
    path = write_cube(tmp_path / "a.fits", CUBE, **axis)
    spectra = yp.read(path, exclude_channels=[3, [10, 11]], exclude_mhz=[[5013.489, 5013.501]])
    assert np.flatnonzero(np.isnan(values_of(spectra)[0])).tolist() == [3, 10, 11, 50, 51]


@pytest.mark.parametrize("first", [-1, -5])
def test_parallel_hands_are_averaged_and_stokes_v_is_refused(tmp_path, first):
    planes = np.moveaxis(np.array([1.2 * CUBE, 0.8 * CUBE, 9 + CUBE]), -1, 1)
    stokes = {"CTYPE4": "STOKES", "CRPIX4": 1, "CDELT4": -1}
    hdu(planes, CRVAL4=first, **stokes).writeto(tmp_path / "a.fits")
    np.testing.assert_allclose(values_of(yp.read(tmp_path / "a.fits")), ROWS, atol=1e-6)
    hdu(planes[:1], CRVAL4=4, **stokes).writeto(tmp_path / "v.fits")
    with pytest.raises(yp.YPlusError, match="only V"):
        yp.read(tmp_path / "v.fits")


def test_a_beam_for_each_channel_gives_brightness_temperature(tmp_path):
    beam = np.linspace(10, 13, 1201)
    frequency = REST_HZ * (1 - VELOCITY / C_KMS) * units.Hz
    area = np.pi / (4 * np.log(2)) * (beam * units.arcsec) ** 2
    per_kelvin = (1 * units.K).to_value("Jy", units.brightness_temperature(frequency, area))
    image = hdu(np.moveaxis(CUBE * per_kelvin, -1, 0), BUNIT="Jy/beam", RESTFRQ=REST_HZ)
    columns = {"BMAJ": beam * units.arcsec, "BMIN": beam * units.arcsec, "CHAN": np.arange(1201)}
    fits.HDUList([image, fits.BinTableHDU(Table(columns), name="BEAMS")]).writeto(
        tmp_path / "a.fits"
    )
    spectra = yp.read(tmp_path / "a.fits")
    assert spectra.unit == "K"
    np.testing.assert_allclose(values_of(spectra), ROWS, rtol=3e-3)
    assert yp.read(tmp_path / "a.fits", keep_jy_per_beam=True).unit == "Jy/beam"


def test_a_class_export_counts_frequency_from_the_rest_frequency(tmp_path):
    axes = {"CTYPE1": "FREQ", "CRVAL1": 0.0, "CRPIX1": 601, "CDELT1": -0.5 * REST_HZ / C_KMS}
    axes |= {"CTYPE2": "RA---GLS", "CTYPE3": "DEC--GLS", "CTYPE4": "STOKES", "CRVAL4": 1}
    header = fits_header(axes | {"RESTFREQ": REST_HZ, "VELO-LSR": 90e3, "BUNIT": "K"})
    fits.writeto(tmp_path / "a.fits", ROWS[0].reshape(1, 1, 1, -1), header)
    assert yp.read(tmp_path / "a.fits").velocity_range_kms == pytest.approx((-210, 390), abs=0.1)


def test_a_rest_frequency_in_a_comment_and_a_rounded_axis(tmp_path):
    mhz = REST_HZ / 1e6 * (1 - VELOCITY / C_KMS)
    rows = "".join(f"{f:.3f} {t:.5f}\n" for f, t in zip(mhz, ROWS[0], strict=True))
    (tmp_path / "a.txt").write_text(f"# rest frequency: 5008.9223 MHz\nfrequency(MHz) T\n{rows}")
    assert yp.read(tmp_path / "a.txt").velocity_range_kms == pytest.approx((-300, 300), abs=0.01)


def test_units_keep_their_case_and_counts_are_refused(tmp_path):
    assert intensity_factor("MJy/beam", "mJy/beam") == pytest.approx(1e9)
    for n, unit in enumerate(["ct", "count", "ADU"]):
        with pytest.raises(yp.YPlusError, match="counts"):
            yp.read(write_cube(tmp_path / f"{n}.fits", CUBE, BUNIT=unit))


@pytest.mark.filterwarnings("ignore")
def test_dask_cubes_single_spectra_and_fill_values(tmp_path):
    from spectral_cube import SpectralCube

    cube = SpectralCube.read(write_cube(tmp_path / "a.fits", CUBE), use_dask=True)
    masked = cube.with_mask(
        np.broadcast_to(~BAD[:, None, None], cube.shape).copy()
    ).with_fill_value(0)
    np.testing.assert_array_equal(values_of(yp.read(masked)), np.where(BAD, np.nan, ROWS))
    np.testing.assert_array_equal(values_of(yp.read(cube[:, 0, 1])), ROWS[1:2])


def pixels_in(tmp_path, text, **keywords):
    path = write_cube(tmp_path / "sky.fits", np.ones((30, 30, 20), "f4"), **keywords)
    (tmp_path / "region.txt").write_text(text)
    spectra = yp.read(path, region=tmp_path / "region.txt")
    return set(zip(spectra.x.tolist(), spectra.y.tolist(), strict=True))


def square(low, high):
    return {(x, y) for x in range(low, high) for y in range(low, high)}


NORTH = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 40.0, "CRVAL2": 60.0}


@pytest.mark.parametrize(
    ("lines", "keywords", "expected"),
    [
        ("box [[40.08333deg, 59.95833deg], [39.91667deg, 60.04167deg]]", NORTH, square(10, 20)),
        (
            "box [[0.04167deg, -0.04167deg], [359.95833deg, 0.04167deg]]",
            {"CRVAL1": 0},
            square(10, 20),
        ),
        ("box [[3pix, 3pix], [5pix, 5pix]]", {}, square(3, 6)),
        ("centerbox [[14.5pix, 14.5pix], [120arcsec, 120arcsec]]", {}, square(13, 17)),
        (
            "box [[0pix, 0pix], [9pix, 9pix]]\n-box [[2pix, 2pix], [7pix, 7pix]]\n"
            "box [[4pix, 4pix], [5pix, 5pix]]",
            {},
            square(0, 10) - square(2, 8) | square(4, 6),
        ),
    ],
)
def test_crtf_means_what_casa_means(tmp_path, lines, keywords, expected):
    assert pixels_in(tmp_path, f"#CRTFv0\n{lines}\n", **keywords) == expected


def test_ds9_in_physical_pixels(tmp_path):
    binned = {"LTM1_1": 0.5, "LTM2_2": 0.5, "LTV1": 0.25, "LTV2": 0.25}
    assert pixels_in(tmp_path, "physical\nbox(10.5,10.5,8,8,0)\n", **binned) == square(3, 7)


@pytest.mark.parametrize("ecliptic_cube", [False, True])
def test_ecliptic_regions_and_cubes(tmp_path, ecliptic_cube):
    galactic = SkyCoord(30.75, 0, unit="deg", frame="galactic")
    lon, lat = map(float, galactic.barycentricmeanecliptic.to_string(precision=6).split())
    text, keywords = f'ecliptic\ncircle({lon},{lat},25")\n', {}
    if ecliptic_cube:
        text = 'galactic\ncircle(30.75,0,25")\n'
        keywords = {"CTYPE1": "ELON-TAN", "CTYPE2": "ELAT-TAN", "CRVAL1": lon, "CRVAL2": lat}
    assert pixels_in(tmp_path, text, **keywords) == square(14, 16)


def test_inspect_shows_what_would_be_left_out(yplus):
    cube = CUBE.copy()
    cube[0, 0, 100], cube[1, 1, 200:210] = 5, 0
    counts = json.loads(yplus("inspect", write_cube("a.fits", cube), "--json"))["n_samples"]
    assert (counts["spikes"], counts["zeros"]) == (1, 10)
    assert "1 in spikes" in yplus("inspect", "a.fits")
