import numpy as np
import pytest
from scipy.optimize import curve_fit

from benchmarks.stages import measure
from tests.helpers import gauss, toy
from yplus_study import Recipe
from yplus_study.fitting.lines import LineFit, y_plus

# The fits of Anderson et al.: σ(T_H), ΔV_H, its σ, T_He, its σ, ΔV_He, its σ, then y+ and its σ.
PAPER = [
    (0.00329, 28.4, 0.133, 0.0482, 0.000677, 21.6, 0.532, 0.037, 0.0011),
    (0.00287, 27.9, 0.112, 0.0578, 0.000989, 21.0, 0.611, 0.044, 0.0015),
    (0.00445, 29.0, 0.166, 0.0571, 0.000675, 21.5, 0.445, 0.042, 0.0011),
    (0.00364, 29.6, 0.160, 0.0438, 0.000733, 23.1, 0.739, 0.034, 0.0013),
    (0.00383, 29.8, 0.170, 0.0460, 0.00153, 22.2, 1.34, 0.034, 0.0024),
]


@pytest.mark.parametrize("row", PAPER)
def test_the_papers_table_follows_from_its_fits(row):
    value, error = y_plus(LineFit(1, row[0], 0, *row[1:3]), LineFit(*row[3:5], -122, *row[5:7]))
    assert (round(value, 3), round(error, 4)) == row[7:]


@pytest.mark.parametrize("method", ["published", "calibrated"])
@pytest.mark.parametrize("weighting", ["intensity_noise", "noise", "uniform"])
def test_noise_free_field_gives_the_injected_ratio(method, weighting):
    field = toy(rms=0, y_plus=0.07)
    result = measure(field.spectra, Recipe(method=method, weighting=weighting), field.catalog)
    assert result.y_plus == pytest.approx(0.07, rel=0.001)
    assert result.fit.hydrogen.fwhm_kms == pytest.approx(28, rel=0.001)
    assert result.fit.helium.fwhm_kms == pytest.approx(21.6, rel=0.001)
    assert result.fit.helium.centre_kms == pytest.approx(-122.15, abs=0.01)


def test_fit_equals_the_recipe_written_with_scipy():
    result = measure(toy(rms=0.05).spectra, Recipe(method="published"))
    v, mean = result.average.velocity_kms, result.average.intensity
    free = (v <= -170) | ((v >= -88) & (v <= -60)) | (v >= 60)
    line = mean - np.polynomial.Polynomial.fit(v[free], mean[free], 5)(v)
    areas, relative = [], []
    for (low, high), start in [((-20, 20), [1, 0.1, 28]), ((-135, -110), [0.1, -122, 21])]:
        inside = (v >= low) & (v <= high)
        best, covariance = curve_fit(gauss, v[inside], line[inside], start)
        areas.append(best[0] * best[2])
        relative += [covariance[i, i] / best[i] ** 2 for i in (0, 2)]
    summary = result.summary()
    assert summary["y_plus"] == pytest.approx(areas[1] / areas[0], rel=1e-4)
    assert summary["y_plus_err"] == pytest.approx(
        summary["y_plus"] * np.sqrt(sum(relative)), rel=2e-3
    )
    assert summary["y_plus_err_quadrature"] == summary["y_plus_err"]


@pytest.mark.parametrize("method", ["published", "calibrated"])
@pytest.mark.parametrize("rms", [0, 0.02])
def test_absent_helium_gives_a_limit(method, rms):
    for seed in range(8 if rms else 1):
        field = toy((3, 4), y_plus=0, rms=rms, seed=seed)
        summary = measure(field.spectra, Recipe(method=method), field.catalog).summary()
        assert (summary["y_plus"], summary["helium_detected"], summary["helium"]["peak"]) == (
            None,
            False,
            None,
        )
        assert 0 < summary["y_plus_upper_limit"] < 0.02


def test_average_only_has_a_line_and_no_ratio():
    summary = measure(toy().spectra, Recipe(method="average_only")).summary()
    assert summary["hydrogen"]["fwhm_kms"] == pytest.approx(28, rel=0.01)
    assert summary["y_plus"] is summary["helium_detected"] is summary["y_plus_upper_limit"] is None
