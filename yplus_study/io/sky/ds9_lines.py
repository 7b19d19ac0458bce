"""Single lines of a DS9 file, in the one unit that the ``regions`` library can read.

DS9 lets any position or size be in image pixels (``i``), physical pixels (``p``) or on the sky,
whatever the frame of the line is.
"""

import math
import re

from astropy.wcs.utils import proj_plane_pixel_area

from yplus_study.core.errors import require
from yplus_study.io.observation import Observation

_STATEMENT = re.compile(r"(?:\{[^}]*\}|(?<==)\"[^\"]*\"|(?<==)'[^']*'|[^;])+")
_SHAPE = re.compile(r"([+-]?\s*)([a-zA-Z]+)\s*\(?([^)#|]*)\)?(.*)")
_VALUE = re.compile(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)([ip\"'dr]?)")
_DEGREES = {'"': 1 / 3600, "'": 1 / 60, "d": 1.0, "r": 180 / math.pi, "": 1.0}
_PIXEL_FRAMES = {"image": "i", "physical": "p"}


def statements(text: str) -> list[str]:
    """Split text at newlines and at semicolons, but not inside a label or a line of comment."""
    found: list[str] = []
    for line in text.split("\n"):
        found += [line] if line.lstrip().startswith("#") else _STATEMENT.findall(line)
    return [own.strip() for own in found if own.strip()]


def in_one_system(line: str, frame: str, observation: Observation, problem: str) -> tuple[str, str]:
    """Return the frame of a shape's position, and its line with the sizes in that frame's unit."""
    if not (shape := _SHAPE.fullmatch(line)):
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
    require(observation.wcs, f"{problem} It needs a cube with sky coordinates.")
    assert observation.wcs is not None
    pixel_deg = math.sqrt(proj_plane_pixel_area(observation.wcs))
    degrees = _DEGREES | {"i": pixel_deg, "p": pixel_deg * observation.physical_pixels[0]}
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
