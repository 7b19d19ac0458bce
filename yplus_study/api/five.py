"""The paper's five averages, from Python."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from yplus_study.analysis.five_way import AVERAGE_NAMES, five_way_verdict
from yplus_study.api.boundary import public, settings_from
from yplus_study.api.measured_field import MeasuredField
from yplus_study.api.measuring import Data
from yplus_study.api.part import Printable
from yplus_study.api.preparing import prepare_field, read_field
from yplus_study.api.result import PathLike, Result
from yplus_study.core.errors import require, require_one_of
from yplus_study.io.files import write_json
from yplus_study.measurement.pipeline import examine, measure_prepared
from yplus_study.reporting.sweep_files import write_comparison
from yplus_study.reporting.words import describe_ratio
from yplus_study.settings.declaring import expanded
from yplus_study.settings.recipe import FIVE_AVERAGES, Recipe
from yplus_study.store.inputs import inputs_of
from yplus_study.store.run_folder import SNR_CURVE, SWEEP, RunFolder, new_record, runs_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NUMBERS = "y_plus", "y_plus_err_total", "y_plus_upper_limit", "snr", "rms"
_GAS = "signal_in_hii_regions", "signal_weighted_peak"


class FiveAverages(Printable):
    """What `five_averages` found.

    Attributes
    ----------
    results : dict of Result
        Each average, under a name such as ``noise, SNR max``.
    table : Table
        A row for each, with its y+, error, SNR, number of spectra, and the gas that it sees.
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
        # A setting of the selection is not idle, although only two of the five use it.
        notices = [
            notice
            for summary in summaries
            for notice in summary["notices"]
            if notice["code"] != "idle_setting" or summary["selection"] == "snr_max"
        ]
        self.warnings = tuple(
            dict.fromkeys(x["message"] for x in notices if x["level"] == "warning")
        )
        self.table = Table({"average": AVERAGE_NAMES})
        for key in (*_NUMBERS, "n_averaged", *_GAS):
            kind = int if key == "n_averaged" else float
            self.table[key] = np.array([summary[key] for summary in summaries], dtype=kind)

    def plot(
        self, *, ax: "Axes | None" = None, kind: str | None = None, style: str = "screen"
    ) -> "Figure":
        """Draw the whole lines, and beside them each average on the scale of helium with its y+.

        A ``kind`` of ``averages``, ``helium`` or ``snr`` draws one panel. The last has the SNR
        curves of the three weightings. See `Result.plot`.
        """
        from yplus_study.reporting.figures import comparisons as drawn
        from yplus_study.reporting.figures.style import plot_figure, plot_panel

        curves = [
            drawn.Curve(name, result.average, result._file(SNR_CURVE), result.summary())
            for name, result in self.results.items()
        ]
        recipe, summary = self.results[AVERAGE_NAMES[0]].recipe, curves[0].summary
        if ax is None and kind is None:
            both = partial(drawn.draw_overlay, curves=curves, recipe=recipe, title=self._label)
            return plot_figure(both, None, style, drawn.overlay_size(curves), summary)
        panels = {
            "averages": partial(drawn.draw_whole_lines, curves=curves),
            "helium": partial(drawn.draw_offset_averages, curves=curves, recipe=recipe),
            "snr": partial(drawn.draw_snr_curves, curves=curves),
        }
        require_one_of("kind", kind := kind or "helium", panels)
        return plot_panel(panels[kind], ax, style, (7.1, 5.0), self._label, summary)

    @public
    def write(self, folder: PathLike, *, figures: bool | None = None) -> None:
        """Write the folder of the sweep ``experiment=five_way``. See `Result.write`."""
        path = Path(expanded(folder)).absolute()
        path.mkdir(parents=True, exist_ok=True)
        record = new_record(f"sweep: {self._label} five_way") | {"swept": ["average"]}
        record |= {"folder_name": path.name}
        with RunFolder(path).locked():
            RunFolder(path).require_unused()
            write_json(path / SWEEP, record)
            for n, (name, result) in enumerate(self.results.items()):
                result._write_run(RunFolder(path / str(n)), figures, name, record)
            write_comparison(runs_of(path), path, figures=figures is not False, tests=True)
            RunFolder(path).update(SWEEP, status="finished", runs=[*"01234"])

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
    settings: Mapping[str, Any] | None = None,
) -> FiveAverages:
    """Make the five averages of Anderson et al., and test whether they differ.

    Parameters
    ----------
    data, recipe, velocity_kms, region, gas, hii_regions, catalog, align_on, settings
        As for `measure`. Each average sets its own weighting and selection.
    weights
        They are refused, since the five averages compare the paper's weightings.

    Returns
    -------
    FiveAverages
    """
    require(weights is None, "The five averages each set their own weights. Leave yours out.")
    common = settings_from("measure", locals())
    inputs = inputs_of(common)
    preparation = prepare_field(read_field(common), common)
    prepared, averages = examine(preparation.prepared, common.recipe), []
    for weighting, selection in FIVE_AVERAGES:
        each = common.changed({"weighting": weighting, "selection": selection})
        measurement = measure_prepared(prepared, each.recipe)
        averages.append(MeasuredField(each, preparation, each.recipe, measurement, inputs))
    return FiveAverages(averages)
