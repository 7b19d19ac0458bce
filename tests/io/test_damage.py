"""Whatever is done to a file, the outcome is a result or a message."""

from contextlib import suppress

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.stages import measure
from tests.helpers import VELOCITY, toy, write_cube
from tests.io.test_lists import sdfits_table, write_sdfits
from yplus_study import Recipe, YPlusError
from yplus_study.api.catalogs import load_catalog
from yplus_study.settings.groups import CatalogSettings

FIELD = toy((2, 3))
RECIPE = Recipe(method="published")
VALUES = [
    b"0",
    b"-1",
    b"1E300",
    b"1E-300",
    b"99999999999",
    b"'junk'",
    b"''",
    b"T",
    b"",
    b"NaN",
    b"'1",
    b"(1,2)",
]
JUNK = ["", ",", ";", "\t", " ", '"', "#", "\n", "x", "é", "\0", "nan", "inf", "1e999", "-"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damage")
    write_cube(folder / "cube.fits", FIELD.cube)
    write_sdfits(folder / "sdfits.fits", sdfits_table())
    hdu = fits.CompImageHDU(*fits.getdata(folder / "cube.fits", header=True))
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(folder / "tiled.fits")
    return folder


def fresh(path, content):
    """A new file, since an earlier one may still be mapped into memory."""
    path.unlink(missing_ok=True)
    path.write_bytes(content)
    return path


@settings(max_examples=150)
@given(
    st.sampled_from(["cube", "sdfits", "tiled"]),
    st.integers(0, 999),
    st.sampled_from([None, *VALUES]),
)
def test_damaged_header(folder, read, name, which, value):
    content = (folder / f"{name}.fits").read_bytes()
    cards = [i for i in range(0, 8640, 80) if content[i + 8 : i + 10] == b"= "]
    at = cards[which % len(cards)]
    card = b"" if value is None else content[at : at + 10] + value.rjust(20)
    with suppress(YPlusError):
        field = read(fresh(folder / "bad.fits", content[:at] + card.ljust(80) + content[at + 80 :]))
        result = measure(field.spectra, RECIPE)
        # A header that lies about the shape or type of the data can be caught by no reader.
        if not content[at:].startswith((b"NAXIS", b"BITPIX", b"TFORM")):
            assert result.y_plus == pytest.approx(0.08, abs=0.008) or result.warnings


@settings(max_examples=20)
@given(st.sampled_from(["cube", "sdfits", "tiled"]), st.floats(0, 0.85))
def test_truncated_file(folder, read, name, share):
    content = (folder / f"{name}.fits").read_bytes()
    with pytest.raises(YPlusError):
        read(fresh(folder / "bad.fits", content[: int(share * len(content))]))


def damaged(text, line, cell, junk, replace):
    rows = [row.split(",") for row in text.splitlines()]
    row = rows[line % len(rows)]
    row[cell % len(row)] = junk if replace else row[cell % len(row)] + junk
    return "\n".join(map(",".join, rows)).encode()


damage = st.tuples(st.integers(0, 1300), st.integers(0, 6), st.sampled_from(JUNK), st.booleans())


@settings(max_examples=100)
@given(damage)
def test_damaged_text_spectrum(folder, read, change):
    values = np.round(FIELD.cube[0, 0].astype(float), 4)
    text = "velocity,T\n" + "\n".join(f"{v},{t}" for v, t in zip(VELOCITY, values, strict=True))
    with suppress(YPlusError):
        spectra = read(fresh(folder / "bad.csv", damaged(text, *change))).spectra
        kept = np.isfinite(spectra.data[0])
        expected = np.interp(spectra.velocities_kms(np.array([0]))[0], VELOCITY, values)
        assert spectra.data[0][kept] == pytest.approx(expected[kept], abs=1e-6)
        assert kept.sum() >= 1200


@settings(max_examples=150)
@given(damage)
def test_damaged_catalogue(folder, read, change):
    rows = [
        f"{x},{y},{FIELD.peak[y, x]},{FIELD.centre[y, x]},28,0.01,1" for y, x in np.ndindex(2, 3)
    ]
    text = "\n".join(["x,y,peak,centre,fwhm,rms,n_components", *rows])
    config = CatalogSettings(
        name="table", path=str(fresh(folder / "bad.csv", damaged(text, *change)))
    )
    with suppress(YPlusError):
        field = read(folder / "cube.fits")
        catalog = load_catalog(config.path, "catalog.path", field, config, RECIPE, field.spectra)
        usable = catalog.usable(1)
        assert usable.sum() >= 5
        assert catalog.centre_kms[usable] == pytest.approx(FIELD.centre.ravel()[usable])
