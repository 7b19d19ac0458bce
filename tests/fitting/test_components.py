"""Blends, widths and smoothed noise, in spectra that the fit's own model did not make."""

from dataclasses import replace

import numpy as np
import pytest

import yplus_study as yp
from benchmarks import stages
from benchmarks.generators.spectra import VELOCITY, Gas
from benchmarks.validation import blends as validation
from tests.helpers import codes
from yplus_study import Recipe, Spectra, measure
from yplus_study.averaging.average import Average
from yplus_study.fitting.calibrated.binning import bin_average
from yplus_study.fitting.calibrated.joint_model import JointFit
from yplus_study.fitting.calibrated.line_model import LineModel
from yplus_study.fitting.calibrated.search import _best_residual
from yplus_study.fitting.calibrated.terms import Zone, thermal_width_ratio


def measured(*gases, rms=0.002, **settings):
    noise = rms * np.random.default_rng(0).standard_normal(len(VELOCITY))
    spectra = Spectra.from_arrays(VELOCITY, sum(gas() for gas in gases) + noise)
    return measure(spectra, Recipe(**settings))


@pytest.mark.parametrize("second", [Gas(0.3, -55), Gas(0.08, -55), Gas(0.9, 70, 36)])
def test_a_blend_is_measured_and_its_components_are_found(second):
    result = measured(Gas(carbon=0.02), second)
    first, other = result.summary()["components"]
    assert result.y_plus == pytest.approx(0.08, abs=0.002)
    assert (first["velocity_kms"], other["velocity_kms"]) == pytest.approx(
        (0, second.centre), abs=1
    )
    assert other["fwhm_kms"] == pytest.approx(second.fwhm, rel=0.1)
    assert not result.warnings


def test_the_papers_cut_on_components_gives_way_if_it_leaves_nothing():
    assert codes(measured(Gas(), Gas(0.5, 60), paper_cuts=True))[0] == "all_blends_kept"


def test_each_component_has_its_own_y_plus_and_the_total_is_by_area():
    summary = measured(Gas(), Gas(0.5, -30, y_plus=0.04)).summary()
    assert [own["y_plus"] for own in summary["components"]] == pytest.approx(
        [0.08, 0.04], abs=0.005
    )
    assert summary["y_plus"] == pytest.approx((0.08 + 0.5 * 0.04) / 1.5, abs=0.002)


def test_the_user_may_set_the_number_of_components():
    assert measured(Gas()).summary()["n_components"] == 1
    assert measured(Gas(), components=2).summary()["n_components"] == 2
    assert measured(Gas(), Gas(0.3, 60), components=1).summary()["n_components"] == 1


def test_thermal_widths_follow_from_the_masses():
    ratios = [thermal_width_ratio(fwhm, 8000 / 8500) for fwhm in (26.0, 33.0)]
    assert ratios == pytest.approx([0.77, 0.87], abs=0.006)


@pytest.mark.parametrize(("settings", "ratio"), [({}, 0.92), ({"helium_width_ratio": 0.6}, 0.6)])
def test_helium_that_is_faint_takes_its_width_from_physics_or_from_the_user(settings, ratio):
    lines = measured(Gas(fwhm=44, y_plus=0.002), rms=0.02, **settings).lines
    assert lines["fwhm"][1] / lines["fwhm"][0] == pytest.approx(ratio, abs=0.04)


def test_the_error_holds_after_smoothing_by_six_channels():
    """With the correlation cut short, the pulls would spread by 1.5."""
    values, errors = np.transpose(
        [validation.one_draw("Smoothed by σ = 6 channels", n) for n in range(50)]
    )
    assert np.std((values - 0.08) / errors) == pytest.approx(1, abs=0.25)


def test_two_clouds_across_a_field_give_no_bias():
    values, errors = np.transpose(
        [validation.one_draw("A field of two clouds", n) for n in range(12)]
    )
    assert np.average(values, weights=errors**-2) == pytest.approx(0.08, abs=0.0025)


def test_hydrogen_on_both_sides_of_the_line_is_not_taken_for_baseline():
    """These spectra have no baseline, and each has a second component at a velocity of its own."""
    humps = []
    for seed in range(4):
        spectra = Spectra.from_arrays(
            VELOCITY, validation.unrelated_blends(np.random.default_rng(seed))
        )
        result = stages.measure(spectra, Recipe(max_components=None))
        humps.append(result.fit.baseline[result.average.zero] / result.fit.hydrogen.peak)
    assert np.abs(humps).max() < 0.03


def test_a_component_is_sought_where_the_residual_is_even_if_the_other_lines_are_off():
    """So they are when a fit with a flexible baseline is looked at again without it."""
    line = Gas()() + Gas(0.05, 70)()
    average = Average(VELOCITY, line, 0 * line + 0.003, 0 * line + 1, 0 * line + 1)
    joint = JointFit(bin_average(average, line, average.rms**2, line, 28.0, Recipe()), Recipe())
    model = LineModel.of(Recipe(carbon_offset_kms=None), 28.0, VELOCITY)
    best = joint.solve(model, {}, joint.plain)
    off = replace(best, lines=0.9 * best.lines)
    assert _best_residual(joint, off)[2] == pytest.approx(70, abs=7)


def test_helium_at_two_sigma_is_a_limit_and_no_detection():
    summary = measured(Gas(y_plus=0.01), rms=0.06).summary()
    value, error = summary["y_plus_fitted"], summary["y_plus_err_total"]
    assert error < value < 3 * error
    assert (summary["y_plus"], summary["y_plus_upper_limit"]) == (
        None,
        pytest.approx(value + 3 * error),
    )


def test_the_fit_takes_out_what_the_noise_adds_to_faint_lines():
    """Aligned and weighted on their own noise, these spectra show more hydrogen than they hold."""
    rng = np.random.default_rng(0)
    peak = rng.lognormal(0, 0.3, (4000, 1))
    values = Gas()() * peak + rng.standard_normal((4000, len(VELOCITY)))
    result = measure(values, velocity_kms=VELOCITY)
    true = np.average(peak[:, 0], weights=result.catalog["weight"])
    assert result.summary()["hydrogen"]["area"] == pytest.approx(true * Gas().area, rel=0.02)


def test_dropping_a_component_leaves_the_others_their_values():
    model = LineModel.of(Recipe(), 28.0, VELOCITY)
    for _ in range(3):
        model = model.with_component(Zone(-90.0, 150.0))
    first, second, third = model.further
    start = model.first_values({first.centre: -60.0, second.centre: 40.0, third.centre: 90.0})
    fewer = model.without(first)
    values = fewer.first_values(start)
    assert sorted(fewer.lines(values).centre[fewer.rows("hydrogen")]) == [0, 0, 40, 90]
    assert not set(first.parameters) & set(values)


def test_a_bootstrap_survives_resamples_that_show_a_short_ripple():
    field = yp.synthetic_field(shape=(40, 60), y_plus=0.06).spectra
    plain, resampled = (yp.measure(field, Recipe(error=x)) for x in ("propagated", "bootstrap"))
    assert resampled.y_plus == plain.y_plus
    assert resampled.y_plus_err == pytest.approx(plain.y_plus_err, rel=0.6)
