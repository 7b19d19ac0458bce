"""Running the jobs of one run, such as the tiles of a survey, on Hydra's launcher."""

import copy
import functools
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from yplus_study.cli.running.slurm import canceller
from yplus_study.core.processes import collect_garbage_seldom, end_with_parent

Job = Callable[[], None]
#: By default, Slurm takes no array of more than 1,001 jobs.
_MOST_AT_ONCE = 1000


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
