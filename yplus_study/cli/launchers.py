"""Where Hydra's launcher would run the tiles of a survey, and cancelling what is left in Slurm."""

import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from yplus_study.io.terminal import warn

_SCANCEL_SECONDS = 30
_SCRIPT = "_submission.sh"
#: The settings of a launcher that mean the same on every cluster. Others take its name as a prefix.
_COMMON = (
    *("timeout_min", "cpus_per_task", "gpus_per_node", "tasks_per_node", "mem_gb", "nodes"),
    *("name", "stderr_to_stdout"),
)


@contextmanager
def launcher_of(hydra: Any, logs: Path) -> Iterator[Any]:
    """Yield what `parallel_map` takes for the launcher that Hydra's settings name."""
    target = hydra.launcher._target_ if hydra else ""
    if "submitit" not in target:
        yield hydra.launcher.n_jobs if "joblib" in target else 1
        return
    import submitit

    cluster = "slurm" if target.endswith("SlurmLauncher") else "local"
    options: Any = OmegaConf.to_container(hydra.launcher, resolve=True)
    options = {
        key if key in _COMMON else f"{cluster}_{key}": value
        for key, value in options.items()
        if key not in ("_target_", "submitit_folder")
    }
    retries = {key: options.pop(key) for key in [*options] if key.endswith("max_num_timeout")}
    executor = submitit.AutoExecutor(logs / "%j", cluster, **retries)
    executor.update_parameters(**options)
    cancel = canceller(logs, is_ours=True)
    try:
        yield executor
    except BaseException:
        if cluster == "slurm":
            cancel()
        raise


def canceller_of_sweep(hydra: Any) -> Callable[[], None]:
    """Return the `canceller` of the jobs that Hydra's own launcher submits."""
    if not hydra.launcher._target_.endswith("SlurmLauncher"):
        return lambda: None
    folder = Path(re.split("%[jtAa]", hydra.launcher.submitit_folder)[0]).absolute()
    # A folder outside the one that this command has locked may hold the jobs of other commands.
    return canceller(folder, is_ours=folder.is_relative_to(Path(hydra.sweep.dir).absolute()))


def canceller(folder: Path, *, is_ours: bool) -> Callable[[], None]:
    """Return a function that cancels whatever submitit sends to Slurm from a folder from now on.

    Hydra's launcher does not give out its jobs. But once Slurm has accepted one, and no sooner,
    submitit renames its script to ``<job id>_submission.sh``. Its other files have random names,
    which may start with digits too.
    """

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
