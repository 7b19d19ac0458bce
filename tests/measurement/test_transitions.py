"""The line list, interlopers, stacking and the electron temperature."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table

import yplus_study as yp
from benchmarks.generators.pointings import continuum_under
from benchmarks.generators.spectra import C_KMS, VELOCITY, Gas, band, hydrogen_mhz
from benchmarks.validation.transitions import around, observed
from tests.helpers import codes, write_cube
from yplus_study import Spectra, Transition

GAS = Gas(carbon=0.01)


@pytest.mark.parametrize(
    ("name", "mhz"),
    [
        *[("H30a", 231900.9278), ("He41alpha", 92071.9385), ("C101α", 6292.2814)],
        *[("109", 5008.9223), ("H137b", 5005.0324), ("H155g", 5147.8581), ("H166a", 1424.7336)],
    ],
)
def test_published_frequencies(name, mhz):
    assert Transition.named(name).frequency_mhz == pytest.approx(mhz, rel=1e-7)


def test_sulphur_and_the_lines_of_a_band(yplus):
    assert Transition(109).offset_kms(Transition(109, 1, "S")) == pytest.approx(-158.13, abs=0.02)
    table = yp.line_list(4 * units.GHz, "7.6GHz")
    assert table["n"].tolist() == list(range(117, 94, -1))
    assert np.sum(table["helium"] != "clean") == 8
    rows = {line.split()[0]: line for line in yplus("lines", "4GHz", "8GHz").splitlines() if line}
    assert "clean" in rows["H103α"]
    assert all(word in rows["H115α"] for word in ("blended", "H195ε"))
    assert "not a frequency" in yplus("lines", "4", "8", status=1)


@pytest.mark.parametrize(("n", "other"), [(99, "H142γ"), (108, "H155γ"), (115, "H195ε")])
def test_interlopers_are_modelled_and_are_no_components(n, other):
    result = yp.measure(around(n, GAS, 0.002, np.random.default_rng(1)))
    summary = result.summary()
    assert result.y_plus == pytest.approx(0.08, rel=0.05)
    assert other in [line["name"] for line in summary["interlopers"]]
    assert (summary["n_components"], result.catalog["n_components"][0]) == (1, 1)
    assert other in [text.get_text() for text in result.plot(kind="average").axes[0].texts]


def test_a_nominal_rest_frequency_changes_nothing():
    values = GAS() + 0.01 * np.random.default_rng(0).standard_normal(len(VELOCITY))
    bare, nominal = (
        yp.measure(Spectra.from_arrays(VELOCITY, values, rest_hz=hz)) for hz in (None, 5.7578e9)
    )
    assert (nominal.y_plus, len(nominal.transitions)) == (bare.y_plus, 0)


@pytest.fixture(scope="module")
def wide():
    """H106α to H109α in one spectrum."""
    edges = hydrogen_mhz(np.array([109.2, 105.8]))
    return observed(GAS, *edges, 5200.0, 0.01, np.random.default_rng(0))


def test_a_wide_band_needs_no_rest_frequency(yplus, wide):
    mhz = 5200 * (1 - wide.velocities_kms(np.array([0]))[0] / C_KMS)
    Table({"frequency": mhz * units.MHz, "tb": wide.data[0] * units.K}).write("band.fits")
    names = ["H106α", "H107α", "H108α", "H109α"]
    yplus("inspect", "band.fits", "--json")
    facts = json.loads(yplus.out)
    assert ([line["name"] for line in facts["transitions"]], facts["windows_fit"]) == (names, True)
    four, one = (yplus.result("data.path=band.fits", *x) for x in ([], ["lines.transitions=[107]"]))
    assert [line["name"] for line in four["transitions"]] == names
    assert four["y_plus"] == pytest.approx(0.08, abs=2.5 * four["y_plus_err_total"])
    assert one["y_plus_err_total"] > 1.6 * four["y_plus_err_total"]
    assert "agree" in four["transitions_verdict"]
    assert "do not hold H90α" in yplus.refusal("data.path=band.fits", "lines.transitions=[90]")


def test_a_transition_with_interference_is_dropped_and_named(wide):
    offset = C_KMS * (
        1 - 5200 * (1 - wide.velocities_kms(np.array([0])) / C_KMS) / hydrogen_mhz(107)
    )
    noise = 0.2 * np.random.default_rng(1).standard_normal(offset.shape) * (abs(offset) < 900)
    result = yp.measure(replace(wide, data=wide.data + noise))
    assert result.transitions["used"].tolist() == [True, False, True, True]
    assert "transition_dropped" in codes(result)
    assert result.y_plus == pytest.approx(0.08, abs=2.5 * result.y_plus_err_total)


def test_cubes_get_one_beam_and_grid_and_spectral_cube_reads_the_stack(yplus):
    """A Gaussian source of FWHM s in a beam b has the peak s² / (s² + b²)."""
    rng, source = np.random.default_rng(0), 0.04
    for n, beam, pixel, size in ((99, 0.03, 0.007, 21), (108, 0.04, 0.01, 15)):
        radius = pixel * np.hypot(*np.indices((size, size)) - size // 2)
        square = source**2 + beam**2
        image = source**2 / square * np.exp(-4 * np.log(2) * radius**2 / square)
        lines = band(GAS, hydrogen_mhz(n) * (1 - VELOCITY / C_KMS), rng, 20.0)
        cube = image[..., None] * lines + 0.002 * rng.standard_normal((size, size, len(lines)))
        keywords = {"BMAJ": beam, "BMIN": beam, "CDELT1": -pixel, "CDELT2": pixel, "CRVAL3": -330e3}
        write_cube(f"H{n}.fits", cube.astype("f4"), RESTFRQ=1e6 * hydrogen_mhz(n), **keywords)
    yplus("stack", "data.path=H*.fits", "tracking=none", "hydra.run.dir=out")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from spectral_cube import SpectralCube

        cube = SpectralCube.read("out/stacked.fits")
        assert (cube.shape[1:], cube.beam.major.to_value("deg")) == ((15, 15), pytest.approx(0.04))
        velocity, middle = cube.spectral_axis.to_value("km/s"), cube[:, 7, 7].value
    assert np.interp(20, velocity, middle) == pytest.approx(0.5, rel=0.03)
    assert abs(np.nanmean(middle[abs(velocity - 20 + 74) < 8])) < 0.003, "H142γ is still there."
    in_memory = yp.stack_transitions("H*.fits")
    np.testing.assert_array_equal(in_memory.data, fits.getdata("out/stacked.fits"))
    for result in yp.measure("out/stacked.fits"), yp.measure("H*.fits"):
        assert result.y_plus == pytest.approx(0.08, abs=0.002)


def test_electron_temperature_from_the_spectra_a_value_or_a_map(yplus):
    kelvin, ghz = 8000, hydrogen_mhz(103) / 1e3
    continuum = continuum_under(Gas(), 103)
    lines = GAS() + 0.005 * np.random.default_rng(0).standard_normal((2, 2, len(VELOCITY)))
    keywords = {"RESTFRQ": 1e9 * ghz, "CRVAL3": -330e3}
    write_cube("raw.fits", lines + continuum, **keywords)
    write_cube("subtracted.fits", lines + 0.01, **keywords)
    fits.writeto("continuum.fits", np.full((2, 2), continuum))
    for settings in (
        ["data.path=raw.fits", "continuum.in_spectra=true"],
        ["data.path=subtracted.fits", f"continuum.value={continuum}"],
        ["data.path=subtracted.fits", "continuum.path=continuum.fits"],
    ):
        result = yplus.result(*settings)
        assert result["electron_temperature_k"] == pytest.approx(kelvin, rel=0.01)
        assert 0 < result["electron_temperature_err_k"] < 0.02 * kelvin
        assert "LTE" in yplus.out
    assert yplus.result("data.path=subtracted.fits")["electron_temperature_k"] is None
