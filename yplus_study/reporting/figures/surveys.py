"""The figures of a survey: each relation, and y+ in longitude, latitude and velocity."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from yplus_study.analysis.surveys.sightlines import LEFT_OUT
from yplus_study.core.notices import Quality
from yplus_study.reporting.figures.relations import GAS, save_relations
from yplus_study.reporting.figures.style import (
    GREY,
    colour,
    figure,
    legend_below,
    literal,
    named,
    thin,
)
from yplus_study.reporting.relations import relation_in


def save_survey_figures(
    folder: Path, tables: Mapping[str, Table], summary: Mapping[str, Any], label: str
) -> None:
    """Save the two maps, the distribution of y+ and, if any was fitted, the relations."""
    save_relations(folder, tables, summary, label)
    with figure(folder / "y_plus_distribution", (7.1, 3.8)) as canvas:
        draw_distribution(canvas.add_subplot(title=literal(label)), tables, summary)
        legend_below(canvas)
    for axis in ("latitude", "velocity"):
        with figure(folder / f"longitude_{axis}", (7.1, 3.8)) as canvas:
            draw_positions(canvas.add_subplot(title=literal(label)), tables, axis)
            legend_below(canvas)


def draw_distribution(panel: Axes, tables: Mapping[str, Table], summary: Mapping[str, Any]) -> None:
    """Draw histograms of the sightlines' y+, and the spread that their errors alone would give."""
    points = relation_in(tables, summary, "latitude")
    if not (n_points := points.chosen.sum()):
        return
    # Values with errors as large as y+ itself would only spread the histograms.
    margin = np.median(points.error[points.chosen])
    is_precise = points.chosen & (points.error <= 2.5 * margin)
    low, high = np.percentile(points.y[is_precise], [0.5, 99.5])
    edges = np.linspace(low - margin, high + margin, int(np.clip(n_points**0.6, 8, 40)) + 1)
    x = np.linspace(edges[0], edges[-1], 200)
    for gas, (name, tint) in GAS.items():
        if not (chosen := is_precise & (points.in_hii == (gas == "hii"))).any():
            continue
        y, error = points.y[chosen], points.error[chosen]
        mean = np.average(y, weights=points.weight[chosen])
        name = name if points.in_hii.any() else "sightlines"
        counts, label = np.histogram(y, edges)[0], f"{name} ({len(y):,}), mean {mean:.3f}"
        panel.stairs(counts, edges, color=colour(tint), lw=thin(1.2), label=label)
        density = np.exp(-0.5 * ((x[:, None] - mean) / error) ** 2) / (
            error * math.sqrt(2 * math.pi)
        )
        panel.plot(x, np.diff(edges)[0] * density.sum(axis=1), "--", color=colour(tint), lw=thin())
    panel.plot(
        [], [], "--", color=GREY, lw=thin(), label=named("one {bare_ratio}, spread by the errors")
    )
    panel.set(
        xlabel=named("{Ratio}, whether or not it is a detection"), ylabel="Number of sightlines"
    )
    panel.locator_params(axis="y", integer=True)


def draw_positions(panel: Axes, tables: Mapping[str, Table], axis: str) -> None:
    """Draw y+ of the sightlines by longitude and ``latitude``, or of components by ``velocity``."""
    rows_of = tables["sightlines" if axis == "latitude" else "components"]
    table = {name: np.asarray(column) for name, column in rows_of.columns.items()}
    y, flags = table["lat" if axis == "latitude" else "centre_kms"], table["flags"]
    # Longitudes are counted from the survey's middle, so that one across zero stays in one piece.
    middle = np.angle(np.exp(1j * np.radians(table["lon"])).sum(), deg=True)
    x = middle + (table["lon"] - middle + 180) % 360 - 180
    doubtful = flags & int(LEFT_OUT) != 0
    limit = ~doubtful & (flags & int(Quality.NOT_DETECTED) != 0)
    style: dict[str, Any] = {"s": np.clip(2e4 / max(len(x), 1), 2, 20), "rasterized": len(x) > 2e3}
    for rows, marker, name in ((doubtful, "x", "not in the models"), (limit, "v", "upper limit")):
        if rows.any():
            panel.scatter(
                x[rows], y[rows], color=GREY, marker=marker, lw=thin(), label=name, **style
            )
    if (found := ~doubtful & ~limit).any():
        low, high = np.percentile(table["y_plus"][found], [2, 98])
        values = table["y_plus"][found]
        dots = panel.scatter(x[found], y[found], c=values, vmin=low, vmax=high, lw=0, **style)
        panel.figure.colorbar(dots, ax=panel, label=named("{ratio}"))
    label = "Galactic latitude (deg)" if axis == "latitude" else "$V_\\mathrm{LSR}$ (km s$^{-1}$)"
    panel.set(xlabel="Galactic longitude (deg)", ylabel=label)
    panel.xaxis.set_inverted(True)
    panel.xaxis.set_major_formatter(lambda value, _: f"{round(value, 6) % 360:g}")
