"""The figures of a map: y+ on the sky, its profile, and each bin's spectrum."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from yplus_study.core.arrays import FloatArray
from yplus_study.core.progress import track
from yplus_study.io.files import replacing
from yplus_study.io.outputs.map_products import map_images
from yplus_study.io.sky.field import Field
from yplus_study.mapping.measure_bins import BinnedField
from yplus_study.reporting.sky_axes import sky_axes
from yplus_study.reporting.style import (
    BLUE,
    GREY,
    PALE,
    VELOCITY_LABEL,
    VERMILION,
    figure,
    literal,
    styled,
    with_unit,
)
from yplus_study.results.measurement import Measurement

_PER_COLUMN, _COLUMNS = 12, 3
#: Beyond this, the pages would only cost time. ``bin_spectra.fits`` has every bin.
_MAX_PAGES = 15


def save_map_figures(
    folder: Path, binned: BinnedField, table: Table, field: Field, whole: Measurement, kind: str
) -> None:
    title = literal(field.observation.label)
    _save_map(folder / "y_plus_map", map_images(binned, table, field), field, whole, title)
    if kind != "adaptive":
        _save_profile(folder / "profile", table, binned.bins.quantity, whole, title)
    _save_spectra(folder / "bin_spectra", binned, table, whole, title)


def _save_map(
    stem: Path, images: dict[str, FloatArray], field: Field, whole: Measurement, title: str
) -> None:
    from scipy.ndimage import gaussian_filter

    x, y = field.spectra.x, field.spectra.y
    window = np.s_[y.min() : y.max() + 1, x.min() : x.max() + 1]
    hydrogen = np.zeros(images["BIN"].shape)
    hydrogen[y, x] = np.nan_to_num(whole.catalog.peak)
    hydrogen = gaussian_filter(hydrogen[window], 0.8)
    levels = hydrogen.max() * np.array([1 / 16, 1 / 4, 3 / 4])
    levels = (
        levels[levels > 1.5 * np.median(hydrogen)]
        if hydrogen.max() > 3 * np.median(hydrogen)
        else levels[-1:]
    )
    limit = np.isfinite(images["UPPER_LIMIT"][window])
    aspect = limit.shape[0] / limit.shape[1]
    rows, height = (2, 11 * aspect + 1.7) if aspect < 0.75 else (1, min(2.4 * aspect + 1.4, 7))
    with figure(stem, (7.1, height)) as canvas:
        canvas.suptitle(title)
        for i, (name, label, colours) in enumerate(
            [("Y_PLUS", "$y^+$", "viridis"), ("Y_PLUS_ERR", "1σ error of $y^+$", "cividis")], 1
        ):
            panel = sky_axes(
                canvas, field.observation.wcs, (x.min(), y.min()), (rows, 2 // rows, i)
            )
            panel.set_facecolor(PALE)
            style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "cmap": colours}
            canvas.colorbar(panel.imshow(images[name][window], **style), label=label, shrink=0.9)
            if min(limit.shape) > 1:
                panel.contour(hydrogen, levels, colors=VERMILION, linewidths=0.6)
            if name == "Y_PLUS" and limit.any():
                # Doubled, so that the hatching follows the edges of the pixels.
                fine = np.pad(np.kron(limit, np.ones((2, 2))), 1)
                axes = (np.arange(n) / 2 - 0.75 for n in fine.shape[::-1])
                panel.contourf(
                    *axes, fine, [0.5, 1.5], colors="none", hatches=["////"]
                ).set_edgecolor("white")
            panel.set(xlim=(-0.5, limit.shape[1] - 0.5), ylim=(-0.5, limit.shape[0] - 0.5))
        heights = ", ".join(f"{level:.2g}" for level in levels)
        keys = [
            Line2D(
                [], [], color=VERMILION, label=with_unit(f"hydrogen peak at {heights}", whole.unit)
            ),
            Patch(
                facecolor=GREY,
                edgecolor="white",
                hatch="////",
                label="not detected: an upper limit",
            ),
            Patch(color=PALE, label="no value"),
        ]
        canvas.legend(handles=keys, loc="outside lower center", ncols=3)


def _save_profile(stem: Path, table: Table, quantity: str, whole: Measurement, title: str) -> None:
    x = np.asarray(table["value"] if quantity else table["bin"], dtype=float)
    found = np.asarray(table["helium_detected"])
    with figure(stem, (7.1, 4.0)) as canvas:
        panel = canvas.subplots()
        reach = np.abs([table["low"] - x, table["high"] - x])[:, found] if quantity else None
        values, errors = table["y_plus"][found], table["y_plus_err"][found]
        panel.errorbar(x[found], values, errors, reach, "o", ms=4, color=BLUE, lw=0.9, label="1σ")
        if np.isfinite(table["y_plus_upper_limit"]).any():
            panel.plot(x, table["y_plus_upper_limit"], "v", color=VERMILION, label="3σ upper limit")
        if whole.y_plus is not None:
            panel.axhline(whole.y_plus, color=GREY, ls="--", label="whole field")
        panel.set(
            xlabel=literal(quantity) or "Region (bin number)",
            ylabel="$y^+$",
            title=title,
            ylim=(0, None),
        )
        if not quantity and len(table) <= 40:
            panel.set_xticks(x, [literal(name[:24]) for name in table["name"]], rotation=90)
            panel.set_xlabel("Region")
        canvas.legend(loc="outside lower center", ncols=3)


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
        3 * np.nanmedian(np.append(np.maximum(shown["y_plus"], 0) + 2 * shown["y_plus_err"], 0.05))
    )
    rows = -(-len(shown) // _COLUMNS)

    def smooth(values: Any) -> Any:
        return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)

    for column, panel in enumerate(canvas.subplots(1, _COLUMNS, sharey=True)):
        lines: dict[str, list[FloatArray]] = {"black": [], VERMILION: []}
        for k, entry in enumerate(shown[column * rows : (column + 1) * rows]):
            result, level = binned.results[entry["bin"]], step * (rows - 1 - k)
            text = f"{entry['y_plus']:.3f} ± {entry['y_plus_err']:.3f}"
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
                for colour, curve in (("black", smooth(data)), (VERMILION, smooth(model))):
                    clipped = np.where(curve < 0.85 * step, curve, np.nan)
                    lines[colour].append(np.column_stack([smooth(velocity), level + clipped]))
        for colour, curves in lines.items():
            panel.add_collection(LineCollection(curves, colors=colour, linewidths=0.6))
        panel.set(xlim=velocity[[0, -1]], ylim=(-0.3 * step, rows * step))
    canvas.supxlabel(VELOCITY_LABEL, fontsize=10)
    canvas.supylabel("Intensity / hydrogen peak, offset", fontsize=10)
