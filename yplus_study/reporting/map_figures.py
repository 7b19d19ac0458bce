"""The figures of a map: y+ on the sky, its profile, and each bin's spectrum."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from yplus_study.config.schema import BinsConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.progress import track
from yplus_study.io.files import replacing
from yplus_study.io.outputs.map_products import map_images
from yplus_study.io.sky.field import Field
from yplus_study.mapping.measure_bins import BinnedField
from yplus_study.reporting.sky_axes import sky_axes
from yplus_study.reporting.sky_map import draw_map
from yplus_study.reporting.style import (
    GREY,
    VELOCITY_LABEL,
    colour,
    figure,
    for_paper,
    ink,
    legend_below,
    literal,
    styled,
)
from yplus_study.results.measurement import Measurement

_PER_COLUMN, _COLUMNS = 12, 3
#: Beyond this, the pages would only cost time. ``bin_spectra.fits`` has every bin.
_MAX_PAGES = 15


def save_map_figures(
    folder: Path,
    binned: BinnedField,
    table: Table,
    field: Field,
    whole: Measurement,
    config: BinsConfig,
) -> None:
    """Save the maps of y+ and its error, the profile of bins that have one, and the spectra."""
    title, spectra = literal(field.observation.label), field.spectra
    images, aspect = (
        map_images(binned, table, field),
        (np.ptp(spectra.y) + 1) / (np.ptp(spectra.x) + 1),
    )
    rows, height = (2, 10 * aspect + 1.7) if aspect < 0.75 else (1, min(2.4 * aspect + 1.6, 7))
    if for_paper():
        rows, height = 2, min(6.6 * aspect + 2.2, 12)
    with figure(folder / "y_plus_map", (7.1, height)) as canvas:
        canvas.suptitle(title)
        corner, keys = (spectra.x.min(), spectra.y.min()), []
        for i, name in enumerate(("Y_PLUS", "Y_PLUS_ERR"), 1):
            panel = sky_axes(canvas, field.observation.wcs, corner, (rows, 2 // rows, i))
            keys += draw_map(panel, name, images, field, whole, label_bins=config.label_bins)
        legend_below(canvas, keys)
    if config.bins != "adaptive":
        with figure(folder / "profile", (7.1, 4.0)) as canvas:
            draw_profile(canvas.add_subplot(title=title), table, binned.bins.quantity, whole)
            legend_below(canvas)
    # Pages of spectra are for checking the bins, and are not for a paper.
    with styled("screen"):
        _save_spectra(folder / "bin_spectra", binned, table, whole, title)


def draw_profile(panel: Axes, table: Table, quantity: str, whole: Measurement) -> None:
    """Draw y+ against the quantity that divides the bins, or against their numbers."""
    x = np.asarray(table["value"] if quantity else table["bin"], dtype=float)
    found = np.asarray(table["helium_detected"])
    reach = np.abs([table["low"] - x, table["high"] - x])[:, found] if quantity else None
    values, errors = table["y_plus"][found], table["y_plus_err_total"][found]
    panel.errorbar(x[found], values, errors, reach, "o", color=colour(0), label="1σ")
    if np.isfinite(table["y_plus_upper_limit"]).any():
        panel.plot(x, table["y_plus_upper_limit"], "v", color=colour(1), label="3σ upper limit")
    if whole.y_plus is not None:
        panel.axhline(whole.y_plus, color=GREY, ls="--", label="whole field")
    panel.set(xlabel=literal(quantity) or "Bin", ylabel="$y^+$", ylim=(0, None))
    if not quantity and len(table) <= 40:
        panel.set_xticks(x, [literal(name[:24]) for name in table["name"]], rotation=90)


def _save_spectra(
    stem: Path, binned: BinnedField, table: Table, whole: Measurement, title: str
) -> None:
    """Every page in the PDF, and the first as a PNG."""
    per_page = _PER_COLUMN * _COLUMNS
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
                _spectra_page(canvas, binned, shown, whole)
                book.savefig(canvas)


def _spectra_page(canvas: Figure, binned: BinnedField, shown: Table, whole: Measurement) -> None:
    """Spectra over their hydrogen peaks, one above another, on the scale of helium."""
    recipe, velocity = whole.recipe, binned.velocity_kms
    size = max(1, round(np.ptp(recipe.helium_window) / 12 / whole.average.step_kms))
    step = float(
        3
        * np.nanmedian(
            np.append(np.maximum(shown["y_plus"], 0) + 2 * shown["y_plus_err_total"], 0.05)
        )
    )
    rows = -(-len(shown) // _COLUMNS)

    def smooth(values: Any) -> Any:
        return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)

    for column, panel in enumerate(canvas.subplots(1, _COLUMNS, sharey=True)):
        lines: dict[Any, list[FloatArray]] = {ink(): [], colour(1): []}
        for k, entry in enumerate(shown[column * rows : (column + 1) * rows]):
            result, level = binned.results[entry["bin"]], step * (rows - 1 - k)
            text = f"{entry['y_plus']:.3f} ± {entry['y_plus_err_total']:.3f}"
            if not entry["helium_detected"]:
                text = (
                    f"< {entry['y_plus_upper_limit']:.3f}"
                    if "hydrogen" in result.summary
                    else "no value"
                )
            panel.text(velocity[0], level + 0.62 * step, f" {entry['bin']}: {text}", fontsize=8)
            if "hydrogen" in result.summary:
                peak = result.summary["hydrogen"]["peak"]
                data, _, model = (result.curves - result.curves[1]) / peak
                for tint, curve in ((ink(), smooth(data)), (colour(1), smooth(model))):
                    clipped = np.where(curve < 0.85 * step, curve, np.nan)
                    lines[tint].append(np.column_stack([smooth(velocity), level + clipped]))
        for tint, curves in lines.items():
            panel.add_collection(LineCollection(curves, colors=tint, linewidths=0.6))
        panel.set(xlim=velocity[[0, -1]], ylim=(-0.3 * step, rows * step))
    canvas.supxlabel(VELOCITY_LABEL, fontsize=10)
    canvas.supylabel("Intensity / hydrogen peak, offset", fontsize=10)
