import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.processes import call_yplus

NAMES = [
    "=1+1 <script>document.title='hacked'<_script>.fits",
    '50%_of "$x^2" & <img src=x onerror=alert(1)>.fits',
]


@pytest.fixture(scope="module")
def compared(tmp_path_factory, cube_file):
    """A comparison of two runs whose inputs have hostile names."""
    folder = tmp_path_factory.mktemp("compare")
    for n, name in enumerate(NAMES):
        shutil.copy(cube_file, folder / name)
        settings = f"baseline.order={3 + n}", f"report.figures={n == 0}", "tracking=none"
        call_yplus(f"data.path={name}", f"hydra.run.dir=runs/{n}", *settings, cwd=folder)
    call_yplus("compare", "runs", "--output", "out", cwd=folder)
    return folder


def test_only_settings_that_differ_are_shown_and_names_stay_text(compared):
    table = pd.read_csv(compared / "out/comparison.csv")
    assert table.columns[:5].tolist() == ["name", "status", "data.path", "baseline.order", "y_plus"]
    assert table["data.path"].tolist() == ["'" + NAMES[0], NAMES[1]]
    page = (compared / "out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert all(source.startswith("data:") for source in re.findall(r'<img [^>]*src="([^"]*)', page))
    assert r"50\%\_of" in (compared / "out/comparison.tex").read_text(encoding="utf-8")


def test_filters(yplus, compared):
    yplus("compare", compared / "runs", "--where", "baseline.order=4.0", "--output", "a")
    assert len(pd.read_csv("a/comparison.csv")) == 1
    assert "They have: 3, 4" in yplus(
        "compare", compared / "runs", "--where", "baseline.order=9", status=1
    )
    assert "no setting colour" in yplus(
        "compare", compared / "runs", "--where", "colour=9", status=1
    )
    assert "no MLflow store" in yplus("compare", status=1)
    assert not Path("outputs").exists()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles(compared):
    document = r"\documentclass{article}\begin{document}\input{comparison}\end{document}"
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", document]
    done = subprocess.run(
        command, cwd=compared / "out", capture_output=True, text=True, errors="replace"
    )
    assert done.returncode == 0, done.stdout


BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_report_in_a_browser(compared, tmp_path):
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync dump-dom"
    )
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    page = subprocess.run(
        [*command, (compared / "out/report.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    assert "<title>yplus: 2 runs compared</title>" in page
    # Two overview figures and the first run's four, and none from the second run's name.
    assert len(re.findall("<img ", page)) == 6
    assert "onerror=alert(1)&gt;" in page
