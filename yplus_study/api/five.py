"""The paper's five averages, from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from yplus_study.analysis.five_way import AVERAGE_NAMES, five_way_verdict
from yplus_study.api.boundary import public, recipe_or_default
from yplus_study.api.display import Shown, plotted
from yplus_study.api.inputs import field_from
from yplus_study.api.measured_field import MeasuredField
from yplus_study.api.measuring import Data
from yplus_study.api.request import Request, prepare_field
from yplus_study.api.result import Result
from yplus_study.core.errors import require
from yplus_study.core.recipe import FIVE_AVERAGES, Recipe
from yplus_study.measurement.pipeline import examine, measure_prepared
from yplus_study.reporting.summaries import describe_ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NUMBERS = "y_plus", "y_plus_err_total", "y_plus_upper_limit", "snr", "rms"


class FiveAverages(Shown):
    """What `five_averages` found.

    Attributes
    ----------
    results : dict of Result
        Each average, under a name such as ``noise, SNR max``.
    table : Table
        A row for each, with its y+, error, SNR and number of spectra.
    verdict : str
        Whether they differ by more than their noise allows.
    p_value : float or None
        The chance of so large a difference, if y+ is the same everywhere.
    warnings : tuple of str
        Those of all five.
    """

    def __init__(self, averages: Sequence[MeasuredField]) -> None:
        results = [*map(Result._of, averages)]
        summaries = [result.summary() for result in results]
        test = five_way_verdict(summaries, [average.measurement.influence for average in averages])
        self._label = summaries[0]["input"]
        self.results = dict(zip(AVERAGE_NAMES, results, strict=True))
        self.verdict: str = test["verdict"]
        self.p_value: float | None = test["p_value"]
        self.warnings = tuple(dict.fromkeys(text for result in results for text in result.warnings))
        self.table = Table({"average": AVERAGE_NAMES})
        for key in (*_NUMBERS, "n_averaged"):
            kind = float if key in _NUMBERS else int
            self.table[key] = np.array([summary[key] for summary in summaries], dtype=kind)

    def plot(self, *, ax: "Axes | None" = None, style: str = "screen") -> "Figure":
        """Draw the averages one above another, each with its y+. See `Result.plot`."""
        from yplus_study.reporting.figures.comparisons import Curve, draw_offset_averages

        results = self.results
        curves = [
            Curve(name, dict(result.average.items()), result.summary())
            for name, result in results.items()
        ]
        recipe = results[AVERAGE_NAMES[0]].recipe

        def draw(panel: "Axes") -> None:
            draw_offset_averages(panel, curves, recipe)

        return plotted(draw, ax, style, (7.1, 6.0), self._label, curves[0].summary)

    def _described(self) -> tuple[str, Mapping[str, str]]:
        facts = {name: describe_ratio(result.summary()) for name, result in self.results.items()}
        return ": ".join(filter(None, [self._label, self.verdict])), facts


@public
def five_averages(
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
) -> FiveAverages:
    """Make the five averages of Anderson et al., and test whether they differ.

    Parameters
    ----------
    data, recipe, velocity_kms, region, gas, hii_regions, catalog, align_on
        As for `measure`. Each average sets its own weighting and selection.
    weights
        They are refused, since the five averages compare the paper's weightings.

    Returns
    -------
    FiveAverages
    """
    recipe = recipe_or_default(recipe)
    require(weights is None, "The five averages each set their own weights. Leave yours out.")
    field = field_from(data, velocity_kms, region, gas, hii_regions)
    # Two of the five maximise the SNR, so the settings of that selection are not idle.
    request = Request.of(replace(recipe, selection="snr_max"), catalog=catalog, align_on=align_on)
    preparation = prepare_field(field, request)
    prepared = examine(preparation.prepared, recipe)
    recipes = (replace(recipe, weighting=how, selection=which) for how, which in FIVE_AVERAGES)
    return FiveAverages(
        [MeasuredField(request, preparation, x, measure_prepared(prepared, x)) for x in recipes]
    )
