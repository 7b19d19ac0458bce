"""y+ of bins or sightlines against the terms of their models, and the maps of a survey."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from yplus_study.analysis.parts.sightlines import LEFT_OUT
from yplus_study.core.arrays import BoolArray
from yplus_study.core.notices import Quality
from yplus_study.reporting.figures.style import (
    GREY,
    colour,
    figure,
    ink,
    legend_below,
    literal,
    named,
    plot_panel,
    thin,
)
from yplus_study.reporting.relations import Line, RelationPlotData, colour_range, relation_in

#: What each kind of gas is called, and the number of its colour.
GAS = {"diffuse": ("diffuse gas", 0), "hii": ("H II regions", 1)}
#: Many points are drawn as a cloud, with weighted means of at least the first number of them.
_PER_MEAN, _MOST_MEANS = 6, 12


def save_relations(
    folder: Path, tables: Mapping[str, Table], summary: Mapping[str, Any], label: str
) -> None:
    """Save a panel for each term that was fitted alone, and for each of the joint model."""
    alone = list(dict.fromkeys(model["against"] for model in summary["models"]))
    for stem, terms in (("relations", alone), ("joint", list(summary["joint"] or ()))):
        if terms:
            with figure(folder / stem, (7.1, 1.2 + 2.8 * len(terms))) as canvas:
                canvas.suptitle(literal(label))
                for n, term in enumerate(terms, 1):
                    panel = canvas.add_subplot(len(terms), 1, n)
                    draw_relation(panel, relation_in(tables, summary, term, joint=stem == "joint"))
                legend_below(canvas)


def relation_kinds(summary: Mapping[str, Any]) -> list[str]:
    """Return the kinds of plot that show the models of a map or a survey."""
    alone = dict.fromkeys(model["against"] for model in summary.get("models", ()))
    return [*alone, *(f"joint:{term}" for term in summary.get("joint") or ())]


def plot_relation(
    tables: Mapping[str, Table], summary: Mapping[str, Any], kind: str, ax: Axes | None, style: str
) -> Figure:
    """Draw one of the `relation_kinds`, as `plot_panel` does."""
    relation = relation_in(tables, summary, kind.removeprefix("joint:"), joint=":" in kind)
    draw = partial(draw_relation, relation=relation)
    return plot_panel(draw, ax, style, (7.1, 4.0), summary["input"], summary)


def draw_relation(panel: Axes, relation: RelationPlotData) -> None:
    """Draw y+ against one term, and the line of each kind of gas with its 1σ band."""
    for gas, (name, tint) in GAS.items():
        if not (chosen := relation.chosen & (relation.in_hii == (gas == "hii"))).any():
            continue
        _draw_points(panel, relation, chosen, name if relation.in_hii.any() else "values", tint)
        if line := relation.lines.get(gas):
            x = np.linspace(relation.x[chosen].min(), relation.x[chosen].max())
            y, error = line.at(x)
            panel.plot(x, y, color=colour(tint))
            panel.fill_between(x, y - error, y + error, color=colour(tint), alpha=0.25, lw=0)
    panel.text(0.98, 0.95, relation.slope, transform=panel.transAxes, ha="right", va="top")
    panel.set(xlabel=literal(relation.x_label), ylabel=literal(relation.y_label))
    if relation.chosen.any():
        panel.set_ylim(relation.y_range())


def _draw_points(
    panel: Axes, relation: RelationPlotData, chosen: BoolArray, name: str, tint: int
) -> None:
    """Draw the points of one kind of gas. Those where helium is not detected are hollow."""
    x, y, error = relation.x[chosen], relation.y[chosen], relation.error[chosen]
    found, is_few = relation.detected[chosen], len(x) < 10 * _PER_MEAN
    style: dict[str, Any] = {"fmt": "os"[tint], "color": colour(tint), "elinewidth": thin(0.7)}
    if not found.all():
        panel.plot([], [], "o", ms=3, mfc="none", color=GREY, label="not detected at 3σ")
    if is_few:
        panel.errorbar(x[found], y[found], error[found], ms=3, label=name, **style)
        panel.errorbar(x[~found], y[~found], error[~found], ms=3, mfc="white", **style)
        return
    # Single points are faint, and the more so the less they say, so that the trend stands out.
    edge: Any = to_rgba_array(colour(tint), 0.5 * np.clip(np.percentile(error, 25) / error, 0.4, 1))
    face, size = edge * np.where(found[:, None], 1, [1, 1, 1, 0]), np.clip(2e3 / len(x), 1.5, 9)
    panel.scatter(x, y, size, face, edgecolors=edge, lw=thin(0.5), rasterized=len(x) > 2e3)
    groups = np.array_split(np.argsort(x), min(len(x) // _PER_MEAN, _MOST_MEANS))
    if not np.ptp(x):
        groups = [np.arange(len(x))]
    weight = relation.weight[chosen]
    means = [[np.average(v[rows], weights=weight[rows]) for rows in groups] for v in (x, y)]
    errors = [np.linalg.norm((weight * error)[rows]) / weight[rows].sum() for rows in groups]
    label = f"{name}, in weighted means"
    panel.errorbar(means[0], means[1], errors, ms=4.5, mec=ink(), mew=thin(), label=label, **style)


def save_survey_figures(
    folder: Path, tables: Mapping[str, Table], summary: Mapping[str, Any], label: str
) -> None:
    """Save the two maps, the distribution of y+ and, if any was fitted, the relations."""
    save_relations(folder, tables, summary, label)
    with figure(folder / "y_plus_distribution", (7.1, 3.8)) as canvas:
        draw_distribution(canvas.add_subplot(title=literal(label)), tables, summary)
        legend_below(canvas)
    if summary.get("temperature_pivot_kpc"):
        with figure(folder / "temperature", (7.1, 3.8)) as canvas:
            _draw_temperatures(canvas.add_subplot(title=literal(label)), tables, summary)
            legend_below(canvas)
    for axis in ("latitude", "velocity"):
        with figure(folder / f"longitude_{axis}", (7.1, 3.8)) as canvas:
            draw_positions(canvas.add_subplot(title=literal(label)), tables, axis)
            legend_below(canvas)


def _draw_temperatures(
    panel: Axes, tables: Mapping[str, Table], summary: Mapping[str, Any]
) -> None:
    table = tables["sightlines"][tables["sightlines"]["flags"] & int(LEFT_OUT) == 0]
    columns = "galactocentric_kpc", "electron_temperature_k", "electron_temperature_err_k"
    radius, kelvin, error = (np.asarray(table[key]) for key in columns)
    panel.errorbar(
        radius,
        kelvin,
        error,
        fmt="o",
        ms=3,
        color=colour(0),
        elinewidth=thin(0.7),
        label="sightlines",
    )
    keys = (
        "pivot_kpc",
        "at_pivot_k",
        "at_pivot_k_err",
        "gradient_k_per_kpc",
        "gradient_k_per_kpc_err",
    )
    x = np.linspace(np.nanmin(radius), np.nanmax(radius))
    y, band = Line(*(summary[f"temperature_{key}"] for key in keys)).at(x)
    panel.fill_between(
        x, y - band, y + band, color=colour(1), alpha=0.4, lw=0, label="fitted gradient, ±1σ"
    )
    panel.set(xlabel="Galactocentric radius (kpc)", ylabel="Electron temperature (K)")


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
    middle = np.angle(np.nansum(np.exp(1j * np.radians(table["lon"]))), deg=True)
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
        values = table["y_plus"][found]
        low, high = colour_range(values, table["y_plus_err_total"][found])
        dots = panel.scatter(x[found], y[found], c=values, vmin=low, vmax=high, lw=0, **style)
        panel.figure.colorbar(dots, ax=panel, label=named("{ratio}"))
    label = "Galactic latitude (deg)" if axis == "latitude" else "$V_\\mathrm{LSR}$ (km s$^{-1}$)"
    panel.set(xlabel="Galactic longitude (deg)", ylabel=label)
    panel.xaxis.set_inverted(True)
    panel.xaxis.set_major_formatter(lambda value, _: f"{round(value, 6) % 360:g}")
