"""Bringing cubes and maps to one beam, by convolution on the sky."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.wcs import WCS

from yplus_study.core.arrays import FWHM_PER_SIGMA, Float32Array, FloatArray, IntArray
from yplus_study.core.notice_kinds import SMOOTHED
from yplus_study.core.spectra import Description, Spectra

#: Beams whose axes differ by less than this share are the same beam.
_SAME_BEAM = 0.01
#: Positions this close to a pixel's centre, in pixels, take that pixel's spectrum as it is.
_ON_GRID = 0.02
#: A smoothed sample is blank unless this share of its kernel on the cube has data.
_LEAST_COVERAGE = 0.5


class Beam(NamedTuple):
    """A beam's mean FWHM (geometric), its major over its minor axis, and its position angle."""

    arcsec: float
    ratio: float = 1.0
    angle_deg: float = 0.0

    @classmethod
    def of(cls, given: Spectra | Description) -> Self | None:
        about = given.header if isinstance(given, Spectra) else given
        return cls(about.beam_arcsec, *about.beam_shape) if about.beam_arcsec else None

    @property
    def axes_arcsec(self) -> FloatArray:
        return np.asarray(self.arcsec * math.sqrt(self.ratio) ** np.array([1, -1]))

    @property
    def covariance(self) -> FloatArray:
        """Its covariance towards the east and the north, in square degrees."""
        sine, cosine = (f(math.radians(self.angle_deg)) for f in (math.sin, math.cos))
        axes = (
            np.array([[sine, cosine], [cosine, -sine]]) * self.axes_arcsec / 3600 / FWHM_PER_SIGMA
        )
        return np.asarray(axes @ axes.T)

    def is_finer_than(self, other: "Beam") -> bool:
        """Whether it is narrower than another beam in any direction."""
        widest = np.linalg.eigvals(np.linalg.solve(self.covariance, other.covariance)).real.max()
        return bool(widest > (1 + _SAME_BEAM) ** 2)


def common_beam(inputs: Sequence[Spectra | Description]) -> Beam | None:
    """Return the smallest beam that holds those of all the inputs which have one."""
    beams = list(dict.fromkeys(filter(None, map(Beam.of, inputs))))
    widest = max(beams, default=None)
    if widest is None or not any(map(widest.is_finer_than, beams)):
        return widest
    import radio_beam  # Slow to import, and seldom needed.
    from astropy import units

    major, minor = np.transpose([beam.axes_arcsec for beam in beams]) * units.arcsec
    angles = [beam.angle_deg for beam in beams] * units.deg
    found = radio_beam.Beams(major, minor, angles).common_beam()
    major, minor = (float(axis.to_value("arcsec")) for axis in (found.major, found.minor))
    return Beam(math.sqrt(major * minor), major / minor, float(found.pa.to_value("deg")))


def in_beam(cube: Spectra, beam: Beam | None) -> Spectra:
    """Return a cube in a wider beam, on its own pixels. Any other input is returned as it is."""
    present = Beam.of(cube)
    if not (beam and present and present.is_finer_than(beam)) or cube.header.wcs is None:
        return cube
    layers = [on_grid_of(replace(layer, header=cube.header), cube, beam) for layer in cube.layers]
    smoothed = on_grid_of(cube, cube, beam)
    notice = SMOOTHED(name=cube.label, before=present.arcsec, after=beam.arcsec)
    smoothed = replace(cube, data=smoothed.data, layers=tuple(layers))
    return smoothed.with_header(beam_arcsec=beam.arcsec, beam_shape=beam[1:]).noting(notice)


def pixels_of(target: Spectra, cube: Spectra) -> FloatArray:
    """Return where the spectra of a target lie on a cube's grid, as (2, spectrum)."""
    assert cube.header.wcs is not None
    pixels = np.nan_to_num(cube.header.wcs.world_to_pixel(target.positions), nan=-9)
    return np.asarray(np.where(np.abs(pixels - pixels.round()) < _ON_GRID, pixels.round(), pixels))


def on_grid_of(cube: Spectra, target: Spectra, beam: Beam | None) -> Spectra:
    """Return a cube's spectra at the target's positions, smoothed to a beam if that is wider."""
    assert cube.header.grid_shape is not None
    pixels = pixels_of(target, cube)
    numbers = np.full(cube.header.grid_shape, -1)
    numbers[cube.y, cube.x] = np.arange(len(cube))
    # Interpolating between pixels smooths a little too, which the kernel leaves room for.
    blur = np.mean(pixels % 1 * (1 - pixels % 1), axis=1)
    kernel, gain = kernel_between(cube.description, beam, cube.header.wcs, blur)
    same_rows = np.array_equal(pixels, [cube.x, cube.y])
    return replace(
        cube if same_rows else cube.view(np.zeros(len(target), dtype=np.int64)),
        data=_SmoothedRows(cube, numbers, pixels, kernel, gain, same_rows),
        x=target.x,
        y=target.y,
        layers=(),
    )


