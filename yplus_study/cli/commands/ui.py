"""``yplus ui``: MLflow's page on this machine, opened at the table of runs."""

import argparse
import webbrowser

from yplus_study.core.errors import require
from yplus_study.io.terminal import say
from yplus_study.settings.credentials import redact, refuse_credentials
from yplus_study.store.mlflow_ui import runs_page, serving
from yplus_study.store.uri import is_server, store_uri


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus ui", description="Show the tracked runs in a browser. Only this machine can connect."
    )
    add = parser.add_argument
    add("--port", type=int, help="default: the first that is free, from 5000")
    add("--experiment", metavar="NAME", help="default: the one that was used last")
    add("--no-browser", action="store_true", help="only print the address")
    add(
        "--tracking-uri",
        metavar="URI",
        help="the store (default: MLFLOW_TRACKING_URI, else outputs/mlflow.db)",
    )
    options = parser.parse_args(arguments)
    require(0 < (options.port or 1) < 2**16, f"--port is {options.port}; give 1 to 65535.")
    refuse_credentials(options.tracking_uri)
    uri = store_uri(options.tracking_uri)
    page = runs_page(uri, options.experiment)

    def show(address: str) -> None:
        say(f"The runs are at {address}{page}")
        if not options.no_browser:
            webbrowser.open(address + page)

    if is_server(uri):
        show(redact(uri).replace("***@", "").rstrip("/") + "/")
        return 0
    say("Starting MLflow, which takes a few seconds. Ctrl-C stops it.")
    try:
        with serving(uri, options.port) as (address, server):
            show(address)
            return server.wait()
    except KeyboardInterrupt:
        return 0
