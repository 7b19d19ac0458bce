"""Opening a finished folder as the result that made it."""

import os
import warnings
from pathlib import Path
from typing import Any

from yplus_study.api.boundary import public
from yplus_study.api.checking import CheckResult
from yplus_study.api.maps import MapResult
from yplus_study.api.result import Result
from yplus_study.api.simulating import SimulationResult
from yplus_study.api.surveys import SurveyResult
from yplus_study.core.errors import YPlusError, YPlusWarning, require
from yplus_study.settings.declaring import expanded
from yplus_study.store.run_folder import CONFIG, PROVENANCE, RESULT, SWEEP, RunFolder, runs_of

#: The kind of result that each command gives.
_KINDS: dict[str, type[Result]] = {
    "measure": Result,
    "check": CheckResult,
    "map": MapResult,
    "survey": SurveyResult,
    "simulate": SimulationResult,
}


@public
def load(folder: "str | os.PathLike[str]") -> Any:
    """Open a finished run, check, map, survey or sweep. Nothing is measured, and no input is read.

    A folder of an earlier release opens as far as its files allow. Asking for something that it
    lacks raises a `YPlusError` that says what is missing.

    Parameters
    ----------
    folder : path
        The folder that the command wrote, or `Result.write`.

    Returns
    -------
    Result, CheckResult, MapResult, SurveyResult or list
        What the Python function of the same measurement returns. A sweep gives a list of those, in
        the order of its runs. A run of it that has no result is left out, with a warning.
    """
    require(isinstance(folder, str | os.PathLike), f"load takes a folder, and not {folder!r}.")
    path = Path(expanded(folder))
    require(path.is_dir(), f"{path} is not a folder.")
    if not (path / SWEEP).exists():
        return _opened(RunFolder(path))
    runs, record = runs_of(path), RunFolder(path).as_stored(SWEEP)
    numbered = [entry.name for entry in path.iterdir() if entry.name.isdigit()]
    for name in record.get("runs", numbered):
        is_there = any(run.path.is_relative_to(path / name) for run in runs)
        require(is_there, f"{path} is damaged: {path / name} has no {PROVENANCE} or no {CONFIG}.")
    for run in (run for run in runs if run.status != "finished"):
        require("written" not in run.provenance, f"{run.path} is damaged: it has no {RESULT}.")
        warnings.warn(f"{run.path} has no result, and is left out.", YPlusWarning, stacklevel=3)
    return [_opened(run) for run in runs if run.status == "finished"]


def _opened(run: RunFolder) -> Result:
    reason = run.failure.get("message", f"It has no {RESULT}.")
    require(run.result, f"{run.path} holds no finished run. {reason}")
    command = run.provenance.get("command")
    require(command, f"{run.path} is damaged: it has no provenance.json.")
    require(command in _KINDS, f"{run.path} is from yplus {command}. Open its FITS file itself.")
    try:
        return _KINDS[str(command)]._read(run)
    except KeyError as error:
        raise YPlusError(f"{run.path} is damaged: its JSON files lack the key {error}.") from None
