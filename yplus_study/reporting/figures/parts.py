"""The figure of one bin or sightline: its fit, its spaxels and its notices."""

import textwrap
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from yplus_study.reporting.figures.average import Drawn, draw_panels
from yplus_study.reporting.figures.style import GREY, colour, legend_below, literal, named


def draw_part(canvas: Figure, shown: Drawn, spaxels: Table, title: str) -> None:
    """Fill a figure with the panels of an average, the spaxels, and any notices under them."""
    messages = [notice["message"] for notice in shown.summary.get("notices", ())]
    width = round(17 * canvas.get_figwidth())
    lines = [line for message in messages for line in textwrap.wrap(message, width)]
    last = ["helium" if shown.has_helium else "spaxels", "spaxels"]
    layout: Any = [["all"] * 2, ["residual"] * 2, last, ["notices"] * 2][: 3 + bool(lines)]
    heights = [3, 1.2, 2.2, 0.2 * len(lines)][: len(layout)]
    axes = canvas.subplot_mosaic(layout, height_ratios=heights, width_ratios=[2, 1])
    canvas.suptitle(literal(title))
    draw_panels(axes, shown)
    draw_spaxels(axes["spaxels"], spaxels)
    if lines:
        axes["notices"].set_axis_off()
        axes["notices"].text(0, 1, literal("\n".join(lines)), va="top", size="x-small")
    legend_below(canvas)


def draw_spaxels(panel: Axes, spaxels: Table) -> None:
    """Draw where the spaxels are, and which of them were left out."""
    is_on_sky = "lon" in spaxels.colnames
    x, y = (np.asarray(spaxels[key]) for key in (("lon", "lat") if is_on_sky else "xy"))
    if is_on_sky and np.ptp(x) > 180:
        x = (x + 180) % 360 - 180
    used, on_cloud = np.asarray(spaxels["used"]), np.asarray(spaxels["on_cloud"])
    for rows, marker, tint, label in (
        (used, "s", colour(5), "spaxels averaged"),
        (~used & ~on_cloud, "x", GREY, "spaxels left out"),
        (on_cloud, "x", colour(1), named("cloud on {second}")),
    ):
        if rows.any():
            size = np.clip(1500 / len(x), 1, 20)
            panel.scatter(x[rows], y[rows], size, color=tint, marker=marker, lw=0.5, label=label)
    labels = ("$l$ (deg)", "$b$ (deg)") if is_on_sky else ("x (pixels)", "y (pixels)")
    panel.set(xlabel=labels[0], ylabel=labels[1])
    panel.set_aspect("equal", adjustable="datalim")
    panel.locator_params(nbins=3)
    panel.xaxis.set_inverted(is_on_sky)
