"""MLflow's own server for a local store, and the address of its table of runs."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlencode

from yplus_study.config.credentials import redact
from yplus_study.core.errors import YPlusError, require
from yplus_study.tracking.fetch import all_pages, few_at_a_time
from yplus_study.tracking.store import connect, store_errors
from yplus_study.tracking.uri import mlflow_uri

_HOST, _FIRST_PORT = "127.0.0.1", 5000
_COLUMNS = ("metrics.`y_plus`", "metrics.`y_plus_err_total`", "params.`weighting`")
_START_SECONDS, _STOP_SECONDS = 120.0, 10.0


def runs_page(uri: str, experiment: str | None) -> str:
    """Return the end of the address of an experiment's runs. By default it is the last one used.

    MLflow's front page is about traces of language models, and shows none of our runs.
    """
    client = connect(uri, create=False)
    with store_errors(uri):
        numbers = {own.name: own.experiment_id for own in all_pages(client.search_experiments)}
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
    view = urlencode({"workflowType": "machine_learning", "selectedColumns": ",".join(_COLUMNS)})
    return f"/#/experiments/{latest.info.experiment_id}/runs?{view}"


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
            [*command, "--workers", "1"],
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
            yield address, server
        finally:
            # The server has workers of its own, which must end with it.
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)
            server.wait()
            # If it never started, whatever holds the port is not ours to wait for.
            if has_started:
                _wait_until_closed(port)


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else range(_FIRST_PORT, _FIRST_PORT + 100):
        with socket.socket() as trial, suppress(OSError):
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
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
