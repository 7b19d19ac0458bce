"""The commands and programs in the docs run."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from astropy.table import Table

import yplus_study
from tests.helpers import strict_json
from tests.processes import run_yplus

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text)


def follow(yplus, page):
    """Do what a page says, in order. Each of its blocks of text must have been printed."""
    text, printed = (ROOT / "docs" / page).read_text(encoding="utf-8"), ""
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language == "python":
            exec(block, {})
        elif language == "yaml":
            Path(block.partition("\n")[0].removeprefix("# ")).write_text(block, "utf-8")
        elif language == "sh":
            for words in (shlex.split(line)[1:] for line in block.splitlines()):
                draws = words[0] not in ("inspect", "init", "compare", "rerun", "lines")
                # Drawing takes most of the time, so only the figures for a paper are made.
                skips = draws and not any(word.startswith("report.") for word in words)
                printed += yplus(*words, *["report.figures=false"] * skips)
        elif language == "text":
            assert block in printed
    return printed


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_tutorial_on_real_spectra(yplus, real_data):
    shutil.copy(real_data / "gbt_gdigs_w43_sdfits.fits", "w43.fits")
    assert "The transitions agree" in follow(yplus, "tutorial.md")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_tutorial_from_a_cube_to_a_paper(yplus):
    follow(yplus, "tutorial-cube.md")
    result = strict_json("paper/result.json")
    assert result["y_plus"] == pytest.approx(0.08, abs=2 * result["y_plus_err_total"])
    assert b"/MediaBox [ 0 0 244.8 " in Path("paper/average.pdf").read_bytes()
    assert "deluxetable" in Path("paper/lines.tex").read_text("utf-8")
    assert "Anderson et al." in Path("paper/methods.txt").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_tutorial_from_pointings_to_a_table_and_a_gradient(yplus, real_data):
    shutil.copy(real_data / "h91a/pointings.fits", "pointings.fits")
    follow(yplus, "tutorial-pointings.md")
    table = Table.read("paper/sightlines.mrt", format="ascii.mrt")
    assert len(table) == 16
    assert "W51" in Path("paper/sightlines.tex").read_text("utf-8")
    assert Path("paper/relations.pdf").exists()
    result = strict_json("paper/result.json")
    assert abs(result["gradient_per_kpc"]) < 2 * result["gradient_per_kpc_err"]
    assert "radii are kinematic" in Path("paper/methods.txt").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_tutorial_from_a_galaxy_to_a_profile(yplus, real_data):
    shutil.copy(real_data / "wsrt_ngc6946_hi.fits", "ngc6946.fits")
    follow(yplus, "tutorial-galaxy.md")
    profile = Table.read("rings/bins.ecsv")["integral"]
    assert profile[3] > 2 * profile[9] > 0
    runs = Table.read("weightings/comparison.csv")
    assert runs["weighting.a"].tolist() == [0, 0.5, 1]
    assert all(runs[key][0] < runs[key][1] < runs[key][2] for key in ("snr", "integral"))
    assert len(set(runs["run_id"])) == 3


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_tutorial_that_finds_and_rejects_an_outlier(yplus):
    assert "\nS3 0.1" in follow(yplus, "tutorial-outlier.md")
    first, second = (strict_json(f"{name}/result.json") for name in ("first", "second"))
    assert first["gradient_per_kpc"] > second["gradient_per_kpc"] + second["gradient_per_kpc_err"]
    assert abs(second["gradient_per_kpc"] + 0.004) < 2 * second["gradient_per_kpc_err"] < 0.002
    assert (second["n_tiles_reused"], second["n_rejected"]) == (4, 1)
    assert second["with_rejected"]["gradient_per_kpc"] == first["gradient_per_kpc"]
    before, after = (Table.read(f"{name}/sightlines.ecsv") for name in ("first", "second"))
    assert list(after["name"]) == list(before["name"])
    assert list(after["name"][after["flags"] & 256 > 0]) == ["S3"]
    assert "We rejected 1 of" in Path("second/methods.txt").read_text("utf-8")
    assert "no sightline S7" in yplus("survey", "study.yaml", "survey.reject=[S7]", status=1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("page", "outcome"),
    [
        ("studies.md", "baseline.order=5"),
        ("sweeps.md", "Reproduced"),
        ("transitions.md", "H109α"),
        ("checks.md", "jackknife"),
        ("maps.md", "y+ varies"),
        ("survey.md", "4 used"),
    ],
)
def test_examples(yplus, page, outcome):
    assert outcome in follow(yplus, page)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_python_examples(capsys, real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(real_data / "gbt_gdigs_w43_sdfits.fits", "w43.fits")
    exec("\n".join(blocks("python.md", "python")), {})
    printed = capsys.readouterr().out
    assert blocks("tutorial.md", "text")[1].strip() in printed
    assert "The result passes all 9 checks" in printed
    assert "Prediction(n=2," in printed


def test_the_reference_has_the_whole_api():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in yplus_study.__all__:
        assert re.search(rf":: {name}\b", page), name


def test_commands_of_the_readme(yplus, cube_file):
    shutil.copy(cube_file, "cube.fits")
    lines = [line for block in blocks("../README.md", "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("yplus")]
    assert len(commands) > 3
    for arguments in commands:
        quick = ["report.figures=false", "tracking=none"] * (
            arguments[0] not in ("inspect", "init")
        )
        output = yplus(*arguments, *quick)
        assert "Outputs: " in output or arguments[0] == "init"


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_worked_example_adds_a_setting_a_method_and_a_weighting(cube_file, tmp_path):
    for folder in "yplus_study", "conf":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for block in blocks("contributing.md", "python") + blocks("contributing.md", "yaml"):
        name, code = block.removeprefix("# ").split("\n", 1)
        if (path := tmp_path / name).exists():
            after = "    #: The `Windows` that have been fitted"
            text = path.read_text("utf-8")
            indented = textwrap.indent(code, "    ")
            code = text.replace(after, indented + after) if after in text else text + code
        path.write_text(code, "utf-8")
    shutil.copytree(ROOT / "benchmarks", tmp_path / "benchmarks")
    shutil.copytree(ROOT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("_build"))
    subprocess.run([sys.executable, "-m", "benchmarks.pages"], cwd=tmp_path, check=True)
    shutil.copy(cube_file, tmp_path / "cube.fits")
    command = [*blocks("contributing.md", "sh")[0].split()[1:], "tracking=none", "hydra.run.dir=a"]
    # "python -m" finds the copy in the working folder first.
    assert "from 5 to 60" in run_yplus(*command, "method.reach_kms=1", cwd=tmp_path, status=1)
    # The copy has no compiled kernels, and 48 spectra are measured sooner without them.
    run_yplus(*command, cwd=tmp_path, env={"NUMBA_DISABLE_JIT": "1"})
    result = strict_json(tmp_path / "a/result.json")
    assert (result["method"], result["weighting"]) == ("tied", "intensity")
    assert result["y_plus"] == pytest.approx(0.08, abs=0.002)
    assert "reach_kms: 25" in (tmp_path / "a/config.yaml").read_text("utf-8")


@pytest.mark.parametrize(
    "name", ["Recipe", "Transition", "line_list", "measure", "snr_curve", "weights"]
)
def test_examples_in_docstrings(name):
    public = getattr(yplus_study, name)
    (example,) = doctest.DocTestFinder(recurse=False).find(public, name, globs={name: public})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > outcome.failed == 0
