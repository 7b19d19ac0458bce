"""Figures of several runs together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from yplus_study.core.arrays import FloatArray
from yplus_study.measurement.kept_fit import as_used
from yplus_study.reporting.comparison import RunRow
from yplus_study.reporting.figures.average import mark_windows
from yplus_study.reporting.figures.style import (
    colour,
    figure,
    ink,
    legend_below,
    literal,
    named,
    thin,
    velocity_label,
)
from yplus_study.reporting.words import describe_ratio
from yplus_study.settings.recipe import Recipe
from yplus_study.store.products import read_data_file
from yplus_study.store.run_folder import AVERAGE

MAX_OVERLAID = 12


class Curve(NamedTuple):
    """One average of a comparison: its name, the columns of its ``average.ecsv``, its summary."""

    label: str
    average: Mapping[str, FloatArray]
    summary: Mapping[str, Any]


def draw_offset_averages(panel: Axes, curves: Sequence[Curve], recipe: Recipe | None) -> None:
    """Draw averages one above another, on the scale of helium, each with its name and its y+."""
    scaled, heights = [], []
    for _, average, summary in curves:
        line, model = (average[key] - average["baseline"] for key in ("intensity", "model"))
        peak = summary["hydrogen"]["peak"] or np.nanmax(np.abs(line))
        scaled.append((line / peak, model / peak))
        helium = 1.0 if summary["helium_detected"] is None else summary["helium"]["peak"] or 0
        rms = (summary["rms"] or 0) / peak
        heights.append(helium / (peak if summary["helium"]["peak"] else 1) + 5 * rms)
    step = 1.6 * max(*heights, 0.01)
    for n, (curve, (line, model)) in enumerate(zip(curves, scaled, strict=True)):
        level, velocity = step * (len(curves) - 1 - n), curve.average["velocity"]
        # Hydrogen is cut off, where it would run through the averages above.
        for values, tint, width in ((line, colour(n), thin()), (model, ink(), thin(0.4))):
            shown = np.where(values < 0.7 * step, level + values, np.nan)
            panel.plot(velocity, shown, color=tint, lw=width)
        style: dict[str, Any] = {"size": "small", "transform": panel.get_yaxis_transform()}
        panel.text(0.015, level + 0.62 * step, literal(curve.label), **style)
        panel.text(
            0.985, level + 0.62 * step, literal(describe_ratio(curve.summary)), ha="right", **style
        )
    panel.set(xlim=panel.dataLim.intervalx, ylim=(-0.25 * step, (len(curves) - 0.05) * step))
    panel.set(xlabel=velocity_label(), ylabel=named("Intensity / {bare_main} peak, offset"))
    if recipe:
        mark_windows(panel, recipe, labelled=True)


def save_overlay(
    stem: Path,
    rows: Sequence[RunRow],
    labels: Sequence[str],
    note: str,
    formats: tuple[str, ...] = ("png", "pdf"),
) -> None:
    """Save the averages of some runs, as `draw_offset_averages` draws them."""
    curves = [
        Curve(label, dict(read_data_file(row.folder.path / AVERAGE).items()), row.result)
        for row, label in zip(rows, labels, strict=True)
    ]
    with figure(stem, (7.1, 1.2 + 0.95 * len(rows)), formats) as canvas:
        canvas.suptitle(literal(note))
        draw_offset_averages(canvas.subplots(), curves, _shared_windows(rows))


def _shared_windows(rows: Sequence[RunRow]) -> Recipe | None:
    """Return the recipe of the first run, if all the runs have its windows and its lines."""
    recipes = [as_used(row.folder.checked_settings.recipe, row.result) for row in rows]
    marks = {(x.windows, x.helium_offset_kms, x.carbon_offset_kms, x.quantity) for x in recipes}
    return recipes[0] if len(marks) == 1 else None


def save_ratios(stem: Path, rows: Sequence[RunRow], labels: Sequence[str], note: str) -> None:
    """Save y+ of each run, with its total error or as an upper limit."""
    with figure(stem, (7.1, min(1.3 + 0.28 * len(rows), 60)), ("png",)) as canvas:
        panel = canvas.subplots()
        canvas.suptitle(literal(note))
        for y, result in enumerate(row.result for row in rows):
            if result["y_plus"] is None:
                limit = result["y_plus_upper_limit"]
                panel.plot(limit, y, "<", color=colour(1), label="3σ upper limit")
            else:
                style: dict[str, Any] = {"fmt": "o", "color": ink(), "label": "1σ error"}
                panel.errorbar(result["y_plus"], y, xerr=result["y_plus_err_total"], **style)
        panel.set_yticks(range(len(rows)), [literal(label) for label in labels])
        panel.set(xlabel=named("{ratio}"), ylim=(len(rows) - 0.4, -0.6))
        legend_below(canvas)
