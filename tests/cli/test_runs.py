import errno
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

from tests.helpers import strict_json, toy, write_cube
from tests.processes import run_yplus
from yplus_study.io.files import write_json

PLAIN = "tracking=none", "report.figures=false"


def test_outputs_follow_the_contract(yplus, cube_file):
    result = yplus.result(
        f"data.path={cube_file}", "report.figures=true", "weighting=noise", "selection=snr_max"
    )
    assert (result["format"], result["run_id"], result["method"]) == (1, None, "calibrated")
    assert result["y_plus"] == pytest.approx(0.08, abs=3 * result["y_plus_err"])
    for key in ("y_plus_err_quadrature", "y_plus_err_baseline", "peak_at_cut", "snr", "rms"):
        assert result[key] > 0
    assert (result["helium_detected"], result["y_plus_upper_limit"], result["warnings"]) == (
        True,
        None,
        [],
    )
    assert result["n_spectra"] == result["n_usable"] == 48 > result["n_averaged"]
    hydrogen, helium = result["hydrogen"], result["helium"]
    for line in hydrogen, helium:
        assert set(line) >= {"peak", "peak_err", "centre_kms", "fwhm_kms", "fwhm_err_kms"}
    assert helium["area"] / hydrogen["area"] == pytest.approx(result["y_plus"])
    assert (len(result["components"]), result["transitions"], result["interlopers"]) == (1, [], [])

    average = Table.read(yplus.folder / "average.ecsv")
    assert (0 in average["velocity"], str(average["intensity"].unit)) == (True, "K")
    assert np.std(average["intensity"] - average["model"]) == pytest.approx(result["rms"], rel=0.1)
    catalog = Table.read(yplus.folder / "catalog.fits")
    assert catalog.colnames == [
        "x",
        "y",
        "peak",
        "centre",
        "fwhm",
        "rms",
        "n_components",
        "weight",
        "used",
        *("from_neighbours", "on_cloud", "cloud_peak"),
    ]
    assert catalog["used"].sum() == result["n_averaged"]
    assert np.allclose(catalog["weight"], catalog["rms"] ** -2)
    for name in ("average", "snr_curve", "weights", "intensities"):
        assert {path.suffix for path in yplus.folder.glob(f"{name}.p*")} == {".png", ".pdf"}


def test_no_run_overwrites_another(yplus, cube_file):
    yplus.result(f"data.path={cube_file}")
    before = {path: path.read_bytes() for path in yplus.folder.iterdir()}
    again = f"data.path={cube_file}", "baseline.order=2", *PLAIN
    assert "already holds" in yplus(*again, f"hydra.run.dir={yplus.folder}", status=1)
    assert "already holds" in yplus("-m", *again, f"hydra.sweep.dir={yplus.folder}", status=1)
    assert "already holds" in yplus("rerun", yplus.folder, "--output", yplus.folder, status=1)
    assert {path: path.read_bytes() for path in yplus.folder.iterdir()} == before


def test_a_users_file_is_not_replaced(yplus, cube_file):
    Path("mine").mkdir()
    Path("mine/catalog.fits").write_text("precious")
    assert "catalog.fits" in yplus(f"data.path={cube_file}", "hydra.run.dir=mine", *PLAIN, status=1)
    assert Path("mine/catalog.fits").read_text() == "precious"


def test_one_failure_does_not_stop_a_sweep(yplus, cube_file):
    sweep = f"data.path={cube_file},missing.fits", "baseline.order=99,3", "hydra.sweep.dir=s"
    output = yplus("-m", *sweep, *PLAIN, status=1)
    assert "there is no file" in output
    assert "baseline.order is 99" in output
    assert "3 of 4 runs gave no result" in output
    table = pd.read_csv("s/comparison.csv")
    assert table.status.tolist() == ["failed", "finished", "failed", "failed"]
    assert table.y_plus[1] == pytest.approx(strict_json("s/1/result.json")["y_plus"], rel=1e-14)
    # Given again, the sweep tries what failed, and leaves its finished run alone.
    finished = Path("s/1/provenance.json").read_bytes()
    shutil.copy(cube_file, "missing.fits")
    assert "2 of 4 runs gave no result" in yplus("-m", *sweep, *PLAIN, status=1)
    assert Path("s/1/provenance.json").read_bytes() == finished
    assert "already holds" in yplus("-m", *sweep[1:], "data=demo", *PLAIN, status=1)


def test_five_way_ends_with_the_papers_table_and_figure(yplus, cube_file, monkeypatch):
    # The figures of the five runs themselves are tested elsewhere, and are slow to draw.
    monkeypatch.setattr("yplus_study.reporting.figures.runs.save_run_figures", lambda *_: None)
    yplus(
        "-m", "experiment=five_way", f"data.path={cube_file}", "tracking=none", "hydra.sweep.dir=s"
    )
    table = pd.read_csv("s/five_way.csv")
    assert table.hydrogen_peak.tolist() == [1] * 5
    assert table.helium_peak.to_numpy() == pytest.approx(0.08 * 28 / 21.6, rel=0.03)
    assert all(f"{value:.4f}" in yplus.out for value in table.y_plus)
    assert strict_json("s/five_way.json")["verdict"] in yplus.out
    assert Path("s/five_way.tex").read_text().count(r"\pm") == 25
    assert all(
        Path("s", name).stat().st_size > 10_000
        for name in ("five_way.png", "five_way.pdf", "report.html")
    )


