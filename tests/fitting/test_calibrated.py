from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import convolve1d, gaussian_filter
from scipy.special import voigt_profile, wofz

from benchmarks.generators.spectra import random_gas
from benchmarks.stages import measure
from benchmarks.validation import fields as validation
from tests.helpers import VELOCITY, codes, gauss, rrl, toy, true_catalog
from yplus_study import Recipe, Spectra, YPlusError
from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import sum_groups
from yplus_study.fitting.calibrated import method as calibrated
from yplus_study.fitting.calibrated.estimates import without_shape_bias
from yplus_study.fitting.calibrated.voigt import Lines, voigt
from yplus_study.preparation.decomposition.decompose import decompose


def bright_list(lines, rms=0.002, seed=0):
    noise = rms * np.random.default_rng(seed).standard_normal((20, 1201))
    return Spectra.from_arrays(VELOCITY, lines + noise)


def test_error_is_true_on_a_gridded_map_where_the_published_one_is_not():
    """Over 300 draws, coverage is known to 2.7 %, and the spread of the pulls to 4 %.

    An error that is 25 % too small would cover 55 %, and spread the pulls by 1.33.
    """
    rng, pulls = np.random.default_rng(0), []
    for _ in range(300):
        # The error allows for helium's width, so that too must differ from one draw to the next.
        gas = replace(random_gas(rng), y_plus=0.1)
        lines = rng.uniform(0.2, 1, (4, 5, 1)) * gas(VELOCITY - rng.uniform(60, 99, (4, 5, 1)))
        noise = gaussian_filter(rng.standard_normal((4, 5, 1201)), (1.3, 1.3, 0), mode="wrap")
        noise = convolve1d(noise, [0.25, 0.5, 0.25])
        result = measure(Spectra.from_arrays(VELOCITY, lines + 0.02 * noise / noise.std()))
        ratios = result.fit.ratio, result.published.ratio
        pulls.append([(ratio.value - 0.1) / ratio.error for ratio in ratios])
    calibrated, published = np.transpose(pulls)
    assert 0.62 < np.mean(abs(calibrated) < 1) < 0.76
    assert np.mean(abs(calibrated) < 2) > 0.92
    assert np.std(calibrated) == pytest.approx(1, abs=0.12)
    assert abs(np.mean(calibrated)) < 0.25
    assert np.mean(abs(published) < 1) < 0.52


def test_five_averages_of_a_map_agree_and_their_limits_hold():
    case = replace(validation.CASES[2], shape=(16, 20), y_plus=0.1)
    outcome = validation.run_case(case, 20)
    assert abs(outcome.calibrated.bias) < 0.4 * outcome.calibrated.scatter
    assert outcome.calibrated.scatter < 1.1 * outcome.published.scatter
    assert outcome.limits_hold > 0.97
    assert outcome.differ < 0.15


def test_error_follows_noise_shared_by_the_rows_of_a_list():
    """Copies of spectra, shuffled, bring nothing new."""
    spectra = toy((1, 12), rms=0.03).cube[0]
    copies = np.random.default_rng(0).permutation(np.repeat(spectra, 9, axis=0))
    once, nine_times = (measure(Spectra.from_arrays(VELOCITY, rows)) for rows in (spectra, copies))
    assert nine_times.y_plus_err == pytest.approx(once.y_plus_err, rel=0.1)
    assert nine_times.n_independent == pytest.approx(once.n_independent, rel=0.15)


def test_a_few_spaxels_with_one_noise_never_get_a_tiny_error():
    """Their noise is a small sample, in which channels can seem to cancel by chance."""
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(40):
        noise = 0.01 * rng.standard_normal(1201) + 0.002 * rng.standard_normal((12, 1201))
        errors.append(measure(Spectra.from_arrays(VELOCITY, rrl(1, 90) + noise)).y_plus_err)
    assert errors == pytest.approx(np.full(40, np.median(errors)), rel=0.25)


@pytest.mark.parametrize(("sigma", "expected"), [(0, 1600), (1.3, 1600 / (4 * np.pi * 1.3**2))])
def test_number_of_independent_spectra(sigma, expected):
    noise = gaussian_filter(
        np.random.default_rng(1).standard_normal((40, 40, 1201)), (sigma, sigma, 0), mode="wrap"
    )
    spectra = Spectra.from_arrays(VELOCITY, rrl(1, 90) + 0.02 * noise / noise.std())
    assert measure(spectra, Recipe(weighting="uniform")).n_independent == pytest.approx(
        expected, rel=0.2
    )


