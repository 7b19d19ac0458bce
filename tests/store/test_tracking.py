import hashlib
import os
import signal
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import strict_json
from tests.processes import run_yplus, start_yplus, wait_for
from yplus_study.store.mlflow_store import StoreError, connect

QUICK = "report.figures=false"
# MLflow and the libraries under it use features that their own dependencies deprecate.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def tracked(uri, experiment="yplus"):
    client = connect(uri)
    return client.search_runs(
        [client.get_experiment_by_name(experiment).experiment_id], order_by=["start_time"]
    )


def local(folder):
    return f"sqlite:///{folder}/outputs/mlflow.db"


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A real MLflow server on loopback."""
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    connect(local(folder))
    options = "--port", str(port), "--workers", "1", "--backend-store-uri", local(folder)
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", *options],
        cwd=folder,
        env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        wait_for(
            lambda: (
                urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=5).close() is None
            )
        )
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_sweep_is_recorded_whole(yplus, cube_file, tmp_path):
    yplus(
        "-m", f"data.path={cube_file}", "baseline.order=3,99", QUICK, "hydra.sweep.dir=s", status=1
    )
    parent, good, bad = tracked(local(tmp_path))
    result, client = strict_json("s/0/result.json"), connect(local(tmp_path))
    assert [run.info.status for run in (parent, good, bad)] == ["FAILED", "FINISHED", "FAILED"]
    assert {run.data.tags["mlflow.parentRunId"] for run in (good, bad)} == {parent.info.run_id}
    assert (good.info.run_id, good.info.run_name) == (result["run_id"], "baseline.order=3")
    assert (good.data.params["weighting"], good.data.params["baseline.order"]) == ("auto", "3")
    for key in ("y_plus", "y_plus_err", "snr", "n_averaged"):
        assert good.data.metrics[key] == result[key]
    digest = hashlib.sha256(cube_file.read_bytes()).hexdigest()
    assert good.data.tags["input.sha256"] == digest
    assert good.data.tags["version.pandas"] == pd.__version__
    assert digest.startswith(
        client.get_run(good.info.run_id).inputs.dataset_inputs[0].dataset.digest
    )
    assert (
        max(
            point.step
            for point in client.get_metric_history(good.info.run_id, "snr_curve.measured")
        )
        == 48
    )
    assert {"result.json", "average.ecsv", "config.yaml"} <= {
        f.path for f in client.list_artifacts(good.info.run_id)
    }
    assert {"report.html", "comparison.csv"} <= {
        f.path for f in client.list_artifacts(parent.info.run_id)
    }
    assert "baseline.order is 99" in bad.data.tags["yplus.error"]

    yplus(f"data.path={cube_file}", QUICK)
    for arguments, count in [
        ((), 3),
        (("--sweep", parent.info.run_id), 2),
        (("--sweep", "last"), 2),
    ]:
        yplus("compare", "--output", "out", *arguments)
        assert len(pd.read_csv("out/comparison.csv")) == count
    assert "bit for bit" in yplus("rerun", result["run_id"])


def test_eight_processes_start_on_a_fresh_store(tmp_path):
    # Each loads MLflow and waits for the others, so that all reach the store at one moment.
    together = """import glob, os, time, mlflow.store.tracking.sqlalchemy_store
open(f"ready{os.getpid()}", "w").close()
while len(glob.glob("ready*")) < 8: time.sleep(0.05)"""
    processes = [
        start_yplus("simulate", "trials=2", QUICK, f"seed={seed}", cwd=tmp_path, before=together)
        for seed in range(8)
    ]
    outputs = [process.communicate(timeout=300)[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * 8, outputs
    runs = tracked(local(tmp_path))
    assert sorted(run.data.params["seed"] for run in runs if run.info.status == "FINISHED") == list(
        "01234567"
    )


def test_a_store_whose_creation_fails_is_not_left_half_made(tmp_path, monkeypatch):
    def full_disk(source, target):
        Path(target).write_bytes(Path(source).read_bytes()[:5000])
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("shutil.copyfile", full_disk)
        with pytest.raises(StoreError, match="No space"):
            connect(local(tmp_path))
    assert connect(local(tmp_path)).get_experiment_by_name("Default")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_a_stopped_run_is_marked_killed_and_harms_nothing(yplus, cube_file, tmp_path, stop):
    endless = f"data.path={cube_file}", "injection.trials=50000", "hydra.run.dir=a", QUICK
    # A background job inherits an ignored SIGINT.
    process = start_yplus(
        *endless,
        cwd=tmp_path,
        before="import signal; signal.signal(signal.SIGINT, signal.default_int_handler)",
    )
    try:
        wait_for(lambda: list(Path("outputs/cache").glob("[!.]*.npz")))
        assert "still running" in yplus("upload", "a")
        process.send_signal(stop)
        output, _ = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode != 0
    assert "Traceback" not in output
    assert not Path("a/result.json").exists()
    if stop == signal.SIGKILL:
        yplus("upload", "a")
    yplus(f"data.path={cube_file}", QUICK)
    assert [run.info.status for run in tracked(local(tmp_path))] == ["KILLED", "FINISHED"]


@pytest.mark.parametrize("place", ["api.measured_field.measure_prepared", "store.tracking._close"])
def test_a_sweep_that_resumes_after_a_kill_leaves_no_run_open(yplus, cube_file, tmp_path, place):
    sweep = "-m", f"data.path={cube_file}", "baseline.order=3,4", QUICK, "hydra.sweep.dir=s"
    dying = f"""import os, unittest.mock
