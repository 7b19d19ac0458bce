"""The bins on the sky, showing which spaxels were averaged and which bins have only a limit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_scales
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, Patch
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from yplus_study.core.methods import quantity_in
from yplus_study.reporting.figures.style import GREY, colour, ink, literal, named, thin, with_unit
from yplus_study.reporting.relations import colour_range
from yplus_study.reporting.words import integral_unit

if TYPE_CHECKING:
    from yplus_study.store.part_tables import MapProducts

_LABELS = {
    "GLON": "Galactic longitude (deg)",
    "GLAT": "Galactic latitude (deg)",
    "RA": "Right ascension",
    "DEC": "Declination",
}
_LIMIT = "#BBBBBB"
#: Sky is empty if its bin has a lower SNR, or if it adds less than this of a usual spaxel.
_LEAST_SNR, _FAINTEST = 5.0, 0.003
#: No figure has room for more labels than this.
_MAX_WRITTEN = 300


def sky_axes(
    canvas: Figure,
    wcs: WCS | None,
    corner: tuple[int, int],
    place: tuple[Any, ...] = (1, 1, 1),
) -> Any:
    """Axes for an image whose first pixel is ``corner`` of the cube. In pixels, without a WCS."""
    if wcs is None:
        return canvas.add_subplot(
            *place, xlabel=f"x − {corner[0]} (pixels)", ylabel=f"y − {corner[1]} (pixels)"
        )
    shifted = wcs.deepcopy()
    shifted.wcs.crpix -= corner
    panel: Any = canvas.add_subplot(*place, projection=shifted)
    for coordinate, ctype in zip(panel.coords, wcs.wcs.ctype, strict=True):
        name = ctype.split("-")[0]
        label = _LABELS.get(name, f"{name} (deg)")
        # Degrees would need five decimals in the field of an interferometer.
        if "deg" in label and proj_plane_pixel_scales(wcs).min() > 2 / 3600:
            coordinate.set_format_unit("deg", decimal=True, show_decimal_unit=False)
        else:
            label = label.removesuffix(" (deg)")
        coordinate.set_axislabel(label)
        coordinate.set_ticklabel(exclude_overlapping=True)
    return panel


def draw_map(
    panel: Axes,
    is_error: bool,
    products: "MapProducts",
    catalog: Table,
    summary: Mapping[str, Any],
    *,
    names: Sequence[str] = (),
) -> list[Any]:
    """Draw the bins' values or their errors, and return the keys for a legend.

    Only the spaxels that add to their bin's line are coloured. A bin without a detection is grey.
    Any ``names`` of the bins are written in them.
    """
    x, y, images = catalog["x"], catalog["y"], products.images
    window = np.s_[y.min() : y.max() + 1, x.min() : x.max() + 1]
    number, quantity = images["BIN"][window], quantity_in(summary)
    used = images["USED"][window] > 0 if "USED" in images else number >= 0
    if quantity.is_ratio:
        used &= _has_signal(number, catalog, products.table)
        number = np.where(np.isin(number, number[used]), number, -1)
    name = quantity.images[is_error]
    limits = np.where(is_error, np.nan, images[quantity.images[2]][window])
    is_limit = np.isfinite(limits)
    style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
    panel.imshow(np.where(is_limit & used, 1, np.nan), cmap=ListedColormap([_LIMIT]), **style)
    values = np.where(used & ~is_limit, images[name][window], np.nan)
    if np.isfinite(values).any():
        low, high = colour_range(values, images[quantity.images[1]][window] * (not is_error))
        low = 0.0 if is_error else low
        style |= {"vmin": low, "vmax": high, "cmap": "cividis" if is_error else None}
        image = panel.imshow(values, **style)
        label = quantity_label(summary, is_error=is_error)
        panel.figure.colorbar(image, ax=panel, label=label, shrink=0.9, extend="both")
    panel.add_collection(LineCollection(bin_edges(number), colors=GREY, linewidths=thin(0.3)))
    keys: list[Any] = [Patch(facecolor="none", edgecolor=GREY, label="no line, or not used")]
    if is_limit.any():
        keys.append(Patch(color=_LIMIT, label="not detected: a 3σ limit"))
    useful = np.where(limits < quantity.useful_limit, limits, np.nan)
    label_bins(
        panel,
        number,
        _bin_labels(number, useful, names, ".2f" if quantity.is_ratio else quantity.number_format),
    )
    if quantity.is_ratio:
        keys += _hydrogen_contours(panel, catalog, summary["unit"], number.shape)
    keys += _beam(panel, products)
    panel.set(xlim=(-0.5, number.shape[1] - 0.5), ylim=(-0.5, number.shape[0] - 0.5))
    return keys


def _has_signal(number: NDArray[Any], catalog: Table, bins: Table) -> NDArray[Any]:
    """Mark the pixels that are not empty sky. They add to a bin in which hydrogen is seen."""
    x, y, signal = catalog["x"], catalog["y"], np.zeros(number.shape)
    signal[y - y.min(), x - x.min()] = np.nan_to_num(catalog["weight"] * catalog["peak"])
    total, squares = (
        np.bincount(number.ravel() + 1, signal.ravel() ** n)[number + 1] for n in (1, 2)
    )
    is_seen = np.append(np.asarray(bins["snr"]) > _LEAST_SNR, False)[number]
    return np.asarray(is_seen & (signal * total > _FAINTEST * squares))


def quantity_label(summary: Mapping[str, Any], *, is_error: bool = False) -> str:
    """Return what an axis calls the quantity that is mapped, or its error."""
    quantity = quantity_in(summary)
    label = named(f"1σ error of {quantity.name}" if is_error else quantity.title)
    if quantity.is_ratio:
        return label
    return with_unit(label, integral_unit(summary)).removesuffix("km/s)") + "km s$^{-1}$)"


def bin_edges(number: NDArray[Any]) -> Any:
    """Return the sides of pixels at which the bin changes, as (side, end, 2)."""
    padded = np.pad(number, 1, constant_values=-1)
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])[:, ::-1] - 0.5
    level = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])[:, ::-1] - 0.5
    sides = (upright, (0, 1)), (level, (1, 0))
    return np.concatenate([np.stack([start, start + step], axis=1) for start, step in sides])


def label_bins(panel: Axes, number: NDArray[Any], texts: Mapping[int, str]) -> None:
    """Write a text in the middle of some bins, if it fits and overprints no earlier one."""
    labels: list[_Label] = []
    for n, text in texts.items():
        if text and len(pixels := np.argwhere(number == n)):
            row, column = pixels[np.argmin(np.sum((pixels - pixels.mean(axis=0)) ** 2, axis=1))]
            labels.append(_Label(column, row, literal(text), len(pixels) ** 0.5, labels.copy()))
            panel.add_artist(labels[-1])


class _Label(Text):
    """A label in a bin that is ``side`` pixels across. Only its drawing shows whether it fits."""

    def __init__(self, x: float, y: float, text: str, side: float, earlier: list["_Label"]) -> None:
        halo = withStroke(linewidth=1.5, foreground="white")
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": "x-small"}
        super().__init__(x, y, text, color="black", path_effects=[halo], in_layout=False, **style)
        self.side, self.earlier, self.taken = side, earlier, Bbox.null()

    def draw(self, renderer: Any) -> None:
        box, self.taken = self.get_window_extent(renderer).padded(1), Bbox.null()
        others = [label.taken for label in self.earlier if np.isfinite(label.taken.width)]
        side = np.ptp(self.get_transform().transform([(0, 0), (self.side, 0)])[:, 0])
        frame = self.axes.bbox if self.axes else box
        fits = side > max(box.height / 2, box.width / 3) and np.allclose(
            Bbox.union([frame, box]).bounds, frame.bounds
        )
        if fits and not box.count_overlaps(others):
            self.taken = box
            super().draw(renderer)


def _bin_labels(
    number: NDArray[Any], limits: Any, names: Sequence[str], style: str
) -> dict[int, str]:
    """The name and any useful limit of each bin, the largest first."""
    bins, first, sizes = np.unique(number, return_index=True, return_counts=True)
    texts = {}
    for i in np.argsort(-sizes, kind="stable")[:_MAX_WRITTEN]:
        if (n := int(bins[i])) >= 0:
            limit = (
                f"<{limits.flat[first[i]]:{style}}" if np.isfinite(limits.flat[first[i]]) else ""
            )
            texts[n] = "\n".join(filter(None, [names[n] if names else "", limit]))
    return texts


def _hydrogen_contours(panel: Axes, catalog: Table, unit: str, shape: tuple[int, ...]) -> list[Any]:
    from scipy.ndimage import gaussian_filter

    x, y = catalog["x"], catalog["y"]
    hydrogen = np.zeros(shape)
    hydrogen[y - y.min(), x - x.min()] = np.nan_to_num(catalog["peak"])
    hydrogen = gaussian_filter(hydrogen, 0.8)
    levels = hydrogen.max() * np.array([1 / 16, 1 / 4, 3 / 4])
    levels = levels[levels > 1.5 * np.median(hydrogen)]
    if min(shape) < 2 or not len(levels):
        return []
    panel.contour(hydrogen, levels, colors=[colour(1)], linewidths=thin())
    heights = ", ".join(f"{level:.2g}" for level in levels)
    return [
        Line2D(
            [],
            [],
            color=colour(1),
            label=with_unit(named("{Main} peak at {heights}", heights=heights), unit),
        )
    ]


def _beam(panel: Axes, products: "MapProducts") -> list[Any]:
    if products.wcs is None or not (beam := products.beam):
        return []
    width, height = (beam["BMAJ"] * beam["BMIN"]) ** 0.5 / proj_plane_pixel_scales(products.wcs)
    style: dict[str, Any] = {"facecolor": "white", "edgecolor": ink(), "lw": thin(), "zorder": 4}
    panel.add_patch(Ellipse((0.7 * width, 0.7 * height), width, height, **style))
    return [Line2D([], [], ls="", marker="o", mfc="white", mec=ink(), label="beam")]
