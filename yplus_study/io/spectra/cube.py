"""FITS images as spectra: cubes in any axis order, and single spectra."""

import math
import mmap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.typing import NDArray

from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import Float32Array, IntArray
from yplus_study.core.errors import require
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats import fits_axes
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.limits import check_shape
from yplus_study.io.observation import Observation


@dataclass(frozen=True)
class Scaling:
    """From stored values to intensities."""

    scale: float
    zero: float
    blank: float | None

    @classmethod
    def of(cls, header: Keywords, stored: NDArray[Any]) -> "Scaling":
        scale = header.number("BSCALE")
        require(scale != 0, f"{header.name}: BSCALE is 0. Set +data.header.BSCALE=VALUE.")
        blank = header.number("BLANK") if stored.dtype.kind in "iu" else None
        return cls(scale or 1.0, header.number("BZERO") or 0.0, blank)

    def __call__(self, stored: NDArray[Any]) -> Float32Array:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = (
                stored if (self.scale, self.zero) == (1, 0) else stored * self.scale + self.zero
            )
            values = np.asarray(scaled, dtype=np.float32, order="C")
        return values if self.blank is None else np.where(stored == self.blank, np.nan, values)


@dataclass(frozen=True)
class _CubeRows:
    """The spaxels of a (y, x, channel) view of the file, read only when asked for."""

    stored: NDArray[Any]
    scaling: Scaling

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[0] * self.stored.shape[1], self.stored.shape[2]

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        y, x = np.divmod(rows, self.stored.shape[1])
        return self.scaling(self.stored[y, x])

    def expect(self, rows: IntArray) -> None:
        """Stop the system reading ahead if few rows are wanted: it would read whole planes."""
        mapping: Any = self.stored
        while isinstance(mapping, np.ndarray):
            mapping = mapping.base
        if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_RANDOM"):
            few = len(rows) < self.shape[0] / 20
            mapping.madvise(mmap.MADV_RANDOM if few else mmap.MADV_NORMAL)


def read_image(path: Path, hdus: fits.HDUList, hdu: Any, data: DataConfig) -> Observation:
    """The spectra of an image HDU."""
    header = Keywords(str(path), hdu.header, overrides=data.header)
    lengths = dict(enumerate(reversed(hdu.shape), 1))
    types = {axis: fits_axes.axis_type(header, axis) for axis in lengths}
    spectral = _spectral_axis_number(path, types, lengths)
    sky = _sky_axis_numbers(types, lengths, spectral)
    planes = {
        axis: _plane(header, axis, lengths[axis])
        for axis in lengths
        if axis not in (spectral, *sky)
    }
    nx, ny = ([lengths[axis] for axis in sky] + [1, 1])[:2]
    check_shape(path, nx * ny, lengths[spectral])

    notes: list[str] = []
    axis = fits_axes.spectral_axis(header, spectral, lengths[spectral], notes)
    first, step = (float(value[0]) for value in axis.in_kms(str(path), data, notes))
    if any(lengths[axis] > 1 for axis in planes):
        notes.append("Of several Stokes planes, I was used.")
    order = [*planes, *reversed(sky), spectral]
    stored = np.transpose(hdu.data, [len(lengths) - axis for axis in order])[tuple(planes.values())]
    stored = stored[(None,) * (2 - len(sky))][:, :, :: 1 if step > 0 else -1]

    y, x = np.divmod(np.arange(nx * ny), nx)
    start = min(first, first + (lengths[spectral] - 1) * step)
    spectra = Spectra(
        _CubeRows(stored, Scaling.of(header, stored)),
        np.full(len(x), start),
        np.full(len(x), abs(step)),
        x,
        y,
        data.unit or header.text("BUNIT"),
    )
    is_cube = len(sky) == 2 and nx * ny > 1
    wcs = None
    if len(sky) == 2:
        wcs = fits_axes.celestial_wcs(header, (sky[0], sky[1]), notes if is_cube else [])
    positions: SkyCoord | None = wcs.pixel_to_world(x, y) if wcs and not is_cube else None
    return Observation(
        spectra,
        path.name,
        "cube" if is_cube else "FITS spectra",
        (path,),
        types[spectral],
        fits_axes.velocity_frame(types[spectral], header.text("SPECSYS")),
        (ny, nx) if is_cube else None,
        wcs if is_cube else None,
        positions,
        _beam_arcsec(header, hdus),
        tuple(notes),
    )


def _spectral_axis_number(path: Path, types: dict[int, str], lengths: dict[int, int]) -> int:
    found = [axis for axis in types if fits_axes.is_spectral(types[axis]) and lengths[axis] > 1]
    axes = ", ".join(f"{types[axis] or 'unnamed'} ({lengths[axis]})" for axis in types)
    long = [axis for axis in types if lengths[axis] > 1]
    require(
        found or len(long) != 2,
        f"{path} is a 2-D image, not a cube: its axes are {axes}. Give data.path a "
        "cube or spectra.",
    )
    require(
        len(found) == 1,
        f"{path} needs one velocity or frequency axis, and its axes are {axes}. Name it, for "
        f"example with +data.header.CTYPE{max(long, default=1)}=VRAD.",
    )
    return found[0]


def _sky_axis_numbers(types: dict[int, str], lengths: dict[int, int], spectral: int) -> list[int]:
    others = [axis for axis in types if axis != spectral and types[axis] != "STOKES"]
    celestial = [axis for axis in others if fits_axes.is_celestial(types[axis])]
    return celestial if len(celestial) == 2 else [axis for axis in others if lengths[axis] > 1][:2]


def _plane(header: Keywords, axis: int, length: int) -> int:
    """Which plane to take along an axis that is neither spectral nor on the sky."""
    if length == 1:
        return 0
    require(
        fits_axes.axis_type(header, axis) == "STOKES",
        f"{header.name}: axis {axis} has {length} planes and is not STOKES. Extract one plane, or "
        f"set +data.header.CTYPE{axis}=STOKES.",
    )
    step = fits_axes.matrix_element(header, axis, axis) or 1.0
    pixels = np.arange(1, length + 1) - header.required(f"CRPIX{axis}")
    codes = np.round(header.required(f"CRVAL{axis}") + step * pixels)
    require(
        1 in codes,
        f"{header.name} has no Stokes I: its Stokes codes are {codes.astype(int).tolist()}. Form "
        f"total intensity first, or correct +data.header.CRVAL{axis}.",
    )
    return int(np.argmax(codes == 1))


def _beam_arcsec(header: Keywords, hdus: fits.HDUList) -> float | None:
    """The geometric mean of the beam's FWHM, from the header or CASA's table of beams."""
    if major := header.positive("BMAJ", "BMMAX", "BMMAJ"):
        return 3600 * math.sqrt(major * (header.positive("BMIN", "BMMIN") or major))
    if "BEAMS" in hdus and {"BMAJ", "BMIN"} <= set(hdus["BEAMS"].columns.names):
        beams = hdus["BEAMS"]
        area = np.array(beams.data["BMAJ"] * beams.data["BMIN"], dtype=float)
        in_degrees = (beams.columns["BMAJ"].unit or "").lower().startswith("deg")
        if np.any(area > 0):
            return math.sqrt(np.median(area[area > 0])) * (3600 if in_degrees else 1)
    return None