unittest.mock.patch("yplus_study.{place}", side_effect=lambda *_: os._exit(9)).start()"""
    run_yplus(*sweep, cwd=tmp_path, before=dying, status=9)
    yplus(*sweep)
    assert [run.info.status for run in tracked(local(tmp_path))] == ["FINISHED"] * 3


def test_server_with_a_hostile_experiment_name(yplus, cube_file, server):
    name = 'it\'s 100%_ "<script>" OR 1=1'
    yplus(
        f"data.path={cube_file}",
        f"tracking.uri={server}",
        f"tracking.experiment={name}",
        "hydra.run.dir=a",
        QUICK,
    )
    (run,) = tracked(server, name)
    assert run.info.run_id == strict_json("a/result.json")["run_id"]
    yplus(
        "compare",
        "--tracking-uri",
        server,
        "--where",
        f"tracking.experiment={name}",
        "--output",
        "out",
    )
    assert pd.read_csv("out/comparison.csv").run_id.tolist() == [run.info.run_id]
    assert "bit for bit" in yplus("rerun", run.info.run_id, "--tracking-uri", server)


def test_outage_then_upload_exactly_once(yplus, cube_file, server, tmp_path):
    down = f"tracking.uri=http://127.0.0.1:{free_port()}", "tracking.experiment=outage", QUICK
    output = yplus(
        "-m", f"data.path={cube_file}", "weighting=noise,uniform", "hydra.sweep.dir=s", *down
    )
    assert "does not answer" in output
    assert "yplus upload s" in output
    assert strict_json("s/0/result.json")["run_id"] is None
    assert "does not answer" in yplus("upload", "s", status=1)

    uploads = [start_yplus("upload", "s", "--tracking-uri", server, cwd=tmp_path) for _ in range(2)]
    assert sum(upload.communicate(timeout=300)[0].count("uploaded as") for upload in uploads) == 2
    assert yplus("upload", "s", "--tracking-uri", server).count("already tracked") == 2
    parent, *runs = tracked(server, "outage")
    assert [run.info.run_id for run in runs] == [
        strict_json(f"s/{n}/result.json")["run_id"] for n in (0, 1)
    ]
    assert {run.data.tags["mlflow.parentRunId"] for run in runs} == {parent.info.run_id}
    assert {run.info.status for run in (parent, *runs)} == {"FINISHED"}


def test_server_that_accepts_and_never_answers(yplus, cube_file, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        uri = f"tracking.uri=http://127.0.0.1:{silent.getsockname()[1]}"
        assert "yplus upload a" in yplus(f"data.path={cube_file}", uri, "hydra.run.dir=a", QUICK)
    assert strict_json("a/result.json")["y_plus"] > 0


def test_credentials_reach_no_file_or_message(yplus, cube_file, server, tmp_path):
    secret = server.replace("://", "://me:s3cret@")
    plain = f"data.path={cube_file}", "tracking.experiment=secret", QUICK
    output = yplus("-m", *plain, f"tracking.uri={secret}", status=1)
    assert "MLFLOW_TRACKING_PASSWORD" in output
    for uri in (secret, f"http://me:s3cret@127.0.0.1:{free_port()}"):
        output += run_yplus("-m", *plain, cwd=tmp_path, env={"MLFLOW_TRACKING_URI": uri})
    indirect = "tracking.uri=${oc.env:STORE}"
    output += run_yplus("-m", *plain, indirect, cwd=tmp_path, env={"STORE": secret}, status=1)
    runs = tracked(server, "secret")
    assert len(runs) == 2
    assert "s3cret" not in output + repr([run.to_dictionary() for run in runs])
    assert not [
        path for path in tmp_path.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()
    ]
