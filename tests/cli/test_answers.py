"""What a sweep concludes, which gas an average sees, and the short ways to start a run."""

import gc
import multiprocessing
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yplus_study as yp
from tests.helpers import VELOCITY, gauss, rrl, strict_json, toy, write_cube
from yplus_study.core import parallel

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

BARE = "tracking=none", "report.figures=false"
PEAK = np.repeat([1.0, 0.25], 24).reshape(6, 8)


def two_gases(seed=0):
    """The bright half has a y+ of 0.1, and the faint half 0.04."""
    lines = np.array([rrl(x, 50, y_plus=0.1 if x == 1 else 0.04) for x in PEAK.ravel()])
    noise = 0.005 * np.random.default_rng(seed).standard_normal(lines.shape)
    return (lines + noise).reshape(6, 8, -1)


@pytest.mark.parametrize(("weighting", "share"), [("uniform", 4 / 5), ("intensity_noise", 16 / 17)])
def test_an_average_says_which_gas_it_sees(weighting, share):
    recipe = yp.Recipe(weighting=weighting, model_other_gas=False)
    found = yp.measure(two_gases(), recipe, velocity_kms=VELOCITY, hii_regions=PEAK == 1).summary()
    assert found["signal_in_hii_regions"] == pytest.approx(share, abs=0.01)
    assert found["signal_weighted_peak"] == pytest.approx(0.25 + 0.75 * share, abs=0.02)
    assert found["y_plus"] == pytest.approx(0.04 + 0.06 * share, abs=0.002)


def test_a_sweep_says_which_setting_matters_and_keeps_the_names_of_fields(yplus):
    write_cube("cube.fits", two_gases())
    Path("mine/field").mkdir(parents=True)
    for name, radius in ("inner", 1.5), ("outer", 9):
        text = f"name: circle\ncentre: [30.75, 0]\nradius_arcmin: {radius}"
        Path(f"mine/field/{name}.yaml").write_text(text)
    swept = "field=inner,outer", "weighting=intensity_noise,noise,uniform", "baseline.order=3,4"
    given = "--config-dir", "mine", "cube.fits", "method.other_gas=false", "hydra.sweep.dir=s"
    yplus("-m", *given, *swept, *BARE)
    assert yplus.out.split()[:2] == ["weighting", "matters"]
    assert "intensity_noise sees gas with a peak of 0.9" in " ".join(yplus.out.split())
    assert len(yplus.out.splitlines()) < 25

    effects, runs = (
        pd.read_csv("s/effects.csv", index_col="setting"),
        pd.read_csv("s/comparison.csv"),
    )
    assert set(effects.index) == {"field", "weighting", "baseline.order"}
    assert effects.largest_change["weighting"] == pytest.approx(0.06 * (16 / 17 - 0.8), abs=0.002)
    assert effects.p_value["weighting"] < 0.001 < 0.05 < effects.p_value["baseline.order"]
    held = runs.groupby(["field.label", "weighting"])["y_plus"].agg(np.ptp)
    assert effects.largest_change["baseline.order"] == pytest.approx(held.max())
    assert set(runs["field.label"]) == {"inner", "outer"}
    assert runs["signal_weighted_peak"].notna().all()
    page = Path("s/report.html").read_text("utf-8")
    assert (
        page.index("weighting matters") < page.index("weighting=uniform") < page.index("Every run")
    )


def test_a_change_of_y_plus_is_not_compared_with_one_of_an_integral(yplus):
    write_cube("cube.fits", two_gases())
    swept = "method=calibrated,average_only", "weighting=intensity_noise,uniform"
    yplus("-m", "cube.fits", *swept, "method.other_gas=false", "hydra.sweep.dir=s", *BARE)
    effects = pd.read_csv("s/effects.csv", index_col="quantity")
    assert list(effects.setting) == ["weighting", "weighting"]
    assert effects.largest_change["y_plus"] == pytest.approx(0.06 * (16 / 17 - 0.8), abs=0.002)
    area = rrl(1, 50, y_plus=0).sum() * np.diff(VELOCITY)[0]
    assert effects.largest_change["integral"] == pytest.approx((0.85 - 0.625) * area, rel=0.05)
    assert effects.unit["integral"] == "K km/s"
    assert " ".join(yplus.out.split()).count("weighting matters") == 2


def test_a_notice_names_the_frame_of_its_velocity(tmp_path):
    noise = 0.004 * np.random.default_rng(0).standard_normal((2, 3, len(VELOCITY)))
    cube = rrl(1, 50) - gauss(VELOCITY, 0.5, 200, 28) + noise
    for frame, symbol in ("LSRK", "V_LSR"), ("BARYCENT", "V_BARYCENT"):
        found = yp.measure(write_cube(tmp_path / f"{frame}.fits", cube, SPECSYS=frame))
        assert f"at {symbol} = 200 km/s" in str(found.summary()["notices"])


