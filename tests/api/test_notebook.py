"""The Python API, as a notebook uses it."""

import subprocess
import sys

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from matplotlib.figure import Figure

import yplus_study as yp
from tests.helpers import VELOCITY, codes, cube_header, fits_header, toy, write_cube

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
KMS = units.km / units.s


@pytest.fixture(scope="module")
def expected(cube_file):
    result = yp.measure(cube_file)
    assert result.y_plus == pytest.approx(0.08, abs=3 * result.y_plus_err)
    return result


def test_a_path_gives_what_the_command_gives(yplus, cube_file, expected):
    written = yplus.result(f"data.path={cube_file}")
    assert expected.summary().items() <= written.items()
    for table, name in [(expected.average, "average.ecsv"), (expected.catalog, "catalog.fits")]:
        stored = Table.read(yplus.folder / name)
        assert table.colnames == stored.colnames
        assert all(np.array_equal(table[key], stored[key]) for key in table.colnames)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda cube: (cube, VELOCITY),
        lambda cube: (np.moveaxis(cube, -1, 0), VELOCITY),
        lambda cube: (cube.reshape(48, -1).T.tolist(), VELOCITY.tolist()),
        lambda cube: (cube[..., ::-1] * units.K, (VELOCITY[::-1] * KMS).to("m/s")),
    ],
)
def test_arrays_in_any_order_and_unit(arrange, expected):
    intensity, velocity = arrange(toy().cube)
    assert yp.measure(intensity, velocity_kms=velocity).y_plus == pytest.approx(expected.y_plus)


def test_masked_values_are_blanks():
    cube = np.ma.array(toy().cube)
    cube[0] = np.ma.masked
    assert yp.measure(cube, velocity_kms=VELOCITY).summary()["n_left_out"]["no_data"] == 8


@pytest.mark.filterwarnings("ignore")
def test_spectral_cube_keeps_its_mask_slices_and_units(cube_file, expected, tmp_path):
    from spectral_cube import SpectralCube

    cube = SpectralCube.read(cube_file)
    assert yp.measure(cube).y_plus == expected.y_plus
    frequency = cube.with_spectral_unit(
        units.GHz, velocity_convention="radio", rest_value=5.9 * units.GHz
    )
    assert yp.measure(frequency).y_plus == pytest.approx(expected.y_plus, rel=1e-4)

    part = cube.with_spectral_unit(KMS).with_mask(np.arange(48).reshape(6, 8) >= 8)[100:, :, 2:]
    catalog = yp.measure(part).catalog
    assert catalog["used"].tolist() == [False] * 6 + [True] * 30
    assert np.array(catalog["centre"][6:]) == pytest.approx(toy().centre[1:, 2:].ravel(), abs=0.6)

    integers = fits.PrimaryHDU(np.moveaxis(toy().cube, -1, 0), fits_header(cube_header((6, 8))))
    integers.scale("int16", bscale=1e-4, bzero=0.5)
    integers.writeto(tmp_path / "scaled.fits")
    peak = yp.measure(SpectralCube.read(tmp_path / "scaled.fits")).summary()["hydrogen"]["peak"]
    assert peak == pytest.approx(expected.summary()["hydrogen"]["peak"], rel=1e-3)


def test_read_takes_the_settings_of_a_file_and_keeps_its_assumptions(tmp_path, expected):
    path = write_cube(tmp_path / "bare.fits", toy().cube, CUNIT3=None)
    assert codes(yp.measure(path)) == ["spectral_unit_assumed"]
    assert not yp.measure(yp.read(path, header={"CUNIT3": "m/s"})).warnings
    (tmp_path / "a.reg").write_text("image\nbox(1.5,1.5,2,2,0)\n")
    assert len(yp.read(path, region=tmp_path / "a.reg", spectral_unit="m/s")) == 4


def test_a_catalogue_is_reused_or_given(cube_file, expected):
    assert yp.measure(cube_file, catalog=expected.catalog).y_plus == expected.y_plus
    truth = toy()
    own = {
        "peak": truth.peak.ravel(),
        "centre": (truth.centre.ravel() * KMS).to("m/s"),
        "fwhm": np.full(48, 28),
        "rms": np.full(48, 0.01),
    }
    assert yp.measure(cube_file, catalog=own).y_plus == pytest.approx(0.08, abs=0.002)
    with pytest.raises(yp.YPlusError, match="row by row"):
        yp.measure(cube_file, catalog=expected.catalog[::-1])


def test_a_given_catalogue_gets_the_rules_of_the_commands(cube_file, expected):
    within = yp.measure(cube_file, yp.Recipe(search_kms=[80, 100]), catalog=expected.catalog)
    assert within.catalog["used"].tolist() == (toy().centre.ravel() > 80).tolist()
    table = expected.catalog.copy()
    table["fwhm"] = 1000 * np.array(table["fwhm"])
    with pytest.raises(yp.YPlusError, match="do not fit the band"):
        yp.measure(cube_file, catalog=table)


def test_result_prints_and_plots_itself(tmp_path):
    result = yp.measure(write_cube(tmp_path / "<b>$x.fits", toy().cube))
    value = f"y+ = {result.y_plus:.4f} ± {result.y_plus_err_total:.4f}"
    assert value in repr(result)
    assert "48 averaged of 48" in repr(result)
    assert f"&lt;b&gt;$x.fits: {value}" in result._repr_html_()
    figure = result.plot()
    assert value in figure.get_suptitle()
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), result.average["intensity"])
    assert figure._repr_png_().startswith(b"\x89PNG")
    own = Figure()
    assert result.plot(own) is own


def test_synthetic_data_and_limits_are_shown_as_such():
    result = yp.measure(yp.synthetic_field(shape=(8, 8), y_plus=0).spectra)
    assert result.y_plus is None
    assert repr(result).startswith(
        f"synthetic W43-like field: y+ < {result.y_plus_upper_limit:.4f}"
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda cube: yp.measure(cube), "velocity_kms"),
        (lambda cube: yp.measure(VELOCITY, cube), "velocity_kms"),
        (lambda cube: yp.measure(cube, velocity_kms=1000 * VELOCITY), "not m/s"),
        (lambda cube: yp.measure(cube, velocity_kms=VELOCITY * units.Hz), "not a velocity"),
        (lambda cube: yp.measure(cube, velocity_kms=VELOCITY[1:]), "must match"),
        (lambda cube: yp.measure(np.ones((20, 20)), velocity_kms=range(20)), "which axis"),
        (lambda cube: yp.measure("a.fits", velocity_kms=VELOCITY), "must be numbers"),
        (lambda cube: yp.measure("nothing.fits"), "no file"),
        (lambda cube: yp.measure(cube, velocity_kms=VELOCITY, catalog={"peak": []}), "no column"),
        (lambda cube: yp.Recipe(baseline_windows=[-300, -170]), "An entry of baseline.windows"),
        (lambda cube: yp.Recipe(baseline_order=2.5), "whole number"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(yp.YPlusError, match=message):
        mistake(toy().cube)


def test_no_hydra_no_mlflow_and_no_files(cube_file, tmp_path):
    program = (
        "import sys, yplus_study as yp; yp.measure(sys.argv[1]).plot(); "
        "print({'hydra', 'mlflow'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, cube_file], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("set()\n", "")
    assert not list(tmp_path.iterdir())
