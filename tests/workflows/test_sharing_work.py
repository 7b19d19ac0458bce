"""Work on a second core, and work that the runs of a sweep share, change no result."""

import os
from pathlib import Path

import pytest

from tests.helpers import strict_json, toy, write_cube
from yplus_study.workflows import second_core


def test_a_job_that_fails_on_the_other_core_raises_here(tmp_path, monkeypatch):
    monkeypatch.setattr(second_core, "can_fork", lambda: True)
    jobs = [lambda n=n: (tmp_path / str(n)).write_text(str(os.getpid())) for n in range(3)]
    second_core.share_out(jobs)
    ours = [(tmp_path / str(n)).read_text() == str(os.getpid()) for n in range(3)]
    assert ours == [True, False, True]
    with pytest.raises(FileNotFoundError):
        second_core.share_out([jobs[0], (tmp_path / "nothing").read_text])


@pytest.mark.parametrize("swept", ["cleaning.spikes=true,false", "catalog.min_snr=5,150"])
def test_the_second_run_of_a_sweep_gives_what_it_gives_alone(yplus, swept):
    cube = toy().cube
    cube[0, 0, 500] = 3
    common = f"data.path={write_cube('a.fits', cube)}", "tracking=none", "report.figures=false"
    yplus("-m", *common, swept, "hydra.sweep.dir=s")
    alone = yplus.result(common[0], swept.partition("=")[0] + "=" + swept.rpartition(",")[2])
    assert strict_json("s/0/result.json") != strict_json("s/1/result.json") == alone


def test_only_figures_that_do_not_change_are_copied(yplus, cube_file):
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
