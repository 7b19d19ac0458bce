"""DS9 region files. The ``regions`` library parses them, and their shapes are placed here."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs.utils import celestial_frame_to_wcs, proj_plane_pixel_area

from yplus_study.core.arrays import BoolArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import SHAPES_SKIPPED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.io.limits import check_n_shapes
from yplus_study.io.sky.plane import near, spaxel_holding, tangent_plane

_SHAPE = r"(?:circle|ellipse|box|polygon|annulus|point|line|text|panda|epanda|bpanda)"
_DS9 = re.compile(rf"(?im)^#\s*Region file format|(?:^|;)[ \t+-]*{_SHAPE}\s*(?:\(|\s[+-]?\d)")
_ANY_SHAPE = re.compile(rf"(?im)(?:^|;)[ \t+-]*{_SHAPE}\b")
_FRAME = re.compile(
    r"(?im)(?:^|;)[ \t]*(physical|image|fk[45]|icrs|galactic|ecliptic|[jb]\d{4})[ \t]*(?:;|$)"
)
#: Comments and settings, and then the shapes that select nothing.
_IGNORED = re.compile(r"(?i)global\b|#(?!\s*(text|vector|ruler|compass|projection|segment)\s*\()")
_WITHOUT_AREA = re.compile(
    r"(?i)[#+\-\s]*((\w+\s+)?point|line|text|vector|ruler|compass|projection|segment)\b"
)
#: The size of a pixel of the plane on which a shape is drawn.
_PLANE_DEG = 1 / 3600
_STATEMENT = re.compile(r"(?:\{[^}]*\}|(?<==)\"[^\"]*\"|(?<==)'[^']*'|[^;])+")
_LINE = re.compile(r"([+-]?\s*)([a-zA-Z]+)\s*\(?([^)#|]*)\)?(.*)")
_VALUE = re.compile(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)([ip\"'dr]?)")
_DEGREES = {'"': 1 / 3600, "'": 1 / 60, "d": 1.0, "r": 180 / math.pi, "": 1.0}
_PIXEL_FRAMES = {"image": "i", "physical": "p"}


def is_ds9(text: str) -> bool:
    return bool(_DS9.search(text))


def read_ds9(
    text: str, path: Path, observation: Spectra, notices: list[Notice]
) -> list[tuple[str, IntArray]]:
    """Return the name and the rows of each region. An exclusion applies to all, as in DS9."""
    return place_shapes(_parse(text, path, observation, notices), observation, path)


def place_shapes(
    shapes: Sequence[tuple[str, Any]], observation: Spectra, path: Path
) -> list[tuple[str, IntArray]]:
    """Do as `read_ds9` does, for shapes of the ``regions`` library, each with its frame's name."""
    allowed = np.ones(len(observation), dtype=bool)
    included = []
    for number, (frame, shape) in enumerate(shapes, 1):
        try:
            inside = _contains(shape, frame, observation, path)
        except YPlusError:
            raise
        except (ArithmeticError, ValueError, TypeError):
            raise YPlusError(
                f"{path}: shape {number} has a size that is not finite, or corners that are more "
                "than 90° apart. Mend or remove it."
            ) from None
        if shape.meta.get("include", True):
            name = shape.meta.get("text") or shape.meta.get("label") or f"region {number}"
            included.append((str(name), np.flatnonzero(inside)))
        else:
            allowed &= ~inside
    everything = [("all", np.arange(len(allowed)))]
    return [(name, rows[allowed[rows]]) for name, rows in included or everything]


def _parse(
    text: str, path: Path, observation: Spectra, notices: list[Notice]
) -> list[tuple[str, Any]]:
    """The frame and the shape of each region that has an area. A damaged line is refused."""
    from regions import Regions  # Slow to import, and most runs have no region file.

    # Until a frame is named, DS9 takes coordinates to be physical. The library lacks that frame.
    parts = ["physical", *_FRAME.split("\n".join(line.strip() for line in text.split("\n")))]
    check_n_shapes(path, sum(1 for _ in _ANY_SHAPE.finditer(text)))
    shapes, skipped = [], 0
    for frame, lines in zip(map(str.lower, parts[::2]), parts[1::2], strict=True):
        for line in statements(lines):
            if _IGNORED.match(line):
                continue
            if _WITHOUT_AREA.match(line):
                skipped += 1
                continue
            problem = f"{path} has a line that cannot be used. Mend or remove it: {line[:200]}"
            frame_of_line, in_system = in_one_system(line, frame, observation, problem)
            with warnings.catch_warnings(record=True) as remarks:
                warnings.simplefilter("always")
                try:
                    found = Regions.parse(
                        f"{frame_of_line.replace('physical', 'image')}\n{in_system}\n", format="ds9"
                    )
                except Exception as error:  # The parser raises all kinds on a damaged line.
                    raise YPlusError(f"{problem} ({error})") from None
            require(len(found) and not any("skipping" in str(x.message) for x in remarks), problem)
            shapes += [(frame_of_line, shape) for shape in found]
    require(shapes, f"{path} holds no region with an area.")
    if skipped:
        notices.append(SHAPES_SKIPPED(count=skipped, name=path.name))
    return shapes


