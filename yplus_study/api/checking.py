"""The tests that a referee would ask for, from Python."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astropy.table import Table
from numpy.typing import ArrayLike

from yplus_study.api.boundary import public, recipe_or_default
from yplus_study.api.display import Shown, for_a_paper
from yplus_study.api.inputs import field_from
from yplus_study.api.measuring import Data, prepared_from
from yplus_study.api.on_the_sky import expanded
from yplus_study.api.result import Result
from yplus_study.checking.suite import Checked, check_measurement
from yplus_study.core.errors import require
from yplus_study.core.names import LineNames
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import write_text
from yplus_study.io.sky.field import Field
from yplus_study.pipeline import measure_prepared
from yplus_study.reporting.check_page import check_page, check_table
from yplus_study.reporting.summaries import describe_ratio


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

    def __init__(self, checked: Checked, field: Field) -> None:
        self._checked, self._observation = checked, field.observation
        subject = checked.subject
        self.result = Result(subject.result, subject.prepared.spectra, field.description)
        summary = checked.summary()
        self.passed: bool = summary["checks_passed"]
        self.verdict: str = summary["checks_verdict"]
        self.table: Table = check_table(summary)
        self.warnings = self.result.warnings

    def summary(self) -> dict[str, Any]:
        """Return the numbers of the ``result.json`` of ``yplus check``."""
        return self.result.summary() | self._checked.summary()

    def write_page(self, path: "str | os.PathLike[str]") -> None:
        """Write the verdict, the table and the figures as one HTML file that stands alone."""
        # matplotlib is slow to load.
        from yplus_study.reporting.check_figures import save_check_figures
        from yplus_study.reporting.run_figures import save_average
        from yplus_study.reporting.style import naming

        summary = for_a_paper(self.summary())
        with tempfile.TemporaryDirectory() as scratch, naming(LineNames.of(summary)):
            folder = Path(scratch)
            save_average(
                folder / "average", self._checked.subject.result, summary, summary["input"]
            )
            save_check_figures(folder, self._checked, self._observation)
            write_text(Path(expanded(path)), check_page(summary, self.result.recipe, folder))

    def _described(self) -> tuple[str, Mapping[str, str]]:
        summary = self.summary()
        heading = ": ".join(filter(None, [summary["input"], describe_ratio(summary)]))
        return f"{heading}. {self.verdict}", {
            check.name: f"{'Passed' if check.passed else 'FAILED'}. {check.message}"
            for check in self._checked.checks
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
    recipe = recipe_or_default(recipe)
    require(recipe.measures_helium, "The checks need y+, so not method=average_only.")
    field = field_from(data, velocity_kms, region, gas, hii_regions)
    prepared = prepared_from(field, recipe, catalog, align_on, weights)
    return CheckResult(check_measurement(prepared, measure_prepared(prepared, recipe)), field)
