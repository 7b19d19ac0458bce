"""The commands that write run folders, and what differs between them."""

from yplus_study.config.checks import (
    check_has_ratio,
    check_map,
    check_run,
    check_simulation,
    check_survey,
)
from yplus_study.config.schema import (
    MapConfig,
    RunConfig,
    SimulateConfig,
    SurveyConfig,
)
from yplus_study.reporting import summaries
from yplus_study.running.job import Command

_ALL = (
    Command(
        name="measure",
        config_name="config",
        schema=RunConfig,
        check=check_run,
        module="yplus_study.workflows.run",
        show=lambda run: summaries.print_measurement(run.result),
    ),
    Command(
        name="check",
        config_name="config",
        schema=RunConfig,
        check=check_has_ratio,
        module="yplus_study.workflows.check",
        show=lambda run: summaries.print_checks(run.result, run.path),
    ),
    Command(
        name="map",
        config_name="map",
        schema=MapConfig,
        check=check_map,
        module="yplus_study.workflows.map",
        show=lambda run: summaries.print_map(run.result),
    ),
    Command(
        name="survey",
        config_name="survey",
        schema=SurveyConfig,
        check=check_survey,
        module="yplus_study.workflows.survey",
        show=lambda run: summaries.print_survey(run.result),
        resumes=True,
    ),
    Command(
        name="stack",
        config_name="config",
        schema=RunConfig,
        check=check_run,
        module="yplus_study.workflows.stack",
        show=lambda run: summaries.print_stack(run.result),
    ),
    Command(
        name="simulate",
        config_name="simulate",
        schema=SimulateConfig,
        check=check_simulation,
        module="yplus_study.workflows.simulate",
        show=lambda run: summaries.print_study(run.path),
    ),
)
COMMANDS = {command.name: command for command in _ALL}
