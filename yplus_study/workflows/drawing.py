"""Drawing a run's figures: on two cores, and only those that an earlier run has not drawn."""

import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from yplus_study.core.memory import remembered
from yplus_study.io.files import replacing
from yplus_study.reporting.style import FORMATS, saving_only
from yplus_study.workflows.second_core import can_fork, leave_running, share_out


def draw_figures(
    folder: Path, jobs: Mapping[str, Callable[[], None]], shown: Mapping[str, Any], *, alone: bool
) -> None:
    """Do the job of each figure, unless one with the same content can be copied.

    ``shown`` holds all that a figure depends on, for those that may stay the same in a sweep.
    """
    never_copied = [job for name, job in jobs.items() if name not in shown]
    left = [] if not alone and leave_running(never_copied) else never_copied
    left = left + [
        job
        for name, job in jobs.items()
        if name in shown and not _copied(folder / name, shown[name])
    ]
    if len(left) == 1 and not alone and can_fork():
        left = [partial(_in_one_format, left[0], kind) for kind in FORMATS]
    share_out(left, alone=alone)


def _in_one_format(job: Callable[[], None], kind: str) -> None:
    with saving_only(kind):
        job()


def _copied(stem: Path, depends_on: Any) -> bool:
    earlier = remembered(stem.name, depends_on, lambda: stem)
    if earlier != stem:
        with suppress(OSError):
            for kind in FORMATS:
                with replacing(stem.with_suffix(f".{kind}")) as scratch:
                    shutil.copyfile(earlier.with_suffix(f".{kind}"), scratch)
            return True
    return False
