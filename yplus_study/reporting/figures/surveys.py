"""The figures of a survey: each relation, and y+ in longitude, latitude and velocity."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from yplus_study.analysis.surveys.merging import Merged
from yplus_study.analysis.surveys.models import Points, Relation, points_of
from yplus_study.analysis.surveys.sightlines import UNRELIABLE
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
    thin,
)

_AXES = {
    "radius": "Galactocentric radius (kpc)",
    "latitude": "$|b|$ (deg)",
    "intensity": "log$_{{10}}$ of {main}'s integral",
    "hii_distance": "Distance to an H II region (arcmin)",
}
_GAS = {"diffuse": ("diffuse gas", 0), "hii": ("H II regions", 1)}
#: Many points are drawn as a cloud, with weighted means of at least the first number of them.
_PER_MEAN, _MOST_MEANS = 6, 12


def save_survey_figures(
    folder: Path, survey: Merged, relations: Sequence[Relation], label: str
) -> None:
    """Save the two maps, the distribution of y+ and, if any was fitted, the relations."""
    if quantities := list(dict.fromkeys(relation.against for relation in relations)):
        with figure(folder / "relations", (7.1, 1.2 + 2.8 * len(quantities))) as canvas:
            canvas.suptitle(literal(label))
            for n, against in enumerate(quantities, 1):
                draw_relation(canvas.add_subplot(len(quantities), 1, n), survey, relations, against)
            legend_below(canvas)
    with figure(folder / "y_plus_distribution", (7.1, 3.8)) as canvas:
        draw_distribution(canvas.add_subplot(title=literal(label)), survey)
        legend_below(canvas)
    for axis in ("latitude", "velocity"):
        with figure(folder / f"longitude_{axis}", (7.1, 3.8)) as canvas:
            draw_positions(canvas.add_subplot(title=literal(label)), survey, axis)
            legend_below(canvas)


def draw_relation(panel: Axes, survey: Merged, relations: Sequence[Relation], against: str) -> None:
    """Draw y+ against one quantity, and the line of each kind of gas with its 1σ band."""
    points = points_of(survey, against)
    fits = {relation.gas: relation for relation in relations if relation.against == against}
    for gas, (name, tint) in _GAS.items():
        chosen = points.in_hii == (gas == "hii")
        if not chosen.any():
            continue
        _draw_points(panel, points, chosen, name if points.in_hii.any() else "sightlines", tint)
        if fit := fits.get(gas if points.in_hii.any() else "all"):
            x = np.linspace(points.x[chosen].min(), points.x[chosen].max())
            line = fit.y_plus + fit.slope * (x - fit.pivot)
            error = np.hypot(fit.y_plus_err, fit.slope_err * (x - fit.pivot))
            panel.plot(x, line, color=colour(tint))
            panel.fill_between(x, line - error, line + error, color=colour(tint), alpha=0.25, lw=0)
    if whole := fits.get("all"):
        digits = max(1 - math.floor(math.log10(whole.slope_err)), 0)
        text = f"slope {whole.slope:+.{digits}f} ± {whole.slope_err:.{digits}f}".replace("-", "−")
        panel.text(0.98, 0.95, text, transform=panel.transAxes, ha="right", va="top")
    panel.set(xlabel=named(_AXES[against]), ylabel=named("{ratio}"))
    if len(points.x):
        # A few sightlines with huge errors must not set the scale.
        low, high = np.percentile(
            points.y_plus[points.error <= 2 * np.median(points.error)], [2, 98]
        )
        margin = 1.5 * np.median(points.error)
        panel.set_ylim(low - margin, high + margin)


def _draw_points(panel: Axes, points: Points, chosen: BoolArray, name: str, tint: int) -> None:
    x, y, error = points.x[chosen], points.y_plus[chosen], points.error[chosen]
    style: dict[str, Any] = {"fmt": "os"[tint], "color": colour(tint), "elinewidth": thin(0.7)}
    if len(x) < 3 * _PER_MEAN:
        panel.errorbar(x, y, error, ms=3, label=name, **style)
        return
    # Single points are faint, and the more so the less they say, so that the trend stands out.
    alpha: Any = 0.45 * np.clip(np.percentile(error, 25) / error, 0.2, 1)
    size = np.clip(2e3 / len(x), 1.5, 9)
    panel.scatter(x, y, size, color=colour(tint), alpha=alpha, lw=0, rasterized=len(x) > 2e3)
    groups = np.array_split(np.argsort(x), min(len(x) // _PER_MEAN, _MOST_MEANS))
    weight = error**-2.0
    means = [[np.average(v[rows], weights=weight[rows]) for rows in groups] for v in (x, y)]
    errors = [weight[rows].sum() ** -0.5 for rows in groups]
    label = f"{name}, in weighted means"
    panel.errorbar(means[0], means[1], errors, ms=4.5, mec=ink(), mew=thin(), label=label, **style)


def draw_distribution(panel: Axes, survey: Merged) -> None:
    """Draw histograms of the sightlines' y+, and the spread that their errors alone would give."""
    points = points_of(survey, "latitude")
    if not len(points.x):
        return
    # Values with errors as large as y+ itself would only spread the histograms.
    is_precise = points.error <= 2.5 * np.median(points.error)
    low, high = np.percentile(points.y_plus[is_precise], [0.5, 99.5])
    margin = np.median(points.error)
    edges = np.linspace(low - margin, high + margin, int(np.clip(len(points.x) ** 0.6, 8, 40)) + 1)
    x = np.linspace(edges[0], edges[-1], 200)
    for gas, (name, tint) in _GAS.items():
        if not (chosen := is_precise & (points.in_hii == (gas == "hii"))).any():
            continue
        y, error = points.y_plus[chosen], points.error[chosen]
        mean, name = np.average(y, weights=error**-2), name if points.in_hii.any() else "sightlines"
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


def draw_positions(panel: Axes, survey: Merged, axis: str) -> None:
    """Draw y+ of the sightlines by longitude and ``latitude``, or of components by ``velocity``."""
    table = survey.sightlines if axis == "latitude" else survey.components
    y, flags = table["lat" if axis == "latitude" else "centre_kms"], table["flags"]
    # Longitudes are counted from the survey's middle, so that one across zero stays in one piece.
    middle = np.angle(np.exp(1j * np.radians(table["lon"])).sum(), deg=True)
    x = middle + (table["lon"] - middle + 180) % 360 - 180
    doubtful = flags & int(UNRELIABLE) != 0
    limit = ~doubtful & (flags & int(Quality.NOT_DETECTED) != 0)
    style: dict[str, Any] = {"s": np.clip(2e4 / max(len(x), 1), 2, 20), "rasterized": len(x) > 2e3}
    for rows, marker, name in ((doubtful, "x", "no reliable value"), (limit, "v", "upper limit")):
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
