"""Each check passes what is sound, and fails the fault that it is there for."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import yplus_study as yp
from benchmarks import stages
from tests.helpers import VELOCITY, gauss, rrl, strict_json, toy, write_cube
from yplus_study.core import parallel

PUBLISHED = yp.Recipe(method="published")


def checked(cube, recipe=PUBLISHED):
    return yp.check(cube, recipe, velocity_kms=VELOCITY)


def failed(found):
    return {row["name"]: row["message"] for row in found.table if not row["passed"]}


def test_the_command_gives_a_verdict_a_table_and_a_page(yplus, tmp_path):
    cube = write_cube(tmp_path / "<b>α.fits", toy(shape=(8, 10)).cube)
    printed = yplus("check", f"data.path={cube}", "tracking=none", "hydra.run.dir=run")
    result, page = strict_json("run/result.json"), Path("run/report.html").read_text("utf-8")
    assert result["checks_passed"] is True
    assert result["y_plus"] == pytest.approx(0.08, abs=0.002)
    assert "The result passes all 9 checks" in printed
    assert Table.read("run/checks.ecsv")["name"].tolist() == [x["name"] for x in result["checks"]]
    assert all(x["passed"] and 0.01 < x["p_value"] <= 1 for x in result["checks"])
    assert [own["name"] for own in result["checks_not_made"]] == ["transitions"]
    assert 0.5 < result["y_plus_err_jackknife"] / result["y_plus_err_total"] < 1.6
    assert page.count('src="data:image/png') == page.count("src=") == 6
    assert "&lt;b&gt;α.fits" in page
    assert "<b>α" not in page


def test_the_checks_do_not_depend_on_the_number_of_processes(monkeypatch):
    cube, sent = toy(shape=(4, 5)).cube, []
    alone = yp.check(cube, velocity_kms=VELOCITY)
    submit = parallel._submit
    monkeypatch.setattr(parallel, "_submit", lambda to, work: sent.append(to) or submit(to, work))
    try:
        with parallel.using_processes(2):
            parallel.start_workers(1, "yplus_study.analysis.checks.suite")
        next(iter(parallel._workers.values())).result()
        monkeypatch.setattr("yplus_study.analysis.checks.suite.start_workers", lambda *_: None)
        assert yp.check(cube, velocity_kms=VELOCITY, processes=2) == alone
    finally:
        parallel.stop_workers()
    assert sum(map(bool, sent)) >= 5


def test_a_failure_is_a_finding_and_not_an_error(yplus, tmp_path):
    field = toy()
    arm = rrl(0.04, field.centre - 70)
    path = write_cube(tmp_path / "arm.fits", field.cube + arm)
    bare = "tracking=none", "report.figures=false"
    assert "FAILED" in yplus(
        "check", f"data.path={path}", "method=published", *bare, "hydra.run.dir=a"
    )
    result = strict_json("a/result.json")
    messages = {own["name"]: own["message"] for own in result["checks"] if not own["passed"]}
    assert result["y_plus"] < 0.07
    assert result["checks_passed"] is False
    assert {"methods", "injection", "residuals", "choices", "bright and faint"} <= set(messages)
    assert "method=calibrated" in messages["methods"]
    # The injection keeps the arm, so it shows the result's own bias.
    recovered = float(re.search(r"([\d.]+) for 0.08", messages["injection"])[1])
    assert recovered == pytest.approx(result["y_plus"], abs=0.003)
    assert "not method=average_only" in yplus("check", "data=demo", "method=average_only", status=1)


def test_a_ripple_fails_the_null():
    ripple = 0.01 * np.cos(2 * np.pi * (VELOCITY - 122) / 110)
    noise = 0.003 * np.random.default_rng(0).standard_normal(len(VELOCITY))
    assert "null" in failed(checked(rrl(1.0, 0.0) + noise + ripple))
    quiet = checked(rrl(1.0, 0.0) + noise)
    assert quiet.passed
    assert "jackknife" in [own["name"] for own in quiet.summary()["checks_not_made"]]


def test_a_step_across_the_field_fails_the_sides_by_its_true_size():
    found = failed(checked(toy(y_plus=np.where(np.arange(8) < 4, 0.06, 0.09)).cube))
    difference, error = re.search(r"right side is (\S+) ± ([\d.]+\d)", found["sides"]).groups()
    assert float(difference) == pytest.approx(-0.03, abs=3 * float(error))
    assert "jackknife" in found


def test_a_cloud_on_helium_is_found_where_it_is(tmp_path):
    field, (y, x) = toy(shape=(14, 16), rms=0.02), np.indices((14, 16))
    cloud = 0.1 * np.exp(-((x - 11) ** 2 + (y - 4) ** 2) / 6)
    lines = gauss(VELOCITY, cloud[..., None], field.centre[..., None] - 122, 24)
    found = checked(field.cube + lines)
    assert "x = 11, y = 4" in failed(found)["helium on the sky"]
    pull = found._save_figures.args[3].jackknife.pull.reshape(14, 16)
    assert pull[cloud > 0.05].min() > 0
    assert pull.sum() == pytest.approx(0, abs=1e-5)


def test_interference_is_masked_along_its_scans():
    field, (y, _) = toy(shape=(30, 12), rms=0.02), np.indices((30, 12))
    is_bad = np.isin(y, [3, 4, 11, 12, 13, 20, 21, 27])
    lines = gauss(VELOCITY, 0.15 * is_bad[..., None], field.centre[..., None] - 122, 24)
    found = yp.check(field.cube + lines, velocity_kms=VELOCITY)
    assert np.array_equal(found.result.catalog["on_cloud"].reshape(30, 12), is_bad)
    assert found.result.y_plus == pytest.approx(0.08, abs=3 * found.result.y_plus_err_total)
    assert "interference in some scans" in found.summary()["notices"][0]["message"]
    assert "emission on helium that was left out" in found.summary()["checks_other_method"]


def test_displaced_helium_fails_its_profile():
    noise = 0.002 * np.random.default_rng(1).standard_normal(len(VELOCITY))
    spectrum = rrl(1.0, 0.0, y_plus=0) + gauss(VELOCITY, 0.1, -117, 22) + noise
    assert "helium's profile" in failed(checked(spectrum))


@pytest.mark.parametrize("method", ["calibrated", "published"])
def test_the_real_spectra_of_w43_pass(real_data, method):
    found = yp.check(real_data / "gbt_gdigs_w43_sdfits.fits", yp.Recipe(method=method))
    assert found.passed
    assert "transitions" in found.table["name"]


def test_the_published_error_of_a_difference_holds():
    """The paper's own errors are too small, so differences use the gradient of its fit."""
    rng, pulls = np.random.default_rng(2), []
    for _ in range(60):
        spectrum = rrl(1.0, 0.0) + 0.004 * rng.standard_normal(len(VELOCITY))
        found = stages.measure(yp.Spectra.from_arrays(VELOCITY, spectrum), PUBLISHED)
        pulls.append((found.y_plus - 0.08) / found.influence.variance**0.5)
    assert np.std(pulls) == pytest.approx(1, abs=0.2)
