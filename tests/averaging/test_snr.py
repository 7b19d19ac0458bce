import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from yplus_study import YPlusError, snr_curve, weights

spectra = st.lists(
    st.tuples(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3)), min_size=1, max_size=40
).map(lambda rows: np.array(rows).T)
weightings = st.sampled_from(["intensity_noise", "noise", "uniform"])


def test_worked_example():
    assert weights([2, 1], [1, 2]).tolist() == [2, 0.25]
    total = snr_curve([1, 2], [2, 1], "noise", fwhm_kms=8, resolution_kms=0.5).total
    assert (total.n, total.peak, total.rms) == pytest.approx((2, 1.8, np.sqrt(0.8)))
    assert total.snr == pytest.approx(0.7 * 4 * 1.8 / np.sqrt(0.8))


def test_equal_spectra_gain_the_root_of_the_number_that_are_independent():
    assert snr_curve(np.ones(100), 1).total.snr == pytest.approx(10)
    assert snr_curve(np.ones(100), 1, n_independent=25).snr[[0, 3, 99]] == pytest.approx([1, 1, 5])


@given(spectra, weightings, st.integers(0, 1000))
def test_no_weighting_beats_intensity_noise(lines, weighting, seed):
    best = snr_curve(*lines).snr * (1 + 1e-9)
    assert np.all(snr_curve(*lines, weighting).snr <= best)
    any_weights = np.random.default_rng(seed).random(lines.shape[1])
    assert any_weights @ lines[0] / np.linalg.norm(any_weights * lines[1]) <= best[-1]


@given(spectra)
def test_intensity_noise_snr_never_falls(lines):
    snr = snr_curve(*lines).snr
    assert np.all(np.diff(snr) >= -1e-12 * snr[1:])


@settings(max_examples=25)
@given(spectra, weightings, st.sampled_from([1, 3, 8]))
def test_prediction_matches_simulated_spectra(lines, weighting, per_beam):
    """Each beam is sampled by several spectra with the same line and the very same noise."""
    peak, rms = np.repeat(lines, per_beam, axis=1)
    noise = np.random.default_rng(0).standard_normal((lines.shape[1], 20_000))
    simulated = np.repeat(noise, per_beam, axis=0) * rms[:, None]
    simulated[:, 0] = peak
    average = np.average(simulated, axis=0, weights=weights(peak, rms, weighting))
    predicted = snr_curve(peak, rms, weighting, n_independent=lines.shape[1]).total
    assert average[0] / average[1:].std() == pytest.approx(predicted.snr, rel=0.025)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2], [1, 0]), {}, "rms"),
        (([1, np.nan], 1), {}, "peak"),
        (([1, 2], [1, 2, 3]), {}, "one value per spectrum"),
        (([], 1), {}, "at least one"),
        (([1], 1, "best"), {}, "weighting"),
        (([1], 1), {"fwhm_kms": 3}, "both"),
        (([1], 1), {"n_independent": 2}, "n_independent"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises(YPlusError, match=message):
        snr_curve(*arguments, **options)
