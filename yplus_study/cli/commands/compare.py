"""``yplus compare``: runs side by side, in the terminal, as tables and as a page."""

import argparse
import tempfile
from datetime import datetime
from pathlib import Path

from yplus_study.cli.printing import present
from yplus_study.core.errors import require
from yplus_study.io.terminal import warn
from yplus_study.settings.declaring import show
from yplus_study.store.run_folder import SWEEP, RunFolder, find_runs, relative
from yplus_study.store.tracking import fetch_runs
from yplus_study.store.uri import store_uri


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus compare",
        description=(
            "Show runs side by side, and write comparison.csv, comparison.tex and report.html."
        ),
    )
    add = parser.add_argument
    add(
        "folders",
        nargs="*",
        type=Path,
        metavar="FOLDER",
        help="compare the runs under these, not the tracked ones",
    )
    add(
        "--sweep",
        metavar="SWEEP",
        help='only this sweep: its MLflow id, its folder\'s name, or "last"',
    )
    add(
        "--where",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="only runs with this setting; may be repeated",
    )
    add(
        "--output",
        type=Path,
        metavar="DIR",
        help="where to write (default: a new folder under outputs/comparisons)",
    )
    add(
        "--tracking-uri",
        metavar="URI",
        help="the store (default: MLFLOW_TRACKING_URI, else outputs/mlflow.db)",
    )
    options = parser.parse_intermixed_args(arguments)
    output = options.output or Path(
        "outputs", "comparisons", f"{datetime.now():%Y-%m-%d_%H-%M-%S-%f}"
    )
    require(
        not (output / SWEEP).exists(),
        f"{output} holds a sweep's own report. Choose another --output.",
    )
    with tempfile.TemporaryDirectory() as scratch:
        if options.folders:
            found = {
                run.path.resolve(): run for folder in options.folders for run in find_runs(folder)
            }
            runs = list(found.values())
        else:
            runs, missing = fetch_runs(store_uri(options.tracking_uri), Path(scratch))
            if missing:
                warn(missing)
        # A Monte Carlo study has no y+, so studies are shown only among themselves.
        runs = _filtered(runs, options.sweep, options.where)
        runs = [run for run in runs if run.provenance["command"] != "simulate"] or runs
        output.mkdir(parents=True, exist_ok=True)
        present(runs, output.absolute(), figures=True, tests=False)
    return 0


def _filtered(runs: list[RunFolder], sweep: str | None, conditions: list[str]) -> list[RunFolder]:
    require(runs, "There is no run in these folders.")
    if sweep is not None:
        sweeps = [(run, run.provenance["sweep"]) for run in runs if run.provenance["sweep"]]
        if sweep == "last" and sweeps:
            records = [record for _, record in sweeps]
            sweep = max(records, key=lambda record: record["started_ms"])["uid"]
        runs = [
            run
            for run, record in sweeps
            if Path(sweep).name in (record["uid"], record["folder_name"], record.get("run_id"))
        ]
        require(
            runs,
            f"No run belongs to the sweep {sweep}. Give its MLflow id, its folder's name, or last.",
        )
    for condition in conditions:
        key, equals, value = condition.partition("=")
        require(equals, f"--where takes KEY=VALUE, such as weighting=noise, not {condition!r}.")
        seen = dict.fromkeys(show(run.settings[key]) for run in runs if key in run.settings)
        require(seen, f"--where: these runs have no setting {key}.")
        runs = [
            run for run in runs if key in run.settings and _matches(show(run.settings[key]), value)
        ]
        require(runs, f"No run has {condition}. They have: {', '.join(list(seen)[:10])}.")
    return runs


def _matches(setting: str, wanted: str) -> bool:
    """Numbers by value, files also by name alone, and lists whatever their spacing."""
    try:
        return float(setting) == float(wanted)
    except ValueError:
        files = setting, Path(setting).name
        return wanted in files or setting in (wanted.replace(" ", ""), relative(wanted))
