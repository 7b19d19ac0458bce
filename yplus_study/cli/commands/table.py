"""The commands that write run folders, and what differs between them."""

from yplus_study.cli.running.job import Command
from yplus_study.config.checks import (
    check_checks,
    check_map,
    check_run,
    check_simulation,
    check_survey,
)
from yplus_study.config.schema import MapConfig, RunConfig, SimulateConfig, SurveyConfig
from yplus_study.reporting import summaries

_ALL = (
    Command(
        name="measure",
        config_name="config",
        schema=RunConfig,
        check=check_run,
        work="measure.run",
        show=lambda run: summaries.print_measurement(run.result),
    ),
    Command(
        name="check",
        config_name="config",
        schema=RunConfig,
        check=check_checks,
        work="measure.check",
        show=lambda run: summaries.print_checks(run.result, run.path),
    ),
    Command(
        name="map",
        config_name="map",
        schema=MapConfig,
        check=check_map,
        work="measure.make_map",
        show=lambda run: summaries.print_map(run.result),
    ),
    Command(
        name="survey",
        config_name="survey",
        schema=SurveyConfig,
        check=check_survey,
        work="survey.run",
        show=lambda run: summaries.print_survey(run.result),
        resumes=True,
    ),
    Command(
        name="stack",
        config_name="config",
        schema=RunConfig,
        check=check_run,
        work="measure.stack",
        show=lambda run: summaries.print_stack(run.result),
    ),
    Command(
        name="simulate",
        config_name="simulate",
        schema=SimulateConfig,
        check=check_simulation,
        work="simulate.run",
        show=lambda run: summaries.print_study(run.path),
    ),
)
COMMANDS = {command.name: command for command in _ALL}
