"""The commands and programs in the docs run."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text)


def run_commands(yplus, page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    assert lines
    return "".join(yplus(*shlex.split(line)[1:]) for line in lines)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_tutorial(yplus, real_data):
    shutil.copy(real_data / "gbt_gdigs_w43_sdfits.fits", "w43.fits")
    assert blocks("tutorial.md", "text")[0] in run_commands(yplus, "tutorial.md")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("page", "outcome"), [("sweeps.md", "Reproduced"), ("maps.md", "y+ varies")]
)
def test_examples(yplus, page, outcome):
    assert outcome in run_commands(yplus, page)


def test_python_examples(capsys):
    for program in blocks("tutorial.md", "python"):
        exec(program, {})
    assert re.search(r"y\+ = 0\.0[56].*Prediction\(n=2,", capsys.readouterr().out, re.DOTALL)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
