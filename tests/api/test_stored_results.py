"""A finished folder opens as the result that made it, and every bin and sightline can be seen."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import yplus_study as yp
from tests.helpers import VELOCITY, rrl, toy, write_cube
from yplus_study.averaging.sums import AverageSums
from yplus_study.store.run_folder import RunFolder

PLAIN = "tracking=none", "report.figures=false"


def curve(figure, label):
    (line,) = (line for line in figure.axes[0].lines if line.get_label() == label)
    return line.get_ydata()


def test_a_run_and_a_check_open_without_their_input(yplus):
    path = write_cube("cube.fits", toy((3, 4)).cube + rrl(0.3, 140).astype("f4"))
    measured = yp.measure(path, yp.Recipe(weighting="noise"))
    yplus("check", "data.path=cube.fits", "weighting=noise", *PLAIN, "hydra.run.dir=out")
    path.unlink()
    checked = yp.load("out")
    loaded = checked.result
    assert (type(checked), type(loaded)) == (yp.CheckResult, yp.Result)
    assert loaded.y_plus == measured.y_plus
    assert (loaded.recipe.weighting, loaded.recipe.span_kms) == ("noise", measured.recipe.span_kms)
    assert {"component_1", "component_2"} < {*loaded.average.colnames}
    for name in "average", "catalog", "lines", "parameters":
        for key, column in getattr(measured, name).items():
            np.testing.assert_array_equal(getattr(loaded, name)[key], column)
    np.testing.assert_array_equal(loaded.covariance, measured.covariance)
    np.testing.assert_array_equal(
        curve(loaded.plot(style="paper"), "fit"), measured.average["model"]
    )
    assert all(loaded.plot(kind=kind).axes for kind in ("snr", "weights", "helium"))
    checked.write_page("page.html")
    assert checked.verdict in Path("page.html").read_text("utf-8")
    for stored in Path("out").glob("*.npz"):
        with np.load(stored, allow_pickle=False) as arrays:
            assert dict(arrays)


def test_a_sweep_of_maps_opens_as_a_list_and_shows_each_bin(yplus, cube_file):
    given = f"data.path={cube_file}", "map.bins=intensity", "map.n_bins=2,3"
    yplus("map", "-m", *given, *PLAIN, "hydra.sweep.dir=out")
    two, three = yp.load("out")
    measured = yp.measure_map(cube_file, bins="intensity", n_bins=3)
    assert (len(two.bins), list(three.bins["y_plus"])) == (2, list(measured.bins["y_plus"]))
    np.testing.assert_array_equal(three.images["Y_PLUS"], measured.images["Y_PLUS"])
    assert three.wcs.pixel_to_world_values(0, 0) == pytest.approx((30.75 + 3.5 / 120, -2.5 / 120))
    assert all(three.plot(kind=kind).axes for kind in ("y_plus", "profile"))
    part = three.bin(three.bins["name"][2])
    assert part.summary()["y_plus"] == three.bins["y_plus"][2]
    assert set(three.images["BIN"][part.spaxels["y"], part.spaxels["x"]]) == {2}
    peak = toy().peak[part.spaxels["y"], part.spaxels["x"]]
    assert curve(three.plot(bin=2), "fit").max() == pytest.approx(
        peak @ peak / peak.sum(), rel=0.01
    )
    with pytest.raises(yp.YPlusError, match="rows are 0 to 2"):
        three.plot(bin=3)

    # A release before 0.4.0 wrote no fits.npz.
    Path("out/1/fits.npz").unlink()
    RunFolder(Path("out/1")).update("provenance.json", written={})
    older = yp.load("out/1").plot(bin=2)
    assert np.nanmax(curve(older, "fit")) == pytest.approx(part.average["model"].max())


def test_the_first_releases_folders_open_and_say_what_they_lack():
    for name in "run", "published":
        old = yp.load(Path(__file__).parents[1] / "promises/format_1" / name)
        assert old.y_plus == pytest.approx(0.08, abs=2 * old.y_plus_err_total)
        assert "Anderson" in old.methods()
        assert ("He" in old.lines["line"], "y+" in repr(old)) == (True, True)
        assert all(old.plot(kind=kind).axes for kind in (None, "snr", "weights"))
        with pytest.raises(yp.YPlusError, match=r"parameters"):
            old.sample()


def test_what_is_no_finished_run_is_named(yplus, cube_file):
    with pytest.raises(yp.YPlusError, match="is not a folder"):
        yp.load("nowhere")
    with pytest.raises(yp.YPlusError, match=r"no result\.json"):
        yp.load(".")
    yplus.result(f"data.path={cube_file}")
    shutil.copy(cube_file, yplus.folder / "sums.npz")
    with pytest.raises(yp.YPlusError, match="damaged"):
        yp.load(yplus.folder)
    assert Table.read(yplus.folder / "parameters.ecsv")["name"][0] == "y_plus"


def test_any_file_of_data_that_is_cut_short_or_missing_is_named(yplus, cube_file):
    yp.measure_survey(cube_file, target_error=0.002).write("whole", figures=False)
    for path in Path("whole").iterdir():
        if path.suffix in (".ecsv", ".npz", ".fits", ".json"):
            content = path.read_bytes()
            path.write_bytes(
                content[: content.rindex(b"\n", 0, -2) + 1 if path.suffix == ".ecsv" else -99]
            )
            with pytest.raises(yp.YPlusError, match=path.name):
                yp.load("whole")
            path.unlink()
            with pytest.raises(yp.YPlusError, match=path.name):
                yp.load("whole")
            path.write_bytes(content.replace(b"\n", b"\r\n") if path.suffix == ".ecsv" else content)
    assert yp.load("whole").summary()["n_sightlines"] == len(yp.load("whole").sightlines)


@pytest.mark.parametrize("lost", ["1", "1/provenance.json", "1/result.json"])
def test_a_sweep_does_not_lose_a_run_in_silence(yplus, cube_file, lost):
    yplus("-m", f"data.path={cube_file}", "baseline.order=3,4", *PLAIN, "hydra.sweep.dir=s")
    Path("s", lost).rename("gone")
    with pytest.raises(yp.YPlusError, match=r"damaged.*(s/1|result\.json)"):
        yp.load("s")


def test_sums_that_name_no_frame_as_in_release_0_4_can_be_sampled(tmp_path, monkeypatch):
    values = rrl(1, 50) + 0.005 * np.random.default_rng(0).standard_normal(len(VELOCITY))
    expected = yp.measure(values, velocity_kms=VELOCITY).sample(50, seed=0)["y_plus"]
    as_arrays = AverageSums.as_arrays

    def without_frame(sums):
        return {name: x for name, x in as_arrays(sums).items() if name != "frame"}

    monkeypatch.setattr(AverageSums, "as_arrays", without_frame)
    yp.measure(values, velocity_kms=VELOCITY).write(tmp_path / "run")
    with np.load(tmp_path / "run" / "sums.npz") as stored:
        assert "frame" not in stored
    assert np.array_equal(yp.load(tmp_path / "run").sample(50, seed=0)["y_plus"], expected)
