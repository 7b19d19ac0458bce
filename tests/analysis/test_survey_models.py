"""Radii, and straight lines through points whose truth is known."""

import numpy as np
import pytest
from scipy import sparse

from yplus_study.analysis.surveys.galaxy import galactocentric_kpc
from yplus_study.analysis.surveys.merging import Merged
from yplus_study.analysis.surveys.models import Points, fit_relation, points_of


def test_radii_of_the_sun_the_tangent_point_and_where_there_is_none():
    lon, velocity = np.array([[30, 0], [30, 118], [330, -118], [5, 10], [175, -5], [30, 200.0]]).T
    radius = galactocentric_kpc(lon, 0 * lon, velocity)
    assert radius == pytest.approx([8.15, 4.075, 4.075, *[np.nan] * 3], nan_ok=True)


@pytest.mark.parametrize("shared", [0, 0.6])
def test_errors_cover_intrinsic_scatter_and_noise_that_neighbours_share(shared):
    """Helium is under 3σ in all of these points, and they count all the same."""
    rng, n = np.random.default_rng(0), 120
    x, error, in_hii = np.linspace(4, 10, n), np.full(n, 0.03), np.arange(n) % 3 == 0
    covariance = shared ** np.abs(np.subtract.outer(range(n), range(n))) * np.outer(error, error)
    root, fits = np.linalg.cholesky(covariance), []
    for _ in range(200):
        y = 0.08 - 0.004 * x + 0.015 * in_hii + root @ rng.standard_normal(n)
        points = Points(x, y + rng.normal(0, 0.02, n), error, in_hii, sparse.csr_array(covariance))
        fits.append(fit_relation(points, np.ones(n, dtype=bool), "radius", "all"))
    for key, truth in (("slope", -0.004), ("hii_offset", 0.015)):
        pulls = [(getattr(fit, key) - truth) / getattr(fit, f"{key}_err") for fit in fits]
        assert (np.mean(pulls), np.std(pulls)) == pytest.approx((0, 1), abs=0.17)
    assert np.median([fit.scatter for fit in fits]) == pytest.approx(0.02, rel=0.1)


def test_the_noise_that_sightlines_share_reaches_the_covariance():
    errors = {"noise_share": np.array([0.5, 1, 0.5]), "y_plus_err_total": np.full(3, 0.02)}
    table = dict.fromkeys(("lat", "y_plus"), np.full(3, 0.1)) | errors
    table |= dict.fromkeys(("flags", "region"), np.zeros(3, dtype=int))
    survey = Merged(3, None, False, table, {}, np.array([[0, 1, 0.5]]))
    expected = np.array([[1, 1, 0], [1, 4, 0], [0, 0, 1]]) * 1e-4
    assert points_of(survey, "latitude").covariance.toarray() == pytest.approx(expected)


@pytest.mark.parametrize(("true_error", "expected"), [(0.005, 0.01), (0.015, 0.015), (0.02, 0.02)])
def test_the_slope_error_follows_the_scatter_but_never_falls_below_the_noise(true_error, expected):
    """Each point has a noise of 0.01, and a total error of 0.02."""
    n, rng = 2000, np.random.default_rng(1)
    x, noise = np.linspace(4, 10, n), sparse.diags_array(np.full(n, 0.01**2)).tocsr()
    points = Points(x, rng.normal(0.07, true_error, n), np.full(n, 0.02), x < 0, noise)
    fit = fit_relation(points, x > 0, "radius", "all")
    assert fit.slope_err == pytest.approx(expected / (x.std() * n**0.5), rel=0.04)
