"""The work of the commands that write a run folder.

Each makes the result that a Python caller would get, and writes it. The command adds only the
launcher, and what the runs of a sweep can share.
"""

from functools import partial
from typing import Any

from yplus_study.api.boundary import computing
from yplus_study.api.checking import CheckResult
from yplus_study.api.maps import MapResult
from yplus_study.api.measured_field import measure_field
from yplus_study.api.preparing import read_field
from yplus_study.api.result import Result
from yplus_study.api.simulating import simulation_of
from yplus_study.api.surveys import SurveyResult
from yplus_study.api.tile_jobs import Scheduler
from yplus_study.api.transitions import stack_field
from yplus_study.cli.job import RunContext
from yplus_study.cli.launchers import launcher_of
from yplus_study.cli.printing import print_headline
from yplus_study.io.terminal import warn
from yplus_study.measurement.revisions import FORMAT
from yplus_study.reporting.references import write_references
from yplus_study.settings.model import Settings
from yplus_study.store.inputs import inputs_of, require_unchanged
from yplus_study.store.stacked import stacked_header, write_stacked

_OF_A_FIELD: dict[str, type[Result]] = {"measure": Result, "check": CheckResult, "map": MapResult}


@computing()
def work(settings: Settings, context: RunContext) -> dict[str, Any]:
    """Measure, write every file but ``result.json``, and return the content of that."""
    result: Result
    if settings.command == "stack":
        return _stack(settings, context)
    if settings.command == "simulate":
        result = simulation_of(settings)
    elif settings.command == "survey":
        scratch = context.folder.path / "tiles"
        with launcher_of(context.hydra, scratch / "jobs") as launcher:
            scheduler = Scheduler(launcher, report=partial(warn, label="Done"))
            result = SurveyResult._of_tiles(settings, scratch, scheduler)
    else:
        measured = measure_field(settings, context.memory)
        if context.sweep is None:
            # What is still to come takes longer than the measurement did.
            label = measured.field.observation.label
            print_headline(measured.measurement.summary() | {"input": label})
        result = _OF_A_FIELD[settings.command]._of(measured)
    result._write_files(context.folder, figures=settings.figures)
    return result.summary()


def _stack(settings: Settings, context: RunContext) -> dict[str, Any]:
    """Do ``yplus stack``. Its cube may not fit in memory, so it is written as it is made."""
    inputs, field = inputs_of(settings), read_field(settings)
    spectra, summary = stack_field(field, settings.recipe)
    header = stacked_header(spectra, field.observation)
    write_stacked(context.folder.path / "stacked.fits", spectra, header)
    write_references(context.folder.path)
    require_unchanged(inputs)
    entries = [file.record(settings.cache_dir) for file in inputs]
    context.folder.record_inputs(entries, field.observation.label)
    shape = [header[f"NAXIS{n + 1}"] for n in range(header["NAXIS"])]
    return {"format": FORMAT} | summary | {"shape": shape}
