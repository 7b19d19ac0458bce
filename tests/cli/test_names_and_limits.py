"""Any name is a name, anything can be swept, and what would fill the memory is refused."""

import gzip
import io
import os
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from astropy.table import Table

from tests.helpers import strict_json, toy, write_cube
from yplus_study.cli.overrides import prepare
from yplus_study.core.parallel import parallel_map
from yplus_study.store.products import write_ecsv

BARE = "tracking=none", "report.figures=false", "method=published"


def test_lists_are_swept_as_lists(yplus):
    for name, y_plus in zip("abcd", (0.04, 0.04, 0.1, 0.1), strict=True):
        write_cube(f"{name}.fits", toy(y_plus=y_plus).cube, CRVAL1=ord(name) - 66.25)
    yplus("-m", "data.path=[a.fits,b.fits],[c.fits,d.fits]", *BARE, "hydra.sweep.dir=s")
    table = Table.read("s/comparison.csv")
    assert (
        table["name"].tolist()
        == table["data.path"].tolist()
        == ["[a.fits,b.fits]", "[c.fits,d.fits]"]
    )
    assert table["y_plus"].tolist() == pytest.approx([0.04, 0.1], abs=0.002)
    assert table["n_spectra"].tolist() == [96, 96]


@pytest.mark.parametrize(
    ("typed", "for_hydra"),
    [
        ("lines.transitions=[H101a],[H103a,-H99a]", "['H101a'],['H103a','-H99a']"),
        ("lines.transitions=null,[H101a]", "null,['H101a']"),
        ("data.path=[t[12].fits,it's.fits],[ab].fits", r"['t[12].fits','it\'s.fits'],'[ab].fits'"),
        ("data.path=${oc.env:A,b}/x.fits,y.fits", "'${oc.env:A,b}/x.fits','y.fits'"),
    ],
)
def test_commas_split_only_outside_brackets(typed, for_hydra):
    assert prepare([typed])[0].partition("=")[2] == for_hydra


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems allow only valid names")
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_latin_1_name_with_a_dollar_goes_from_init_to_a_rerun(yplus):
    name = os.fsdecode(b"caf\xe9 ${x}.fits")
    write_cube(name, toy().cube)
    yplus("init", name)
    printed = yplus("study.yaml", "method=published", "hydra.run.dir=a")
    assert "café ${x}.fits" in printed
    assert "Warning" not in printed
    assert strict_json("a/result.json")["run_id"]
    assert "bit for bit" in yplus("rerun", "a", "report.figures=false")


def test_a_name_that_starts_with_a_hash_is_no_comment(tmp_path):
    write_ecsv(tmp_path / "a.ecsv", Table({"file": ["#1.fits", "b"], "why": ["-", "one\n# two"]}))
    assert Table.read(tmp_path / "a.ecsv")["file"].tolist() == ["#1.fits", "b"]


def test_a_narrow_encoding_and_a_closed_pipe_cost_no_result(yplus, cube_file, monkeypatch):
    narrow = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", narrow)
    yplus("lines", "5GHz", "5.1GHz")
    assert b"H109alpha" in narrow.buffer.getvalue()

    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w", encoding="utf-8") as closed:
        monkeypatch.setattr(sys, "stdout", closed)
        assert yplus.result(f"data.path={cube_file}")["y_plus"] > 0


@pytest.mark.parametrize("defaults", ["", "defaults: [config, _self_]\n"])
def test_aliases_that_stand_for_a_billion_values(yplus, defaults):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}' if n else '1'] * 10)}]" for n in range(9)]
    Path("huge.yaml").write_text(defaults + "\n".join(lines))
    assert "limit of 100,000 values" in yplus("huge.yaml", status=1)


def test_a_sweep_of_a_million_runs(yplus):
    for swept in (["seed=range(0,1000000000)"], ["seed=range(0,1000)", "threads=range(1,1000)"]):
        assert "limit of 10,000 runs" in yplus("-m", "data=demo", *swept, status=1)
    assert not Path("outputs").exists()


def test_gzip_is_unpacked_only_as_far_as_its_headers_claim(yplus, cube_file):
    gigabytes = gzip.compress(b" " * 2**24) * 512
    Path("tail.fits.gz").write_bytes(gzip.compress(cube_file.read_bytes()) + gigabytes)
    assert yplus.result("data.path=tail.fits.gz")["y_plus"] == pytest.approx(0.08, abs=0.002)
    Path("open.fits.gz").write_bytes(gzip.compress(cube_file.read_bytes()[:400]) + gigabytes)
    assert "no END card" in yplus.refusal("data.path=open.fits.gz")


@pytest.mark.parametrize(
    ("first", "shape"), [("image", "circle(1,1,1)"), ("#CRTF", "circle[[1pix,1pix],1pix]")]
)
def test_too_many_shapes(yplus, cube_file, first, shape):
    Path("many").write_text("\n".join([first, *[shape] * 10_001]))
    message = yplus.refusal(f"data.path={cube_file}", "field=file", "field.path=many")
    assert "10,001 shapes; the limit is 10,000" in message


def test_the_tiles_of_a_survey_fit_in_slurms_arrays(monkeypatch):
    class Cluster:
        sizes = []  # noqa: RUF012

        def map_array(self, function, items):
            self.sizes.append(len(items))
            return [SimpleNamespace(result=partial(function, item)) for item in items]

    assert list(parallel_map(abs, range(2500), Cluster())) == list(range(2500))
    assert Cluster.sizes == [1000, 1000, 500]
