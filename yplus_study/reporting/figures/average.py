"""The figure of an average, be it of a whole field, a bin or a sightline."""

import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from yplus_study.core.arrays import FloatArray, channel_means
from yplus_study.reporting.figures.style import (
    GREY,
    PALE,
    colour,
    ink,
    legend_below,
    line_names,
    literal,
    named,
    thin,
    velocity_label,
    with_unit,
)
from yplus_study.reporting.words import describe_choices, describe_ratio
from yplus_study.settings.recipe import Recipe

#: A channel is marked if it lacks this much more of the weight than the channels around it.
_LEFT_OUT = 0.02
_RESIDUAL_BINS_PER_FWHM = 4


class AveragePlotData(NamedTuple):
    """An average to draw: the columns of its table, its ``result.json`` and its settings."""

    curves: Mapping[str, FloatArray]
    summary: Mapping[str, Any]
    recipe: Recipe

    @classmethod
    def of(cls, average: Table, summary: Mapping[str, Any], recipe: Recipe) -> Self:
        return cls({key: np.asarray(x, float) for key, x in average.items()}, summary, recipe)

    @property
    def has_helium(self) -> bool:
        return self.summary.get("helium_detected") is not None

    @property
    def step_kms(self) -> float:
        return float(np.diff(self.curves["velocity"][:2])[0])

    def label(self, text: str) -> str:
        """Return the label of an axis of intensity."""
        return with_unit(text, self.summary["unit"])


def panels_of(shown: AveragePlotData) -> dict[str, Callable[[Axes], Any]]:
    """Return what draws each panel that an average has."""
    draws = {"average": draw_spectrum, "residuals": draw_residuals}
    draws |= {"helium": draw_helium} if shown.recipe.quantity.is_ratio else {}
    return {kind: partial(draw, result=shown) for kind, draw in draws.items()}


def average_size(recipe: Recipe) -> tuple[float, float]:
    """Return the width and the height of the figure, in inches."""
    return 7.1, 7.2 if recipe.quantity.is_ratio else 5.0


def draw_average(canvas: Figure, result: AveragePlotData, label: str) -> None:
    """Fill a figure with the three panels."""
    summary = result.summary
    layout: Any = [["all"], ["residual"], ["helium"]][: 2 + result.has_helium]
    axes = canvas.subplot_mosaic(layout, height_ratios=[3, 1.2, 2.2][: len(layout)])
    title = ": ".join(filter(None, [literal(label), describe_choices(summary)]))
    canvas.suptitle(f"{title}\n{literal(describe_ratio(summary))}")
    draw_panels(axes, result)
    legend_below(canvas)


def draw_panels(axes: Mapping[Any, Axes], result: AveragePlotData) -> None:
    """Draw on the axes ``all``, ``residual`` and, if there is one, ``helium``."""
    draw_spectrum(axes["all"], result)
    axes["all"].set_xlabel("")
    axes["all"].tick_params(labelbottom=False)
    draw_residuals(axes["residual"], result)
    if "helium" in axes:
        draw_helium(axes["helium"], result)


def draw_spectrum(panel: Axes, result: AveragePlotData) -> None:
    """Draw the average, its baseline with its error, the fit and the fit's components."""
    curves, velocity = result.curves, result.curves["velocity"]
    panel.plot(velocity, curves["intensity"], label="average", **_data_style())
    panel.plot(velocity, curves["baseline"], color=colour(0), ls="--", zorder=4, label="baseline")
    panel.plot(velocity, curves["model"], color=colour(1), zorder=4, label="fit")
    _draw_parts(panel, result, curves["baseline"], np.ones(len(velocity), dtype=bool))
    panel.set(xlim=velocity[[0, -1]], xlabel=velocity_label(), ylabel=result.label("Intensity"))
    mark_windows(panel, result.recipe, labelled=True)
    _mark_left_out(panel, result)
    names = [
        (other["offset_kms"], other["name"]) for other in result.summary.get("interlopers", ())
    ]
    features = result.summary.get("features", ())
    names += [(x["centre_kms"], x["kind"].replace("H0", "H$^0$")) for x in features]
    for n, (offset_kms, name) in enumerate(sorted(names)):
        if velocity[0] < offset_kms < velocity[-1]:
            panel.annotate(
                name,
                (offset_kms, np.interp(offset_kms, velocity, curves["model"])),
                (0, 14 + 10 * (n % 4)),
                textcoords="offset points",
                ha="center",
                size="small",
                color=colour(3),
                arrowprops={"arrowstyle": "-", "color": colour(3), "lw": thin(), "shrinkB": 4},
            )


def draw_residuals(panel: Axes, result: AveragePlotData) -> None:
    """Draw the average minus the fit, in bins that show a ripple, and the baseline's 1σ band."""
    curves, velocity = result.curves, result.curves["velocity"]
    residual = curves["intensity"] - curves["model"]
    size = round(result.recipe.nominal_fwhm_kms / _RESIDUAL_BINS_PER_FWHM / result.step_kms)
    x, y = (channel_means(values, size) for values in (velocity, residual))
    panel.plot(x, y, drawstyle="steps-mid", **_data_style())
    if size > 1:
        text = f"means over {size * result.step_kms:.2g} km s$^{{-1}}$"
        panel.text(0.01, 0.95, text, transform=panel.transAxes, va="top", size="x-small")
        panel.margins(y=0.3)
    panel.axhline(0, color=colour(1), lw=thin(0.7))
    _draw_band(panel, result, 0 * velocity, np.ones(len(velocity), dtype=bool))
    panel.set(xlim=velocity[[0, -1]], xlabel=velocity_label(), ylabel=result.label("Residual"))
    mark_windows(panel, result.recipe, labelled=False)


