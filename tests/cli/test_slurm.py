"""Slurm's commands are stood in for by scripts that write down how they were called."""

import os
import signal
import sys
from pathlib import Path

import pytest
from submitit.core.utils import UncompletedJobError

from tests.helpers import toy, write_cube
from tests.processes import start_yplus, wait_for
from yplus_study.api import tile_jobs as job

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="The stand-ins are shell scripts.")

BARE = "tracking=none", "report.figures=false"


def stand_ins(folder, state, scancel_status, sbatch="echo Submitted batch job 4242"):
    """The job never runs. ``sacct`` says that its first task is in some state."""
    scripts = {
        "sbatch": sbatch,
        "srun": "",
        "sacct": f"touch {folder}/asked; printf 'JobID|State\\n4242_0|{state}\\n4242_1|RUNNING\\n'",
        "scancel": f'echo "$@" >> {folder}/cancelled; exit {scancel_status}',
    }
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def test_ctrl_c_cancels_the_array_of_a_sweep(tmp_path):
    env = stand_ins(tmp_path, "RUNNING", 0)
    sweep = "-m", "data=demo", "seed=1,2", "launcher=slurm", *BARE
    # A background job inherits an ignored SIGINT.
    heeding = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start_yplus(*sweep, cwd=tmp_path, env=env, before=heeding)
    wait_for((tmp_path / "asked").exists)
    process.send_signal(signal.SIGINT)
    assert "4242 has been cancelled" in process.communicate(timeout=100)[0]
    assert (tmp_path / "cancelled").read_text() == "4242\n"


@pytest.mark.parametrize(
    "command", [("-m", "data=demo", "seed=1,2"), ("survey", "data.path=*.fits")]
)
def test_a_refused_submission_cancels_nothing(tmp_path, command):
    for n in range(2):
        write_cube(tmp_path / f"{n}.fits", toy((2, 2)).cube, CRVAL1=30 + n)
    env = stand_ins(tmp_path, "RUNNING", 0, sbatch="echo invalid partition >&2; exit 1")
    # submitit names its pickles at random, and here every name is made to start with digits.
    digits = "import uuid\nany_id = uuid.uuid4\n"
    digits += "uuid.uuid4 = lambda: uuid.UUID('3469' + any_id().hex[4:])"
    process = start_yplus(*command, "launcher=slurm", *BARE, cwd=tmp_path, env=env, before=digits)
    output = process.communicate(timeout=100)[0]
    assert process.returncode == 1
    assert "invalid partition" in output
    assert list(tmp_path.rglob("3469*.pkl"))
    assert not (tmp_path / "cancelled").exists()


def test_a_task_that_times_out_ends_a_survey_and_says_how_to_cancel_the_rest(tmp_path):
    for n in range(2):
        write_cube(tmp_path / f"{n}.fits", toy((2, 2)).cube, CRVAL1=30 + n)
    quick = "import submitit\nsubmitit.Job._results_timeout_s = 0"
    survey = "survey", "data.path=*.fits", "launcher=slurm", *BARE
    process = start_yplus(
        *survey, cwd=tmp_path, env=stand_ins(tmp_path, "TIMEOUT", 1), before=quick
    )
    output = process.communicate(timeout=100)[0]
    assert process.returncode == 1
    assert "End them first with: scancel 4242" in output
    assert "timeout_min" in output


def test_the_time_limit_inside_a_job_is_no_bad_tile(yplus, monkeypatch):
    for n in range(2):
        write_cube(f"{n}.fits", toy((2, 2)).cube, CRVAL1=30 + n)
    measure, calls = job.measure_tile, []

    def ended_the_second_time(*given):
        calls.append(1)
        if len(calls) == 2:
            raise UncompletedJobError("Job not requeued because: timed-out too many times.")
        return measure(*given)

    monkeypatch.setattr(job, "measure_tile", ended_the_second_time)
    assert "timeout_min" in yplus("survey", "data.path=*.fits", *BARE, "hydra.run.dir=a", status=1)
    assert not Path("a/result.json").exists()
