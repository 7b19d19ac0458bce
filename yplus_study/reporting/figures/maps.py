"""The figures of a map: y+ on the sky, its profile, and each bin's spectrum."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from yplus_study.core.arrays import FloatArray, channel_means
from yplus_study.core.methods import MeasuredQuantity, quantity_in
from yplus_study.core.progress import track
from yplus_study.io.files import replacing
from yplus_study.measurement.kept_fit import KeptFit
from yplus_study.reporting.figures.average import AveragePlotData
from yplus_study.reporting.figures.sky import draw_map, quantity_label, sky_axes
from yplus_study.reporting.figures.style import (
    GREY,
    colour,
    figure,
    for_paper,
    ink,
    legend_below,
    literal,
    named,
    styled,
    velocity_label,
)
from yplus_study.reporting.words import with_error
from yplus_study.settings.groups import MapSettings
from yplus_study.store.part_tables import MapProducts

_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.8}
_PER_COLUMN, _COLUMNS = 12, 3
#: Beyond this, the pages would only cost time. ``bin_spectra.fits`` has every bin.
_MAX_PAGES = 15
#: A page has room for the names of this many bins, of this many characters.
_MOST_NAMED, _LONGEST_NAME = 55, 20


def save_map_figures(
    folder: Path,
    products: MapProducts,
    catalog: Table,
    whole: AveragePlotData,
    config: MapSettings,
) -> None:
    """Save the maps of y+ and its error, the profile of bins that have one, and the spectra."""
    summary, table, x, y = whole.summary, products.table, catalog["x"], catalog["y"]
    title, aspect = literal(summary["input"]), (np.ptp(y) + 1) / (np.ptp(x) + 1)
    rows, height = (2, 10 * aspect + 1.7) if aspect < 0.75 else (1, min(2.4 * aspect + 1.6, 7))
    if for_paper():
        rows, height = 2, min(6.6 * aspect + 2.2, 12)
    with figure(folder / f"{whole.recipe.quantity.key}_map", (7.1, height)) as canvas:
        canvas.suptitle(title)
        names = short_names(table) if config.label_bins else []
        corner, keys = (x.min(), y.min()), []
        for i in 1, 2:
            panel = sky_axes(canvas, products.wcs, corner, (rows, 2 // rows, i))
            keys += draw_map(
                panel, i == 2, products, catalog, summary, names=names if i == 1 else ()
            )
        legend_below(canvas, keys)
    if config.bins != "adaptive":
        with figure(folder / "profile", profile_size(table)) as canvas:
            draw_profile(canvas.add_subplot(title=title), table, summary)
            legend_below(canvas)
    # Pages of spectra are for checking the bins, and are not for a paper.
    with styled("screen"):
        _save_spectra(folder / "bin_spectra", products, whole, title)


def short_names(table: Table) -> list[str]:
    """Return the names of the bins, cut to fit a figure. An adaptive bin goes by its number."""
    return [name.removeprefix("bin ")[:_LONGEST_NAME] for name in map(str, table["name"])]


def profile_size(table: Table) -> tuple[float, float]:
    """Return the size of a profile in inches. Named bins take a row each."""
    rows = min(len(table), _MOST_NAMED)
    return 7.1, 4.0 if "value" in table.colnames else max(1.4 + 0.19 * rows, 3.0)


def draw_profile(panel: Axes, table: Table, summary: Mapping[str, Any]) -> None:
    """Draw the bins' values against the quantity that divides them, or else in a row for each."""
    mapped, y_plus = quantity_in(summary), summary["y_plus"]
    quantity = summary.get("bins_quantity", "Value") if "value" in table.colnames else ""
    every_value, every_error, limit = (np.asarray(table[key]) for key in mapped.columns)
    found = np.isfinite(every_value + every_error) & np.isnan(limit)
    values, errors = every_value[found], every_error[found]
    # The points set the scale, with the limits that are tight enough to say something beside them.
    ends = np.concatenate([values - errors, values + errors])
    loosest = max(mapped.useful_limit, ends.max(initial=0.0)) if mapped.is_ratio else np.inf
    ends = np.append(ends, limit[limit < loosest])
    if not (mapped.is_ratio and found.any()):
        ends = np.append(ends, [0.0, 0.0 if len(ends) else mapped.useful_limit])
    ends = np.append(ends, [] if y_plus is None else y_plus)
    bottom, top = ends.min() - 0.08 * np.ptp(ends), ends.max() + 0.08 * np.ptp(ends)
    # A limit beyond the axis is marked at its end, so that it does not flatten the rest.
    marks = [
        (limit < top, limit, colour(1), "3σ upper limit"),
        (
            limit >= top,
            np.full(len(limit), top - 0.02 * (top - bottom)),
            "none",
            "limit beyond the axis",
        ),
    ]
    style: dict[str, Any] = {"color": GREY, "ls": "--", "label": "whole field"}
    if quantity:
        x = np.asarray(table["value"], dtype=float)
        reach = np.abs([table["low"] - x, table["high"] - x])[:, found]
        panel.errorbar(x[found], values, errors, reach, "o", color=colour(0), label="1σ")
        panel.set(xlabel=literal(quantity), ylabel=quantity_label(summary), ylim=(bottom, top))
    else:
        # The best measured come first.
        x = np.argsort(np.argsort(every_error, kind="stable")).astype(float)
        panel.errorbar(values, x[found], xerr=errors, fmt="o", color=colour(0), label="1σ")
        names = [*map(literal, short_names(table[np.argsort(x)[:_MOST_NAMED]]))]
        panel.set_yticks(range(len(names)), names, size="small")
        which = f" of the best {len(names)} of {len(x)} bins" if len(x) > len(names) else ""
        panel.set(
            xlabel=quantity_label(summary) + which,
            xlim=(bottom, top),
            ylim=(len(names) - 0.3, -0.7),
        )
    for rows, y, fill, label in marks:
        if rows.any():
            place = (x[rows], y[rows], "v") if quantity else (y[rows], x[rows], "<")
            panel.plot(*place, color=colour(1), mfc=fill, label=label)
    if y_plus is not None:
        (panel.axhline if quantity else panel.axvline)(y_plus, **style)


