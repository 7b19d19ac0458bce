"""The figure of an average: the whole span, a zoom on helium, and the residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from yplus_study.core.arrays import FloatArray
from yplus_study.core.recipe import Recipe
from yplus_study.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    PALE,
    VELOCITY_LABEL,
    VERMILION,
    literal,
    with_unit,
)
from yplus_study.reporting.summaries import describe_ratio
from yplus_study.results.measurement import Measurement


def average_size(recipe: Recipe) -> tuple[float, float]:
    """Return the width and the height of the figure, in inches."""
    return 7.1, 6.8 if recipe.measures_helium else 4.8


def draw_average(canvas: Figure, result: Measurement, label: str) -> None:
    recipe, fit, velocity = result.recipe, result.fit, result.average.velocity_kms
    line, model = result.average.intensity - fit.baseline, fit.model - fit.baseline
    layout: Any = [["all"], ["residual"]] + [["helium"]] * recipe.measures_helium
    axes = canvas.subplot_mosaic(layout, height_ratios=[3, 1.2, 2.2][: len(layout)])
    whole, residual = axes["all"], axes["residual"]
    choices = recipe.weighting, recipe.selection, recipe.method, f"{result.selection.n:,} spectra"
    title = ": ".join(filter(None, [literal(label), ", ".join(choices)]))
    canvas.suptitle(f"{title}\n{describe_ratio(result.summary())}")
    whole.plot(velocity, result.average.intensity, color="black", lw=0.6, label="average")
    whole.plot(velocity, fit.baseline, color=BLUE, ls="--", label="baseline")
    whole.plot(velocity, fit.model, color=VERMILION, label="fit")
    whole.set(xlim=velocity[[0, -1]], ylabel=with_unit("Intensity", result.unit))
    whole.tick_params(labelbottom=False)
    residual.plot(velocity, line - model, color="black", lw=0.5)
    residual.axhline(0, color=VERMILION, lw=0.8)
    residual.set(
        xlim=velocity[[0, -1]], xlabel=VELOCITY_LABEL, ylabel=with_unit("Residual", result.unit)
    )
    if recipe.measures_helium:
        _zoom(axes["helium"], velocity, line, model, result)
    for panel in axes.values():
        mark_windows(panel, recipe, labelled=panel is not residual)
    whole.legend(loc="upper right", frameon=True, edgecolor="none")


def mark_windows(panel: Axes, recipe: Recipe, *, labelled: bool) -> None:
    """Shade the baseline windows, dot the fit windows, and mark where each line belongs."""
    low, high = panel.get_xlim()
    for i, window in enumerate(recipe.baseline_windows):
        panel.axvspan(*window, color=PALE, lw=0, label=None if i else "baseline windows")
    edges = [*recipe.hydrogen_window, *(recipe.helium_window if recipe.measures_helium else ())]
    for i, edge in enumerate(edges):
        panel.axvline(edge, color=GREY, ls=":", lw=0.8, label=None if i else "fit windows")
    lines = {"H": 0.0, "He": recipe.helium_offset_kms, "C": recipe.carbon_offset_kms}
    for name, offset in lines.items():
        if offset is not None and (recipe.measures_helium or name == "H"):
            panel.axvline(offset, color=GREEN, lw=0.7, zorder=1.5)
            if labelled and low <= offset <= high:
                place = ("data", "axes fraction")
                panel.annotate(name, (offset, 1.02), xycoords=place, ha="center", color=GREEN)


def _zoom(
    panel: Axes, velocity: FloatArray, line: FloatArray, model: FloatArray, result: Measurement
) -> None:
    low, high = result.recipe.helium_window
    reach = min(1.8 * (high - low), 0.3 * abs(result.recipe.helium_offset_kms))
    shown = (velocity >= low - 1.5 * reach) & (velocity <= high + reach)
    velocity, line, model = velocity[shown], line[shown], model[shown]
    panel.plot(velocity, line, color="black", lw=0.6, drawstyle="steps-mid")
    size = round((high - low) / 12 / result.average.step_kms)
    if size > 5:
        # Channels this fine hide a faint line in their noise.
        panel.lines[-1].set(color="#AAAAAA", linewidth=0.4)
        x, y = (v[: len(v) // size * size].reshape(-1, size).mean(axis=1) for v in (velocity, line))
        (binned,) = panel.plot(x, y, color="black", lw=0.8, drawstyle="steps-mid")
        panel.legend(
            [binned],
            [f"mean of {size} channels"],
            loc="upper right",
            frameon=True,
            edgecolor="none",
        )
    panel.axhline(0, color=BLUE, ls="--")
    panel.plot(velocity, np.where(np.isfinite(line), model, np.nan), color=VERMILION)
    panel.set(
        xlim=velocity[[0, -1]],
        xlabel=VELOCITY_LABEL,
        ylabel=with_unit("Less baseline", result.unit),
    )
