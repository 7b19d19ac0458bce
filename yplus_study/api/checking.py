"""The tests that a referee would ask for, from Python."""

import os
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from astropy.table import Table
from numpy.typing import ArrayLike

from yplus_study.analysis.checks.suite import Checked, check_measurement
from yplus_study.api.boundary import public
from yplus_study.api.display import Shown
from yplus_study.api.inputs import field_from
from yplus_study.api.loading.on_the_sky import expanded
from yplus_study.api.measured_field import MeasuredField, measure_field
from yplus_study.api.measuring import Data
from yplus_study.api.request import Request
from yplus_study.api.result import Result
from yplus_study.config.checks import check_recipe_for_checks
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import check_title
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import write_text
from yplus_study.io.outputs.products import AVERAGE
from yplus_study.reporting.pages.html import check_page, check_table, images_in
from yplus_study.reporting.summaries import describe_ratio

#: The figures of a page, as `images_in` gives them, or a function that draws them.
Figures = Mapping[str, str] | Callable[[], Mapping[str, str]]


class CheckResult(Shown):
    """What `check` found.

    Attributes
    ----------
    result : Result
        The measurement that was checked.
    passed : bool
        Whether it passed every check that these data allow.
    verdict : str
        That, in a sentence.
    table : Table
        A row for each check, with its ``name``, ``passed``, ``p_value`` and ``message``.
    warnings : tuple of str
        Those of the measurement.
    """

    def __init__(self, result: Result, summary: dict[str, Any], figures: Figures) -> None:
        self.result, self._summary, self._figures = result, summary, figures
        self.passed: bool = summary["checks_passed"]
        self.verdict: str = summary["checks_verdict"]
        self.table: Table = check_table(summary)
        self.warnings = self.result.warnings

    def summary(self) -> dict[str, Any]:
        """Return the numbers of the ``result.json`` of ``yplus check``."""
        return dict(self._summary)

    def write_page(self, path: "str | os.PathLike[str]") -> None:
        """Write the verdict, the table and the figures as one HTML file that stands alone."""
        figures = self._figures() if callable(self._figures) else self._figures
        write_text(Path(expanded(path)), check_page(self._summary, self.result.recipe, figures))

    def _described(self) -> tuple[str, Mapping[str, str]]:
        summary = self.summary()
        heading = ": ".join(filter(None, [summary["input"], describe_ratio(summary)]))
        return f"{heading}. {self.verdict}", {
            check_title(check["name"], LineNames.of(summary)): (
                f"{'Passed' if check['passed'] else 'FAILED'}. {check['message']}"
            )
            for check in summary["checks"]
        }


@public
def check(
    data: Data,
    recipe: Recipe | None = None,
    *,
    velocity_kms: ArrayLike | None = None,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
    catalog: Any = None,
    align_on: Any = None,
    weights: Any = None,
) -> CheckResult:
    """Measure y+ and test the result, as ``yplus check`` does. A check that fails raises nothing.

    Parameters
    ----------
    data, recipe, velocity_kms, region, gas, hii_regions, catalog, align_on, weights
        As for `measure`.

    Returns
    -------
    CheckResult
    """
    request = Request.of(recipe, catalog=catalog, align_on=align_on, weights=weights)
    check_recipe_for_checks(request.recipe)
    field = field_from(data, velocity_kms, region, gas, hii_regions)
    checked, summary = check_field(measured := measure_field(field, request))
    return CheckResult(Result._of(measured), summary, partial(_figures, measured, checked, summary))


def _figures(measured: MeasuredField, checked: Checked, summary: dict[str, Any]) -> dict[str, str]:
    # matplotlib is slow to load.
    from yplus_study.reporting.figures.average import Drawn
    from yplus_study.reporting.figures.checks import save_check_figures
    from yplus_study.reporting.figures.runs import save_average
    from yplus_study.reporting.figures.style import showing

    shown = Drawn.of(measured.products.tables[AVERAGE], summary, measured.measurement.recipe)
    with tempfile.TemporaryDirectory() as scratch, showing(summary):
        save_average(Path(scratch, "average"), shown, summary["input"])
        save_check_figures(Path(scratch), checked, measured.field.observation)
        return images_in(Path(scratch))


def check_field(measured: MeasuredField) -> tuple[Checked, dict[str, Any]]:
    """Make every check that the data allow. Return them, and the content of ``result.json``."""
    checked = check_measurement(measured.preparation.prepared, measured.measurement)
    summary = measured.summary()
    return checked, summary | checked.summary(len(summary["warnings"]))
