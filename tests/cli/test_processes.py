"""A command's other processes end with it, and it can do without them."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.helpers import strict_json
from tests.processes import start_yplus, wait_for
from yplus_study.store.mlflow_store import connect

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="Processes are found through /proc"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
TWO_CORES = {"NUMBA_NUM_THREADS": "2"}
ENDLESS = "injection.trials=50000", "report.figures=false"


def living_in_session(session):
    """The command line of each process of a session that has not ended."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, _, _, own = (folder / "stat").read_text().rpartition(")")[2].split()[:4]
            if int(own) == session and state != "Z":
                found[int(folder.name)] = (folder / "cmdline").read_text()
    return found


def worker_of(process):
    members = living_in_session(process.pid).items()
    return next((pid for pid, line in members if "LokyProcess" in line), None)


@pytest.fixture
def start(yplus, cube_file):
    """Start the command as a terminal does, in a session of its own."""
    started = []

    def in_a_session(*arguments):
        # A background job inherits an ignored SIGINT.
        scene = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
        given = *arguments, f"data.path={cube_file}"
        started.append(
            start_yplus(*given, cwd=".", before=scene, env=TWO_CORES, start_new_session=True)
        )
        return started[-1]

    yield in_a_session
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def states_in_mlflow():
    runs = connect(f"sqlite:///{Path('outputs/mlflow.db').absolute()}").search_runs(["1"])
    return [run.info.status for run in runs]


def is_measuring(_):
    return list(Path("outputs/cache").glob("[!.]*.npz"))


def test_one_ctrl_c_stops_everything(start):
    process = start(*ENDLESS, "hydra.run.dir=a")
    wait_for(lambda: is_measuring(process))
    os.killpg(process.pid, signal.SIGINT)
    output, _ = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in output) == (130, False), output
    assert wait_for(lambda: not living_in_session(process.pid))
    assert strict_json("a/failure.json")["status"] == "killed"
    assert states_in_mlflow() == ["KILLED"]


def test_a_worker_that_dies_costs_no_record(start):
    process = start("report.figures=false", "hydra.run.dir=a")
    os.kill(wait_for(lambda: worker_of(process)), signal.SIGKILL)
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 0, output
    assert strict_json("a/result.json")["run_id"]
    assert states_in_mlflow() == ["FINISHED"]
