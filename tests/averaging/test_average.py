import numpy as np
import pytest
from scipy.optimize import curve_fit

from benchmarks.stages import measure
from tests.helpers import VELOCITY, codes, gauss, rrl, toy, true_catalog
from yplus_study import Recipe, Spectra, YPlusError

FORMULAE = {
    "intensity_noise": lambda peak, rms: peak / rms**2,
    "noise": lambda peak, rms: 1 / rms**2,
    "uniform": lambda peak, rms: np.ones_like(peak),
}
WINDOWS = {"hydrogen_window": (-20, 20), "baseline_windows": [(-300, -170), (-88, -60), (60, 200)]}


def average_of(values, catalog, velocity=VELOCITY, **settings):
    recipe = Recipe(
        **{"method": "average_only"} | (WINDOWS if velocity is VELOCITY else {}) | settings
    )
    return measure(Spectra.from_arrays(velocity, values), recipe, catalog).average


@pytest.mark.parametrize("weighting", FORMULAE)
def test_average_is_the_weighted_mean(weighting):
    rng = np.random.default_rng(0)
    peak, rms, channel = (
        rng.uniform(0.1, 1, 40),
        rng.uniform(0.01, 0.05, 40),
        rng.integers(600, 800, 40),
    )
    values = rrl(peak, VELOCITY[channel]) + rng.normal(0.3, rms[:, None], (40, 1201))
    shifted = [row[i - 600 : i + 401] for row, i in zip(values, channel, strict=True)]
    weight = FORMULAE[weighting](peak, rms)
    average = average_of(
        values, true_catalog(peak, VELOCITY[channel], rms=rms), weighting=weighting
    )
    assert average.velocity_kms == pytest.approx(np.arange(-300, 200.1, 0.5))
    assert average.intensity == pytest.approx(np.average(shifted, axis=0, weights=weight), abs=2e-7)
    assert average.rms == pytest.approx(np.sqrt(np.sum((weight * rms) ** 2)) / weight.sum())


def test_blanks_edges_and_continuum_leave_no_step():
    rng = np.random.default_rng(1)
    centre = rng.uniform(-100, 200, 30)
    values = (
        rrl(1, centre) + rng.uniform(0, 60, (30, 1)) + rng.uniform(-0.01, 0.01, (30, 1)) * VELOCITY
    )
    values[rng.random(values.shape) < 0.05] = np.nan
    values[:5, :80], values[7, 500] = np.nan, np.inf
    average = average_of(values, true_catalog(1, centre))
    rest = average.intensity - rrl(1, 0, v=average.velocity_kms)
    straight = np.polyval(np.polyfit(average.velocity_kms, rest, 1), average.velocity_kms)
    assert rest == pytest.approx(straight, abs=3e-4)
    assert average.coverage[0] < 0.8 < average.coverage[600]


def test_shifts_do_not_broaden_a_narrow_line():
    centre = 50 + np.linspace(0, 0.5, 20, endpoint=False)
    average = average_of(gauss(VELOCITY, 1, centre[:, None], 1.75), true_catalog(1, centre, 1.75))
    fitted, _ = curve_fit(gauss, average.velocity_kms, average.intensity, [1, 0.1, 2])
    assert fitted == pytest.approx([1, 0, 1.75], abs=0.005)


def test_spectra_with_different_channel_widths():
    step, centre = np.array([0.5, 0.61, 0.77]), np.array([70.1, 90.3, 81.7])
    values = np.array(
        [rrl(1, c, v=-300 + s * np.arange(1201)) for s, c in zip(step, centre, strict=True)]
    )
    spectra = Spectra(values.astype("f4"), np.full(3, -300.0), step, np.arange(3), np.zeros(3, int))
    average = measure(spectra, Recipe(method="average_only"), true_catalog(1, centre)).average
    assert average.step_kms == pytest.approx(0.5)
    assert average.intensity == pytest.approx(rrl(1, 0, v=average.velocity_kms), abs=1e-5)


@pytest.mark.parametrize("weighting", FORMULAE)
def test_predicted_cut_is_the_maximum_of_the_equation(weighting):
    rng = np.random.default_rng(2)
    peak, rms = rng.exponential(0.1, 200), rng.uniform(0.01, 0.02, 200)
    order = np.argsort(-peak / rms)
    w = FORMULAE[weighting](peak, rms)
    snr = [
        np.sum((w * peak)[order[:n]]) / np.linalg.norm((w * rms)[order[:n]]) for n in range(1, 201)
    ]
    recipe = Recipe(
        weighting=weighting, selection="snr_max", criterion="predicted", method="average_only"
    )
    spectra = Spectra.from_arrays(VELOCITY, rrl(peak, 90))
    result = measure(spectra, recipe, true_catalog(peak, 90, rms=rms))
    n = np.argmax(snr) + 1
    assert set(np.flatnonzero(result.used)) == set(order[:n])
    assert result.summary()["peak_at_cut"] == peak[order[n - 1]]


@pytest.mark.parametrize("buffer", [1, 100])
def test_measured_cut_follows_the_papers_loop(buffer):
    rng = np.random.default_rng(4)
    peak = np.sort(rng.exponential(0.03, 250))[::-1]
    values = rrl(peak, 100) + 0.01 * rng.standard_normal((250, 1201))
    v = VELOCITY - 100
    free = ((v >= -300) & (v <= -170)) | ((v >= -88) & (v <= -60)) | (v >= 60)
    best_n, best = 0, 0.0
    for n in range(1, 251):
        mean = values[:n].mean(axis=0)
        line = mean - np.polynomial.Polynomial.fit(v[free], mean[free], 5)(v)
        (height, _, fwhm), _ = curve_fit(gauss, v[abs(v) <= 20], line[abs(v) <= 20], [0.1, 0.1, 28])
        if (snr := height * np.sqrt(fwhm) / line[free].std()) > best:
            best_n, best = n, snr
        elif n - best_n >= buffer:
            break
    recipe = Recipe(weighting="uniform", selection="snr_max", buffer=buffer, method="published")
    result = measure(Spectra.from_arrays(VELOCITY, values), recipe, true_catalog(peak, 100))
    assert result.selection.n == best_n


def test_spectrum_at_the_band_edge_cannot_win_the_measured_cut():
    field = toy((10, 10), peaks=(0.02, 0.03))
    field.cube[0, 0] += rrl(0.05, -280, y_plus=0) - rrl(field.peak[0, 0], field.centre[0, 0])
    field.peak[0, 0], field.centre[0, 0] = 0.05, -280
    recipe = Recipe(weighting="noise", selection="snr_max", method="average_only")
    assert measure(field.spectra, recipe, field.catalog).selection.n > 50


def test_helium_is_averaged_only_where_it_is_in_band():
    centre = np.array([90.0, 80, -200, -220])
    result = measure(
        Spectra.from_arrays(VELOCITY, rrl(1, centre)), Recipe(), true_catalog(1, centre)
    )
    assert result.y_plus == pytest.approx(0.08, rel=0.002)
    assert "helium_near_edge" in codes(result)
    with pytest.raises(YPlusError, match="No spectrum covers helium"):
        measure(
            Spectra.from_arrays(VELOCITY, rrl(1, centre[2:])), Recipe(), true_catalog(1, centre[2:])
        )


def test_input_is_not_changed():
    field = toy()
    before = field.cube.copy()
    measure(field.spectra)
    assert np.array_equal(field.cube, before)
