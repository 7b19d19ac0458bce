"""CASA's region text format (CRTF), with the meanings that CASA gives it.

The ``regions`` library reads this format too, but differently. Here a box is two corners, edges
are inside, pixels and angles may mix, the default frame is the image's, and includes and excludes
apply in the order of the file.
"""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs.utils import proj_plane_pixel_scales

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import SHAPES_SKIPPED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.io.limits import check_n_shapes
from yplus_study.io.sky.plane import near, sky_frame, spaxel_holding, tangent_plane

_CRTF = re.compile(r"(?im)^[ \t]*#CRTF|^[^#\n]*\[[ \t]*\[")
_LINE = re.compile(r"(?i)([+-]?)\s*(ann\s+)?([a-z]+)\s*(\[.*)")
_NO_AREA = ("line", "vector", "text", "symbol")
_FRAMES = {"J2000": "fk5", "FK5": "fk5", "B1950": "fk4", "FK4": "fk4", "ICRS": "icrs"} | {
    "GALACTIC": "galactic",
    "ECLIPTIC": "barycentricmeanecliptic",
    "SUPERGAL": "supergalactic",
}
_DEGREES = {"deg": 1.0, "rad": 180 / math.pi, "arcmin": 1 / 60, "'": 1 / 60} | {
    "arcsec": 1 / 3600,
    '"': 1 / 3600,
    "mas": 1 / 3.6e6,
}
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)([:hd.])(\d+)[:m.](\d+\.?\d*|\.\d+)?s?")
#: A spaxel centre this close to an edge, as a share of the shape's size, is on it.
_ON_EDGE = 1e-6


def is_crtf(text: str) -> bool:
    return bool(_CRTF.search(text))


def read_crtf(
    text: str, path: Path, observation: Spectra, notices: list[Notice]
) -> list[tuple[str, IntArray]]:
    """Return the name and the rows of each region, minus the exclusions that come after it."""
    regions: list[tuple[str, IntArray]] = []
    defaults: dict[str, str] = {}
    n_shapes = skipped = 0
    check_n_shapes(path, sum("[" in line for line in text.split("\n") if not line.startswith("#")))
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.lower().startswith("global"):
            defaults |= _options(line)
        if not line.strip(',;"') or line.lower().startswith(("#", "global")):
            continue
        try:
            match = _LINE.fullmatch(line)
            if match is None:
                raise YPlusError("it is no shape.")
            sign, annotation, kind, rest = match.groups()
            if annotation or kind.lower() in _NO_AREA:
                skipped += 1
                continue
            values, options = _split(rest)
            options = defaults | options
            inside = _Canvas.of(observation, options).contains(kind.lower(), values)
        except (ValueError, TypeError, IndexError) as error:
            reason = error if isinstance(error, YPlusError) else "its values do not suit its shape."
            raise YPlusError(f"{path}, line {number} cannot be read as CRTF: {reason}") from None
        n_shapes += 1
        if "range" in options:
            notices.append(SHAPES_SKIPPED("ranges", name=path.name))
        if sign != "-":
            regions.append((options.get("label") or f"region {n_shapes}", np.flatnonzero(inside)))
        else:
            regions = regions or [("all", np.arange(len(inside)))]
            regions = [(name, rows[~inside[rows]]) for name, rows in regions]
    require(regions, f"{path} holds no region with an area.")
    if skipped:
        notices.append(SHAPES_SKIPPED(count=skipped, name=path.name))
    return regions


def _split(text: str) -> tuple[list[Any], dict[str, str]]:
    """Split what follows a shape's name into its nested list of values and its options."""
    end = int(np.argmin(np.cumsum([(mark == "[") - (mark == "]") for mark in text]))) + 1
    quoted = re.sub(r"[^\[\],]+", lambda word: json.dumps(word[0]), re.sub(r"\s", "", text[:end]))
    return json.loads(quoted), _options(text[end:])


def _options(text: str) -> dict[str, str]:
    pairs = re.findall(r"""(\w+)\s*=\s*("[^"]*"|'[^']*'|\[[^\]]*\]|[^,\s]*)""", text)
    return {key.lower(): value.strip("\"'") for key, value in pairs}


def _quantity(text: str) -> tuple[float, bool]:
    """Return a value in degrees or in pixels, and whether it is in pixels."""
    if match := _SEXAGESIMAL.fullmatch(text):
        value = int(match[2]) + int(match[4]) / 60 + float(match[5] or 0) / 3600
        # To CASA, colons mean hours even in a declination.
        return value * (-1 if match[1] == "-" else 1) * (15 if match[3] in ":h" else 1), False
    match = re.fullmatch(r"([+-]?[\d.]+(?:e[+-]?\d+)?)(.*)", text.lower())
    if match is None or match[2] not in ("pix", *_DEGREES):
        raise YPlusError(f"{text!r} needs a unit such as deg, arcsec or pix.")
    return float(match[1]) * _DEGREES.get(match[2], 1.0), match[2] == "pix"


