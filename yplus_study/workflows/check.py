"""One configured check: a run, the tests that a referee would ask for, and their page."""

from typing import Any

from yplus_study.checking.suite import check_measurement
from yplus_study.config.schema import RunConfig
from yplus_study.io.files import write_text
from yplus_study.io.outputs.products import write_ecsv
from yplus_study.reporting.check_page import check_page, check_table
from yplus_study.reporting.journal import write_for_journal
from yplus_study.running.context import RunContext
from yplus_study.workflows.run import measure_field


def run(config: RunConfig, context: RunContext) -> dict[str, Any]:
    """Write a run's files and the page of its checks, and return ``result.json``."""
    field, prepared, result, summary = measure_field(config, context)
    checked, folder = check_measurement(prepared, result), context.folder.path
    summary |= checked.summary()
    table = check_table(summary)
    table.meta["SYNTHET"] = bool(summary["synthetic"])
    write_ecsv(folder / "checks.ecsv", table)
    write_for_journal(folder, summary, result.recipe)
    if config.report.figures:
        # matplotlib is slow to load.
        from yplus_study.reporting.check_figures import save_check_figures
        from yplus_study.reporting.style import styled

        with styled(config.report.style, result.names):
            save_check_figures(folder, checked, field.observation)
    write_text(folder / "report.html", check_page(summary, result.recipe, folder))
    return summary
