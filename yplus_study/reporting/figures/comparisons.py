"""Figures of several runs together."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from yplus_study.core.arrays import FloatArray
from yplus_study.core.methods import INTEGRAL, quantity_in
from yplus_study.core.names import WEIGHTING_WORDS
from yplus_study.measurement.kept_fit import as_used
from yplus_study.reporting.comparison import Comparison, RunRow
from yplus_study.reporting.figures.average import mark_windows
from yplus_study.reporting.figures.style import (
    FORMATS,
    PALE,
    colour,
    figure,
    ink,
    legend_below,
    literal,
    named,
    plain_log,
    thin,
    velocity_label,
)
from yplus_study.reporting.words import describe_ratio
from yplus_study.settings.recipe import Recipe
from yplus_study.store.products import read_data_file
from yplus_study.store.run_folder import AVERAGE, SNR_CURVE

MAX_OVERLAID = 12


class Curve(NamedTuple):
    """One average of a comparison: its name, its ``average`` and ``snr_curve``, and its summary."""

    label: str
    average: Table
    growth: Table
    summary: Mapping[str, Any]

    def scaled(self) -> tuple[FloatArray, FloatArray, float]:
        """Return the line and its model, above the baseline and over the peak, and that peak."""
        line, model = (
            self.average[key] - self.average["baseline"] for key in ("intensity", "model")
        )
        peak = self.summary["hydrogen"]["peak"] or np.nanmax(np.abs(line))
        return np.asarray(line / peak), np.asarray(model / peak), peak


def curves_of(rows: Sequence[RunRow], labels: Sequence[str]) -> list[Curve]:
    """Read the curves of some runs from their folders."""
    curves = []
    for row, label in zip(rows, labels, strict=True):
        average, growth = (read_data_file(row.folder.path / name) for name in (AVERAGE, SNR_CURVE))
        curves.append(Curve(label, average, growth, row.result))
    return curves


def draw_whole_lines(panel: Axes, curves: Sequence[Curve]) -> None:
    """Draw averages over each other, each divided by the peak of its hydrogen."""
    for n, curve in enumerate(curves):
        panel.plot(curve.average["velocity"], curve.scaled()[0], color=colour(n), lw=thin(0.8))
    panel.set(xlim=panel.dataLim.intervalx, ylabel=named("Intensity / {bare_main} peak"))


def draw_snr_curves(panel: Axes, curves: Sequence[Curve]) -> None:
    """Draw how the SNR grows under each weighting, with a dot where an average stops."""
    tints: dict[str, Any] = {}
    for n, (_, _, growth, summary) in enumerate(curves):
        if (weighting := summary["weighting"]) not in tints:
            tints[weighting] = colour(n)
            label = WEIGHTING_WORDS[weighting]
            panel.plot(growth["n"], growth["predicted"], color=colour(n), label=label)
        last = summary["n_averaged"]
        panel.plot(
            last, np.interp(last, growth["n"], growth["predicted"]), "o", color=tints[weighting]
        )
    panel.set(xlabel="Number of spectra, by falling peak / rms", xscale="log", ylim=(0, None))
    panel.set_ylabel(named("SNR of {main}, if no noise were shared"))
    plain_log(panel.xaxis)


def draw_offset_averages(panel: Axes, curves: Sequence[Curve], recipe: Recipe | None) -> None:
    """Draw averages one above another, on the scale of helium, each with its name and its y+."""
    scaled, heights = [], []
    for curve in curves:
        (line, model, peak), summary = curve.scaled(), curve.summary
        scaled.append((line, model))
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
        panel.text(0.015, level + 0.75 * step, literal(curve.label), va="top", **style)
        panel.text(
            0.985, level + 0.62 * step, literal(describe_ratio(curve.summary)), ha="right", **style
        )
    panel.set(xlim=panel.dataLim.intervalx, ylim=(-0.25 * step, (len(curves) - 0.05) * step))
    panel.set(xlabel=velocity_label(), ylabel=named("Intensity / {bare_main} peak, offset"))
    if recipe:
        mark_windows(panel, recipe, labelled=True)


def overlay_size(curves: Sequence[Curve]) -> tuple[float, float]:
    return 7.1, 3.0 + 0.95 * len(curves)


def draw_overlay(
    canvas: Figure, curves: Sequence[Curve], recipe: Recipe | None, title: str
) -> None:
    """Draw the paper's two panels: the whole lines, and below them the averages around helium."""
    above, below = canvas.subplots(2, sharex=True, height_ratios=[2, len(curves)])
    canvas.suptitle(literal(title))
    draw_whole_lines(above, curves)
    draw_offset_averages(below, curves, recipe)


