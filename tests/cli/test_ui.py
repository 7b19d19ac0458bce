"""``yplus ui`` serves the store that the runs are in."""

import json
import re
import signal
import socket
import urllib.request

import pytest

from tests.processes import BROWSER, start_yplus
from yplus_study import YPlusError
from yplus_study.store import mlflow_ui as server


def keeps_its_columns(address):
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER).new_page()
        page.set_viewport_size({"width": 2000, "height": 800})
        page.set_default_timeout(120_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        column = page.locator(".ag-header-cell", has_text="baseline.order")
        page.goto(address)
        column.wait_for()
        page.locator(".ag-row a").first.click()
        column.wait_for(state="detached")
        page.go_back()
        column.wait_for()
        page.reload()
        column.wait_for()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_the_address_leads_to_the_runs_and_the_server_ends_with_the_command(yplus, cube_file):
    assert "no MLflow store" in yplus("ui", status=1)
    yplus("-m", cube_file, "baseline.order=3,4", "report.figures=false", "tracking.experiment=mine")
    process = start_yplus("ui", "--no-browser", cwd=".")
    try:
        said = process.stdout.readline() + process.stdout.readline()
        port, number = re.search(r"127.0.0.1:(\d+)/yplus#/experiments/(\d+)/runs", said).groups()
        address = f"http://127.0.0.1:{port}/api/2.0/mlflow/experiments/get?experiment_id={number}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as answer:
            assert json.load(answer)["experiment"]["name"] == "mine"
        if BROWSER:
            keeps_its_columns(re.search(r"http\S+", said)[0])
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
