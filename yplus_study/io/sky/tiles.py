"""The tiles of a survey: where each lies, and which of them owns a spaxel that several hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.errors import require
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.core.transitions import Transition
from yplus_study.io.spectra.read import read_observation
from yplus_study.settings.groups import DataSettings

#: A footprint is measured on this many points along each side.
_SAMPLES = 9
#: Cubes of different transitions are one tile if their centres are within this share of a radius.
_SAME_FIELD = 0.3


@dataclass(frozen=True)
class Tile:
    """One cube, or a cube for each transition, and a circle on the sky that holds it.

    ``centre`` is a unit vector in Galactic coordinates, and ``radius`` is in radians.
    """

    paths: tuple[Path, ...]
    centre: FloatArray
    radius: float
    unit: str
    beam_arcsec: float | None
    lines: frozenset[Transition]

    @classmethod
    def of(cls, path: Path, data: DataSettings) -> "Tile":
        """Read a cube's header, or raise `YPlusError` if it cannot be a tile."""
        cube = read_observation(replace(data, path=str(path)))
        require(
            cube.header.wcs is not None and cube.header.grid_shape,
            f"{path} is not a cube with sky coordinates, which a tile must be.",
        )
        assert cube.header.wcs is not None
        assert cube.header.grid_shape is not None
        y, x = np.meshgrid(*(np.linspace(-0.5, n - 0.5, _SAMPLES) for n in cube.header.grid_shape))
        points = unit_vectors(cube.header.wcs.pixel_to_world(x.ravel(), y.ravel()).galactic)
        points = points[np.isfinite(points).all(axis=1)]
        require(len(points), f"{path} has no valid position on the sky.")
        centre = points.sum(axis=0) / np.linalg.norm(points.sum(axis=0))
        radius = float(np.arccos(np.clip(points @ centre, -1, 1)).max())
        lines = frozenset(cube.rows_by_transition())
        return cls((path,), centre, radius, cube.unit, cube.header.beam_arcsec, lines)

    @property
    def name(self) -> str:
        first, *others = self.paths
        return f"{first.name} and {len(others)} more" if others else first.name

    def read(self, data: DataSettings) -> Spectra:
        """Open the tile. Its spectra stay on disk."""
        return read_observation(replace(data, path=[str(path) for path in self.paths]))

    def separation(self, other: "Tile") -> float:
        """Return the angle between two tiles' centres, in radians."""
        return float(np.arccos(np.clip(self.centre @ other.centre, -1, 1)))

    def may_overlap(self, other: "Tile") -> bool:
        return self.separation(other) <= self.radius + other.radius


def with_transitions_joined(cubes: Sequence[Tile]) -> list[Tile]:
    """Make one tile of the cubes that show one field in different transitions."""
    tiles: list[Tile] = []
    for cube in cubes:
        for n, tile in enumerate(tiles):
            differ = cube.lines and tile.lines and not cube.lines & tile.lines
            if differ and tile.separation(cube) < _SAME_FIELD * tile.radius:
                paths, lines = tile.paths + cube.paths, tile.lines | cube.lines
                tiles[n] = replace(tile, paths=paths, lines=lines, radius=1.3 * tile.radius)
                break
        else:
            tiles.append(cube)
    return tiles


def held_by(other: Spectra, observation: Spectra) -> BoolArray:
    """Mark the spaxels of a cube at whose positions another cube has data."""
    assert other.header.wcs is not None
    with np.errstate(invalid="ignore"):
        pixels = other.pixel_number(*other.header.wcs.world_to_pixel(observation.positions))
    rows = np.flatnonzero(np.isin(other.pixel_numbers, pixels))
    live = np.zeros(len(rows), dtype=bool)
    for part, block in other.blocks(rows, "Checking overlaps"):
        finite = np.isfinite(block)
        top = block.max(axis=1, where=finite, initial=-np.inf)
        live[part] = top > block.min(axis=1, where=finite, initial=np.inf)
    return np.isin(pixels, other.pixel_numbers[rows[live]])
