"""Settings that do nothing, named fields, what runs share, and inputs that change or move."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import yplus_study as yp
from tests.helpers import VELOCITY, strict_json, toy, write_cube
from yplus_study.api import preparing
from yplus_study.api import tile_jobs as job
from yplus_study.cli.commands import measure
from yplus_study.reporting.figures import runs as figures
from yplus_study.store.mlflow_store import connect

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

BARE = "tracking=none", "report.figures=false"
STUDY = """
field:
  - {name: circle, label: north rim, centre: [30.75, 0.015], radius_arcmin: 0.8}
  - name: box
    label: <b>ridge, 'east'
    centre: [30.77, 0]
    size_arcmin: [1, 3]
"""


def test_a_setting_that_did_nothing_does_not_read_as_agreement(yplus, cube_file):
    common = "-m", f"data.path={cube_file}", *BARE
    output = " ".join(yplus(*common, "catalog.min_snr=5,5.5").split())
    assert "catalog.min_snr did nothing" in output
    assert "agree" not in output
    assert "did nothing" not in yplus(*common, "windows.helium=[-135,-110],[-140,-105]")


def test_a_study_sweeps_named_fields(yplus, cube_file):
    Path("fields.yaml").write_text(STUDY)
    output = yplus("fields.yaml", f"data.path={cube_file}", BARE[1], "hydra.sweep.dir=out")
    labels = ["north rim", "<b>ridge, 'east'"]
    assert all(label in output for label in labels)
    assert "radius_arcmin" not in output
    rows = list(csv.DictReader(Path("out/comparison.csv").read_text("utf-8").splitlines()))
    assert [[row[key] for row in rows] for key in ("name", "field.label")] == [labels] * 2
    assert (rows[0]["field.radius_arcmin"], rows[1]["n_spectra"]) == ("0.8", "12")
    assert "<b>ridge" not in Path("out/report.html").read_text("utf-8")
    tracked = connect(f"sqlite:///{Path('outputs/mlflow.db').absolute()}").search_runs(["1"])
    assert {*labels} < {run.info.run_name for run in tracked}
    assert "Reproduced" in yplus("rerun", "out/1", "--output", "again")
    Path("wrong.yaml").write_text(STUDY.replace("radius_arcmin", "radius"))
    assert "Did you mean field.radius_arcmin" in yplus("wrong.yaml", status=1)


def test_runs_share_what_is_the_same_and_give_the_same_files(yplus, cube_file, monkeypatch):
    calls, examine, draw = [], preparing.examine, figures.draw_weights
    monkeypatch.setattr(figures, "_drawn", {})
    monkeypatch.setattr(preparing, "examine", lambda *x: calls.append("examine") or examine(*x))
    monkeypatch.setattr(figures, "draw_weights", lambda *x: calls.append("draw") or draw(*x))
    given = f"data.path={cube_file}", "tracking=none", "threads=1"
    yplus("-m", *given, "weighting=noise,uniform", "report.figures=false", "hydra.sweep.dir=a")
    assert calls == ["examine"]
    alone = yp.measure(cube_file, yp.Recipe(weighting="uniform"))
    assert strict_json("a/1/result.json")["y_plus"] == alone.y_plus
    yplus("-m", *given, "baseline.order=3,4", "hydra.sweep.dir=b")
    assert calls.count("draw") == 1
    assert Path("b/0/weights.pdf").read_bytes() == Path("b/1/weights.pdf").read_bytes()
    assert Path("b/0/average.png").read_bytes() != Path("b/1/average.png").read_bytes()
    assert "<summary>Its figures" in Path("b/report.html").read_text("utf-8")


def test_a_stopped_sweep_knows_its_input_by_its_content(yplus, monkeypatch, tmp_path):
    (tmp_path / "first").mkdir()
    monkeypatch.chdir(tmp_path / "first")
    write_cube("cube.fits", toy((2, 3)).cube)
    sweep, work = ("-m", "data.path=cube.fits", "baseline.order=3,4", *BARE), measure.work

    def stop_at_the_second(settings, context):
        if settings.recipe.baseline_order == 4:
            raise KeyboardInterrupt
        return work(settings, context)

    with monkeypatch.context() as patched:
        patched.setattr(measure, "work", stop_at_the_second)
        yplus(*sweep, "hydra.sweep.dir=out", status=130)
    monkeypatch.chdir(shutil.copytree(tmp_path / "first", tmp_path / "copy"))
    Path("cube.fits").unlink()
    write_cube("cube.fits", toy((2, 3), y_plus=0.12).cube)
    assert "cube.fits has changed" in yplus(*sweep, "hydra.sweep.dir=out", status=1)
    monkeypatch.chdir((tmp_path / "first").rename(tmp_path / "moved"))
    output = yplus(*sweep, "hydra.sweep.dir=out")
    assert ("baseline.order changes y+" in output, "data.path" in output) == (True, False)


def test_regions_that_are_edited_during_a_survey_mix_nothing(yplus, monkeypatch):
    for n in range(2):
        write_cube(f"{n}.fits", toy((4, 4)).cube, CRVAL1=30 + n)
    regions, measure_tile = Path("hii.csv"), job.measure_tile
    regions.write_text(original := "GLong,GLat,Radius\n30,0,30\n31,0,30\n")

    def edit_and_measure(*given):
        regions.write_text(original.replace(",30\n", ",50\n"))
        return measure_tile(*given)

    survey = "survey", "data.path=*.fits", "field.hii_regions=hii.csv", *BARE
    with monkeypatch.context() as patched:
        patched.setattr(job, "measure_tile", edit_and_measure)
        assert "hii.csv changed while it was being measured" in yplus(*survey, status=1)
    regions.write_text(original)
    yplus(*survey, "hydra.run.dir=out")
    table = yp.load("out").sightlines
    assert list(table["n_spaxels"][table["gas"] == "hii"]) == [4, 4]


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_the_scale_of_the_weights_does_not_matter(scale):
    cube = toy((2, 3)).cube
    plain, scaled = (
        yp.measure(cube, yp.Recipe(weighting=lambda peak, _, x=x: x * peak), velocity_kms=VELOCITY)
        for x in (1, scale)
    )
    assert np.isclose(plain.y_plus, scaled.y_plus, rtol=1e-6)


def test_aliases_in_the_header_of_a_table_are_limited(yplus):
    aliases = [f"#   a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(9)]
    header = "# %ECSV 1.0", "# ---", "# datatype:", "# - {name: v, datatype: float64}", "# meta:"
    Path("bomb.ecsv").write_text("\n".join([*header, "#   a0: &a0 [1]", *aliases, "v", "1"]))
    assert "more than the limit" in yplus.refusal("data.path=bomb.ecsv")
