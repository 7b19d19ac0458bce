"""Presenting runs side by side: in the terminal, as tables and as a page."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from yplus_study.core.recipe import FIVE_AVERAGES
from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.reporting.comparison import Comparison
from yplus_study.reporting.summaries import describe_injection
from yplus_study.reporting.terminal import WIDTH, nearby, print_table, say, warn

#: With settings wider than this, a table of results does not fit the terminal.
_SETTINGS_WIDTH = 55


def present(
    runs: Sequence[RunFolder], folder: Path, *, figures: bool, tests: bool, quiet: bool = False
) -> str:
    """Print the comparison and write its files. Returns the table and verdicts as text.

    ``tests`` is for the runs of one sweep, whose differences can be tested. With ``quiet``,
    only the place of the report is printed.
    """
    # These load astropy and more, which a config mistake should not have to wait for.
    from yplus_study.reporting.differences import report_differences, settings_that_did_nothing
    from yplus_study.reporting.exports import export_comparison
    from yplus_study.reporting.five_way import report_five_way
    from yplus_study.reporting.pages.html import write_report

    comparison = Comparison.of(runs)
    verdicts = report_five_way(folder, comparison) if tests else []
    if tests:
        are_five = bool(verdicts) and len(runs) == len(FIVE_AVERAGES)
        verdicts += report_differences(folder, comparison, any_verdict=not are_five)
        verdicts += [] if are_five else settings_that_did_nothing(comparison)
    export_comparison(folder, comparison)
    write_report(folder / "report.html", comparison, verdicts, figures=figures)

    report = f"Report:  {nearby(folder / 'report.html')}"
    if quiet:
        say(report)
        return ""
    say()
    _print_problems(comparison)
    widths = (
        max(len(key), *(len(r.settings[key]) for r in comparison.rows)) for key in comparison.keys
    )
    shown = (
        comparison.narrow() if sum(width + 1 for width in widths) > _SETTINGS_WIDTH else comparison
    )
    table = print_table(shown.headings, shown.cells, len(shown.keys) + 1)
    injections = [
        f"#{n}: {describe_injection(row.result)}"
        for n, row in enumerate(comparison.rows)
        if row.result.get("injection")
    ]
    notes = comparison.quadrature_note, comparison.synthetic_note
    remarks = [
        line for text in (*notes, *injections, *verdicts) for line in textwrap.wrap(text, WIDTH)
    ]
    say("\n".join(["", *remarks, report]))
    return "\n".join([table, *remarks])


def _print_problems(comparison: Comparison) -> None:
    """Each warning and failure once, with the runs that it applies to."""
    problems: dict[tuple[str, str], list[str]] = {}
    for n, row in enumerate(comparison.rows):
        for warning in row.result.get("warnings", []):
            problems.setdefault(("Warning", warning), []).append(f"#{n}")
        if row.status != "finished":
            reason = row.folder.failure.get("message", "It is still running, or was killed.")
            problems.setdefault(("Error", reason), []).append(f"#{n} ({row.label})")
    for (label, text), which in problems.items():
        warn(text if len(which) == len(comparison.rows) else f"{', '.join(which)}: {text}", label)
