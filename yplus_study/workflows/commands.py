"""The commands that write run folders, and what differs between them."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from yplus_study.config.checks import check_map, check_run, check_simulation, check_survey
from yplus_study.config.schema import (
    CommonConfig,
    MapConfig,
    RunConfig,
    SimulateConfig,
    SurveyConfig,
)
from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.reporting import summaries


@dataclass(frozen=True)
class Command:
    """One command's config, its checks, its work and its summary.

    ``module`` has the ``run`` function. It is slow to import, so it is named and not held. A
    command that ``resumes`` may be given a folder that holds its own earlier run.
    """

    config_name: str
    schema: type[CommonConfig]
    check: Callable[[Any, frozenset[str]], None]
    module: str
    show: Callable[[RunFolder], None]
    resumes: bool = False

    def run(self, config: CommonConfig, folder: RunFolder) -> dict[str, Any]:
        return dict(import_module(self.module).run(config, folder))


COMMANDS = {
    "measure": Command(
        "config",
        RunConfig,
        check_run,
        "yplus_study.workflows.run",
        lambda run: summaries.print_measurement(run.result),
    ),
    "map": Command(
        "map",
        MapConfig,
        check_map,
        "yplus_study.workflows.map",
        lambda run: summaries.print_map(run.result),
    ),
    "survey": Command(
        "survey",
        SurveyConfig,
        check_survey,
        "yplus_study.workflows.survey",
        lambda run: summaries.print_survey(run.result),
        resumes=True,
    ),
    "stack": Command(
        "config",
        RunConfig,
        check_run,
        "yplus_study.workflows.stack",
        lambda run: summaries.print_stack(run.result),
    ),
    "simulate": Command(
        "simulate",
        SimulateConfig,
        check_simulation,
        "yplus_study.workflows.simulate",
        lambda run: summaries.print_study(run.path),
    ),
}
