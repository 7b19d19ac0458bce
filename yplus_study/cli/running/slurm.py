"""Ending the jobs that a command has left in Slurm's queue."""

import re
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from yplus_study.reporting.terminal import warn

_SCANCEL_SECONDS = 30


def canceller(hydra: Any) -> Callable[[], None]:
    """Return a function that cancels whatever Hydra's launcher submits to Slurm from now on.

    The launcher does not give out its jobs, but it names a folder after each.
    """
    if not hydra.launcher._target_.endswith("SlurmLauncher"):
        return lambda: None
    folder = Path(hydra.launcher.submitit_folder.partition("%")[0]).absolute()

    def arrays() -> set[str]:
        names = (re.match(r"\d+", path.name) for path in folder.glob("*"))
        return {name[0] for name in names if name}

    def cancel() -> None:
        if not (numbers := sorted(arrays() - earlier)):
            return
        command = ["scancel", *numbers]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=_SCANCEL_SECONDS)
        except (OSError, subprocess.SubprocessError):
            warn(f"Slurm may still be running the jobs. End them first with: {' '.join(command)}")
        else:
            warn(f"What was left of Slurm's job {', '.join(numbers)} has been cancelled.", "Note")

    earlier = arrays()
    return cancel
