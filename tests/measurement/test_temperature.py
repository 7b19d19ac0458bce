"""The electron temperature, against the continuum that the opacities give for 8,000 K."""

import numpy as np
import pytest
from scipy.special import voigt_profile

import yplus_study as yp
from benchmarks.generators.pointings import continuum_under
from benchmarks.generators.spectra import Gas
from tests.helpers import VELOCITY, codes, rrl, write_cube

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")


def continuum(line):
    return continuum_under(Gas(), line.n)


def noisy(values, seed=0):
    return values + 0.002 * np.random.default_rng(seed).standard_normal((2, 2, len(VELOCITY)))


def summary(values, line, recipe=None, shift=1.0):
    rest_hz = 1e6 * line.frequency_mhz * shift
    spectra = yp.Spectra.from_arrays(VELOCITY, noisy(values), axis=-1, rest_hz=rest_hz)
    return yp.measure(spectra, recipe or yp.Recipe(continuum_in_spectra=True)).summary()


def test_a_voigt_line_enters_by_its_area_and_has_its_lorentz_width():
    hydrogen, helium = (
        voigt_profile(VELOCITY - 50 - offset, fwhm / 2.3548, 6)
        for offset, fwhm in ((0, 26), (-122.15, 19.7))
    )
    line = yp.Transition(110)
    found = summary(1.0645 * 28 * (hydrogen + 0.08 * helium) + continuum(line), line)
    assert found["electron_temperature_k"] == pytest.approx(8000, abs=200)
    assert found["hydrogen"]["lorentz_fwhm_kms"] == pytest.approx(12, abs=1.5)


def test_a_stack_has_the_temperature_of_its_transitions(tmp_path):
    lines = yp.Transition(92), yp.Transition(115)
    paths = [
        write_cube(tmp_path / f"{x.n}.fits", noisy(rrl(1, 50), x.n), RESTFRQ=1e6 * x.frequency_mhz)
        for x in lines
    ]
    recipe = yp.Recipe(weighting="uniform", continuum=np.mean([*map(continuum, lines)]))
    assert yp.measure(paths, recipe).summary()["electron_temperature_k"] == pytest.approx(
        8000, abs=150
    )
    yp.stack_transitions(paths, recipe).writeto(tmp_path / "stack.fits")
    again = yp.measure(tmp_path / "stack.fits", recipe).summary()
    assert again["electron_temperature_k"] == pytest.approx(8000, abs=150)


@pytest.mark.parametrize("n", [166, 92, 41, 30])
def test_the_temperature_holds_at_any_frequency(n):
    line = yp.Transition(n)
    found = summary(rrl(1, 50), line, yp.Recipe(continuum=continuum(line)))
    assert found["electron_temperature_k"] == pytest.approx(8000, rel=0.02)


@pytest.mark.parametrize(
    ("line", "shift", "reason"),
    [
        (yp.Transition(137, 2), 1.0, "may be H137β"),
        (yp.Transition(137, 2), 1.0001, "may be H137β"),
    ],
)
def test_no_temperature_where_the_formula_does_not_hold(line, shift, reason):
    level = continuum(line)
    assert summary(rrl(1, 50) + level, line, shift=shift)["electron_temperature_k"] is None
    found = summary(rrl(1, 50), line, yp.Recipe(continuum=level), shift)
    assert found["electron_temperature_k"] is None
    (notice,) = (notice for notice in found["notices"] if notice["code"] == "no_temperature")
    assert reason in notice["message"]
    assert found["y_plus"] == pytest.approx(0.08, abs=0.003)


def nebula(background, contrast=1.0, rms=0.01, **settings):
    """A cube at 8,000 K, on a background that may change across the sky."""
    (y, x), line = np.indices((14, 16)), yp.Transition(110)
    peak = 0.1 + contrast * np.exp(-((x - 6) ** 2 + (y - 8) ** 2) / 14)
    values = rrl(peak, 50) + (peak * continuum(line) + background(x, y))[..., None]
    values += np.random.default_rng(0).normal(0, rms, values.shape)
    spectra = yp.Spectra.from_arrays(VELOCITY, values, axis=-1, rest_hz=1e6 * line.frequency_mhz)
    return yp.measure(spectra, yp.Recipe(**settings)).summary()


@pytest.mark.parametrize("rms", [0.01, 0.1])
@pytest.mark.parametrize(
    "background",
    [lambda x, y: 0.0, lambda x, y: 30.0, lambda x, y: 5 + 0.05 * x + np.sin(y / 3) / 4],
)
def test_only_the_continuum_that_follows_the_line_counts(background, rms):
    found = nebula(background, rms=rms)
    assert found["electron_temperature_err_k"] < 500
    assert found["electron_temperature_k"] == pytest.approx(
        8000, abs=3 * found["electron_temperature_err_k"]
    )


def test_an_even_field_has_no_temperature_until_its_level_is_said_to_be_the_sources():
    found = nebula(lambda x, y: 0.0, contrast=0)
    assert (found["electron_temperature_k"], codes(found)) == (None, ["continuum_not_known"])
    assert "continuum.in_spectra=true" in found["notices"][0]["message"]
    told = nebula(lambda x, y: 0.0, contrast=0, continuum_in_spectra=True)
    assert told["electron_temperature_k"] == pytest.approx(8000, rel=0.03)
