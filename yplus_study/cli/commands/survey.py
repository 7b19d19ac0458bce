"""``yplus survey``: have the tiles measured on Hydra's launcher, and write what they show."""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from yplus_study.api.boundary import announcing_compilation
from yplus_study.api.loading.demo import write_demo_survey
from yplus_study.api.request import Request
from yplus_study.api.tiles.job import SurveySettings
from yplus_study.api.tiles.scheduling import Scheduler
from yplus_study.api.tiles.survey import Survey, measure_tiles_together
from yplus_study.cli.running.job import RunContext
from yplus_study.cli.running.launchers import run_jobs
from yplus_study.config.schema import SurveyConfig
from yplus_study.core.errors import require
from yplus_study.io.files import write_text
from yplus_study.io.outputs.catalogues import write_catalogue
from yplus_study.io.outputs.products import write_ecsv
from yplus_study.io.outputs.run_folder import PROVENANCE
from yplus_study.io.outputs.tile_store import TileStore
from yplus_study.reporting.pages.html import images_in
from yplus_study.reporting.paper.catalogue_tables import write_survey_tables
from yplus_study.reporting.paper.methods_text import write_methods
from yplus_study.reporting.terminal import warn
from yplus_study.tracking.inputs import setting_records


@announcing_compilation()
def run(config: SurveyConfig, context: RunContext) -> dict[str, Any]:
    """Write the catalogues, the models and the report, and return ``result.json``."""
    folder, others = context.folder, setting_records(config)
    data, field, scratch, truth = config.data, config.field, folder.path / "tiles", None
    if data.name == "demo_survey":
        paths, regions, truth = write_demo_survey(scratch, data, config.seed)
        data = replace(data, path=paths)
        field = replace(field, hii_regions=field.hii_regions or regions)
    settings = SurveySettings(
        data=data,
        field=field,
        request=Request.of_config(config),
        target_error=config.survey.target_error,
        store=TileStore.of(config.cache_dir, scratch),
        scratch=scratch,
        threads=config.threads,
        truth=truth,
    )
    launch = partial(run_jobs, config=context.hydra_config)
    scheduler = Scheduler(launch, report=partial(warn, label="Done"))
    survey = measure_tiles_together(settings, config.survey, scheduler)

    require(setting_records(config) == others, "A file changed while the survey ran. Run it again.")
    summary, checksums = survey.summary, "".join(file["sha256"] for file in survey.files)
    digest = hashlib.sha256(checksums.encode()).hexdigest()
    files = others if truth else [*survey.files, *others]
    folder.update(PROVENANCE, input_label=summary["input"], input_sha256=digest, files=files)
    for name, table in survey.tables.items():
        table.meta["SYNTHET"] = truth is not None
        if name in ("sightlines", "components"):
            write_catalogue(folder.path / name, table)
        else:
            write_ecsv(folder.path / f"{name}.ecsv", table)
    write_methods(folder.path, summary, settings.request.recipe)
    write_survey_tables(folder.path, survey.tables, summary)
    if config.report.figures:
        _save_figures(folder.path, survey, config.report.style)
    assert survey.parts is not None
    survey.parts.write(folder.path)
    write_text(folder.path / "report.html", survey.page(images_in(folder.path)))
    return summary


def _save_figures(folder: Path, survey: Survey, style: str) -> None:
    # matplotlib is slow to load.
    from yplus_study.reporting.figures.average import Drawn
    from yplus_study.reporting.figures.runs import save_average
    from yplus_study.reporting.figures.style import styled
    from yplus_study.reporting.figures.surveys import save_survey_figures

    summary = survey.summary
    label = f"{summary['input']} (synthetic)" if summary["synthetic"] else summary["input"]
    with styled(style, summary):
        shown = Drawn.of(survey.tables["average"], summary, survey.recipe)
        save_average(folder / "average", shown, label)
        save_survey_figures(folder, survey.tables, summary, label)
