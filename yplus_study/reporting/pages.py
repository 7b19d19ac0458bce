"""A comparison, a survey or the checks of a measurement, as one self-contained page."""

import base64
import tempfile
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from astropy.table import Table

from yplus_study.core.methods import quantity_in
from yplus_study.core.names import LineNames
from yplus_study.io.files import write_text
from yplus_study.measurement.kept_fit import PartFits
from yplus_study.reporting.comparison import Comparison
from yplus_study.reporting.prose import facts, methods_paragraph, template
from yplus_study.reporting.references import cited_in
from yplus_study.reporting.words import describe_ratio
from yplus_study.settings.declaring import show
from yplus_study.settings.recipe import Recipe

#: Beyond this many runs, the page would be too heavy with every run's own figures in it.
MAX_RUNS_WITH_FIGURES = 60


def write_report(
    path: Path, comparison: Comparison, verdicts: Sequence[str], *, figures: bool
) -> None:
    """Write the table of some runs, their verdicts and their figures."""
    embed = figures and len(comparison.rows) <= MAX_RUNS_WITH_FIGURES
    runs = [
        {
            "label": row.label,
            "run_id": row.folder.provenance.get("run_id"),
            "failure": row.folder.failure.get("message") if row.status != "finished" else None,
            "warnings": row.result.get("warnings", []),
            "settings": {
                key: show(value) for key, value in row.folder.settings.items() if value is not None
            },
            "figures": images_in(row.folder.path) if embed else {},
        }
        for row in comparison.rows
    ]
    page = template("report.html").render(
        comparison=comparison,
        verdicts=verdicts,
        grid=comparison.grid(),
        overview=_overview(comparison) if figures else {},
        runs=runs,
        too_many=figures and not embed,
        inputs=dict.fromkeys(
            row.result["input"] for row in comparison.rows if "input" in row.result
        ),
    )
    write_text(path, page)


def parts_page(
    tables: Mapping[str, Table],
    summary: Mapping[str, Any],
    recipe: Recipe,
    parts: PartFits | None,
    figures: Mapping[str, str],
    bins: Any = None,
) -> str:
    """Return the page of a survey, or of a map whose image of ``bins`` is given."""
    # Bokeh is slow to load.
    from yplus_study.reporting.explorer import MOST_FITS, explorer_of

    lines = facts("survey" if bins is None else "bins", summary)
    lines.pop("Synthetic", None)
    return template("parts.html").render(
        summary=summary,
        heading=LineNames.of(summary).fill(quantity_in(summary).title),
        facts={"Whole average": describe_ratio(summary)} | lines,
        explorer=explorer_of(tables, summary, parts, bins),
        n_rows=len(parts.fits) if parts else 0,
        most_fits=MOST_FITS,
        figures=dict(sorted(figures.items(), key=lambda item: item[0] != "relations")),
        tiles=list(tables.get("tiles", ())),
        paragraph=methods_paragraph(summary, recipe),
    )


def _overview(comparison: Comparison) -> dict[str, str]:
    from yplus_study.reporting.figures.comparisons import MAX_OVERLAID, save_overlay, save_values
    from yplus_study.reporting.figures.style import showing

    labelled = [
        (row, textwrap.fill(f"#{n} {row.label}", 55, max_lines=3))
        for n, row in enumerate(comparison.rows)
    ]
    averages = [(row, label) for row, label in labelled if "hydrogen" in row.result]
    note = comparison.synthetic_note
    with (
        tempfile.TemporaryDirectory() as scratch,
        showing(comparison.names.summary()),
    ):
        if averages:
            save_values(Path(scratch, "1_the result of each run"), comparison)
            rows, labels = zip(*averages[:MAX_OVERLAID], strict=True)
            if len(averages) > len(rows):
                note += f" The first {len(rows)} averages."
            save_overlay(Path(scratch, "2_the averages"), rows, labels, note, ("png",))
        return {name[2:]: image for name, image in images_in(Path(scratch)).items()}


def images_in(folder: Path) -> dict[str, str]:
    """Return the PNG files of a folder by their stems, encoded for a page."""
    return {
        path.stem: base64.b64encode(path.read_bytes()).decode()
        for path in sorted(folder.glob("*.png"))
    }


def check_page(summary: Mapping[str, Any], recipe: Recipe, figures: Mapping[str, str]) -> str:
    """Return the page of some checks, with figures as `images_in` gives them."""
    paragraph = methods_paragraph(summary, recipe)
    return template("check.html").render(
        summary=summary,
        ratio=describe_ratio(summary),
        facts=facts("measurement", summary),
        figures=figures,
        paragraph=paragraph,
        references=cited_in(paragraph),
    )
