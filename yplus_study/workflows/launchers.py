"""Running the jobs of one run, such as the tiles of a survey, on Hydra's launcher."""

import copy
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from yplus_study.workflows.collector import collect_seldom

Job = Callable[[], None]

_hydra_config: ContextVar[Any] = ContextVar("hydra_config", default=None)


@contextmanager
def using_launcher(hydra_config: Any) -> Iterator[None]:
    """Send `run_jobs` to the launcher of a config that has a ``hydra`` node, inside the block."""
    token = _hydra_config.set(hydra_config)
    try:
        yield
    finally:
        _hydra_config.reset(token)


def runs_here(hydra_config: Any) -> bool:
    """Whether a config's launcher is the one that does its jobs in this process, in turn."""
    return bool(hydra_config.hydra.launcher._target_.endswith("BasicLauncher"))


def run_jobs(jobs: Sequence[Job], logs: Path) -> None:
    """Run jobs that record their own outcome. Without a launcher, they run here, in turn."""
    config = _hydra_config.get()
    if not jobs or config is None or runs_here(config):
        for job in jobs:
            job()
        return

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
        task_function=functools.partial(_run_one, jobs),
        config=config,
    )
    launcher.launch([[f"+job={n}"] for n in range(len(jobs))], 0)


def _run_one(jobs: Sequence[Job], config: Any) -> None:
    collect_seldom()
    jobs[config.job]()