def draw_helium(panel: Axes, result: AveragePlotData) -> None:
    """Draw the channels around helium and carbon, minus the baseline."""
    curves, velocity = result.curves, result.curves["velocity"]
    low, high = result.recipe.windows.helium
    reach = min(1.8 * (high - low), 0.3 * abs(result.recipe.helium_offset_kms))
    shown = (velocity >= low - 1.5 * reach) & (velocity <= high + reach)
    x, line = velocity[shown], (curves["intensity"] - curves["baseline"])[shown]
    (channels,) = panel.plot(x, line, drawstyle="steps-mid", **_data_style())
    size = round((high - low) / 12 / result.step_kms)
    if size > 5:
        # Channels this fine hide a faint line in their noise.
        channels.set(color=GREY, alpha=0.5, linewidth=thin(0.35), zorder=1.5)
        means = (channel_means(values, size) for values in (x, line))
        label = f"mean of {size} channels"
        panel.plot(*means, drawstyle="steps-mid", label=label, **_data_style(0.8))
    panel.axhline(0, color=colour(0), ls="--")
    model = (curves["model"] - curves["baseline"])[shown]
    panel.plot(x, np.where(np.isfinite(line), model, np.nan), color=colour(1), zorder=4)
    _draw_parts(panel, result, 0 * velocity, shown)
    panel.set(
        xlim=x[[0, -1]],
        xlabel=velocity_label(),
        ylabel=result.label("Intensity − baseline"),
    )
    mark_windows(panel, result.recipe, labelled=True)
    _mark_left_out(panel, result)


def _data_style(width: float = 0.55) -> dict[str, Any]:
    """The data lie over the components, which would otherwise hide them."""
    return {"color": ink(), "lw": thin(width), "zorder": 3}


def mark_windows(panel: Axes, recipe: Recipe, *, labelled: bool) -> None:
    """Shade the baseline windows, dot the line windows, and name the lines."""
    low, high = panel.get_xlim()
    for i, window in enumerate(recipe.windows.baseline):
        panel.axvspan(*window, color=PALE, lw=0, label=None if i else "baseline windows")
    edges = [edge for window in recipe.line_windows.values() for edge in window]
    for i, edge in enumerate(edges):
        panel.axvline(edge, color=GREY, ls=":", lw=thin(), label=None if i else "line windows")
    offsets = 0.0, recipe.helium_offset_kms, recipe.carbon_offset_kms
    for name, offset in zip([*map(literal, line_names().symbols), "C"], offsets, strict=True):
        wanted = labelled and (recipe.quantity.is_ratio or offset == 0)
        if offset is not None and wanted and low <= offset <= high:
            panel.annotate(name, (offset, 1.02), xycoords=("data", "axes fraction"), ha="center")


def _draw_parts(panel: Axes, result: AveragePlotData, level: FloatArray, shown: Any) -> None:
    """Draw each component and interloper on a level, and the baseline's band around that."""
    velocity = result.curves["velocity"][shown]
    _draw_band(panel, result, level, shown)
    # A single component is the fit itself.
    kinds = {"component": ("components", 2), "interloper": ("other transitions", 3)}
    for name, part in result.curves.items():
        kind = name.partition("_")[0]
        if kind not in kinds or (kind == "component" and "component_2" not in result.curves):
            continue
        label, tint = kinds[kind]
        visible = np.where(np.abs(part) > 2e-3 * np.abs(part).max(), level + part, np.nan)
        panel.plot(
            velocity, visible[shown], color=colour(tint), lw=thin(0.7), zorder=1.8, label=label
        )


def _draw_band(panel: Axes, result: AveragePlotData, level: FloatArray, shown: Any) -> None:
    if (error := result.curves.get("baseline_err")) is not None:
        edges = result.curves["velocity"][shown], (level - error)[shown], (level + error)[shown]
        style: dict[str, Any] = {"color": colour(0), "alpha": 0.35, "lw": 0, "zorder": 2.5}
        panel.fill_between(*edges, label="baseline's 1σ band", **style)


def _mark_left_out(panel: Axes, result: AveragePlotData) -> None:
    """Tick the channels that some of the spectra lack, other than at the ends of the band."""
    coverage = result.curves["coverage"]
    around = np.minimum(
        np.maximum.accumulate(coverage), np.maximum.accumulate(coverage[::-1])[::-1]
    )
    if len(lacking := result.curves["velocity"][coverage < around - _LEFT_OUT]):
        place = panel.get_xaxis_transform()
        style: dict[str, Any] = {"color": colour(4), "transform": place, "scalex": False}
        panel.plot(lacking, 0 * lacking + 0.97, "|", label="samples left out", **style)


def draw_part(canvas: Figure, shown: AveragePlotData, spaxels: Table, title: str) -> None:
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
