"""The tests that a referee would ask for, from Python."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

from astropy.table import Table
from numpy.typing import ArrayLike

from yplus_study.analysis.checks.suite import CheckOutcomes, check_measurement
from yplus_study.api.boundary import public, settings_from
from yplus_study.api.measured_field import MeasuredField, measure_field
from yplus_study.api.measuring import Data
from yplus_study.api.result import PathLike, Result, SaveFigures
from yplus_study.core.parallel import using_processes
from yplus_study.core.spectra import Spectra
from yplus_study.reporting.pages import check_page
from yplus_study.settings.recipe import Recipe
from yplus_study.store.products import write_data_file


class CheckResult(Result):
    """What `check` found. It is also the `Result` of the measurement that was checked."""

    _facts = "checks"

    @classmethod
    def _of(cls, measured: MeasuredField) -> Self:
        checked = check_measurement(measured.preparation.prepared, measured.measurement)
        summary, files, settings = measured.summary(), measured.files(), measured.settings
        summary |= checked.summary(len(summary["warnings"]))
        shown = summary, settings.style, checked, measured.field.observation
        figures = partial(_save_figures, measured.figure_saver(summary, files), *shown)
        return cls(settings, summary, files, figures, measured.inputs)

    @property
    def result(self) -> Result:
        """The measurement that was checked."""
        return self._whole_field()

    @property
    def passed(self) -> bool:
        """Whether it passed every check that these data allow."""
        return bool(self._summary["checks_passed"])

    @property
    def verdict(self) -> str:
        """That, in a sentence."""
        return str(self._summary["checks_verdict"])

    @property
    def table(self) -> Table:
        """A row for each check, with its ``name``, ``passed``, ``p_value`` and ``message``."""
        return Table(rows=self._summary["checks"], names=("name", "passed", "p_value", "message"))

    def write_page(self, path: PathLike) -> None:
        """Write the verdict, the table and the figures as one HTML file that stands alone."""
        self._write_page(path)

    def _page(self, figures: Mapping[str, str]) -> str:
        return check_page(self._summary, self.recipe, figures)

    def _write_for_a_paper(self, folder: Path) -> None:
        super()._write_for_a_paper(folder)
        synthetic = bool(self._summary["synthetic"])
        write_data_file(folder / "checks.ecsv", self.table, synthetic=synthetic)

    def _described(self) -> tuple[str, Mapping[str, str]]:
        heading, facts = super()._described()
        return f"{heading}. {self.verdict}", facts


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
    processes: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> CheckResult:
    """Measure y+ and test the result, as ``yplus check`` does. A check that fails raises nothing.

    Parameters
    ----------
    data, recipe, velocity_kms, region, gas, hii_regions, catalog, align_on, weights, settings
        As for `measure`.
    processes : int
        How many processes share the fits, of which there are about thirty. See `measure_map`.

    Returns
    -------
    CheckResult
    """
    with using_processes(processes):
        return CheckResult._of(measure_field(settings_from("check", locals())))


def _save_figures(
    of_the_run: SaveFigures,
    summary: Mapping[str, Any],
    style: str,
    checked: CheckOutcomes,
    observation: Spectra,
    folder: Path,
) -> None:
    # matplotlib is slow to load.
    from yplus_study.reporting.figures.checks import save_check_figures
    from yplus_study.reporting.figures.style import styled

    of_the_run(folder)
    with styled(style, summary):
        save_check_figures(folder, checked, observation)
