"""y+ of bins or sightlines against the terms of their models, from the tables of a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from yplus_study.core.arrays import BoolArray
from yplus_study.reporting.figures.style import (
    GREY,
    colour,
    figure,
    ink,
    legend_below,
    literal,
    thin,
)
from yplus_study.reporting.relations import Plotted, relation_in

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


def draw_relation(panel: Axes, relation: Plotted) -> None:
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


def _draw_points(panel: Axes, relation: Plotted, chosen: BoolArray, name: str, tint: int) -> None:
    """Draw the points of one kind of gas. Those where helium is not detected are hollow."""
    x, y, error = relation.x[chosen], relation.y[chosen], relation.error[chosen]
    found, is_few = relation.detected[chosen], len(x) < 3 * _PER_MEAN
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
