"""Running a study from Python, exactly as the command would."""

import os
import sys
from typing import Any

from yplus_study.api.boundary import computing
from yplus_study.api.stored import load
from yplus_study.cli.launch import launch
from yplus_study.cli.overrides import is_study
from yplus_study.core.errors import YPlusError, require, require_one_of
from yplus_study.core.parallel import limit_threads, stop_workers


def run_study(path: "str | os.PathLike[str]", *overrides: str, command: str = "measure") -> Any:
    """Run a study as the command would, with its folder and its tracking, and return the result.

    Parameters
    ----------
    path : path
        The study's YAML file.
    *overrides : str
        Settings as they are typed, such as ``"weighting=noise"``. They win over the file's. To
        sweep over one of them, add ``"-m"``.
    command : str
        ``measure``, ``check``, ``map``, ``survey`` or ``simulate``.

    Returns
    -------
    Result or list
        What `load` returns for the folder, which for a sweep is a list of the results.
    """
    require_one_of("command", command, ("measure", "check", "map", "survey", "simulate"))
    require(
        is_study(str(path)), f"A study is a .yaml file, and {path} is not. Use measure for data."
    )
    require(
        all(isinstance(text, str) for text in overrides),
        'Give each override as text, such as "weighting=noise".',
    )
    # Hydra reads its arguments from sys.argv, and the caller's must be left as they were.
    arguments = sys.argv.copy()
    try:
        with computing():
            status, folder = launch(command, [str(path), *overrides])
    except (OSError, SystemExit) as error:
        raise YPlusError(str(error.__cause__ or error)) from None
    finally:
        sys.argv[:] = arguments
        stop_workers()
        limit_threads(None)
    require(folder, "Those arguments made no run.")
    found = load(str(folder))
    require(found or not status, f"No run of the sweep gave a result. The causes are in {folder}.")
    return found
