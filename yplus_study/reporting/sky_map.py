"""y+ on the sky, showing which spaxels gave it and which bins have only a limit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.wcs.utils import proj_plane_pixel_scales
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, Patch
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from yplus_study.io.sky.field import Field
from yplus_study.reporting.style import GREY, colour, ink, thin, with_unit
from yplus_study.results.measurement import Measurement

_LIMIT = "#BBBBBB"
#: With more bins than this, the values of their upper limits would not fit inside them.
_MAX_WRITTEN = 60


def draw_map(
    panel: Axes,
    name: str,
    images: Mapping[str, NDArray[Any]],
    field: Field,
    whole: Measurement,
    *,
    label_bins: bool = False,
) -> list[Any]:
    """Draw the image ``Y_PLUS`` or ``Y_PLUS_ERR``, and return the keys for a legend.

    Only the spaxels that were averaged are coloured. A bin without a detection is grey.
    """
    x, y = field.spectra.x, field.spectra.y
    window = np.s_[y.min() : y.max() + 1, x.min() : x.max() + 1]
    number, used = images["BIN"][window], images["USED"][window] > 0
    limits = np.where(name == "Y_PLUS", images["UPPER_LIMIT"][window], np.nan)
    is_limit = np.isfinite(limits)
    style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
    panel.imshow(np.where(is_limit & used, 1, np.nan), cmap=ListedColormap([_LIMIT]), **style)
    values = np.where(used & ~is_limit, images[name][window], np.nan)
    if np.isfinite(values).any():
        image = panel.imshow(values, cmap=None if name == "Y_PLUS" else "cividis", **style)
        label = "$y^+$" if name == "Y_PLUS" else "1σ error of $y^+$"
        panel.figure.colorbar(image, ax=panel, label=label, shrink=0.9)
    panel.add_collection(LineCollection(_edges(number), colors=GREY, linewidths=thin(0.3)))
    keys: list[Any] = [Patch(facecolor="none", edgecolor=GREY, label="spaxels not used")]
    if is_limit.any():
        keys.append(Patch(color=_LIMIT, label="not detected: a 3σ limit"))
    _write_in_bins(panel, number, limits, label_bins)
    keys += _hydrogen_contours(panel, field, whole, number.shape) + _beam(panel, field)
    panel.set(xlim=(-0.5, number.shape[1] - 0.5), ylim=(-0.5, number.shape[0] - 0.5))
    return keys


def _edges(number: NDArray[Any]) -> Any:
    """Return the sides of pixels at which the bin changes, as (side, end, 2)."""
    padded = np.pad(number, 1, constant_values=-1)
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])[:, ::-1] - 0.5
    level = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])[:, ::-1] - 0.5
    sides = (upright, (0, 1)), (level, (1, 0))
    return np.concatenate([np.stack([start, start + step], axis=1) for start, step in sides])


def _write_in_bins(panel: Axes, number: NDArray[Any], limits: Any, label_bins: bool) -> None:
    bins = np.unique(number[number >= 0])
    with_limits = len(bins) <= _MAX_WRITTEN
    for n in bins if label_bins or with_limits else ():
        pixels = np.argwhere(number == n)
        row, column = pixels[np.argmin(np.sum((pixels - pixels.mean(axis=0)) ** 2, axis=1))]
        texts = [str(n)] * label_bins
        texts += [f"<{limits[row, column]:.2f}"] * bool(with_limits and limits[row, column] > 0)
        if texts:
            style: dict[str, Any] = {"ha": "center", "va": "center", "size": "x-small"}
            halo = withStroke(linewidth=1.5, foreground="white")
            panel.text(column, row, "\n".join(texts), color="black", path_effects=[halo], **style)


def _hydrogen_contours(
    panel: Axes, field: Field, whole: Measurement, shape: tuple[int, ...]
) -> list[Any]:
    from scipy.ndimage import gaussian_filter

    x, y = field.spectra.x, field.spectra.y
    hydrogen = np.zeros(shape)
    hydrogen[y - y.min(), x - x.min()] = np.nan_to_num(whole.catalog.peak)
    hydrogen = gaussian_filter(hydrogen, 0.8)
    levels = hydrogen.max() * np.array([1 / 16, 1 / 4, 3 / 4])
    levels = levels[levels > 1.5 * np.median(hydrogen)]
    if min(shape) < 2 or not len(levels):
        return []
    panel.contour(hydrogen, levels, colors=[colour(1)], linewidths=thin())
    heights = ", ".join(f"{level:.2g}" for level in levels)
    return [Line2D([], [], color=colour(1), label=with_unit(f"H peak at {heights}", whole.unit))]


def _beam(panel: Axes, field: Field) -> list[Any]:
    observation = field.observation
    if observation.wcs is None or not observation.beam_arcsec:
        return []
    width, height = observation.beam_arcsec / 3600 / proj_plane_pixel_scales(observation.wcs)
    style: dict[str, Any] = {"facecolor": "white", "edgecolor": ink(), "lw": thin(), "zorder": 4}
    panel.add_patch(Ellipse((0.7 * width, 0.7 * height), width, height, **style))
    return [Line2D([], [], ls="", marker="o", mfc="white", mec=ink(), label="beam")]
