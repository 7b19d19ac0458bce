import re

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.path import Path

from tests.helpers import codes, cube_header, fits_header, write_cube
from yplus_study import YPlusError

SHAPE = (21, 31)
Y, X = np.indices(SHAPE).reshape(2, -1) - np.array([[10], [15]])


@pytest.fixture
def chosen(tmp_path, read):
    """The spaxels of a field, on a cube of 1′ pixels centred on l = 0, b = 0."""
    path = write_cube(
        tmp_path / "a.fits", np.zeros((*SHAPE, 16), "f4"), CRVAL1=0.0, CDELT1=-1 / 60, CDELT2=1 / 60
    )

    def select(**field):
        select.field = read(path, field)
        return np.isin(np.arange(X.size), select.field.rows)

    return select


def test_box_and_circle_across_zero_longitude(chosen):
    box = chosen(name="box", centre=[359.95, 0], size_arcmin=[9, 5])
    assert np.array_equal(box, (abs(X - 3) <= 4) & (abs(Y) <= 2))
    assert np.array_equal(
        chosen(name="circle", centre=[0, 0], radius_arcmin=5.5), np.hypot(X, Y) < 5.5
    )


def test_field_in_another_frame(chosen):
    circle = chosen(name="circle", frame="icrs", centre=[266.40499, -28.93617], radius_arcmin=5.5)
    assert np.array_equal(circle, np.hypot(X, Y) < 5.5)


def test_field_across_zero_right_ascension(tmp_path, read):
    keywords = cube_header(SHAPE, 0.0, 60.0, 1 / 60, ("RA---TAN", "DEC--TAN"))
    path = write_cube(tmp_path / "b.fits", np.zeros((*SHAPE, 16), "f4"), **keywords)
    field = read(path, {"name": "box", "frame": "icrs", "centre": [0, 60], "size_arcmin": [9, 5]})
    assert np.array_equal(field.rows, np.flatnonzero((abs(X) <= 4) & (abs(Y) <= 2)))


def test_tiny_field_and_field_off_the_cube(chosen):
    assert np.array_equal(
        chosen(name="circle", centre=[0.02, 0.03], radius_arcmin=0.01), (X == -1) & (Y == 2)
    )
    with pytest.raises(YPlusError, match=r"covers l -?\d+\.\d+° to .*b -0\.1667° to 0\.1667°"):
        chosen(name="circle", centre=[30, 0], radius_arcmin=5)


