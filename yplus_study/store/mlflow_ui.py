"""MLflow's own server for a local store, and the address of its table of runs."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlencode

from yplus_study.core.errors import YPlusError, require
from yplus_study.settings.credentials import redact
from yplus_study.settings.model import INCIDENTAL
from yplus_study.store.mlflow_store import StoreError, connect, store_errors
from yplus_study.store.tracking import COMMAND_TAG, all_pages, few_at_a_time
from yplus_study.store.uri import mlflow_uri

_HOST, _FIRST_PORT = "127.0.0.1", 5000
_METRICS = (
    *("y_plus", "y_plus_err_total", "y_plus_upper_limit", "integral", "integral_err", "snr"),
    *("signal_in_hii_regions", "signal_weighted_peak"),
)
_PARAMS = "weighting", "selection", "method"
_VIEW, _LATEST_RUNS, _NOT_SWEEPS = "yplus", 100, f"tags.`{COMMAND_TAG}` != 'sweep'"
_RUN_NAME = "attributes.`Run Name`"
_START_SECONDS, _STOP_SECONDS = 120.0, 10.0


def runs_page(uri: str, experiment: str | None) -> str:
    """Return the end of the address of an experiment's runs. By default it is the last one used.

    MLflow's front page is about traces of language models, and shows none of our runs.
    """
    client = connect(uri, create=False)
    with store_errors(uri):
        numbers = {
            experiment.name: experiment.experiment_id
            for experiment in all_pages(client.search_experiments)
        }
        names = ", ".join(list(numbers)[:10])
        require(
            experiment in (None, *numbers), f"There is no experiment {experiment}, only {names}."
        )
        ids = [numbers[experiment]] if experiment else list(numbers.values())
        runs = [
            run
            for some in few_at_a_time(ids)
            for run in client.search_runs(some, max_results=1, order_by=["start_time DESC"])
        ]
    require(runs, f"{redact(uri)} has no run yet.")
    latest = max(runs, key=lambda run: run.info.start_time)
    number, view = latest.info.experiment_id, {"workflowType": "machine_learning"}
    # Someone who may only read the store gets MLflow's usual view.
    with suppress(StoreError), store_errors(uri):
        state = _view_of(client.search_runs([number], max_results=_LATEST_RUNS))
        client.set_experiment_tag(number, f"mlflow.sharedViewState.{_VIEW}", json.dumps(state))
        view["viewStateShareKey"] = _VIEW
    return f"#/experiments/{number}/runs?{urlencode(view)}"


def _view_of(runs: Sequence[Any]) -> dict[str, Any]:
    """Lay out MLflow's table as its Share button would, with the results that the runs have.

    It folds the runs of a sweep under their parent if they are sorted by ``start_time``, and lists
    them all if they are sorted by the other name of that attribute.
    """
    known = {key for run in runs for key in run.data.metrics}
    metrics = [key for key in _METRICS if key in known]
    if all("y_plus_err" in run.data.metrics for run in runs if "integral" in run.data.metrics):
        metrics = [key for key in metrics if not key.startswith("integral")]
    # A result, its error and what was swept come first, so that a laptop's screen shows them.
    metrics.sort(
        key=lambda key: key not in ("y_plus", "y_plus_err_total", "integral", "integral_err")
    )
    swept = _swept(runs)
    numbers = [f"metrics.`{key}`" for key in metrics]
    params = {f"params.`{key}`": max(110, 9 * len(key)) for key in (*swept, *_PARAMS)}
    first = max(len(swept), 2)
    columns = [*numbers[:2], *[*params][:first], *numbers[2:], *[*params][first:]]
    return {
        "selectedColumns": columns,
        "columnOrder": [_RUN_NAME, *columns],
        "columnWidths": {_RUN_NAME: 215}
        | params
        | {f"metrics.`{key}`": max(95, 8.5 * len(key)) for key in metrics},
        "searchFilter": _NOT_SWEEPS,
        "orderByKey": "attribute.`created`",
        "orderByAsc": False,
    }


def _swept(runs: Sequence[Any]) -> list[str]:
    """Return the settings that differ within any sweep, or among the runs that are of none."""
    values: dict[tuple[str, str], set[str]] = {}
    for run in runs:
        sweep, params = run.data.tags.get("mlflow.parentRunId", ""), run.data.params
        for key, value in params.items():
            values.setdefault((sweep, key), set()).add(value)
    differing = [(sweep, key) for (sweep, key), found in values.items() if len(found) > 1]
    # A label stands for the other settings of its group, so those come last.
    ranked = sorted(
        differing,
        key=lambda x: (
            not x[0],
            not x[1].endswith(".label") and (x[0], x[1].split(".")[0] + ".label") in differing,
            x[1],
        ),
    )
    return [*dict.fromkeys(key for _, key in ranked if not key.startswith(INCIDENTAL))]


@contextmanager
def serving(uri: str, port: int | None) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Run a server that only this machine can reach. Yields its address once it answers."""
    port = _free_port(port)
    command = [sys.executable, "-m", "mlflow", "server", "--host", _HOST, "--port", str(port)]
    # The store goes by the environment, where other users cannot read a database's password.
    settings = {"MLFLOW_BACKEND_STORE_URI": mlflow_uri(uri), "MLFLOW_DISABLE_TELEMETRY": "true"}
    settings["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            [*command, "--workers", "1", "--app-name", "yplus"],
            env=os.environ | settings,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        address, has_started = f"http://{_HOST}:{port}", False
        try:
            if not (has_started := _answers(address, server)):
                log.seek(0)
                last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise YPlusError(redact(f"MLflow's server did not start. {last}"))
            yield f"{address}/yplus", server
        finally:
            _end_with_workers(server.pid)
            server.wait()
            # If it never started, whatever holds the port is not ours to wait for.
            if has_started:
                _wait_until_closed(port)


def _end_with_workers(pid: int) -> None:
    """End the server, and the workers that it has started."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError):
            os.killpg(pid, signal.SIGTERM)
    else:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else range(_FIRST_PORT, _FIRST_PORT + 100):
        with socket.socket() as trial, suppress(OSError):
            # On Windows, this would let us bind a port that is in use.
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name != "nt")
            trial.bind((_HOST, port))
            return port
    raise YPlusError(f"Port {wanted or _FIRST_PORT} is in use. Choose another with --port.")


def _answers(address: str, server: "subprocess.Popen[bytes]") -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError):
            direct.open(f"{address}/health", timeout=2).close()
            return True
        time.sleep(0.2)
    return False


def _wait_until_closed(port: int) -> None:
    """Wait for the server's worker, which holds the port longer than older servers live."""
    deadline = time.monotonic() + _STOP_SECONDS
    with suppress(OSError):
        while time.monotonic() < deadline:
            socket.create_connection((_HOST, port), timeout=1).close()
            time.sleep(0.05)