@pytest.mark.parametrize(
    ("weighting", "selection"), [("intensity_noise", "all"), ("noise", "snr_max")]
)
def test_predicted_noise_bias_is_what_the_noise_adds(weighting, selection):
    """The noise alone, averaged with the weights and shifts that it helped to set."""
    rng = np.random.default_rng(5)
    noise = rng.standard_normal((6000, 1201))
    spectra = Spectra.from_arrays(VELOCITY, rrl(rng.lognormal(0, 0.5, 6000), 90) + noise)
    recipe = Recipe(weighting=weighting, selection=selection, criterion="predicted")
    result = measure(spectra, recipe)
    predicted = result.sums.bias / result.sums.totals.weight
    catalog, rows, v = result.catalog, result.selection.rows, result.average.velocity_kms
    alignment = Alignment.of(
        Spectra.from_arrays(VELOCITY, noise), catalog.centre_kms, result.selection.ranked, recipe
    )
    added = sum_groups(alignment, rows, 0 * rows, result.weight, catalog).average(np.ones(1))
    template = gauss(v, 1, 0, 14)
    error = np.linalg.norm(template * added.rms)
    assert template @ added.intensity > 6 * error
    assert template @ predicted == pytest.approx(template @ added.intensity, abs=3 * error)


def test_a_catalogue_from_other_data_gets_no_correction():
    field = toy((10, 20), peaks=(0.01, 0.02))
    result = measure(field.spectra, catalog=field.catalog)
    assert not result.sums.bias.any()


@pytest.mark.parametrize("lorentzian", [-8.0, -1e-9, 0.0, 1e-9, 0.4, 12.0, 3000.0])
def test_the_voigt_profile_is_scipys_and_its_derivatives_are_its_slopes(lorentzian):
    velocity = np.append(np.linspace(-300, 300, 601), [-1e5, 1e9])
    fields = np.array([[2.0], [3.3], [25.0], [lorentzian], [0.0]])
    scale = (2 * (25**2 / (8 * np.log(2)) + 0.7)) ** -0.5
    truth = 2 * scale / np.sqrt(np.pi) * wofz((velocity - 3.3 + 0.5j * lorentzian) * scale).real
    np.testing.assert_allclose(voigt(velocity, Lines(*fields), 0.7)[0][0], truth, 1e-12, 1e-14)

    fields[-1] = 0.02
    slopes = voigt(velocity, Lines(*fields), 0.7)[1]
    for slope, step in zip(slopes, 1e-4 * np.eye(5)[..., None], strict=True):
        low, high = (voigt(velocity, Lines(*fields + x), 0.7)[0] for x in (-step, step))
        np.testing.assert_allclose(slope, (high - low) / 2e-4, atol=1e-9)


def test_voigt_wings_strong_carbon_and_a_baseline():
    """Pressure broadens both lines alike, so only the Gaussian part of helium is narrower."""

    def line(centre, scale):
        return voigt_profile(VELOCITY - centre, 10 * scale, 2.5)

    lines = 30 * (line(90, 1) + 0.07 * line(-32.15, 0.72)) + gauss(VELOCITY, 0.4, -59.56, 8)
    result = measure(bright_list(lines + 5 + 0.2 * (VELOCITY / 300) ** 3))
    assert result.y_plus == pytest.approx(0.07, rel=0.015)
    assert abs(result.published.ratio.value - 0.07) > 3 * abs(result.y_plus - 0.07)


def test_a_ripple_is_fitted_and_in_the_error_unless_the_baseline_is_a_polynomial():
    spectra = bright_list(rrl(1, 90) + 0.004 * np.sin(VELOCITY / 14))
    flexible = measure(spectra).summary()
    # Left to choose, it would follow the ripple with components, whose places rounding decides.
    plain = measure(spectra, Recipe(baseline_model="polynomial", components=1)).summary()
    assert flexible["y_plus"] == pytest.approx(0.08, abs=2 * flexible["y_plus_err_total"])
    assert flexible["y_plus_err_total"] == pytest.approx(
        np.hypot(flexible["y_plus_err"], flexible["y_plus_err_baseline"])
    )
    assert flexible["y_plus_err_baseline"] > 0
    assert plain["y_plus_withheld"] == "poor_fit"
    flat = measure(bright_list(rrl(1, 90)), Recipe(baseline_model="polynomial")).summary()
    assert flat["y_plus_err_baseline"] == 0


