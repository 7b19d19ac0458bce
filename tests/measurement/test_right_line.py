"""Spectra are aligned on hydrogen, of one cloud, and another line gives no y+."""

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


@pytest.mark.parametrize("apart", [70, 100, 122, 160])
def test_a_field_of_two_clouds_is_aligned_on_one(apart):
    upper = np.linspace(0.6, 1.5, 12)
    result = measured(rrl(1.0, -20.0, v=VELOCITY) + rrl(upper, apart - 20.0, v=VELOCITY))
    assert np.ptp(result.catalog["centre"][result.catalog["used"]]) < 10
    velocities = sorted(part["velocity_kms"] for part in result.summary()["components"])
    assert velocities == pytest.approx([-20, apart - 20], abs=1)
    assert result.y_plus == pytest.approx(0.08, abs=3 * result.y_plus_err_total)


def test_clouds_that_do_not_overlap_keep_their_own_velocities():
    result = measured(rrl(np.ones(12), np.repeat([-20.0, 80.0], 6), v=VELOCITY))
    assert (result.summary()["n_averaged"], result.summary()["n_components"]) == (12, 1)


def test_a_line_far_from_a_rest_frequency_that_the_band_covers_has_no_y_plus(tmp_path):
    v, rest_hz = np.arange(-600.0, 2500, 4), 231_900.928e6
    noise = np.random.default_rng(0).normal(0, 0.01, (3, 3, len(v)))
    axis = {"CTYPE3": "FREQ", "CUNIT3": "Hz", "RESTFRQ": rest_hz}
    axis |= {"CRVAL3": rest_hz * (1 - v[0] / C_KMS), "CDELT3": -4 * rest_hz / C_KMS}
    path = write_cube(tmp_path / "co.fits", gauss(v, 1, 2000, 40) + noise, **axis)
    assert yp.measure(path).summary()["y_plus_withheld"] == "not_recombination_line"
    placed = yp.measure(path, yp.Recipe(search_kms=(1900, 2100))).summary()
    assert placed["y_plus_upper_limit"] > 0


@pytest.mark.parametrize(
    ("ghz", "is_believed"),
    [
        (86.846985, False),  # SiO
        (130.26861, False),  # SiO
        (90.979023, False),  # HC3N
        (5.7578, True),  # The nominal frequency of GDIGS
        (44.0, True),
        (85.69, True),  # H42α with four digits
        (yp.Transition(52, 2).frequency_mhz / 1e3, True),
    ],
)
def test_y_plus_needs_a_frequency_at_which_a_recombination_line_can_be(ghz, is_believed):
    values = rrl(1.0, 0.0, v=VELOCITY) + np.random.default_rng(0).normal(0, 0.01, len(VELOCITY))
    summary = yp.measure(yp.Spectra.from_arrays(VELOCITY, values, rest_hz=1e9 * ghz)).summary()
    assert (summary["y_plus_fitted"] is not None) == is_believed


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
    assert summary["y_plus_upper_limit"] is summary["y_plus_fitted"] is None
    # In the first band, rounding decides which bumps pass for lines, and so which cause is named.
    causes = {"not_recombination_line", *(["negative_helium"] if seed == 0 else [])}
    assert causes & set(codes(summary))


def test_faint_hydrogen_on_a_clean_band_still_gives_a_limit():
    assert measured(rrl(0.03, 0.0, v=VELOCITY)).summary()["y_plus_upper_limit"] > 0.08


def two_nebulae(extra=0.0, second_y_plus=0.08):
    y, x = np.indices((20, 24))
    y_plus = np.where(np.hypot(x - 17, y - 12) < 4.5, second_y_plus, 0.08)
    peak = 0.1 + np.exp(-((x - 6) ** 2 + (y - 8) ** 2) / 14)
    second = np.exp(-((x - 17) ** 2 + (y - 12) ** 2) / 8)
    values = rrl(peak + second, 0.0, y_plus=y_plus, v=VELOCITY) + second[..., None] * extra
    values += np.random.default_rng(0).normal(0, 0.02, values.shape)
    summary = yp.measure(yp.Spectra.from_arrays(VELOCITY, values, axis=-1)).summary()
    return summary, np.average(y_plus, weights=(peak + second) ** 2)


def test_a_nebula_that_is_rich_in_helium_is_kept():
    summary, truth = two_nebulae(second_y_plus=0.18)
    assert (codes(summary), summary["n_averaged"]) == ([], 480)
    assert summary["y_plus"] == pytest.approx(truth, abs=3 * summary["y_plus_err_total"])


@pytest.mark.parametrize("peak", [0.05, 0.12])
def test_a_cloud_that_follows_a_nebula_is_known_by_its_centre(peak):
    summary, _ = two_nebulae(gauss(VELOCITY, peak, -114, 26))
    assert "cloud_left_out" in codes(summary)
    assert "method.other_gas=false" in summary["notices"][0]["message"]
    assert summary["y_plus"] == pytest.approx(0.08, abs=3 * summary["y_plus_err_total"])


@pytest.mark.parametrize("rival", [-0.8, 0.8])
def test_one_of_several_bumps_across_a_band_gives_no_limit(rival):
    v = np.arange(-700, 700, 1.5)
    line = gauss(v, 1, 40, 25) + np.random.default_rng(0).normal(0, 0.05, len(v))
    crowded = line + gauss(v, rival, 480, 20)

    def limit(values, **settings):
        result = yp.measure(values, yp.Recipe(**settings), velocity_kms=v)
        return result.summary()["y_plus_upper_limit"]

    assert limit(crowded) is None
    assert limit(crowded, search_kms=(0, 80)) == pytest.approx(limit(line), rel=0.1)
