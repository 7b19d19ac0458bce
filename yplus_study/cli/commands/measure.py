"""The work of the commands that write a run folder.

Each makes the result that a Python caller would get, and writes it. The command adds only the
checksums of its inputs, and what the runs of a sweep can share.
"""

from functools import partial
from typing import Any

from yplus_study.api.boundary import announcing_compilation
from yplus_study.api.checking import CheckResult
from yplus_study.api.maps import MapResult
from yplus_study.api.measured_field import MeasuredField, measure_field
from yplus_study.api.preparing import Reuse, read_field
from yplus_study.api.result import Result
from yplus_study.api.simulating import simulation_of
from yplus_study.api.surveys import SurveyResult
from yplus_study.api.tile_scheduling import Scheduler
from yplus_study.api.transitions import stack_field
from yplus_study.cli.job import RunContext
from yplus_study.cli.launchers import run_jobs
from yplus_study.cli.printing import print_headline
from yplus_study.core.processes import expect_work
from yplus_study.io.files import input_files
from yplus_study.io.sky.field import Field
from yplus_study.io.terminal import warn
from yplus_study.measurement.revisions import FORMAT
from yplus_study.reporting.references import write_references
from yplus_study.settings.model import Settings
from yplus_study.store.inputs import data_inputs, named_inputs, with_checksums
from yplus_study.store.run_folder import PROVENANCE
from yplus_study.store.stacked import stacked_header, write_stacked

#: A bin of faint gas needs some hundreds of spectra, which tells how many bins to expect.
_SPECTRA_PER_BIN = 300
_OF_A_FIELD: dict[str, type[Result]] = {"measure": Result, "check": CheckResult, "map": MapResult}


@announcing_compilation()
def work(settings: Settings, context: RunContext) -> dict[str, Any]:
    """Measure, write every file but ``result.json``, and return the content of that."""
    result: Result
    if settings.command == "stack":
        return _stack(settings, context)
    if settings.command == "simulate":
        result = simulation_of(settings)
    elif settings.command == "survey":
        launch = partial(run_jobs, config=context.hydra_config)
        scheduler = Scheduler(launch, report=partial(warn, label="Done"))
        result = SurveyResult._of_tiles(settings, context.folder.path / "tiles", scheduler)
        context.folder.update(PROVENANCE, **result._provenance())
    else:
        result = _OF_A_FIELD[settings.command]._of(_measure(settings, context))
    result._write_files(context.folder.path, figures=settings.figures)
    return result.summary()


def _stack(settings: Settings, context: RunContext) -> dict[str, Any]:
    """Do ``yplus stack``. Its cube may not fit in memory, so it is written as it is made."""
    field, _ = _read_field(settings, context)
    spectra, summary = stack_field(field, settings.recipe)
    header = stacked_header(spectra, field.observation)
    write_stacked(context.folder.path / "stacked.fits", spectra, header)
    write_references(context.folder.path)
    shape = [header[f"NAXIS{n + 1}"] for n in range(header["NAXIS"])]
    return {"format": FORMAT} | summary | {"shape": shape}


def _read_field(settings: Settings, context: RunContext) -> tuple[Field, dict[str, Any]]:
    """Read the configured field, and record the checksums of its files in the run's folder."""
    others = with_checksums(named_inputs(settings), None)["files"]

    def read() -> tuple[Field, dict[str, Any]]:
        field = read_field(settings)
        inputs = data_inputs(settings, field) + others
        return field, with_checksums(inputs, field.observation.label, field)

    source: object = settings.recipe.seed
    if settings.data.name == "file":
        states = ((path, path.stat()) for path in input_files(settings.data.path))
        source = [(path, state.st_size, state.st_ctime_ns) for path, state in states]
    field, records = context.held.read.for_inputs(
        (settings.data, settings.field, source, others), read
    )
    context.folder.update(PROVENANCE, **records)
    return field, records


def _measure(settings: Settings, context: RunContext) -> MeasuredField:
    field, records = _read_field(settings, context)
    if settings.command == "map":
        # Workers take seconds to start, which they can do while the whole field is measured.
        expect_work(len(field.spectra) // _SPECTRA_PER_BIN, __name__, "lmfit")
    reuse = Reuse((settings.data, settings.field, records), context.held.prepared)
    measured = measure_field(settings, field, reuse)
    if context.sweep is None:
        # What is still to come takes longer than the measurement did.
        print_headline(measured.measurement.summary() | {"input": field.observation.label})
    return measured