@dataclass(frozen=True)
class _Canvas:
    """An observation, and the frame in which one line of the file gives its coordinates."""

    observation: Spectra
    frame: str | None

    @classmethod
    def of(cls, observation: Spectra, options: dict[str, str]) -> "_Canvas":
        name = options.get("coord", "IMAGE").upper()
        require(name in ("IMAGE", *_FRAMES), f"coord={name} is none of {', '.join(_FRAMES)}.")
        return cls(observation, _FRAMES.get(name))

    def contains(self, kind: str, values: list[Any]) -> BoolArray:
        """Mark the spectra in a shape, or else the spaxel that holds it."""
        if kind == "box":
            (x1, y1), (x2, y2) = values
            kind, values = "poly", [[x1, y1], [x2, y1], [x2, y2], [x1, y2]]
        if kind == "poly":
            return self._in_polygon(values)
        counts = {"circle": 2, "annulus": 2, "centerbox": 2, "rotbox": 3, "ellipse": 3}
        require(kind in counts, f"{kind!r} is no shape.")
        require(len(values) == counts[kind], f"a {kind} takes {counts[kind]} values.")
        first, second = map(_quantity, [values[1]] * 2 if kind == "circle" else values[1])
        inside = np.zeros(len(self.observation), dtype=bool)
        in_pixels = first[1] and second[1] and self._in_pixels(values[:1])
        if in_pixels:
            rows, a, b = np.arange(len(inside)), first[0], second[0]
            x, y = self._spaxels() - self._numbers(values[:1])
        else:
            centre = self._on_sky(values[:1])[0]
            a, b = (size * (self._pixel_deg() if pix else 1.0) for size, pix in (first, second))
            rows = near(centre, 1.1 * math.hypot(a, b), self.observation)
            x, y = tangent_plane(centre, self.observation.positions[rows])
        require(min(a, b) >= 0 and max(a, b) > 0, "its size is not positive.")
        # Both angles run anticlockwise: a box's from the x axis, and an ellipse's from north.
        angle = (_quantity(values[2])[0] if values[2:] else 0.0) + 90 * (kind == "ellipse")
        turned = (x + 1j * y) * np.exp(-1j * math.radians(angle)) / (1 + _ON_EDGE)
        if kind == "annulus":
            inside[rows] = (abs(turned) > min(a, b)) & (abs(turned) <= max(a, b))
            return inside
        if kind.endswith("box"):
            inside[rows] = (abs(turned.real) <= a / 2) & (abs(turned.imag) <= b / 2)
        else:
            inside[rows] = np.hypot(turned.real * b, turned.imag * a) <= a * b
        return inside if inside.any() or in_pixels else spaxel_holding(centre, self.observation)

    def _in_polygon(self, points: list[Any]) -> BoolArray:
        """CASA joins the corners by straight lines in the image."""
        require(len(points) >= 3, "a polygon needs three corners.")
        if self._in_pixels(points):
            return _inside_polygon(self._spaxels(), self._numbers(points))
        corners, wcs = self._on_sky(points), self.observation.header.wcs
        flat = np.array(wcs.world_to_pixel(corners)) if wcs else np.full((2, 1), np.nan)
        # A shape on the far side of the sky would wrap around the image.
        if np.isfinite(flat).all() and np.all(
            corners.separation(self.observation.positions[0]).deg < 90
        ):
            inside = _inside_polygon(self._spaxels(), flat)
        else:
            spaxels = tangent_plane(corners[0], self.observation.positions)
            inside = _inside_polygon(
                np.array(spaxels), np.array(tangent_plane(corners[0], corners))
            )
        return inside if inside.any() else spaxel_holding(corners[0], self.observation)

    def _in_pixels(self, points: list[Any]) -> bool:
        kinds = {_quantity(text)[1] for point in points for text in point}
        require(len(kinds) == 1, "give its positions either all in pixels or all on the sky.")
        return kinds.pop()

    def _numbers(self, points: list[Any]) -> FloatArray:
        return np.array([[_quantity(x)[0], _quantity(y)[0]] for x, y in points]).T

    def _spaxels(self) -> FloatArray:
        observation = self.observation
        require(
            observation.header.grid_shape,
            f"it is in pixels, and {observation.label} is not a cube.",
        )
        return np.array([observation.x, observation.y], dtype=float)

    def _on_sky(self, points: list[Any]) -> SkyCoord:
        lon, lat = self._numbers(points)
        frame = self.frame or sky_frame(self.observation)
        if self._in_pixels(points):
            return self._wcs().pixel_to_world(lon, lat).transform_to(frame, merge_attributes=False)
        require(
            np.all(np.abs(lat) <= 90),
            "its latitude is beyond 90°. Colons mean hours, so write degrees as -28.56.10.2.",
        )
        return SkyCoord(lon, lat, unit="deg", frame=frame)

    def _pixel_deg(self) -> float:
        return float(np.sqrt(np.prod(proj_plane_pixel_scales(self._wcs()))))

    def _wcs(self) -> Any:
        label = self.observation.label
        require(
            self.observation.header.wcs, f"it mixes pixels and angles, and {label} has no sky grid."
        )
        return self.observation.header.wcs


def _inside_polygon(positions: FloatArray, corners: FloatArray) -> BoolArray:
    """Mark the points in a polygon or on its edge. Both arrays are indexed as (2, point)."""
    x, y = positions
    points, ends = x + 1j * y, corners[0] + 1j * corners[1]
    tolerance = _ON_EDGE * np.ptp(corners, axis=1).max()
    inside, on_edge = np.zeros((2, len(points)), dtype=bool)
    for start, end in zip(ends, np.roll(ends, 1), strict=True):
        edge, offset = end - start, points - start
        along = np.clip((offset * edge.conjugate()).real / max(abs(edge) ** 2, 1e-300), 0, 1)
        on_edge |= abs(offset - along * edge) <= tolerance
        if edge.imag:
            # A ray from a point inside crosses an odd number of edges.
            spans = (start.imag > y) != (end.imag > y)
            inside ^= spans & (offset.real < offset.imag * edge.real / edge.imag)
    return np.asarray(inside | on_edge)
