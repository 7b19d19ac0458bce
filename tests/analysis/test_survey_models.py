"""Radii, and linear models of points whose truth is known."""

import numpy as np
import pytest
from scipy import sparse

from yplus_study.analysis.parts.regression import BIAS_FLOOR, Points, fit_model
from yplus_study.analysis.parts.shared import Effect
from yplus_study.analysis.parts.sightlines import distance_to_circles, galactocentric_kpc


def points(y, error, noise, in_hii, common=None, expected=None, **quantities):
    common = np.zeros((len(y), 1)) if common is None else common
    shared = Effect(np.zeros(len(y)), common, sparse.csr_array((len(y), 1)))
    expected = np.full(len(y), 1e-4) if expected is None else expected
    return Points(quantities, y, error, expected, in_hii, sparse.csr_array(noise), shared)


def test_radii_of_the_sun_the_tangent_point_and_where_there_is_none():
    lon, velocity = np.array([[30, 0], [30, 118], [330, -118], [5, 10], [175, -5], [30, 200.0]]).T
    radius = galactocentric_kpc(lon, 0 * lon, velocity)
    assert radius == pytest.approx([8.15, 4.075, 4.075, *[np.nan] * 3], nan_ok=True)


def test_the_nearest_edge_among_many_circles():
    rng = np.random.default_rng(0)
    lon, centres, radii = (
        rng.uniform(30, 31, 50),
        rng.uniform(0, 60, 400),
        rng.uniform(0, 0.05, 400),
    )
    on_equator = [
        np.column_stack([np.cos(x), np.sin(x), 0 * x]) for x in map(np.radians, (lon, centres))
    ]
    expected = 60 * np.maximum(np.min(abs(lon[:, None] - centres) - radii, axis=1), 0)
    found = distance_to_circles(on_equator[0], np.column_stack([on_equator[1], radii]))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("shared", [0, 0.6])
def test_errors_cover_intrinsic_scatter_and_noise_that_neighbours_share(shared):
    """Helium is under 3σ in all the points. One term is in huge units, and goes with radius."""
    rng, n = np.random.default_rng(0), 120
    x, error, in_hii = np.linspace(4, 10, n), np.full(n, 0.03), np.arange(n) % 3 == 0
    flux = 1e48 * (x + rng.normal(0, 1, n))
    covariance = shared ** np.abs(np.subtract.outer(range(n), range(n))) * np.outer(error, error)
    root, fits = np.linalg.cholesky(covariance), []
    for _ in range(200):
        y = 0.08 - 0.004 * x + 2e-51 * flux + 0.015 * in_hii + root @ rng.standard_normal(n)
        given = points(y + rng.normal(0, 0.02, n), error, covariance, in_hii, x=x, flux=flux)
        fits.append(fit_model(given, ["x", "flux"]))
    found = np.array([[fit.slope("x"), fit.slope("flux"), fit.offset] for fit in fits])
    pulls = (found[..., 0] - [-0.004, 2e-51, 0.015]) / found[..., 1]
    assert pulls.mean(axis=0) == pytest.approx(0, abs=0.17)
    assert pulls.std(axis=0) == pytest.approx(1, abs=0.17)
    assert np.median([fit.scatter for fit in fits]) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(("true_error", "expected"), [(0.005, 0.01), (0.015, 0.015), (0.02, 0.02)])
def test_the_slope_error_follows_the_scatter_but_never_falls_below_the_noise(true_error, expected):
    """Each point has a noise of 0.01, and a total error of 0.02."""
    n, rng = 2000, np.random.default_rng(1)
    x, noise = np.linspace(4, 10, n), sparse.diags_array(np.full(n, 0.01**2))
    given = points(rng.normal(0.07, true_error, n), np.full(n, 0.02), noise, x < 0, x=x)
    error = fit_model(given, ["x"]).slope("x").error
    assert error == pytest.approx(expected / (x.std() * n**0.5), rel=0.04)


def test_what_all_points_share_does_not_average_down():
    n, error = 4000, np.full(4000, 0.01)
    in_hii, y = np.arange(n) % 2 == 0, np.random.default_rng(0).normal(0.08, 0.01, n)
    common = np.where(in_hii, 0.001, 0.004)[:, None]
    offset = fit_model(
        points(y, error, sparse.diags_array(error**2), in_hii, common, error), []
    ).offset
    assert offset.shared == pytest.approx(np.sqrt(0.003**2 + 2 * (0.01 * BIAS_FLOOR) ** 2))
    assert offset.error == pytest.approx(np.hypot(offset.shared, 0.02 / n**0.5), rel=0.002)


def test_an_error_that_rises_with_the_value_does_not_lower_the_mean():
    y = np.random.default_rng(0).normal(0.08, 0.01, 3000)
    error = 0.01 * y / 0.08
    level = fit_model(points(y, error, sparse.diags_array(error**2), y < 0), []).level
    assert level.value == pytest.approx(y.mean())
    assert np.average(y, weights=error**-2) < y.mean() - 0.002


def test_terms_that_cannot_be_told_apart_give_no_model():
    x, error = np.linspace(4, 10, 20), np.full(20, 0.01)
    given = points(0 * x, error, np.diag(error**2), x < 0, x=x, twice=2 * x + 1, level=0 * x + 0.1)
    assert [bool(fit_model(given, terms)) for terms in (["x"], ["x", "twice"], ["level"])] == [
        1,
        0,
        0,
    ]
