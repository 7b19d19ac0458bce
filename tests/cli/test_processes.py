"""A command's other processes end with it, and it can do without them."""

import os
import signal
import subprocess
import sys
import time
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

    def in_a_session(*arguments, scene=""):
        # A background job inherits an ignored SIGINT.
        scene = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{scene}"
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


def stop_in(function, stop):
    """Python that sends a signal as soon as a function of this name is called."""
    return f"""
def stop_there(frame, event, _):
    if frame.f_code.co_name == "{function}":
        sys.setprofile(None)
        signal.raise_signal(signal.{stop})
sys.setprofile(stop_there)
"""


#: LLVM asks Python for a kernel's code, and importlib frees a module's lock. Both are callbacks,
#: whose exceptions are ignored.
IN_LLVM, IN_AN_IMPORT = "_raw_object_cache_getbuffer", "cb"


@pytest.mark.parametrize(("function", "stop"), [(IN_LLVM, "SIGTERM"), (IN_AN_IMPORT, "SIGINT")])
def test_a_stop_inside_a_callback_is_neither_lost_nor_a_crash(start, function, stop):
    scene = "import yplus_study.cli.main, yplus_study.io.terminal, yplus_study.core.progress"
    process = start(*ENDLESS, "tracking=none", scene=scene + stop_in(function, stop))
    output, _ = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in output) == (130, False), output


def test_a_stop_that_matplotlib_turns_into_an_error_still_ends_a_sweep(start):
    """Its C++ code asks a transform for its matrix, and raises a ValueError if that fails."""
    scene = """
from matplotlib.transforms import AffineBase
matrix_of = AffineBase.__array__
def stopping(self, *arguments, **options):
    if sys._getframe(1).f_code.co_name == "draw_path":
        AffineBase.__array__ = matrix_of
        signal.raise_signal(signal.SIGINT)
    return matrix_of(self)
AffineBase.__array__ = stopping
"""
    process = start("-m", "baseline.order=3,4", "tracking=none", "hydra.sweep.dir=s", scene=scene)
    output, _ = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in output) == (130, False), output
    assert strict_json("s/0/failure.json")["status"] == "killed"
    assert not Path("s/1").exists()


@pytest.mark.parametrize("function", [IN_LLVM, "new_registrations"])
def test_ctrl_c_in_python_leaves_the_kernels_usable(tmp_path, function):
    """The caller is a module that is being imported, which must not put the stop off for good."""
    (tmp_path / "analysis.py").write_text(f"""
import signal, sys
from yplus_study import measure, synthetic_field
signal.signal(signal.SIGINT, signal.default_int_handler)
spectra = synthetic_field(shape=(8, 8)).spectra
{stop_in(function, "SIGINT")}
try:
    measure(spectra)
except KeyboardInterrupt:
    print("stopped, and then", measure(spectra).y_plus > 0)
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
""")
    command = sys.executable, "-c", "import analysis"
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "stopped, and then True\n"), done.stderr


def test_ctrl_c_does_not_reach_a_worker_that_is_still_starting(start):
    process = start(*ENDLESS, "hydra.run.dir=a")
    worker = wait_for(lambda: worker_of(process))
    for _ in range(20):
        os.kill(worker, signal.SIGINT)
        time.sleep(0.02)
    assert worker_of(process) == worker