@pytest.mark.parametrize("period_kms", [14, 25, 38])
def test_a_ripple_as_short_as_a_line_is_not_taken_for_lines(period_kms):
    summary = measure(
        bright_list(rrl(1, 90) + 0.01 * np.sin(6.283 * VELOCITY / period_kms))
    ).summary()
    assert (summary["y_plus"], summary["n_components"]) == (pytest.approx(0.08, abs=0.002), 1)


def test_channels_count_by_their_own_noise():
    """Where a single noisy spectrum is all there is, it must not steer the baseline."""
    values = rrl(1, 90) + 0.002 * np.random.default_rng(0).standard_normal((20, 1201))
    values[1:, VELOCITY < -120] = np.nan
    values[0] += 0.3 * np.random.default_rng(1).standard_normal(1201)
    catalog = true_catalog(1, np.full(20, 90), rms=[0.3] + [0.002] * 19)
    result = measure(Spectra.from_arrays(VELOCITY, values), catalog=catalog)
    assert result.y_plus == pytest.approx(0.08, abs=0.0006)
    assert result.y_plus_err < 0.0004


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        (0, None),
        (0.003 * np.sin(VELOCITY / 1.27), "poor_fit"),
        (0.01 * np.sin(2 * np.pi * VELOCITY / 47 + 1), "baseline_dominates"),
        (gauss(VELOCITY, 0.03, 90 - 115, 28), "not_helium_alone"),
    ],
)
def test_warnings_about_the_fit(extra, expected):
    found = codes(measure(bright_list(rrl(1, 90) + extra), Recipe(max_components=None)))
    assert expected in found if expected else not found


def test_warning_when_a_few_spectra_carry_the_weight():
    field = toy()
    catalog = field.catalog
    catalog.rms[:2] = 0.0005
    assert "few_carry_the_weight" in codes(measure(field.spectra, catalog=catalog))


def test_bootstrap_agrees_with_the_propagated_error():
    noise = gaussian_filter(np.random.default_rng(2).standard_normal((48, 64, 1201)), (0.8, 0.8, 0))
    spectra = Spectra.from_arrays(VELOCITY, rrl(1, 90) + 0.1 * noise / noise.std())
    catalog = decompose(spectra, Recipe())
    propagated, resampled = (
        measure(spectra, Recipe(error=error, bootstrap_draws=100), catalog)
        for error in ("propagated", "bootstrap")
    )
    assert resampled.y_plus == propagated.y_plus
    assert resampled.y_plus_err == pytest.approx(propagated.y_plus_err, rel=0.3)
    assert resampled.y_plus_err != propagated.y_plus_err


def test_bootstrap_needs_blocks():
    with pytest.raises(YPlusError, match="bootstrap_block_pixels"):
        measure(toy().spectra, Recipe(error="bootstrap", bootstrap_block_pixels=8))


def test_the_excess_from_fitting_the_shape_of_faint_helium_is_taken_out(monkeypatch):
    """Noise on helium is added with both signs, which cancels all of its effect but the excess."""
    rng, lines, on_helium = np.random.default_rng(0), rrl(1, 90), abs(VELOCITY + 32) < 20
    noises, uncorrected = 0.03 * rng.standard_normal((40, len(VELOCITY))), []

    def and_uncorrected(joint, best):
        total = best.model.total_y_plus(best.model.stepped(best.values), joint.span_kms)
        uncorrected.append(total[0].real)
        return without_shape_bias(joint, best)

    def mean_y_plus(*signs):
        """With the correction, and without it."""
        uncorrected.clear()
        drawn = [lines + noise * np.where(on_helium, sign, 1) for noise in noises for sign in signs]
        ratios = [measure(Spectra.from_arrays(VELOCITY, x)).fit.ratio.value for x in drawn]
        return np.mean([ratios, uncorrected], axis=1)

    monkeypatch.setattr(calibrated, "without_shape_bias", and_uncorrected)
    (corrected, disturbed), (_, undisturbed) = mean_y_plus(1, -1), mean_y_plus(0)
    excess = disturbed - undisturbed
    assert abs(corrected - undisturbed) < excess / 2
