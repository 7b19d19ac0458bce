"""Several tables, files, tiles or transitions as one observation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord

from yplus_study.core.arrays import Float32Array, IntArray
from yplus_study.core.notice_kinds import BEAM_UNKNOWN
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Description, Header, Spectra
from yplus_study.core.transitions import Transition
from yplus_study.io.description import bring_onto
from yplus_study.io.formats.units import scale_in
from yplus_study.io.limits import check_shape
from yplus_study.io.spectra.frames import require_one_frame
from yplus_study.io.spectra.smoothing import Beam, common_beam, in_beam, on_grid_of, pixels_of


@dataclass(frozen=True)
class _JoinedRows:
    """The rows of several parts in turn, in one unit. Shorter spectra end in blanks."""

    parts: Sequence[Spectra]
    factors: Sequence[float]
    offparts: IntArray
    n_channels: int

    @property
    def shape(self) -> tuple[int, ...]:
        return int(self.offparts[-1]), self.n_channels

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        out = np.full((len(rows), self.n_channels), np.nan, dtype=np.float32)
        owner = np.searchsorted(self.offparts, rows, side="right") - 1
        for i in np.unique(owner):
            values = self.parts[i].read(rows[owner == i] - self.offparts[i])
            out[owner == i, : values.shape[1]] = self.factors[i] * values
        return out


def combine(parts: Sequence[Spectra], *, keeps_jy_per_beam: bool = False) -> Spectra:
    """Join observations. Tiles of one sky grid stay a cube, and anything else becomes a list.

    They take the unit of the first. Cubes of one field are smoothed to a common beam, unless they
    are to be kept as they are. Separate pointings keep their own beams.
    """
    first = parts[0]
    if len(parts) == 1:
        return first
    pixels = _common_pixels(parts)
    if not keeps_jy_per_beam and (pixels is not None or _overlap(parts)):
        beam = common_beam(parts)
        parts = [in_beam(part, beam) for part in parts]
    offparts = np.cumsum([0, *map(len, parts)])
    n_channels = max(spectra.n_channels for spectra in parts)
    check_shape(first.header.files[0], int(offparts[-1]), n_channels)
    notices = [notice for part in parts for notice in part.header.notices]
    widest = max(parts, key=lambda part: part.header.beam_arcsec or 0.0)
    scale = max(scale_in(part.unit, part.description.scale) for part in parts)
    common: dict[str, Any] = {"name": first.label, "unit": first.unit, "scale": scale}
    common["pixel_sr"] = first.description.pixel_sr
    factors = [intensity_scale(x, replace(x.description, **common), notices) for x in parts]
    rows = _JoinedRows(parts, factors, offparts, n_channels)

    wcs = grid_shape = positions = None
    x, y = np.arange(offparts[-1]), np.zeros(offparts[-1], dtype=np.int64)
    if pixels is not None:
        assert first.header.wcs is not None
        wcs = first.header.wcs.deepcopy()
        wcs.wcs.crpix -= pixels.min(axis=1)
        x, y = pixels - pixels.min(axis=1, keepdims=True)
        grid_shape = int(y.max()) + 1, int(x.max()) + 1
    elif all(part.header.has_positions for part in parts):
        frame = first.positions.frame.replicate_without_data()
        spheres = [part.positions.transform_to(frame).spherical for part in parts]
        lon, lat = np.concatenate([[sphere.lon.deg, sphere.lat.deg] for sphere in spheres], axis=1)
        positions = SkyCoord(lon, lat, unit="deg", frame=frame)

    frames = {part.header.velocity_frame for part in parts}
    convention = max(spectra.convention for spectra in parts)
    files = tuple(dict.fromkeys(path for part in parts for path in part.header.files))
    start, step = np.concatenate([[s.start_kms, s.step_kms] for s in parts], axis=1)
    rest = np.concatenate([np.zeros(len(s)) if s.rest_hz is None else s.rest_hz for s in parts])
    alike = len({(x.as_written.unit, x.as_written.convention) for x in parts}) == 1
    header = Header(
        label=f"{first.label} and {len(files) - 1} more" if len(files) > 1 else first.label,
        kind=", ".join(dict.fromkeys(part.header.kind for part in parts)),
        files=files,
        spectral_axis=", ".join(dict.fromkeys(part.header.spectral_axis for part in parts)),
        velocity_frame=frames.pop() if len(frames) == 1 else None,
        grid_shape=grid_shape,
        wcs=wcs,
        listed_positions=positions,
        beam_arcsec=widest.header.beam_arcsec,
        beam_shape=widest.header.beam_shape,
        notices=tuple(dict.fromkeys(notices)),
        written=widest.header.written if alike else None,
        parts=tuple(parts),
    )
    return Spectra(rows, start, step, x, y, first.unit, header, rest_hz=rest, convention=convention)


def intensity_scale(part: Spectra, target: Description, notices: list[Notice]) -> float:
    """Return what brings the intensities of an observation to the unit of another input."""
    return float(bring_onto(np.ones(()), "intensity", part.description, target, notices))


def scaled(spectra: Spectra, factor: float, unit: str) -> Spectra:
    """Return spectra in another unit, of which ``factor`` make one of their own."""
    rows = _JoinedRows([spectra], [factor], np.array([0, len(spectra)]), spectra.n_channels)
    layers = tuple(scaled(layer, factor, unit) for layer in spectra.layers)
    return replace(spectra, data=spectra.data if factor == 1 else rows, unit=unit, layers=layers)


def _common_pixels(parts: Sequence[Spectra]) -> IntArray | None:
    """(2, spectrum) pixels on the first cube's grid, if every spaxel falls on one."""
    wcs = parts[0].header.wcs
    if wcs is None or any(part.header.wcs is None for part in parts):
        return None
    pixels = np.concatenate([wcs.world_to_pixel(part.positions) for part in parts], axis=1)
    on_grid = np.all(np.abs(pixels - np.round(pixels)) < 0.05)
    # Tiles far apart would make a grid that is nearly all empty.
    if not on_grid or np.prod(np.ptp(pixels, axis=1) + 1) > 100 * pixels.shape[1]:
        return None
    return np.asarray(np.round(pixels), dtype=np.int64)


