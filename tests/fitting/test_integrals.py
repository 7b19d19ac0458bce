"""The integral over the line's window assumes no shape, and its error holds."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d

import yplus_study as yp
from benchmarks.generators import discs
from benchmarks.validation import integrals as integral_validation
from tests.helpers import codes, toy

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")
VELOCITY = np.arange(-300.0, 301, 2)
BOX = 1.0 * (np.abs(VELOCITY) < 31)
PLAIN = {"method": "average_only", "hydrogen_window": (-51, 51), "weighting": "uniform"}
PLAIN |= {"baseline_windows": [(-300, -60), (60, 300)], "baseline_order": 0, "flag_spikes": False}


def measured(spectra, **settings):
    spectra = np.atleast_2d(spectra)
    recipe = yp.Recipe(**PLAIN | settings)
    return yp.measure(spectra, recipe, velocity_kms=VELOCITY, align_on=np.zeros(len(spectra)))


def white(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, len(VELOCITY)))


@pytest.mark.parametrize("height", [2.0, -2.0])
def test_a_box_in_emission_or_absorption_on_a_continuum(height):
    result = measured(7 + height * BOX + 0.1 * white(0, 25))
    # 51 channels of 2 km/s, less a level that 242 channels give, in the mean of 25 spectra.
    error = 0.1 / 5 * 2 * np.sqrt(51 + 51**2 / 242)
    assert result.integral_err == pytest.approx(error, rel=0.12)
    assert result.integral == pytest.approx(height * 62, abs=3 * error)
    assert result.integral_upper_limit is None


def test_noise_alone_gives_a_limit_and_no_gaussian():
    result = measured(white(1, 4))
    assert result.integral_upper_limit == max(result.integral, 0) + 3 * result.integral_err
    assert result.summary()["hydrogen"]["peak"] is None
    assert not result.warnings
    assert "integral < " in repr(result)


def test_blank_channels_are_bridged_and_a_short_band_is_named():
    spectrum = BOX + 1e-3 * white(2)
    spectrum[148:151] = np.nan
    assert measured(spectrum).integral == pytest.approx(62, abs=0.1)
    spectrum[VELOCITY > 10] = np.nan
    assert "integral_incomplete" in codes(measured(spectrum))


@pytest.mark.parametrize("ripple", [0.0, 0.3])
def test_errors_hold_on_smoothed_noise_that_spectra_share_and_on_ripples(ripple):
    pulls = []
    for seed in range(80):
        noise = convolve1d(white(seed, 1) + 0.5 * white(seed + 99, 6), [0.25, 0.5, 0.25])
        period, phase = np.random.default_rng(seed).uniform([90, 0], [220, 7])
        result = measured(BOX + noise + ripple * np.sin(2 * np.pi * VELOCITY / period + phase))
        pulls.append((result.integral - 62) / result.integral_err)
    assert abs(np.mean(pulls)) < 0.35
    assert 0.75 < np.std(pulls) < 1.35


@pytest.mark.parametrize("method", ["calibrated", "published"])
def test_every_method_gives_the_sum_of_its_own_average(method):
    field, window = toy(), {"hydrogen_window": (-20, 20)}
    result = yp.measure(field.spectra, yp.Recipe(method=method, weighting="uniform", **window))
    inside = result.average[np.abs(result.average["velocity"]) <= 20]
    direct = 0.5 * np.sum(inside["intensity"] - inside["baseline"])
    assert result.integral == pytest.approx(direct, rel=1e-3)
    # ± 20.25 km/s hold 91.1 % of a Gaussian that is 28 km/s wide.
    true = 0.9114 * 1.0645 * 28 * field.peak.mean()
    assert result.integral == pytest.approx(true, abs=3 * result.integral_err + 0.002 * true)


def test_the_calibrated_integral_holds_the_wings_of_hydrogen():
    result = yp.measure(toy().spectra, yp.Recipe(weighting="uniform"))
    true = 1.0645 * 28 * toy().peak.mean()
    assert result.integral == pytest.approx(true, abs=3 * result.integral_err)
    assert result.integral_err < 0.02 * true


def test_a_slope_is_not_extrapolated_from_one_side_of_a_rotating_disc():
    """Faint emission in the one window that the band leaves would tilt each spectrum."""
    centre = np.repeat([-220.0, 220.0], 10)
    offset = VELOCITY - centre[:, None]
    spectra = 1.0 * (np.abs(offset) < 31) + 0.02 * (np.abs(np.abs(offset) - 110) < 10)
    recipe = yp.Recipe(
        **PLAIN | {"baseline_windows": [(-160, -100), (100, 160)], "baseline_order": 1}
    )
    result = yp.measure(
        spectra + 1e-3 * white(3, 20), recipe, velocity_kms=VELOCITY, align_on=centre
    )
    # That emission still raises the level, by 9 channels in 31.
    assert result.integral == pytest.approx(62 - 102 * 0.02 * 9 / 31, abs=0.1)


def test_rings_of_a_faint_inclined_disc():
    case = next(iter(integral_validation.CASES))
    value, error, true = np.hstack([integral_validation.rings(case, draw) for draw in range(4)])
    assert np.median(discs.disc(np.random.default_rng(0)).lines.max(axis=-1)) < 1
    assert np.median(value / error) > 2.5
    assert np.mean(((value - true) / error) ** 2) < 1.9