def _save_spectra(stem: Path, products: MapProducts, whole: AveragePlotData, title: str) -> None:
    """Every page in the PDF, and the first as a PNG."""
    table, per_page = products.table, _PER_COLUMN * _COLUMNS
    pages = range(0, min(len(table), _MAX_PAGES * per_page), per_page)
    with (
        styled(),  # The fonts are embedded as the book closes.
        replacing(stem.with_suffix(".pdf")) as scratch,
        PdfPages(scratch, metadata={"CreationDate": None}) as book,
    ):
        for first in track(pages, "Drawing spectra"):
            shown = table[first : first + per_page]
            height = 1.2 + 0.7 * -(-len(shown) // _COLUMNS)
            with figure(stem, (7.1, height), () if first else ("png",)) as canvas:
                canvas.suptitle(
                    f"{title}: bins {first} to {first + len(shown) - 1} of {len(table)}"
                )
                _spectra_page(canvas, products.parts.fits, shown, whole)
                book.savefig(canvas)


def _spectra_page(
    canvas: Figure, fits: Sequence[KeptFit], shown: Table, whole: AveragePlotData
) -> None:
    """Spectra over their peaks, one above another, on the scale of helium if it is measured."""
    recipe, velocity, mapped = whole.recipe, whole.curves["velocity"], whole.recipe.quantity
    width_kms, step = np.ptp(recipe.windows.hydrogen) / 12, 1.9
    if mapped.is_ratio:
        reach = np.maximum(shown["y_plus"], 0) + 2 * shown["y_plus_err_total"]
        step = float(3 * min(np.nanmedian(np.append(reach, 0.05)), mapped.useful_limit))
        width_kms = np.ptp(recipe.windows.helium) / 5
    smooth = partial(channel_means, size=max(1, round(width_kms / whole.step_kms)))
    rows, names = -(-len(shown) // _COLUMNS), short_names(shown)
    lowest = -step * (0.3 if mapped.is_ratio else 0.55)

    for column, panel in enumerate(canvas.subplots(1, _COLUMNS, sharey=True)):
        lines: dict[Any, list[FloatArray]] = {ink(): [], colour(1): []}
        for k, entry in enumerate(shown[column * rows : (column + 1) * rows]):
            result, level = fits[entry["bin"]], step * (rows - 1 - k)
            text = f" {literal(names[column * rows + k])}: {_described(entry, mapped)}"
            panel.text(velocity[0], level + 0.62 * step, text, fontsize=8, bbox=_BACKING)
            if "hydrogen" in result.summary:
                curves = result.curves
                data, model = (
                    smooth(curves[key] - curves["baseline"]) for key in ("intensity", "model")
                )
                peak = result.summary["hydrogen"]["peak"]
                peak = peak if mapped.is_ratio else np.fmax.reduce(np.abs(data), initial=1e-300)
                for tint, curve in ((ink(), data / peak), (colour(1), model / peak)):
                    clipped = np.where((curve < 0.85 * step) & (curve > lowest), curve, np.nan)
                    lines[tint].append(
                        np.column_stack([smooth(curves["velocity"]), level + clipped])
                    )
        for tint, segments in lines.items():
            panel.add_collection(LineCollection(segments, colors=tint, linewidths=0.6))
        panel.set(xlim=velocity[[0, -1]], ylim=(lowest, rows * step))
    canvas.supxlabel(velocity_label(), fontsize=10)
    scale = "{bare_main} peak" if mapped.is_ratio else "peak"
    canvas.supylabel(named(f"Intensity / {scale}, offset"), fontsize=10)


def _described(entry: Any, mapped: MeasuredQuantity) -> str:
    value, error, limit = (entry[key] for key in mapped.columns)
    if np.isfinite(limit):
        return f"< {limit:{mapped.number_format}}"
    if np.isnan(value):
        return "no value"
    return f"{value:.3f} ± {error:.3f}" if mapped.is_ratio else with_error(value, error)
