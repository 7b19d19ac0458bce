"""Bad samples are left out and counted, and good ones are not."""

import numpy as np
import pytest

from tests.helpers import VELOCITY, codes, gauss, rrl, toy
from yplus_study import Recipe, Spectra, YPlusError, measure
from yplus_study.preparation.cleaning.clean import clean

PEAKS = np.array([4.0, 1.0, 1.0, 1.0])
HELIUM = abs(VELOCITY + 122) < 6


@pytest.fixture
def values():
    return rrl(PEAKS, 0) + 0.002 * np.random.default_rng(0).standard_normal((4, 1201))


def measured(values, **settings):
    return measure(values, Recipe(**settings), velocity_kms=VELOCITY)


def left_out(values, **settings):
    spectra = clean(Spectra.from_arrays(VELOCITY, values), Recipe(**settings))
    return np.isnan(spectra.read(np.arange(len(spectra))))


@pytest.mark.parametrize("method", ["calibrated", "published"])
@pytest.mark.parametrize("centre", [-122, -112, 0, 12])
@pytest.mark.parametrize("row", [0, 1])
def test_a_line_that_is_blank_in_one_spectrum(values, row, centre, method):
    values[row, abs(VELOCITY - centre) < 6] = np.nan
    assert measured(values, method=method).y_plus == pytest.approx(0.08, abs=0.002)


def test_a_spectrum_that_lacks_hydrogen_is_not_aligned_on_its_helium(values):
    values[0, abs(VELOCITY) < 60] = np.nan
    result = measured(values)
    assert result.summary()["n_left_out"]["hydrogen_blank"] == 1
    assert result.y_plus == pytest.approx(0.08, abs=0.002)


def test_runs_of_zeros_are_blanks_unless_that_is_turned_off(values):
    values[0, HELIUM] = 0
    result = measured(values)
    assert result.y_plus == pytest.approx(0.08, abs=0.002)
    assert result.summary()["n_samples"]["zeros"] == HELIUM.sum()
    assert "zeros" in codes(result)
    assert not left_out(values, flag_zeros=False, flag_spikes=False).any()


def test_coarse_integers_keep_their_zeros(values):
    assert not left_out(np.round(values / 0.004)).any()


@pytest.mark.parametrize("width", [1, 3, 6])
@pytest.mark.parametrize("height", [0.5, -0.5])
def test_a_spike_on_helium_is_left_out_and_marked(values, width, height):
    values[0, 355 : 355 + width] += height
    assert np.argwhere(left_out(values)).tolist() == [[0, 355 + n] for n in range(width)]
    assert not left_out(values, flag_spikes=False).any()
    if width == 3:
        result = measured(values)
        assert result.y_plus == pytest.approx(0.08, abs=0.001)
        assert "samples left out" in result.plot().axes[0].get_legend_handles_labels()[1]


def test_a_spike_too_weak_for_one_spectrum_is_found_in_all_together():
    cube = toy((10, 20)).cube.reshape(200, -1)
    cube[:, 500] += 0.02
    assert np.flatnonzero(left_out(cube).all(axis=0)).tolist() == [500]


@pytest.mark.parametrize("fwhm", [1.5, 4, 8])
def test_narrow_carbon_is_no_spike(values, fwhm):
    assert not left_out(values + gauss(VELOCITY, 0.3, -149.56, fwhm)).any()


def test_a_narrow_core_on_a_broad_line_is_no_spike(values):
    assert not left_out(values + gauss(VELOCITY, 1, -3, 3.5) + gauss(VELOCITY, 0.5, 4, 4)).any()


def test_a_clean_field_loses_nothing_and_the_input_is_not_changed():
    cube = toy((20, 20)).cube
    assert not left_out(cube).any()
    cube[0, 0, 100] = 9
    assert left_out(cube).sum() == 1
    assert cube[0, 0, 100] == 9


def test_excluded_velocities(values):
    assert left_out(values, exclude_kms=[[100, 110]]).sum() == 4 * 21
    assert "nothing_excluded" in codes(measured(values, exclude_kms=[[900, 910]]))


@pytest.mark.parametrize("threshold", [0, 0.004])
@pytest.mark.parametrize("fill", [np.nan, 0])
def test_clipped_data_are_refused(values, threshold, fill):
    clipped = np.where(values > threshold, values, fill)
    with pytest.raises(YPlusError, match="clipped"):
        measured(clipped)
    spectra = clean(Spectra.from_arrays(VELOCITY, clipped), Recipe(refuse_clipped=False))
    assert codes(spectra.flags)[0] == "clipped"


@pytest.mark.parametrize("rms", [0.001, 0.003, 0.01])
def test_the_top_of_a_line_is_no_spike_at_any_snr(rms):
    """Leaving out the channels that noise has raised there would lower the line."""
    assert not left_out(toy((20, 20), rms=rms).cube).any()
