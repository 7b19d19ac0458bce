import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from benchmarks.stages import measure
from tests.helpers import C_KMS, VELOCITY, fits_header, rrl, toy
from yplus_study import YPlusError
from yplus_study.core.notice_kinds import COLUMNS_SKIPPED

SPECTRA = np.round(toy((1, 2)).cube[0].astype(float), 5)


def sdfits_table(n_channels=1400, source="W1", rest=5.9e9, vframe=21e3, **columns):
    """Three rows with a line at 90 km/s LSR, on a topocentric frequency axis."""
    topocentric = rest * (1 + 260 / C_KMS) - 8e3 * np.arange(n_channels)
    beta = vframe / 1e3 / C_KMS
    velocity = C_KMS * (1 - topocentric * np.sqrt((1 + beta) / (1 - beta)) / rest)
    data = rrl(1, 90, v=velocity) + 0.005 * np.random.default_rng(n_channels).standard_normal(
        (3, n_channels)
    )
    same = {
        "OBJECT": source,
        "CTYPE1": "FREQ-OBS",
        "CRVAL1": topocentric[0],
        "CRPIX1": 1.0,
        "CDELT1": -8e3,
    }
    same |= {"RESTFREQ": rest, "VFRAME": vframe, "VELDEF": "RADI-LSR"} | columns
    table = Table({"DATA": data} | {key: np.broadcast_to(value, 3) for key, value in same.items()})
    return fits.BinTableHDU(table, name="SINGLE DISH")


def write_sdfits(path, *tables):
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path)
    return path


def test_sdfits_tables_with_their_own_axes(tmp_path, read):
    field = read(
        write_sdfits(
            tmp_path / "a.fits", sdfits_table(), sdfits_table(1100, rest=4.5e9, vframe=-9e3)
        )
    )
    result = measure(field.spectra)
    assert result.catalog.centre_kms == pytest.approx([90] * 6, abs=0.05)
    assert result.y_plus == pytest.approx(0.08, abs=3 * result.y_plus_err)
    assert field.observation.header.velocity_frame == "LSRK"


def test_vframe_is_not_applied_twice(tmp_path, read):
    table = sdfits_table(vframe=0, VFRAME=21e3, CTYPE1="FREQ-LSR")
    catalog = measure(read(write_sdfits(tmp_path / "a.fits", table)).spectra).catalog
    assert catalog.centre_kms == pytest.approx([90] * 3, abs=0.05)


def test_sdfits_sources_counts_and_cross_products(tmp_path, read):
    tables = sdfits_table(CRVAL4=[-5, -6, -7]), sdfits_table(source="OFF", TUNIT1="Counts")
    tables[1].columns["DATA"].unit = None
    path = write_sdfits(tmp_path / "a.fits", tables[0], sdfits_table(source="W2"))
    with pytest.raises(YPlusError, match=r"W1, W2.*data\.source"):
        read(path)
    with pytest.raises(YPlusError, match="W1, W2"):
        read(path, source="W3")
    assert [len(read(path, source=name).spectra) for name in ("w1", "W2", "all")] == [2, 3, 5]
    with pytest.raises(YPlusError, match="uncalibrated"):
        read(write_sdfits(tmp_path / "b.fits", tables[1]))


def text(header="velocity,a,b", separator=",", newline="\n", axis=VELOCITY):
    rows = [
        separator.join(f"{value:.10g}" for value in row) for row in zip(axis, *SPECTRA, strict=True)
    ]
    return newline.join([header, *rows, ""] if header else rows)


