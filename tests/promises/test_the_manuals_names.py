"""Every name, key and flag that the manual shows exists. ``test_docs.py`` runs its examples."""

import re
from functools import reduce
from pathlib import Path

import pytest

import yplus_study as yp
from yplus_study.cli.help import SUBCOMMANDS, TOOLS
from yplus_study.settings.model import SETTINGS, mapping_of
from yplus_study.settings.study import groups

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *(x for x in ROOT.glob("docs/*.md") if x.stem != "contributing")]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def test_python_names():
    names = set(re.findall(r"\byp\.([\w.]*\w)", MANUAL))
    assert len(names) > 10
    for name in names:
        reduce(getattr, name.split("."), yp)


def test_settings_and_their_options():
    shown = set(re.findall(r"[` ']\+?([a-z_]+(?:\.[a-z_]+)+)=", MANUAL))
    assert len(shown) > 30
    ours = {key for key in shown if not key.startswith("hydra.") and not key.endswith(".label")}
    assert not {key for key in ours if key not in SETTINGS and not mapping_of(key)}
    for group, options in groups().items():
        assert set(re.findall(rf"`{group}=(\w+)`", MANUAL)) <= {*options, "null"}, group


def test_commands():
    shown = set(re.findall(r"`yplus ([a-z]+)[` ]", MANUAL))
    assert len(shown) > 8
    assert shown <= set(SUBCOMMANDS)


@pytest.mark.parametrize("tool", TOOLS)
def test_flags(yplus, tool):
    lines = re.findall(rf"yplus {tool} [^`\n]*", MANUAL)
    flags = {flag for line in lines for flag in re.findall(r" (--[a-z-]+)", line)}
    assert flags <= set(re.findall(r"--[a-z-]+", yplus(tool, "--help")))