def _contains(shape: Any, frame: str, observation: Spectra, path: Path) -> BoolArray:
    """The spectra in a shape or, if it lies between spaxel centres, the spaxel that holds it."""
    from regions import PixCoord, PixelRegion, RegionMeta

    if hasattr(shape, "region1"):
        parts = (
            _contains(part, frame, observation, path) for part in (shape.region1, shape.region2)
        )
        return np.asarray(shape.operator(*parts))
    shape = shape.copy(meta=RegionMeta())
    if isinstance(shape, PixelRegion):
        require(
            observation.header.grid_shape,
            f"{path} is in pixels, and {observation.label} is not a cube.",
        )
        x, y = observation.x.astype(float), observation.y.astype(float)
        if frame == "physical":
            # image = LTM × physical + LTV, where both count from 1.
            scale_x, scale_y, shift_x, shift_y = observation.header.physical_pixels
            x, y = (x + 1 - shift_x) / scale_x - 1, (y + 1 - shift_y) / scale_y - 1
        return np.asarray(shape.contains(PixCoord(x, y)))
    key = "center" if hasattr(shape, "center") else "vertices"
    points = getattr(shape, key)
    centre = points if points.isscalar else points[0]
    # The shape is drawn on its own tangent plane, where the cube's projection cannot distort it.
    # That geometry is the same in every frame, and astropy has such planes only for some.
    relabelled = SkyCoord(points.spherical.lon, points.spherical.lat)
    plane = celestial_frame_to_wcs(relabelled.frame, projection="TAN")
    plane.wcs.crval = centre.spherical.lon.deg, centre.spherical.lat.deg
    plane.wcs.cdelt, plane.wcs.crpix = (-_PLANE_DEG, _PLANE_DEG), (1, 1)
    flat = shape.copy(**{key: relabelled}).to_pixel(plane)
    rows = near(
        centre, _PLANE_DEG * (1.5 * np.abs(flat.bounding_box.extent).max() + 2), observation
    )
    inside = np.zeros(len(observation), dtype=bool)
    if len(rows):
        x, y = tangent_plane(centre, observation.positions[rows])
        inside[rows] = flat.contains(PixCoord(x / _PLANE_DEG, y / _PLANE_DEG))
    if inside.any() or "Annulus" in type(shape).__name__:
        return inside
    return spaxel_holding(centre, observation)


def statements(text: str) -> list[str]:
    """Split text at newlines and at semicolons, but not inside a label or a line of comment."""
    found: list[str] = []
    for line in text.split("\n"):
        found += [line] if line.lstrip().startswith("#") else _STATEMENT.findall(line)
    return [shape.strip() for shape in found if shape.strip()]


def in_one_system(line: str, frame: str, observation: Spectra, problem: str) -> tuple[str, str]:
    """Return the frame of a shape's position, and its line with the sizes in that frame's unit."""
    if not (shape := _LINE.fullmatch(line)):
        return frame, line
    sign, name, arguments, rest = shape.groups()
    words = arguments.replace(",", " ").split()
    n_places = len(words) if name.lower() == "polygon" else 2
    has_angle = name.lower() in ("ellipse", "box") and len(words) % 2
    sizes = range(n_places, len(words) - has_angle)
    units = [match[2] if (match := _VALUE.fullmatch(word)) else "d" for word in words]
    usual = _PIXEL_FRAMES.get(frame, "d")
    kinds = [unit if unit in ("i", "p") else "d" if unit else usual for unit in units]
    if all(kind == usual for kind in kinds[: sizes.stop]):
        return frame, line
    kind = kinds[0]
    require(set(kinds[:n_places]) == {kind} and (kind != "d" or usual == "d"), problem)
    require(observation.header.wcs, f"{problem} It needs a cube with sky coordinates.")
    assert observation.header.wcs is not None
    pixel_deg = math.sqrt(proj_plane_pixel_area(observation.header.wcs))
    degrees = _DEGREES | {"i": pixel_deg, "p": pixel_deg * observation.header.physical_pixels[0]}
    for n in sizes:
        match = _VALUE.fullmatch(words[n])
        require(match and match[1].count(".") < 2 and match[1] != ".", problem)
        assert match
        words[n] = f"{float(match[1]) * degrees[match[2] or usual] / degrees[kind]:.12f}"
    if kind != "d":
        # An angle on the sky is not that in the image, unless the two have the same axes.
        require(usual != "d" or not has_angle or not words[-1].strip("0."), problem)
        words[:n_places] = (word.rstrip("ip") for word in words[:n_places])
        frame = "image" if kind == "i" else "physical"
    return frame, f"{sign}{name}({','.join(words)}){rest}"