TEXTS = {
    "plain": text().encode(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(newline="\r\n").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Latin-1": text("vitesse (km/s),été 1,été 2").encode("latin-1"),
    "CR": text(newline="\r").encode(),
    "title and comments": ("Survey 2024, field 3\n\n# note\n" + text() + "\n,,\n# end\n").encode(),
    "blank rows": text(newline="\n\n").encode(),
    "padded": text(" VELOCITY , A , B ", " , ").encode(),
    "decimal commas": text("velocity;a;b", ";").replace(".", ",").encode(),
    "tabs": text("velocity\ta\tb", "\t").encode(),
    "spaces": text("# velocity [km/s]  a  b", "   ").encode(),
    "no header": text("", " ").encode(),
    "row of units": text("v,a,b\nm/s,K,K", axis=1e3 * VELOCITY).encode(),
    "unit in the name": text("velocity_m_s,a,b", axis=1e3 * VELOCITY).encode(),
    "quoted": ('"' + text().strip().replace(",", '","').replace("\n", '"\n"') + '"').encode(),
    "typographic minus": text().replace("-", "−").encode(),
    "column of remarks": text(newline=",ok\n").encode(),
    "trailing separator": text(newline=",\n").encode(),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_spectra(tmp_path, read, name):
    (tmp_path / "spectré 1.txt").write_bytes(TEXTS[name])
    spectra = read(tmp_path / "spectré 1.txt").spectra
    assert spectra.velocity_range_kms == pytest.approx((-300, 300))
    assert np.array_equal(spectra.data, SPECTRA.astype("f4"))


def test_list_of_ecsv_fits_table_and_one_dimensional_fits(tmp_path, read):
    rest = 5.76e9
    table = Table(
        {"nu": rest * (1 - VELOCITY / C_KMS) / 1e6, "T": SPECTRA[0], "T_err": SPECTRA[1]},
        units=["MHz", "K", "K"],
    )
    table.write(tmp_path / "a.ecsv")
    table.write(tmp_path / "b.fits")
    header = {
        "CTYPE1": "VELO-LSR",
        "CRVAL1": -300,
        "CRPIX1": 1,
        "CDELT1": 0.5,
        "CUNIT1": "km/s",
        "BUNIT": "mK",
    }
    fits.PrimaryHDU(1e3 * SPECTRA[1], fits_header(header)).writeto(tmp_path / "c.fits")
    field = read(
        [tmp_path / "a.ecsv", tmp_path / "*.fits", tmp_path / "c.fits"], rest_frequency="5760MHz"
    )
    assert field.spectra.data == pytest.approx(SPECTRA[[0, 0, 1]], abs=1e-6)
    assert field.spectra.start_kms == pytest.approx([-300] * 3)
    assert [x.values["columns"] for x in field.notices if x.kind == COLUMNS_SKIPPED] == ["T_err"]


def test_missing_rows_are_blanks(tmp_path, read):
    lines = text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join(lines[:101] + lines[111:]))
    data = read(tmp_path / "a.csv").spectra.data
    assert np.flatnonzero(np.isnan(data[0])).tolist() == list(range(100, 110))
    assert np.array_equal(data[:, 110:], SPECTRA[:, 110:].astype("f4"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("\n-250,", "\n-25o,"), "line 102.*'-25o' is not a number"),
        (text().replace("\n-250,", "\n-250,1,"), "line 102: 4 values"),
        (text().replace("\n-250,", "\n-251,"), "repeated"),
        (text(axis=VELOCITY**3 / 1e5), "not evenly spaced"),
        (text(axis=1e3 * VELOCITY), r"data\.spectral_unit"),
        (text("", axis=np.arange(1201)), "counts channels"),
        (text("freq [GHz],a,b", axis=5 + VELOCITY / 1e5), r"data\.rest_frequency"),
        (text("v;a;b", ";").replace("\n-250;", "\n-1,250;"), "decimals or thousands"),
        (text().replace("\n-300,", "\n#DIV/0!,"), "line 2.*not a number"),
        ("just words\nand more", "no table"),
    ],
    ids=lambda value: value[:25],
)
def test_text_that_could_be_misread_is_refused(tmp_path, read, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(YPlusError, match=message):
        read(tmp_path / "a.csv")


def test_a_square_table_has_its_spectra_in_columns(tmp_path, read):
    values = np.random.default_rng(0).standard_normal((20, 20))
    np.savetxt(tmp_path / "a.txt", np.column_stack([2.0 * np.arange(20), values]))
    assert read(tmp_path / "a.txt").spectra.data == pytest.approx(values.T, abs=1e-6)
