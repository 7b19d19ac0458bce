"""Ending the jobs that a command has left in Slurm's queue."""

import re
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from yplus_study.reporting.terminal import warn

_SCANCEL_SECONDS = 30
_SCRIPT = "_submission.sh"


def canceller(hydra: Any) -> Callable[[], None]:
    """Return a function that cancels whatever Hydra's launcher submits to Slurm from now on.

    The launcher does not give out its jobs. But once Slurm has accepted one, and no sooner,
    submitit renames its script to ``<job id>_submission.sh``. Its other files have random names,
    which may start with digits too.
    """
    if not hydra.launcher._target_.endswith("SlurmLauncher"):
        return lambda: None
    folder = Path(re.split("%[jtAa]", hydra.launcher.submitit_folder)[0]).absolute()
    # A folder outside the one that this command has locked may hold the jobs of other commands.
    is_ours = folder.is_relative_to(Path(hydra.sweep.dir).absolute())

    def arrays() -> set[str]:
        names = (path.name.removesuffix(_SCRIPT) for path in folder.rglob(f"*{_SCRIPT}"))
        return set(filter(str.isdecimal, names))

    def cancel() -> None:
        if not (numbers := sorted(arrays() - earlier)):
            return
        if not is_ours:
            warn(f"Slurm may still be running the jobs. Find them in {folder}, and use scancel.")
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
