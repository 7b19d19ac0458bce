"""``yplus ui`` serves the store that the runs are in."""

import json
import re
import signal
import socket
import urllib.request

import pytest

from tests.processes import start_yplus
from yplus_study import YPlusError
from yplus_study.store import mlflow_ui as server


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_the_address_leads_to_the_runs_and_the_server_ends_with_the_command(yplus, cube_file):
    assert "no MLflow store" in yplus("ui", status=1)
    yplus(f"data.path={cube_file}", "report.figures=false", "tracking.experiment=mine")
    process = start_yplus("ui", "--no-browser", cwd=".")
    try:
        said = process.stdout.readline() + process.stdout.readline()
        port, number = re.search(r"127.0.0.1:(\d+)/#/experiments/(\d+)/runs", said).groups()
        address = f"http://127.0.0.1:{port}/api/2.0/mlflow/experiments/get?experiment_id={number}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as answer:
            assert json.load(answer)["experiment"]["name"] == "mine"
    finally:
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=120)
    assert process.returncode == 0
    with socket.socket() as trial:
        assert trial.connect_ex(("127.0.0.1", int(port))) != 0


def test_a_program_that_takes_the_port_first_is_not_waited_for(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        monkeypatch.setattr(server, "_free_port", lambda _: other.getsockname()[1])
        monkeypatch.setattr(server, "_answers", lambda *_: False)
        with pytest.raises(YPlusError, match="did not start"), server.serving("sqlite://", None):
            pass
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()
