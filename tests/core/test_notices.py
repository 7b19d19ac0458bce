"""Notices are data: their kinds decide, and their words only inform."""

import json
import pickle
import re
from pathlib import Path

import numpy as np

import yplus_study as yp
from benchmarks.reference import notice_tables
from tests.helpers import codes, toy, write_cube
from yplus_study.core import notice_kinds
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import CHANNELS_EXCLUDED, KINDS, SPIKES, notice_from_record
from yplus_study.core.notices import NoticeKind, notices_summary
from yplus_study.core.source import source_files


def test_the_manual_lists_every_notice():
    page = (Path(__file__).parents[2] / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert notice_tables() in page, "Run: make reference"
    assert all(f"`{code}`" in page for code in KINDS)


def test_every_kind_is_declared_once_and_given_somewhere():
    declared = {name: x for name, x in vars(notice_kinds).items() if isinstance(x, NoticeKind)}
    assert [name.lower() for name in declared] == list(KINDS)
    others = (text for path, text in source_files().items() if path.name != "notice_kinds.py")
    words = set(re.findall(r"\w+", b"".join(others).decode()))
    assert not set(declared) - words


def test_a_summary_has_each_notice_once_and_only_warnings_among_the_warnings():
    excluded, spikes = CHANNELS_EXCLUDED(key="data.exclude_mhz"), SPIKES(count=np.int64(1200))
    summary = notices_summary([excluded, spikes, spikes])
    levels = [(notice["code"], notice["level"]) for notice in summary["notices"]]
    assert levels == [("channels_excluded", "note"), ("spikes", "warning")]
    assert summary["warnings"] == [summary["notices"][1]["message"]]
    assert summary["warnings"][0].startswith("1,200 samples")


def test_a_notice_survives_json_and_a_pickle():
    notice = SPIKES("shared", count=np.int64(3), velocities_kms=np.array([1.5, 2.0])).about("H109α")
    stored = notice_from_record(json.loads(json.dumps(notice.as_record())))
    assert stored == notice == pickle.loads(pickle.dumps(notice))
    assert "1.5 and 2 km/s" in stored.message()


def test_names_fill_placeholders_and_never_touch_a_value():
    names = LineNames("c-C3H2", "the second line", "the line ratio")
    text = names.fill("{Main}, {Second}, no {bare_ratio}: {name}", name="Helium {main} y+")
    assert text == "c-C3H2, The second line, no line ratio: Helium {main} y+"


def test_what_read_assumed_is_text_for_the_user_and_data_for_the_measurement(tmp_path):
    spectra = yp.read(write_cube(tmp_path / "cube.fits", toy().cube, CUNIT3=None))
    assert all(isinstance(note, str) for note in spectra.notes)
    result = yp.measure(spectra)
    assert codes(result) == ["spectral_unit_assumed"]
    assert result.warnings == spectra.notes


def test_a_users_names_are_not_reworded(yplus):
    write_cube("Helium Nebula.fits", toy().cube)
    Path("helium and hydrogen.reg").write_text("galactic\ncircle(30.75,0,0.2)\npoint(30.75,0)\n")
    result = yplus.result(
        *("data.path=Helium Nebula.fits", "field=file", "field.path=helium and hydrogen.reg"),
        *("lines.main_name=CO", "lines.second_name=13CO"),
    )
    assert "helium and hydrogen.reg" in result["warnings"][0]
    methods = (yplus.folder / "methods.txt").read_text("utf-8")
    assert "regions of helium and hydrogen.reg" in methods
    assert "areas of 13CO and CO" in methods
    assert "Helium Nebula" in (yplus.folder / "lines.tex").read_text("utf-8")