def test_the_five_averages_say_which_gas_each_sees():
    five = yp.five_averages(
        two_gases(), yp.Recipe(model_other_gas=False), velocity_kms=VELOCITY, hii_regions=PEAK == 1
    )
    assert "80% of it in H II regions" in five.verdict
    assert five.table["signal_in_hii_regions"][-1] == pytest.approx(0.8, abs=0.01)
    assert len(five.plot().axes) == 2
    assert len(five.plot(kind="snr").legends[0].texts) == 3


def test_a_study_runs_from_python(yplus, cube_file):
    Path("study.yaml").write_text(f"data:\n  path: {cube_file}\nbaseline:\n  order: [3, 4]\n")
    arguments = sys.argv.copy()
    runs = yp.run_study("study.yaml", *BARE, "hydra.sweep.dir=s")
    assert runs == yp.load("s")
    one = yp.run_study(Path("study.yaml"), *BARE, "baseline.order=4")
    assert one.y_plus == runs[1].y_plus != runs[0].y_plus
    assert sys.argv == arguments
    with pytest.raises(yp.YPlusError, match="already holds"):
        yp.run_study("study.yaml", *BARE, "hydra.sweep.dir=s")
    with pytest.raises(yp.YPlusError, match=r"baseline\.order"):
        yp.run_study("study.yaml", "baseline.ordr=3")


def test_a_study_leaves_the_callers_process_as_it_was(yplus, cube_file, monkeypatch):
    Path("study.yaml").write_text(f"data:\n  path: {cube_file}\nthreads: 2\n")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    monkeypatch.delitem(sys.modules, "yplus_study.cli.commands.measure", raising=False)
    ours, children = gc.get_threshold(), multiprocessing.active_children()
    gc.set_threshold(50_000)
    try:
        frozen = gc.get_freeze_count()
        yp.run_study("study.yaml", *BARE, "map.bins=intensity", "map.n_bins=2", command="map")
        assert gc.get_threshold()[0] == 50_000
        assert gc.get_freeze_count() <= frozen
    finally:
        gc.set_threshold(*ours)
    assert set(multiprocessing.active_children()) <= set(children)
    assert parallel.n_cores() == 3


def test_a_file_needs_no_key(yplus):
    names = "a=1, b.fits", "other"
    for name, seed in zip(names, range(2), strict=True):
        write_cube(name, toy((2, 3), seed=seed).cube, CRVAL1=30 + seed)
    assert yplus.result(names[0])["y_plus"] == yp.measure(names[0]).y_plus
    assert yplus.result(*names)["n_spectra"] == 12
    assert "Report:  m/report.html" in yplus("map", names[1], *BARE, "hydra.run.dir=m")
    assert strict_json("m/result.json")["n_spectra"] == 6
    assert "given twice" in yplus.refusal(names[1], "data.path=b.fits")
    assert "missing.fits" in yplus.refusal("missing.fits")


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("yplus sur", "survey"),
        ("yplus study.yaml weighting=un", "weighting=uniform"),
        ("yplus map -m cube.fits baseline.order=3,4 map.bi", "map.bins="),
        ("yplus inspect ", ""),
    ],
)
def test_tab_completion(yplus, monkeypatch, line, offered):
    monkeypatch.setenv("COMP_LINE", line)
    assert yplus("-sc", "query=bash").strip() == offered


def test_inspect_init_and_the_table_of_lines_name_the_frame(yplus):
    path = write_cube("cube.fits", toy((2, 3)).cube, SPECSYS="BARYCENT")
    assert "at V_BARYCENT = " in yplus("inspect", path)
    yplus("init", path)
    assert "brightest line is at V_BARYCENT = " in Path("study.yaml").read_text("utf-8")
    yplus.result("study.yaml")
    assert r"$V_\mathrm{BARYCENT}$" in (yplus.folder / "lines.tex").read_text("utf-8")


def test_a_slope_against_velocity_names_the_frame(yplus):
    lines = np.array([rrl(1, kms, y_plus=0.001 * kms) for kms in np.linspace(60, 100, 48)])
    noise = 0.005 * np.random.default_rng(0).standard_normal(lines.shape)
    path = write_cube("cube.fits", (lines + noise).reshape(6, 8, -1), SPECSYS="BARYCENT")
    printed = yplus("map", path, "map.bins=velocity", "map.n_bins=4", "hydra.run.dir=a", *BARE)
    slope = strict_json("a/result.json")["models"][0]["slope"]
    assert slope == pytest.approx(0.001, rel=0.06)
    assert "against Hydrogen V_BARYCENT (km/s)" in " ".join(printed.split())
    methods = " ".join(Path("a/methods.txt").read_text("utf-8").split())
    assert "classes of hydrogen V_BARYCENT (km/s)" in methods


def test_a_good_fit_has_a_chi2_near_one():
    line, rng = rrl(1, 50), np.random.default_rng(0)
    draws = (line + 0.02 * rng.standard_normal(len(line)) for _ in range(30))
    found = pd.DataFrame(yp.measure(x, velocity_kms=VELOCITY).summary() for x in draws)
    assert found["reduced_chi2"].mean() == pytest.approx(1, abs=0.12)
    assert 0.35 < found["fit_p_value"].mean() < 0.7
