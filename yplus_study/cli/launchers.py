"""Running the jobs of one run on Hydra's launcher, and cancelling those left in Slurm."""

import copy
import functools
import json
import os
import re
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from yplus_study.core.processes import collect_garbage_seldom, end_with_parent
from yplus_study.io.terminal import warn

Job = Callable[[], None]
#: By default, Slurm takes no array of more than 1,001 jobs.
_MOST_AT_ONCE = 1000
_SCANCEL_SECONDS = 30
_SCRIPT = "_submission.sh"


def run_jobs(jobs: Sequence[Job], logs: Path, config: Any) -> None:
    """Run jobs that record their own outcome, on the launcher that Hydra's ``config`` names.

    Without a config, or with Hydra's basic launcher, they run in this process, in turn.
    """
    if not jobs or config is None or config.hydra.launcher._target_.endswith("BasicLauncher"):
        for job in jobs:
            job()
        return
    for first in range(0, len(jobs), _MOST_AT_ONCE):
        _launch(jobs[first : first + _MOST_AT_ONCE], first, logs, config)


def _launch(jobs: Sequence[Job], first_number: int, logs: Path, config: Any) -> None:
    # A launcher needs Callbacks, which Hydra has under no public name. Its version is capped.
    from hydra._internal.callbacks import Callbacks
    from hydra.core.global_hydra import GlobalHydra
    from hydra.core.plugins import Plugins
    from hydra.types import HydraContext
    from omegaconf import read_write

    config = copy.deepcopy(config)
    with read_write(config), read_write(config.hydra):
        config.hydra.sweep.dir = folder = str(logs).replace("${", "\\${")
        quoted = json.dumps(folder, ensure_ascii=False)
        config.hydra.overrides.hydra = [f"hydra.sweep.dir={quoted}"]
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=HydraContext(GlobalHydra.instance().config_loader(), Callbacks()),
        task_function=functools.partial(_run_one, jobs, os.getpid()),
        config=config,
    )
    cancel = canceller(config.hydra)
    try:
        launcher.launch([[f"+job={n}"] for n in range(len(jobs))], first_number)
    except BaseException:
        cancel()
        raise


def _run_one(jobs: Sequence[Job], command_pid: int, config: Any) -> None:
    end_with_parent(command_pid)
    collect_garbage_seldom()
    jobs[config.job]()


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
