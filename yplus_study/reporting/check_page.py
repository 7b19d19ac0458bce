"""The checks of a measurement as a table, and as one page that stands alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astropy.table import Table

from yplus_study.core.recipe import Recipe
from yplus_study.reporting.html import images_in, template
from yplus_study.reporting.methods_text import methods_paragraph
from yplus_study.reporting.references import cited_in
from yplus_study.reporting.summaries import describe_ratio, measurement_facts


def check_table(summary: Mapping[str, Any]) -> Table:
    """Return a row for each check that was made."""
    return Table(rows=summary["checks"], names=("name", "passed", "p_value", "message"))


def check_page(summary: Mapping[str, Any], recipe: Recipe, folder: Path) -> str:
    """Return the page, with those of its figures that are in the folder."""
    paragraph = methods_paragraph(summary, recipe)
    return template("check").render(
        summary=summary,
        ratio=describe_ratio(summary),
        facts=measurement_facts(summary),
        figures=images_in(folder),
        paragraph=paragraph,
        references=cited_in(paragraph),
    )
