import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

from tests.helpers import toy, write_cube
from yplus_study.preparation.decomposition import decompose as one_pass

FIELD = toy()
Y, X = np.indices((6, 8)).reshape(2, -1)
SIGMA = 28 / np.sqrt(8 * np.log(2))
TRUTH = pd.DataFrame(
    {
        "x": X,
        "y": Y,
        "peak": FIELD.peak.ravel(),
        "centre": FIELD.centre.ravel(),
        "fwhm": 28.0,
        "rms": 0.01,
        "n_components": 1,
    }
)
SKY = {"GLON": 30.75 - (X - 3.5) / 120, "GLAT": (Y - 2.5) / 120}


def used_catalog(yplus, cube_file, *settings):
    yplus.result(f"data.path={cube_file}", "method=published", *settings)
    return Table.read(yplus.folder / "catalog.fits").to_pandas()


def assert_truth(catalog):
    assert catalog[list(TRUTH)].to_numpy(float) == pytest.approx(TRUTH.to_numpy(float))


def gausspy():
    columns = {
        "x_pos": X,
        "y_pos": Y,
        **SKY,
        "amp": TRUTH.peak,
        "VLSR": TRUTH.centre,
        "vel_disp": SIGMA,
    }
    return pd.DataFrame(columns | {"e_amp": 0.1, "rms": 0.01, "ncomps": 1})


def test_own_catalogue_gives_the_same_result(yplus, cube_file):
    first = yplus.result(f"data.path={cube_file}")
    again = yplus.result(
        f"data.path={cube_file}", "catalog=table", f"catalog.path={yplus.folder}/catalog.fits"
    )
    assert again["notices"].pop(0)["code"] == "columns_used"
    assert again == first


def test_shuffled_table_from_a_spreadsheet(yplus, cube_file):
    table = TRUTH.sample(frac=1, random_state=0).rename(columns=lambda name: f" {name.upper()} ")
    table.to_csv("tablé.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert_truth(used_catalog(yplus, cube_file, "catalog=table", "catalog.path=tablé.csv"))


@pytest.mark.parametrize("offset", [0, 100])
def test_gausspy_table_of_this_cube_or_a_larger_one(yplus, cube_file, offset):
    gausspy().assign(x_pos=X + offset).to_csv("t.dat", sep=" ", index=False)
    assert_truth(used_catalog(yplus, cube_file, "catalog=table", "catalog.path=t.dat"))
    assert ("matched by sky position" in yplus.err) == bool(offset)


def test_strongest_component_within_the_search_range(yplus, cube_file):
    table = gausspy()
    table.loc[:1, "ncomps"] = 2
    extra = table[:2].assign(amp=[0.01, 9], VLSR=[10, 200])
    pd.concat([table, extra]).to_csv("t.dat", sep="\t", index=False)
    settings = "catalog=table", "catalog.path=t.dat"
    catalog = used_catalog(yplus, cube_file, *settings)
    assert catalog.centre[:2].tolist() == pytest.approx([TRUTH.centre[0], 200])
    assert (catalog.n_components[:3].tolist(), catalog.used.sum()) == ([2, 2, 1], 46)
    assert_truth(used_catalog(yplus, cube_file, *settings, "catalog.search_kms=[50,110]"))


def test_column_mapping_units_and_sky_match(yplus, cube_file):
    columns = {
        "l": SKY["GLON"],
        "b": SKY["GLAT"],
        "T (mK)": 1e3 * TRUTH.peak,
        "v": 1e3 * TRUTH.centre,
        "w": 1e3 * SIGMA,
    }
    pd.DataFrame(columns).to_csv("t.csv", index=False)
    mapping = [
        f"catalog.columns.{pair}" for pair in ("lon=l", "lat=b", "peak=T", "centre=v", "sigma=w")
    ]
    settings = "catalog=table", "catalog.path=t.csv", "catalog.frame=galactic", *mapping
    assert "catalog.velocity_unit" in yplus.refusal(f"data.path={cube_file}", *settings)
    catalog = used_catalog(yplus, cube_file, *settings, "catalog.velocity_unit=m/s")
    assert catalog.rms.to_numpy() == pytest.approx(0.01, rel=0.12)
    assert_truth(catalog.assign(rms=0.01))


def test_tables_that_do_not_fit_are_refused(yplus, cube_file):
    settings = f"data.path={cube_file}", "catalog=table", "catalog.path=t.csv"
    TRUTH.rename(columns={"fwhm": "width"}).to_csv("t.csv", index=False)
    assert "catalog.columns.fwhm" in yplus.refusal(*settings)
    TRUTH.assign(x=X + 1, y=Y + 1).to_csv("t.csv", index=False)
    assert "catalog.first_pixel" in yplus.refusal(*settings)
    assert_truth(used_catalog(yplus, cube_file, *settings[1:], "catalog.first_pixel=1"))


def test_rows_for_constant_spaxels_or_without_noise_get_no_weight(yplus):
    cube = FIELD.cube.copy()
    cube[0, 0] = 0
    TRUTH.assign(rms=[0.01, 0] + [0.01] * 46).to_csv("t.csv", index=False)
    catalog = used_catalog(yplus, write_cube("a.fits", cube), "catalog=table", "catalog.path=t.csv")
    assert catalog.used[:3].tolist() == [False, False, True]


def test_parameter_maps(yplus, cube_file):
    names = "peak", "centre", "fwhm", "rms", "n_components"
    for name in names:
        fits.PrimaryHDU(TRUTH[name].to_numpy().reshape(6, 8)).writeto(f"{name}.fits")
    settings = "catalog=maps", *(f"catalog.maps.{name}={name}.fits" for name in names)
    assert_truth(used_catalog(yplus, cube_file, *settings))
    fits.PrimaryHDU(np.ones((8, 6))).writeto("peak.fits", overwrite=True)
    assert "6 × 8 pixels" in yplus.refusal(f"data.path={cube_file}", *settings)


def test_cache_is_shared_and_never_stale(yplus, monkeypatch, tmp_path):
    calls, decompose = [], one_pass.decompose
    monkeypatch.setattr(one_pass, "decompose", lambda *given: calls.append(1) or decompose(*given))
    path = write_cube(tmp_path / "a.fits", FIELD.cube)
    first = yplus.result("data.path=a.fits")
    yplus.result("data.path=a.fits", "weighting=uniform", "baseline.order=3")
    assert len(calls) == 1
    yplus.result("data.path=a.fits", "catalog.min_snr=6")
    assert len(calls) == 2

    for entry in tmp_path.glob("outputs/cache/*.npz"):
        entry.write_bytes(entry.read_bytes()[:500])
    assert yplus.result("data.path=a.fits") == first

    with fits.open(path, mode="update") as hdus:
        hdus[0].data *= 2
    assert yplus.result("data.path=a.fits")["hydrogen"]["peak"] == pytest.approx(
        2 * first["hydrogen"]["peak"]
    )
    assert len(calls) == 4
