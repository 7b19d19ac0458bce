"""Sweeps say which runs differ, and maps and surveys write what a journal takes."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from matplotlib.figure import Figure

from tests.helpers import toy, write_cube
from yplus_study.reporting.figures.sky import label_bins
from yplus_study.reporting.latex import latex_text

BARE = "tracking=none", "report.figures=false"


def test_a_sweep_over_the_gas_ends_with_the_difference(yplus):
    field = "data=demo_varying", "data.shape=[24,30]"
    printed = yplus(*field, "experiment=field", *BARE, "hydra.sweep.dir=s")
    value, error = map(float, re.search(r"diffuse gas: (\S+) ± (\S+)", printed).groups())
    assert value == pytest.approx(0.05, abs=3 * error)
    assert error < 0.012
    table = pd.read_csv("s/differences.csv")
    assert list(table.columns[:5]) == ["first", "second", "difference", "error", "p_value"]
    assert table.difference[2] == pytest.approx(value, abs=1e-4)
    assert table.differ[2]
    assert "diffuse gas outside the H II regions" in Path("s/2/methods.txt").read_text("utf-8")


def test_runs_that_share_their_data_have_a_small_error_of_difference(yplus, cube_file, tmp_path):
    other = write_cube(tmp_path / "other.fits", toy(y_plus=0.04, seed=1).cube)
    windows = "windows.helium=[-135,-110],[-138,-106]"
    paths = f"data.path={cube_file},{other}"
    printed = yplus("-m", paths, windows, "method=published", *BARE, "hydra.sweep.dir=s")
    effects = pd.read_csv("s/effects.csv", index_col="setting")
    assert effects.p_value["data.path"] < 0.001 < 0.05 < effects.p_value["windows.helium"]
    assert effects.largest_change["data.path"] == pytest.approx(0.04, abs=0.005)
    assert printed.count("published") >= 4
    table, runs = pd.read_csv("s/differences.csv"), pd.read_csv("s/comparison.csv")
    assert table[["first_run", "second_run"]].to_numpy().tolist() == [[0, 1], [2, 3]]
    assert table.error[0] < runs.y_plus_err_total[0]


def test_a_map_writes_tables_that_compile_and_read_back(yplus, tmp_path):
    cube = write_cube(tmp_path / "Hα_é 50%.fits", toy().cube)
    Path("a.reg").write_text("image\nbox(2,3,4,7,0) # text={α & co}\nbox(7,3,3,7,0)", "utf-8")
    yplus(
        "map", f"data.path={cube}", "map.bins=regions", "map.path=a.reg", *BARE, "hydra.run.dir=m"
    )
    methods = Path("m/methods.txt").read_text("utf-8")
    assert "2 regions of a.reg" in methods
    assert "Anderson et al. 2023, PASP, 135, 114504, doi:10.1088/1538-3873/ad0444" in methods
    assert "doi = {10.1088/1538-3873/ad0444}" in Path("m/references.bib").read_text("utf-8")
    ours, theirs = Table.read("m/bins.ecsv"), Table.read("m/bins.mrt", format="ascii.mrt")
    np.testing.assert_allclose(theirs["y_plus"], ours["y_plus"], rtol=1e-5)
    tables = "".join(Path("m", name).read_text("utf-8") for name in ("bins.tex", "lines.tex"))
    assert tables.isascii()
    assert r"$\alpha$ \& co" in tables
    if shutil.which("kpsewhich") and not subprocess.run(["kpsewhich", "aastex631.cls"]).returncode:
        start = r"\documentclass{aastex631}\begin{document}\title{Test}\section{Tables} Text."
        Path("paper.tex").write_text(start + tables + r"\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, capture_output=True)


def test_any_character_becomes_latex():
    assert latex_text("Λλ é N₂H⁺ 猫") == (
        r"$\Lambda$$\lambda$ \'{e} N\textsubscript{2}H\textsuperscript{+} (U+732B)"
    )


def test_labels_of_bins_never_overprint():
    panel = Figure(figsize=(3, 3)).add_subplot(xlim=(0, 40), ylim=(0, 40))
    number = np.arange(40)[:, None] // 5 * 8 + np.arange(40) // 5
    label_bins(panel, number, dict.fromkeys(range(64), "G30.7+0.0"))
    panel.figure.draw_without_rendering()
    boxes = [label.taken for label in panel.texts if label.taken.width > 0]
    assert 8 < len(boxes) < 64
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
