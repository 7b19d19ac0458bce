"""A cube for each transition, brought to the beam and the sky grid of the coarsest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from astropy.wcs.utils import proj_plane_pixel_scales

from yplus_study.core.arrays import FWHM_PER_SIGMA, Float32Array, FloatArray, IntArray
from yplus_study.core.notice_kinds import BEAM_UNKNOWN, BEAMS_DIFFER
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.core.transitions import Transition
from yplus_study.io.observation import Observation
from yplus_study.io.spectra.combine import combine, intensity_scale, scaled
from yplus_study.io.spectra.frames import require_one_frame

#: Positions this close to a pixel's centre, in pixels, take that pixel's spectrum as it is.
_ON_GRID = 0.02
#: A smoothed sample is blank unless this share of its kernel on the cube has data.
_LEAST_COVERAGE = 0.5


def as_layers(parts: Sequence[Observation]) -> Observation | None:
    """Join cubes of one field in several transitions. None if the parts are anything else."""
    groups: dict[Transition, list[Observation]] = {}
    for part in parts:
        lines = list(part.spectra.rows_by_transition())
        if part.wcs is None or len(lines) != 1:
            return None
        groups.setdefault(lines[0], []).append(part)
    if len(groups) < 2:
        return None
    cubes = [combine(groups[line]) for line in sorted(groups, reverse=True)]
    target = max(cubes, key=lambda cube: cube.beam_arcsec or 0.0)
    if any(cube.wcs is None for cube in cubes):
        return None
    notices = [notice for cube in cubes for notice in cube.notices]
    layers = [_layer(cube, target, notices) for cube in cubes]
    if any(layer is None for layer in layers):
        return None
    require_one_frame(notices)
    # Beams that differed have been smoothed to one, which is right for any source.
    notices = [notice for notice in notices if notice.kind != BEAMS_DIFFER]
    if not all(cube.beam_arcsec for cube in cubes):
        notices.append(BEAM_UNKNOWN())
    files = tuple(path for cube in cubes for path in cube.files)
    return replace(
        target,
        spectra=replace(target.spectra, layers=tuple(filter(None, layers[::-1]))),
        label=f"{parts[0].label} and {len(files) - 1} more",
        kind=f"cubes of {len(cubes)} transitions",
        files=files,
        notices=tuple(dict.fromkeys(notices)),
    )


def _layer(cube: Observation, target: Observation, notices: list[Notice]) -> Spectra | None:
    """Return a cube's spectra at the target's spaxels, or None if the two hardly overlap."""
    overlap = np.mean(cube.pixel_number(*_pixels_of(target, cube)) >= 0)
    if overlap < 0.25 or np.ptp(cube.spectra.start_kms) > 0:
        return None
    smoothed = in_beam_of(cube, target)
    return scaled(smoothed, intensity_scale(cube, target.description, notices), target.spectra.unit)


def _pixels_of(target: Observation, cube: Observation) -> FloatArray:
    assert cube.wcs is not None
    pixels = np.nan_to_num(cube.wcs.world_to_pixel(target.positions), nan=-9)
    return np.asarray(np.where(np.abs(pixels - pixels.round()) < _ON_GRID, pixels.round(), pixels))


def in_beam_of(cube: Observation, target: Observation) -> Spectra:
    """Return a cube's spectra at the target's positions, smoothed to its beam if that is wider.

    Their unit stays that of the cube, so a value in Jy/beam is still one per beam of the cube.
    """
    assert cube.grid_shape is not None
    source, wanted, pixels = cube.spectra, target.spectra, _pixels_of(target, cube)
    numbers = np.full(cube.grid_shape, -1)
    numbers[source.y, source.x] = np.arange(len(source))
    ratio = (target.beam_arcsec or 0) / cube.beam_arcsec if cube.beam_arcsec else 1.0
    smoothing_deg = (cube.beam_arcsec or 0) * math.sqrt(max(ratio**2 - 1, 0)) / 3600
    sigma = smoothing_deg / FWHM_PER_SIGMA / proj_plane_pixel_scales(cube.wcs)
    first = np.zeros(len(wanted), dtype=np.int64)
    return replace(
        source.view(first),
        data=_SmoothedRows(source, numbers, pixels, sigma),
        x=wanted.x,
        y=wanted.y,
    )


@dataclass(frozen=True)
class _SmoothedRows:
    """A cube's spectra at any (2, spectrum) ``pixels``, smoothed by σ pixels along x and y.

    ``numbers`` is the image of the cube's rows, with −1 where it has none.
    """

    source: Spectra
    numbers: IntArray
    pixels: FloatArray
    sigma: FloatArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[1], self.source.n_channels

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        from scipy.sparse import csr_array

        ny, nx = self.numbers.shape
        x, along_x = _kernel(self.pixels[0, rows], self.sigma[0], nx)
        y, along_y = _kernel(self.pixels[1, rows], self.sigma[1], ny)
        number = self.numbers[y[:, :, None], x[:, None]]
        weight = along_y[:, :, None] * along_x[:, None] * (number >= 0)
        used = weight > 1e-4 * weight.max(initial=0)
        needed, column = np.unique(number[used], return_inverse=True)
        entries = weight[used].astype(np.float32), (np.nonzero(used)[0], column)
        matrix = csr_array(entries, shape=(len(rows), len(needed)))
        values = self.source.read(needed)
        whole = matrix.sum(axis=1)[:, None]
        blank = ~np.isfinite(values)
        if blank.any():
            # Each spectrum is filled with its own level, so that a blank in one leaves no step.
            live = np.asarray(~blank.all(axis=1))
            level = np.zeros((len(values), 1), dtype=np.float32)
            level[live] = np.nanmedian(np.where(blank, np.nan, values)[live], axis=1, keepdims=True)
            covered, whole = matrix @ (~blank).astype(np.float32), matrix @ live[:, None]
            lines = matrix @ np.where(blank, 0, values - level)
            enough = covered > _LEAST_COVERAGE * whole
            total = lines * whole / np.where(enough, covered, np.nan) + matrix @ level
        else:
            total = matrix @ values
        inside = np.all(
            (self.pixels[:, rows].T > -0.5) & ([nx - 0.5, ny - 0.5] > self.pixels[:, rows].T),
            axis=1,
        )
        scale = 1 / np.where(inside[:, None] & (whole > 0), whole, np.nan)
        return np.asarray(total * scale.astype(np.float32), dtype=np.float32)


def _kernel(position: FloatArray, sigma: float, length: int) -> tuple[IntArray, FloatArray]:
    """Return the pixels along one axis that each position draws on, and their weights.

    The weights are the discrete analogue of a Gaussian, which has its variance exactly however
    small it is, interpolated linearly between the two nearest pixels.
    """
    from scipy.special import ive

    reach, base = math.ceil(3.5 * sigma), np.floor(position)[:, None]
    steps, fraction = np.arange(-reach, reach + 2), position[:, None] - base
    variance = np.maximum(sigma**2 - fraction * (1 - fraction), 0)
    weight = (1 - fraction) * ive(np.abs(steps), variance) + fraction * ive(
        np.abs(steps - 1), variance
    )
    pixel = base.astype(np.int64) + steps
    return np.clip(pixel, 0, length - 1), weight * ((pixel >= 0) & (pixel < length))