RING = (np.hypot(X, Y) < 6.5) & (np.hypot(X, Y) > 2.5)
REGIONS = {
    "galactic\ncircle(0,0,6.5')\n-circle(0,0,150\")\npoint(0,0.1)\n": RING,
    "galactic; annulus(0,0,2.5',6.5')": RING,
    "# Region file format: DS9\nicrs\ncircle(17:45:37.197,-28:56:10.2,5.5')": np.hypot(X, Y) < 5.5,
    "image\nbox(16,11,9,5,0)": (abs(X) <= 4) & (abs(Y) <= 2),
    "galactic\nbox(0,0,9',5',90)\ncircle(180,0,1)": (abs(X) <= 2) & (abs(Y) <= 4),
    "galactic\npolygon(0.01,-0.01,359.94,-0.01,359.94,0.04,0.01,0.04)": (abs(X - 1.5) < 2)
    & (abs(Y - 1) < 2),
    "galactic\n-circle(0,0,5.5')": np.hypot(X, Y) > 5.5,
    (
        "#CRTFv0\ncircle[[0deg, 0deg], 6.5arcmin] coord=GALACTIC\n-circle[[0deg, 0deg], "
        "2.5arcmin] coord=GALACTIC"
    ): RING,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", REGIONS)
def test_region_files(chosen, tmp_path, text, encoding):
    (tmp_path / "région.reg").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(chosen(name="file", path=str(tmp_path / "région.reg")), REGIONS[text])
    assert ("shapes_skipped" in codes(chosen.field)) == ("point" in text)


@pytest.mark.parametrize(
    "line", ["circle(0,0)", "cirle(0,0,1')", "circle(0,x,1')", "panda(0,0,0,360,4,1',2',1)"]
)
def test_a_region_that_cannot_be_read_is_not_passed_over(chosen, tmp_path, line):
    (tmp_path / "a.reg").write_text(f"galactic\ncircle(0,0,3')\n{line}\n")
    with pytest.raises(YPlusError, match=r"a\.reg"):
        chosen(name="file", path=str(tmp_path / "a.reg"))


def test_masks(chosen, tmp_path):
    fits.PrimaryHDU(np.where(RING, 1.0, np.nan).reshape(SHAPE)).writeto(tmp_path / "same.fits")
    assert np.array_equal(chosen(name="file", path=str(tmp_path / "same.fits")), RING)
    header = fits_header(cube_header((3, 3), 0.0, 0.0, 3 / 60))
    fits.PrimaryHDU(np.eye(3, dtype="i2"), header).writeto(tmp_path / "coarse.fits")
    diagonal = (np.round(X / 3) == np.round(Y / 3)) & (abs(X) <= 4)
    assert np.array_equal(chosen(name="file", path=str(tmp_path / "coarse.fits")), diagonal)
    fits.PrimaryHDU(np.ones((4, 4))).writeto(tmp_path / "other.fits")
    with pytest.raises(YPlusError, match="4 × 4"):
        chosen(name="file", path=str(tmp_path / "other.fits"))


@pytest.mark.parametrize(
    "header",
    [
        "Name, Catalog, GLong, GLat, Size",
        "WISE Name,Catalog,GLong<br>(deg.),GLat<br>(deg.),Radius<br>(arcsec.)",
    ],
)
def test_wise_catalogue_splits_the_gas(chosen, tmp_path, header):
    (tmp_path / "wise.csv").write_text(
        f"{header}\nG1,K,0,0,330\nG2,Q,359.8,0.1,90\nG3,C,120,3,60\n"
    )
    known, quiet = np.hypot(X, Y) < 5.5, np.hypot(X - 12, Y - 6) < 1.5
    settings = {"hii_regions": str(tmp_path / "wise.csv")}
    assert np.array_equal(chosen(gas="hii", **settings), known | quiet)
    assert np.array_equal(chosen(gas="diffuse", hii_classes=["K", "C"], **settings), ~known)


def test_real_ds9_file(real_data, tmp_path, read):
    """Within a degree of the Galactic plane, the sky is flat enough to check the shapes by hand."""
    keywords = cube_header((60, 260), 0.6, 0.0, 0.01)
    path = write_cube(tmp_path / "a.fits", np.zeros((60, 260, 16), "f4"), **keywords)
    regions = real_data / "cmz_spectral_apertures.reg"
    field = read(path, {"name": "file", "path": str(regions)})
    sky = field.observation.positions
    inside = np.zeros(len(sky), dtype=bool)
    for shape, values in re.findall(r"(?m)^(\w+)\((.*?)\)", regions.read_text()):
        lon, lat, *size = (float(text.strip('"')) for text in values.split(","))
        offset = 3600 * (-((sky.l.deg - lon + 180) % 360 - 180) + 1j * (sky.b.deg - lat))
        if shape == "circle":
            inside |= abs(offset) < size[0]
        else:
            turned = offset * np.exp(-1j * np.radians(size[2]))
            u, v = turned.real / size[0], turned.imag / size[1]
            inside |= np.hypot(u, v) < 1 if shape == "ellipse" else np.maximum(abs(u), abs(v)) < 0.5
    assert 1000 < inside.sum() < 0.9 * len(sky)
    assert len(set(field.rows) ^ set(np.flatnonzero(inside))) <= 0.002 * inside.sum()


def test_real_crtf_file(real_data, tmp_path, read):
    keywords = cube_header((70, 70), 262.603, -34.695, 0.0006, ("RA---SIN", "DEC--SIN")) | {
        "RADESYS": "ICRS"
    }
    path = write_cube(tmp_path / "a.fits", np.zeros((70, 70, 16), "f4"), **keywords)
    field = read(path, {"name": "file", "path": str(real_data / "CRTF_CARTA.crtf")})
    sky = field.observation.positions
    inside = np.zeros(len(sky), dtype=bool)
    for line in (real_data / "CRTF_CARTA.crtf").read_text().splitlines()[1:]:
        corners = np.array(re.findall(r"(-?[\d.]+)deg", line), dtype=float).reshape(-1, 2)
        inside |= Path(corners).contains_points(np.column_stack([sky.ra.deg, sky.dec.deg]))
    assert inside.sum() > 500
    assert len(set(field.rows) ^ set(np.flatnonzero(inside))) <= 1