def kernel_between(
    given: Description, beam: Beam | None, wcs: WCS, blur: FloatArray | float = 0.0
) -> tuple[FloatArray, float]:
    """Return the (y, x) kernel that takes an input to a beam, and the factor on its values.

    The factor is 1 unless they are per beam. ``blur`` is the variance along x and y, in square
    pixels, that something else will add.
    """
    present = Beam.of(given)
    if not (beam and present and present.is_finer_than(beam)):
        return np.ones((1, 1)), 1.0
    to_pixels = np.linalg.inv(wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]])
    covariance = to_pixels @ (beam.covariance - present.covariance) @ to_pixels.T - blur * np.eye(2)
    values, vectors = np.linalg.eigh(covariance)
    covariance = vectors * np.maximum(values, 0) @ vectors.T
    # A Gaussian that is sampled at the pixels would lose a thin ellipse that lies askew, so the
    # kernel is made from its Fourier transform.
    sizes = 2 * np.ceil(3.5 * np.sqrt(np.diag(covariance))).astype(int) + 5
    waves = np.array(np.meshgrid(*map(np.fft.fftfreq, sizes)))
    transform = np.exp(-2 * np.pi**2 * np.einsum("iyx,ij,jyx->yx", waves, covariance, waves))
    kernel = np.fft.fftshift(np.fft.ifft2(transform).real)
    is_per_beam = "beam" in given.unit.lower()
    return kernel, (beam.arcsec / present.arcsec) ** 2 if is_per_beam else 1.0


@dataclass(frozen=True)
class _SmoothedRows:
    """A cube's spectra at any (2, spectrum) ``pixels``, convolved with a kernel, times ``gain``.

    ``numbers`` is the image of the cube's rows, with −1 where it has none. If the result has the
    cube's own rows, it ``keeps_blanks`` in those that have no data.
    """

    source: Spectra
    numbers: IntArray
    pixels: FloatArray
    kernel: FloatArray
    gain: float
    keeps_blanks: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[1], self.source.n_channels

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        matrix, needed = self._matrix(rows)
        values = self.source.read(needed)
        whole, (ny, nx) = matrix.sum(axis=1)[:, None], self.numbers.shape
        places = self.pixels[:, rows].T
        inside = np.all((places > -0.5) & (places < [nx - 0.5, ny - 0.5]), axis=1)
        if (blank := ~np.isfinite(values)).any():
            # Each spectrum is filled with its own level, so that a blank in one leaves no step.
            live = np.asarray(~blank.all(axis=1))
            level = np.zeros((len(values), 1), dtype=np.float32)
            level[live] = np.nanmedian(np.where(blank, np.nan, values)[live], axis=1, keepdims=True)
            covered, whole = matrix @ (~blank).astype(np.float32), matrix @ live[:, None]
            lines = matrix @ np.where(blank, 0, values - level)
            enough = covered > _LEAST_COVERAGE * whole
            total = lines * whole / np.where(enough, covered, np.nan) + matrix @ level
            inside &= np.isin(rows, needed[live]) | (not self.keeps_blanks)
        else:
            total = matrix @ values
        scale = self.gain / np.where(inside[:, None] & (whole > 0), whole, np.nan)
        return np.asarray(total * scale.astype(np.float32), dtype=np.float32)

    def _matrix(self, rows: IntArray) -> tuple[Any, IntArray]:
        """Return the weights of some results, as (result, row), and those rows of the cube."""
        from scipy.sparse import csr_array

        base, fraction = np.divmod(self.pixels[:, rows], 1)
        padded = np.pad(self.kernel, (0, 1))
        weight = np.zeros((len(rows), *padded.shape), dtype=np.float32)
        for dx, dy in np.ndindex(2, 2):
            share = np.prod(np.abs(fraction.T - [1 - dx, 1 - dy]), axis=1)
            weight += share[:, None, None] * np.roll(padded, (dy, dx), axis=(0, 1))
        x, y = (
            (start[:, None] + np.arange(n + 1) - n // 2).astype(np.int64).clip(-1, size)
            for start, n, size in zip(
                base, self.kernel.shape[::-1], self.numbers.shape[::-1], strict=True
            )
        )
        number = np.pad(self.numbers, (0, 1), constant_values=-1)[y[:, :, None], x[:, None]]
        used = (number >= 0) & (np.abs(weight) > 1e-4 * self.kernel.max())
        needed, column = np.unique(number[used], return_inverse=True)
        entries = weight[used], (np.nonzero(used)[0], column)
        return csr_array(entries, shape=(len(rows), len(needed))), needed
