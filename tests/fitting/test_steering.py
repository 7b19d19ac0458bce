"""Placed components, changed priors, and the posterior."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import yplus_study as yp
from tests.helpers import VELOCITY, rrl
from yplus_study.settings.recipe import PRIORS

NOISE = 0.01 * np.random.default_rng(0).standard_normal((6, len(VELOCITY)))


def measure(lines=None, **settings):
    lines = rrl(1, 60, carbon=0.03) if lines is None else lines
    return yp.measure(lines + NOISE, yp.Recipe(**settings), velocity_kms=VELOCITY)


def row(result, name):
    (found,) = result.parameters[result.parameters["name"] == name]
    return found


def test_a_component_too_faint_to_be_found_is_fitted_where_it_is_placed():
    lines = rrl(1, 60) + rrl(0.003, 130)
    assert measure(lines).summary()["n_components"] == 1
    placed = measure(lines, component_kms=[68])
    assert row(placed, "component_2_centre")["value"] == pytest.approx(70, abs=5)
    assert "near +68 km/s" in placed.methods()
    with pytest.raises(yp.YPlusError, match="the fit covers"):
        measure(lines, component_kms=[900])


def test_every_prior_can_be_fixed_and_is_in_the_manual():
    lines = rrl(1, 60, carbon=0.03) + rrl(0.3, 120)
    usual = measure(lines, components=2)
    names = {name: name.replace("component", "component_2") for name in PRIORS[:-1]}
    wanted = {key: 1.02 * row(usual, name)["prior_mean"] + 0.001 for key, name in names.items()}
    fixed = measure(lines, components=2, priors={key: (x, 0) for key, x in wanted.items()})
    for key, name in names.items():
        assert row(fixed, name)["value"] == pytest.approx(wanted[key], rel=1e-4, abs=1e-5), key
    manual = (Path(__file__).parents[2] / "docs/method.md").read_text("utf-8")
    assert all(f"`{name}`" in manual for name in PRIORS)


def test_the_temperature_sets_the_width_of_helium_as_physics_does():
    priors = {"helium_temperature": [9000, 0], "helium_width": [1, 0]}
    summary = measure(priors=priors).summary()
    expected = np.sqrt(28**2 - 0.742 * 21.4**2 * 0.9)
    assert summary["helium"]["fwhm_kms"] == pytest.approx(expected, rel=0.005)
    assert summary["helium"]["fwhm_err_kms"] < 0.5 * measure().summary()["helium"]["fwhm_err_kms"]
    recipe = yp.Recipe(priors=priors)
    assert {recipe: 1}[yp.Recipe(**asdict(recipe))] == 1


@pytest.mark.parametrize(
    ("priors", "cause"),
    [({"kelvin": [1, 1]}, "Choose from"), ({"carbon_width": [0, 1]}, "above 0"), ([1], "names")],
)
def test_a_wrong_prior_is_named(priors, cause):
    with pytest.raises(yp.YPlusError, match=cause):
        yp.Recipe(priors=priors)


def test_priors_are_swept_and_recorded(yplus, cube_file):
    study = "method:\n  component_kms: [50]\n  priors:\n    helium_width: [[0.8, 0], [1.2, 0]]\n"
    Path("study.yaml").write_text(study)
    given = f"data.path={cube_file}", "method.priors={carbon_width: [5, 1]}", "report.figures=false"
    assert "helium_width" in yplus("study.yaml", *given, "tracking=none", "hydra.sweep.dir=out")
    narrow, wide = yp.load("out")
    assert dict(wide.recipe.priors) == {"helium_width": (1.2, 0), "carbon_width": (5, 1)}
    assert [row(x, "helium_width")["value"] for x in (narrow, wide)] == pytest.approx([0.8, 1.2])


def test_the_posterior_of_a_bright_line_has_the_error_of_the_fit():
    result = measure()
    samples = result.sample(4000)
    assert (samples.meta["converged"], samples.colnames) == (True, list(result.parameters["name"]))
    assert samples["y_plus"].std() == pytest.approx(result.y_plus_err_total, rel=0.15)
    assert samples["y_plus"].mean() == pytest.approx(
        result.y_plus, abs=0.3 * result.y_plus_err_total
    )
    assert result.covariance[0, 0] ** 0.5 == pytest.approx(result.y_plus_err_total, rel=0.1)


def test_a_short_chain_says_so_and_the_seed_repeats_it(monkeypatch):
    monkeypatch.setattr("yplus_study.fitting.posterior._STEPS_PER_ROUND", 10)
    monkeypatch.setattr("yplus_study.fitting.posterior._MOST_VALUES", 1)
    result = measure()
    with pytest.warns(yp.YPlusWarning, match="not converged"):
        first, again, other = (result.sample(20, seed=seed) for seed in (1, 1, 2))
    assert not first.meta["converged"]
    assert list(first["y_plus"]) == list(again["y_plus"]) != list(other["y_plus"])