def _overlap(parts: Sequence[Spectra]) -> bool:
    """Whether all the parts are cubes that share some of the sky with the first."""
    return all(
        part.header.wcs is not None and np.any(part.pixel_number(*pixels_of(parts[0], part)) >= 0)
        for part in parts
    )


def as_layers(parts: Sequence[Spectra]) -> Spectra | None:
    """Join cubes of one field in several transitions. None if the parts are anything else."""
    groups: dict[Transition, list[Spectra]] = {}
    for part in parts:
        lines = list(part.rows_by_transition())
        if part.header.wcs is None or len(lines) != 1:
            return None
        groups.setdefault(lines[0], []).append(part)
    if len(groups) < 2:
        return None
    cubes = [combine(groups[line]) for line in sorted(groups, reverse=True)]
    target = max(cubes, key=lambda cube: cube.header.beam_arcsec or 0.0)
    if any(cube.header.wcs is None for cube in cubes):
        return None
    notices = [notice for cube in cubes for notice in cube.header.notices]
    target = in_beam(target, common_beam(cubes))
    layers = [_layer(cube, target, notices) for cube in cubes]
    if any(layer is None for layer in layers):
        return None
    require_one_frame(notices)
    if not all(cube.header.beam_arcsec for cube in cubes):
        notices.append(BEAM_UNKNOWN())
    files = tuple(path for cube in cubes for path in cube.header.files)
    return replace(target, layers=tuple(filter(None, layers[::-1]))).with_header(
        label=f"{parts[0].label} and {len(files) - 1} more",
        kind=f"cubes of {len(cubes)} transitions",
        files=files,
        notices=tuple(dict.fromkeys(notices)),
    )


def _layer(cube: Spectra, target: Spectra, notices: list[Notice]) -> Spectra | None:
    """Return a cube's spectra at the target's spaxels, or None if the two hardly overlap."""
    overlap = np.mean(cube.pixel_number(*pixels_of(target, cube)) >= 0)
    if overlap < 0.25 or np.ptp(cube.start_kms) > 0:
        return None
    smoothed = on_grid_of(cube, target, Beam.of(target))
    factor = intensity_scale(in_beam(cube, Beam.of(target)), target.description, notices)
    return scaled(smoothed, factor, target.unit)
