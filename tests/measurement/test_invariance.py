"""y+ is a ratio of areas, so it cannot depend on how the same spectra are presented."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import yplus_study as yp
from tests.helpers import VELOCITY, toy

SPECTRA = toy((1, 10), rms=0.02).cube[0].astype(float)
recipes = st.builds(
    yp.Recipe,
    method=st.sampled_from(["calibrated", "published"]),
    weighting=st.sampled_from(["intensity_noise", "noise", "uniform"]),
    selection=st.sampled_from(["all", "snr_max"]),
)
quick = settings(max_examples=8)


@functools.cache
def original(recipe):
    return yp.measure(SPECTRA, recipe, velocity_kms=VELOCITY)


def assert_unchanged(recipe, spectra=SPECTRA, velocity=VELOCITY):
    """To a hundredth of the error, which leaves room for single precision and nothing else."""
    found, expected = yp.measure(spectra, recipe, velocity_kms=velocity), original(recipe)
    assert found.y_plus == pytest.approx(expected.y_plus, abs=0.01 * expected.y_plus_err)
    assert found.y_plus_err == pytest.approx(expected.y_plus_err, rel=0.03)


@quick
@given(recipes, st.floats(-9, 9))
def test_scaling_the_intensities(recipe, exponent):
    assert_unchanged(recipe, SPECTRA * 10**exponent)


@quick
@given(recipes, st.permutations(range(len(SPECTRA))))
def test_reordering_the_spectra(recipe, order):
    assert_unchanged(recipe, SPECTRA[np.array(order)])


@quick
@given(recipes)
def test_reversing_the_axis(recipe):
    assert_unchanged(recipe, SPECTRA[:, ::-1], VELOCITY[::-1])


@quick
@given(recipes, st.floats(-3e4, 3e4))
def test_shifting_all_velocities(recipe, shift_kms):
    assert_unchanged(recipe, velocity=VELOCITY + shift_kms)


@quick
@given(recipes, st.floats(-200, 200))
def test_adding_a_constant(recipe, continuum):
    assert_unchanged(recipe, SPECTRA + continuum)