@pytest.mark.parametrize("experiment", ["weighting", "helium_window"])
def test_shipped_experiments_vary_one_setting(yplus, cube_file, experiment):
    yplus(f"experiment={experiment}", f"data.path={cube_file}", "hydra.sweep.dir=s", *PLAIN)
    table = pd.read_csv("s/comparison.csv")
    assert table.columns[2:4].tolist() == [
        experiment.replace("helium_window", "windows.helium"),
        "y_plus",
    ]
    assert table.y_plus.nunique() == len(table) >= 3


@pytest.mark.parametrize("launcher", ["launcher=joblib", "hydra/launcher=submitit_local"])
def test_parallel_sweeps_give_the_same_bits(yplus, cube_file, tmp_path, launcher):
    sweep = "-m", f"data.path={cube_file}", "weighting=noise,uniform", "selection=snr_max", *PLAIN
    yplus(*sweep, "hydra.sweep.dir=serial", "cache_dir=null")
    options = {"env": {"NUMBA_NUM_THREADS": "3"}}
    run_yplus(*sweep, "hydra.sweep.dir=parallel", launcher, cwd=tmp_path, **options)
    for name in ("0/result.json", "1/result.json", "1/average.ecsv"):
        assert Path("serial", name).read_bytes() == Path("parallel", name).read_bytes()
    assert len(list(Path("outputs/cache").glob("*.npz"))) == 1


def test_rerun_from_another_folder_names_what_changed(yplus, tmp_path, monkeypatch):
    # No other test has a copy of this file, which would be found by its checksum.
    write_cube("a.fits", toy().cube, OBJECT="moved")
    Path("a.reg").write_text("image\ncircle(4,3,3)\n")
    yplus.result("data.path=a.fits", "field=file", "field.path=a.reg")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert "Reproduced, bit for bit" in yplus("rerun", yplus.folder, "--output", "again")
    assert "Changed" not in yplus.err

    record = strict_json(yplus.folder / "provenance.json")
    write_json(
        yplus.folder / "provenance.json",
        record | {"packages": record["packages"] | {"numpy": "1.0"}},
    )
    assert "numpy was 1.0" in yplus("rerun", yplus.folder)

    kept = (tmp_path / "a.fits").read_bytes()
    (tmp_path / "a.fits").unlink()
    assert "there is no file" in yplus("rerun", yplus.folder, status=1)
    Path("moved.fits").write_bytes(kept)
    assert "Reproduced" in yplus("rerun", yplus.folder, "data.path=moved.fits")

    with fits.open("moved.fits", mode="update") as hdus:
        hdus[0].data[500:560] *= 1.05
    (tmp_path / "a.reg").write_text("image\ncircle(4,3,3) # a remark\n")
    output = yplus("rerun", yplus.folder, "data.path=moved.fits", status=1)
    assert all(
        text in output
        for text in (
            "NOT reproduced: y_plus was",
            "data.path: the content",
            "field.path: the content",
        )
    )


def test_rerun_of_a_simulation(yplus):
    yplus("simulate", "trials=10", "seed=4", "hydra.run.dir=a", *PLAIN)
    assert "bit for bit" in yplus("rerun", "a")
    assert "NOT reproduced" in yplus("rerun", "a", "seed=5", status=1)


def test_a_disk_that_fills_leaves_no_partial_file(yplus, cube_file, tmp_path):
    # Python would leave truncated bytecode behind.
    small_disk = """import resource
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (2500, 2500))"""
    yplus.result(f"data.path={cube_file}", "cache_dir=null")
    arguments = f"data.path={cube_file}", "hydra.run.dir=full", *PLAIN
    run_yplus(*arguments, cwd=tmp_path, status=1, before=small_disk)
    assert {path.name for path in Path("full").iterdir()} - {".lock"} == {
        "config.yaml",
        "provenance.json",
        "failure.json",
    }
    assert not list(Path("outputs/cache").glob("*.npz"))
    yplus(*arguments)
    assert strict_json("full/result.json") == strict_json(yplus.folder / "result.json")


def test_help_is_short_and_about_this_tool(yplus):
    text = yplus("--help")
    assert "helium" in text
    assert len(text.splitlines()) < 40
    assert "weighting:" in yplus("--cfg", "job")


@pytest.mark.parametrize(
    ("command", "place", "error", "cause"),
    [
        ((), "api.measured_field.measure_prepared", MemoryError(), "ran out of memory"),
        (("survey",), "api.tile_jobs.measure_tile", MemoryError(), "ran out of memory"),
        (("survey",), "api.tile_jobs.write_arrays", OSError(errno.ENOSPC, "No space"), "No space"),
    ],
)
def test_a_full_disk_or_memory_is_not_blamed_on_the_input(
    yplus, cube_file, monkeypatch, command, place, error, cause
):
    monkeypatch.setattr(f"yplus_study.{place}", Mock(side_effect=error))
    output = yplus(*command, f"data.path={cube_file}", *PLAIN, status=1)
    assert (cause in output, cube_file.name in output) == (True, False)


def test_a_disk_that_fills_during_a_pdf(yplus, cube_file, monkeypatch):
    write = Path.write_bytes

    def write_bytes(path, content):
        if path.suffix == ".pdf":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert "No space left" in yplus.refusal(f"data.path={cube_file}", "report.figures=true")
