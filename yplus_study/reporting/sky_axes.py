"""Axes labelled in sky coordinates."""

from typing import Any

from astropy.wcs import WCS
from matplotlib.figure import Figure

_LABELS = {
    "GLON": "Galactic longitude (deg)",
    "GLAT": "Galactic latitude (deg)",
    "RA": "Right ascension (deg)",
    "DEC": "Declination (deg)",
}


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
        coordinate.set_axislabel(_LABELS.get(name, f"{name} (deg)"))
        coordinate.set_format_unit("deg", decimal=True, show_decimal_unit=False)
        coordinate.set_ticklabel(exclude_overlapping=True)
    return panel
