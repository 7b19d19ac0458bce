"""Work on a second core, and work that the runs of a sweep share, change no result."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from hydra._internal.config_loader_impl import ConfigLoaderImpl

from tests.helpers import strict_json, toy, write_cube
from tests.processes import run_yplus
from yplus_study import pipeline
from yplus_study.core import spectra
from yplus_study.io.outputs.run_folder import find_runs
from yplus_study.io.spectra.cube import _CubeRows
from yplus_study.reporting import run_figures
from yplus_study.tracking.store import connect
from yplus_study.workflows import run, second_core

OUR_PROCESS = os.getpid()
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def test_a_job_that_fails_on_the_other_core_raises_here(tmp_path, monkeypatch):
    monkeypatch.setattr(second_core, "can_fork", lambda: True)
    jobs = [lambda n=n: (tmp_path / str(n)).write_text(str(os.getpid())) for n in range(3)]
    second_core.share_out(jobs)
    ours = [(tmp_path / str(n)).read_text() == str(os.getpid()) for n in range(3)]
    assert ours == [True, False, True]
    with pytest.raises(FileNotFoundError):
        second_core.share_out([jobs[0], (tmp_path / "nothing").read_text])


@pytest.mark.parametrize(
    "swept",
    [
        "cleaning.spikes=true,false",
        "catalog.min_snr=5,150",
        "baseline.order=3,5",
        "weighting=noise,uniform",
        "selection=all,snr_max",
    ],
)
def test_the_second_run_of_a_sweep_gives_what_it_gives_alone(yplus, swept):
    cube = toy().cube
    cube[0, 0, 500] = 3
    common = f"data.path={write_cube('a.fits', cube)}", "tracking=none", "report.figures=false"
    yplus("-m", *common, swept, "hydra.sweep.dir=s")
    alone = yplus.result(common[0], swept.partition("=")[0] + "=" + swept.rpartition(",")[2])
    assert strict_json("s/0/result.json") != strict_json("s/1/result.json") == alone


def test_only_figures_that_do_not_change_are_copied(yplus, cube_file, monkeypatch):
    for name in ("save_average", "_save_intensities", "_save_panel"):
        monkeypatch.setattr(run_figures, name, empty_figure)
    yplus(
        "-m",
        f"data.path={cube_file}",
        "tracking=none",
        "weighting=noise,uniform",
        "baseline.order=3,5",
        "hydra.sweep.dir=s",
    )
    images = [Path(f"s/{n}/weights.png").read_bytes() for n in range(4)]
    assert images[0] == images[1] != images[2] == images[3]
    yplus.result(f"data.path={cube_file}", "weighting=uniform", "report.figures=true")
    assert (yplus.folder / "weights.png").read_bytes() == images[3]


def test_a_sweep_of_the_fit_alone_averages_once(yplus, cube_file, monkeypatch):
    calls, sum_groups = [], pipeline.sum_groups
    monkeypatch.setattr(
        pipeline, "sum_groups", lambda *given, **more: calls.append(1) or sum_groups(*given, **more)
    )
    swept = "baseline.order=3,5", "windows.helium=[-132,-113],[-135,-110]"
    yplus("-m", f"data.path={cube_file}", "tracking=none", "report.figures=false", *swept)
    assert len(calls) == 1


def test_a_sweep_composes_the_config_of_each_run_once(yplus, cube_file, monkeypatch):
    calls, compose = [], ConfigLoaderImpl.load_sweep_config

    def counted(loader, master_config, overrides):
        calls.append(overrides[0])
        return compose(loader, master_config, overrides)

    monkeypatch.setattr(ConfigLoaderImpl, "load_sweep_config", counted)
    plain = f"data.path={cube_file}", "tracking=none", "report.figures=false"
    yplus("-m", "baseline.order=3,5", *plain)
    assert calls == ["baseline.order=3", "baseline.order=5"]
    (sweep,) = Path("outputs").glob("*/*/sweep.json")
    assert [own.settings["baseline.order"] for own in find_runs(sweep.parent)] == [3, 5]


def test_inspecting_beside_a_process_that_composes_gives_the_same_facts(yplus, cube_file, tmp_path):
    arguments = "inspect", cube_file, "--json", "baseline.windows=[[-500,-170],[60,200]]"
    facts = json.loads(run_yplus(*arguments, cwd=tmp_path, fresh=True))
    assert facts == json.loads(yplus(*arguments))
    assert facts["windows_in_band"]["baseline.windows"] < 1
    typo = "inspect", cube_file, "baseline.ordr=3"
    assert "baseline.order" in run_yplus(*typo, cwd=tmp_path, fresh=True, status=1)


@pytest.mark.parametrize(("shared_spike", "passes"), [(0, 2), (0.004, 4)])
def test_a_streamed_cube_is_read_twice_after_its_checksum(yplus, monkeypatch, shared_spike, passes):
    """A spike that shows only in the mean of the spectra is known too late for the first pass."""
    cube = toy((40, 50)).cube
    cube[3, 4, 700], cube[5, 6, 100:110] = 3, np.nan
    cube[..., 1000] += shared_spike
    given = f"data.path={write_cube('a.fits', cube)}", "cache_dir=null"
    in_memory = yplus.result(*given)

    reads, read_into = np.zeros(2000, dtype=int), _CubeRows.read_into

    def counted(self, rows, out):
        reads[rows] += 1
        return read_into(self, rows, out)

    monkeypatch.setattr(_CubeRows, "read_into", counted)
    monkeypatch.setattr(spectra, "RESIDENT_VALUES", cube.size - 1)
    assert yplus.result(*given) == in_memory
    # A few hundred spectra are also read as samples.
    assert np.median(reads) == passes


def empty_figure(stem, *_):
    for kind in ("png", "pdf"):
        stem.with_suffix(f".{kind}").write_text(str(os.getpid()))


@pytest.fixture
def overlapping(yplus, cube_file, monkeypatch, tracking_helper):
    """A tracked sweep of three runs, which leave their figures to other processes."""
    monkeypatch.setattr(second_core, "can_fork", lambda: True)
    for name in ("save_average", "_save_weights", "_save_intensities", "_save_panel"):
        monkeypatch.setattr(run_figures, name, empty_figure)

    def sweep(status):
        swept = f"data.path={cube_file}", "baseline.order=1,2,3", "hydra.sweep.dir=s"
        yplus("-m", *swept, status=status)
        folders = find_runs(Path("s"))
        client = connect(folders[0].provenance["tracking_uri"])
        ids = [folder.provenance["run_id"] for folder in folders]
        drawn = ["average.pdf" in {x.path for x in client.list_artifacts(own)} for own in ids]
        states = [client.get_run(own).info.status.lower() for own in ids]
        assert states == [folder.status for folder in folders]
        return list(zip(states, drawn, strict=True))

    return sweep


def fill_the_disk(stem, *_):
    if stem.parent.name == "1":
        raise OSError("No space left on device")
    empty_figure(stem)


def test_a_figure_that_fails_while_the_next_run_works_fails_its_own_run(overlapping, monkeypatch):
    monkeypatch.setattr(run_figures, "save_average", fill_the_disk)
    assert overlapping(1) == [("finished", True), ("failed", False), ("finished", True)]


def die_in_a_helper(stem, *_):
    if stem.parent.name == "1" and os.getpid() != OUR_PROCESS:
        os._exit(9)
    empty_figure(stem)


def test_a_helper_that_dies_costs_no_figure(overlapping, monkeypatch):
    monkeypatch.setattr(run_figures, "save_average", die_in_a_helper)
    assert overlapping(0) == [("finished", True)] * 3
    drawn_here = [Path(f"s/{n}/average.pdf").read_text() == str(OUR_PROCESS) for n in range(2)]
    assert drawn_here == [False, True]


def test_a_run_whose_figure_is_being_drawn_is_finished_after_ctrl_c(overlapping, monkeypatch):
    def measure(spectra, recipe, catalog):
        if recipe.baseline_order == 3:
            assert not Path("s/1/result.json").exists()
            raise KeyboardInterrupt
        return pipeline.measure(spectra, recipe, catalog)

    monkeypatch.setattr(run, "measure", measure)
    assert overlapping(130) == [("finished", True), ("finished", True), ("killed", False)]
