"""Spectra are aligned on hydrogen, and a doubt about which line that is brings a warning."""

import numpy as np
import pytest

import yplus_study as yp
from tests.helpers import C_KMS, codes, gauss, rrl, write_cube

pytestmark = pytest.mark.filterwarnings("ignore::yplus_study.YPlusWarning")
VELOCITY = np.arange(-300, 300, 0.8)


def measured(lines, rms=0.01, seed=0, **settings):
    values = lines + rms * np.random.default_rng(seed).standard_normal(lines.shape)
    return yp.measure(values, yp.Recipe(**settings), velocity_kms=VELOCITY)


def test_a_tall_spike_of_noise_does_not_outrank_hydrogen():
    lines = rrl(np.full(8, 0.2), 0.0, v=VELOCITY) + gauss(VELOCITY, 0.3, 210, 3.0)
    assert measured(lines).summary()["velocity_kms"] == pytest.approx(0, abs=0.5)


def test_spectra_that_align_on_either_of_two_clouds_are_warned_of():
    upper = np.linspace(0.7, 1.3, 12)
    lines = rrl(1.0, -20.0, v=VELOCITY) + rrl(upper, 140.0, v=VELOCITY)
    assert "two_clouds" in codes(measured(lines))
    chosen = measured(lines, search_kms=(-60, 20))
    assert "two_clouds" not in codes(chosen)
    assert chosen.y_plus == pytest.approx(0.08, abs=0.005)


def test_a_line_far_from_a_rest_frequency_that_the_band_covers_is_warned_of(tmp_path):
    v, rest_hz = np.arange(-600.0, 2500, 4), 231_900.928e6
    noise = np.random.default_rng(0).normal(0, 0.01, (3, 3, len(v)))
    axis = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "RESTFRQ": rest_hz}
    axis |= {"CRVAL3": rest_hz * (1 - v[0] / C_KMS), "CDELT3": -4 * rest_hz / C_KMS}
    path = write_cube(tmp_path / "co.fits", gauss(v, 1, 2000, 40) + noise, **axis)
    assert "far_from_rest" in codes(yp.measure(path))
    assert "far_from_rest" not in codes(yp.measure(path, yp.Recipe(search_kms=(1900, 2100))))


def test_a_cold_region_gets_its_value_with_a_warning():
    result = measured(rrl(1.0, 0.0, 10.8, v=VELOCITY), rms=0.003)
    assert result.y_plus == pytest.approx(0.08, abs=0.005)
    assert "narrow_hydrogen" in codes(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_band_of_bumps_gives_no_limit(seed):
    rng = np.random.default_rng(seed)
    heights = np.append(0.25, rng.choice([-1, 1], 9) * rng.uniform(0.1, 0.2, 9))
    centres = [20, -280, -225, -170, -45, 75, 125, 175, 225, 275]
    bumps = sum(gauss(VELOCITY, *bump, 22) for bump in zip(heights, centres, strict=True))
    summary = measured(bumps, seed=seed).summary()
    assert summary["y_plus_upper_limit"] is None
    assert "not_recombination_line" in codes(summary)


def test_faint_hydrogen_on_a_clean_band_still_gives_a_limit():
    assert measured(rrl(0.03, 0.0, v=VELOCITY)).summary()["y_plus_upper_limit"] > 0.08


def test_a_region_that_is_masked_as_a_cloud_names_the_setting_that_keeps_it():
    y, x = np.indices((20, 24))
    y_plus = np.where(np.hypot(x - 17, y - 12) < 3.5, 0.25, 0.08)
    peak = 0.1 + np.exp(-((x - 6) ** 2 + (y - 8) ** 2) / 14)
    peak += np.exp(-((x - 17) ** 2 + (y - 12) ** 2) / 8)
    values = rrl(peak, 0.0, y_plus=y_plus, v=VELOCITY)
    values += np.random.default_rng(0).normal(0, 0.02, values.shape)
    summary = yp.measure(yp.Spectra.from_arrays(VELOCITY, values, axis=-1)).summary()
    assert "cloud_left_out" in codes(summary)
    assert any("method.other_gas=false" in warning for warning in summary["warnings"])
