import numpy as np
import pytest

from tests.helpers import VELOCITY, gauss, rrl
from yplus_study import Recipe, Spectra
from yplus_study.core.parallel import limit_threads
from yplus_study.preparation.decomposition.decompose import decompose
from yplus_study.preparation.noise.channels import channel_correlation

N = 600


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def observed(lines, rng, hanning=False):
    """Lines in noise of rms 1, on a strong continuum with a slope."""
    noise = rng.standard_normal((len(lines), 1203))
    smooth = (noise[:, :-2] + 2 * noise[:, 1:-1] + noise[:, 2:]) / np.sqrt(6)
    continuum = (
        rng.uniform(-50, 200, (len(lines), 1))
        + rng.uniform(-0.05, 0.05, (len(lines), 1)) * VELOCITY
    )
    return Spectra.from_arrays(
        VELOCITY, lines + continuum + (smooth if hanning else noise[:, :1201])
    )


def count(lines, rng, hanning=False, **settings):
    return decompose(observed(lines, rng, hanning), Recipe(**settings)).n_components


@pytest.mark.parametrize("hanning", [False, True])
@pytest.mark.parametrize("peak", [3, 20, 2000])
def test_single_lines_are_single(rng, peak, hanning):
    lines = rrl(peak, rng.uniform(0, 130, N), rng.uniform(18, 38, N), carbon=0.03)
    assert np.mean(count(lines, rng, hanning) == 1) >= 0.95


@pytest.mark.parametrize("apart", [(1, 1), (1, 2), (2, 7)])
@pytest.mark.parametrize("weaker", [10, 200])
def test_pairs_are_flagged(rng, apart, weaker):
    centre, fwhm = rng.uniform(0, 50, N), rng.uniform(20, 33, N)
    offset = fwhm * rng.uniform(*apart, N) * rng.choice([-1, 1], N)
    lines = rrl(weaker / rng.uniform(0.5, 1, N), centre, fwhm) + rrl(weaker, centre + offset, fwhm)
    assert np.mean(count(lines, rng) > 1) >= 0.9


@pytest.mark.parametrize("hanning", [False, True])
def test_noise_is_no_detection(rng, hanning):
    assert np.mean(count(np.zeros((3000, 1201)), rng, hanning) > 0) < 0.01


def test_wings_are_no_component(rng):
    peak, centre = 10 ** rng.uniform(1, 3, N), rng.uniform(50, 110, N)
    broad = rrl(peak, centre) + rrl(0.2 * peak, centre + 4, 65)
    lorentzian = 0.7 * rrl(peak, centre) + 0.3 * peak[:, None] / (
        1 + ((VELOCITY - centre[:, None]) / 14) ** 2
    )
    assert np.mean(count(np.vstack([broad, lorentzian]), rng) == 1) >= 0.98


def test_carbon_taller_than_hydrogen_is_not_the_line(rng):
    catalog = decompose(observed(rrl(np.full(100, 20), 90, carbon=1.4), rng), Recipe())
    assert np.all(np.abs(catalog.centre_kms - 90) < 1)
    assert np.mean(catalog.n_components == 1) >= 0.98


def test_values_match_the_injected_ones(rng):
    centre, fwhm = rng.uniform(0, 130, N), rng.uniform(18, 38, N)
    catalog = decompose(observed(rrl(50, centre, fwhm), rng), Recipe())
    assert np.mean(catalog.peak) == pytest.approx(50, rel=0.003)
    assert np.mean(catalog.fwhm_kms / fwhm) == pytest.approx(1, rel=0.003)
    assert np.std(catalog.centre_kms - centre) < 0.07
    assert np.mean(catalog.rms) == pytest.approx(1, rel=0.01)


def test_search_range_bounds_centroids_and_components(rng):
    lines = rrl(np.full(50, 30), 150) + rrl(10, -20, y_plus=0)
    catalog = decompose(observed(lines, rng), Recipe(search_kms=(-40, 0)))
    assert np.all(catalog.n_components == 1)
    assert catalog.centre_kms == pytest.approx(-20, abs=1.5)


def test_band_edges_that_roll_off_are_not_lines(rng):
    bandpass = 1 / (1 + (VELOCITY / 280) ** 60)
    values = (200 + rrl(np.full(40, 10), 90) + rng.standard_normal((40, 1201))) * bandpass
    catalog = decompose(Spectra.from_arrays(VELOCITY, values), Recipe())
    assert np.all(catalog.n_components == 1)
    assert catalog.centre_kms == pytest.approx(90, abs=1)


def test_blank_constant_and_spiked_spectra(rng):
    values = rrl(np.full(6, 20), 90) + rng.standard_normal((6, 1201))
    values[0], values[1], values[2] = np.nan, 0, 7
    values[3, ::9], values[4, 100], values[5, 300] = np.nan, np.inf, 500
    catalog = decompose(Spectra.from_arrays(VELOCITY, values), Recipe())
    assert catalog.n_components.tolist() == [0, 0, 0, 1, 1, 1]
    assert catalog.exclusions(1)["no_data"].tolist() == [True] * 3 + [False] * 3
    assert catalog.centre_kms[3:] == pytest.approx(90, abs=0.5)


def test_line_a_few_channels_wide(rng):
    catalog = decompose(observed(np.tile(gauss(VELOCITY, 40, 10.2, 1.5), (50, 1)), rng), Recipe())
    assert np.mean(catalog.fwhm_kms) == pytest.approx(1.5, rel=0.02)


def test_thread_count_changes_no_bit(rng, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    spectra = observed(rrl(np.full(3000, 5), 90), rng)
    limit_threads(1)
    try:
        alone = decompose(spectra, Recipe())
    finally:
        limit_threads(None)
    assert np.array_equal(alone.centre_kms, decompose(spectra, Recipe()).centre_kms)


@pytest.mark.parametrize("peak", [0, 400])
@pytest.mark.parametrize(("hanning", "width"), [(False, 1), (True, 8 / 3)])
def test_channel_correlation_matches_the_filter(rng, peak, hanning, width):
    spectra = observed(rrl(peak, rng.uniform(0, 100, 128), 20), rng, hanning)
    assert channel_correlation(spectra).width == pytest.approx(width, rel=0.05)