def save_overlay(
    stem: Path,
    rows: Sequence[RunRow],
    labels: Sequence[str],
    note: str,
    formats: tuple[str, ...] = FORMATS,
) -> None:
    """Save the averages of some runs, as `draw_overlay` draws them."""
    curves = curves_of(rows, labels)
    with figure(stem, overlay_size(curves), formats) as canvas:
        draw_overlay(canvas, curves, _shared_windows(rows), note)


def save_snr_curves(stem: Path, rows: Sequence[RunRow], note: str) -> None:
    """Save the SNR curves of the five averages together."""
    with figure(stem, (5.5, 3.9)) as canvas:
        draw_snr_curves(canvas.add_subplot(title=literal(note)), curves_of(rows, [""] * len(rows)))
        legend_below(canvas)


def _shared_windows(rows: Sequence[RunRow]) -> Recipe | None:
    """Return the recipe of the first run, if all the runs have its windows and its lines."""
    recipes = [as_used(row.folder.checked_settings.recipe, row.result) for row in rows]
    marks = {(x.windows, x.helium_offset_kms, x.carbon_offset_kms, x.quantity) for x in recipes}
    return recipes[0] if len(marks) == 1 else None


def save_values(stem: Path, comparison: Comparison) -> None:
    """Save y+ or the integral of each run, in the rows of the grid and coloured by its columns."""
    grid, rows = comparison.grid(), comparison.rows
    ratios = [x for row in rows if (x := quantity_in(row.result)).is_ratio]
    quantity = ratios[0] if ratios else INTEGRAL
    keys, width = quantity.columns, len(grid.columns)
    labels = [textwrap.fill(grid.label(n), 48) for n in range(len(grid.rows))]
    lines = max(0.7 * width, *(label.count("\n") + 1 for label in labels))
    with figure(stem, (7.1, min(1.5 + (0.1 + 0.17 * lines) * len(labels), 60)), ("png",)) as canvas:
        panel = canvas.subplots()
        canvas.suptitle(literal(comparison.synthetic_note))
        for y, numbers in enumerate(grid.runs):
            panel.axhspan(y - 0.5, y + 0.5, color=PALE, lw=0, visible=bool(y % 2))
            for n, number in enumerate(numbers):
                value, error, limit = (
                    number is not None and rows[number].result.get(x) for x in keys
                )
                place = y + 0.8 * ((n + 0.5) / width - 0.5)
                style: dict[str, Any] = {"color": colour(n), "ms": 4}
                if limit:
                    panel.plot(limit, place, "<", **style)
                elif value:
                    panel.errorbar(value, place, xerr=error, fmt="o", **style)
        for n, name in enumerate(grid.columns if grid.across else ()):
            panel.plot([], "o", color=colour(n), label=literal(f"{grid.across}={name}"))
        panel.set_yticks(range(len(labels)), [*map(literal, labels)], size="small")
        axis = named(quantity.title) + ", with its 1σ error. A triangle is a 3σ upper limit."
        panel.set(xlabel=axis, ylim=(len(labels) - 0.5, -0.5))
        legend_below(canvas)
