"""FITS images as spectra: cubes in any axis order with their masks, and single spectra."""

import mmap
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.typing import NDArray

from yplus_study.core.arrays import Float32Array, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notices import Notice
from yplus_study.core.parallel import parallel_map
from yplus_study.core.spectra import Spectra
from yplus_study.io.description import describe, header_of
from yplus_study.io.formats import fits_axes
from yplus_study.io.formats.beams import beam_factors
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.fits_sky import celestial_wcs
from yplus_study.io.formats.units import refuse_counts
from yplus_study.io.limits import check_shape
from yplus_study.io.spectra.flags import Mask, excluded_channels, without_channels
from yplus_study.io.spectra.frames import in_frame_of_rest
from yplus_study.io.spectra.polarisation import mean_of_hands, stokes_names, total_intensity_planes
from yplus_study.settings.groups import DataSettings

#: A piece of this size stays in the processor's cache while it is transposed. Each of its channels
#: is on another page of memory, and the processor remembers the addresses of only a few hundred.
_PIECE_ROWS, _PIECE_CHANNELS = 512, 128
_MAPPED_VALUES = 2**24
_MASKS = ("MASK", "FLAG", "FLAGS")
_WEIGHTS = ("WEIGHT", "WEIGHTS", "WHT", "IVAR")
_ERRORS = ("ERR", "ERROR", "ERRORS", "UNCERT", "UNCERTAINTY", "VAR", "VARIANCE", "RMS", "NOISE")


@dataclass(frozen=True)
class Scaling:
    """How the values that a FITS image stores become intensities: BSCALE, BZERO and BLANK."""

    scale: float
    zero: float
    blank: float | None

    @classmethod
    def of(cls, header: Keywords, stored: NDArray[Any]) -> "Scaling":
        scale = header.number("BSCALE")
        require(scale != 0, f"{header.name}: BSCALE is 0. Set +data.header.BSCALE=VALUE.")
        blank = header.number("BLANK") if header.text("BLANK").lower() != "nan" else None
        if blank is not None and stored.dtype.kind == "f":
            # The standard keeps BLANK for integers, but GILDAS and others use it for floats too.
            blank = float(stored.dtype.type(blank))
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
    """The spaxels of a cube, read only when asked for.

    ``stored`` is a (plane, y, x, channel) view of the file, and ``masks`` have the same shape. The
    mean of ``planes`` is total intensity. ``factors`` multiply each of those, channel by channel.
    """

    stored: NDArray[Any]
    scaling: Scaling
    planes: list[int]
    masks: list[Mask]
    factors: FloatArray | None
    in_own_file: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[1] * self.stored.shape[2], self.stored.shape[3]

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        if self.read_into(rows, out := np.empty((len(rows), self.shape[1]), dtype=np.float32)):
            return out
        y, x = np.divmod(rows, self.stored.shape[2])
        hands = [self.scaling(self.stored[plane][y, x]) for plane in self.planes]
        for i, (plane, hand) in enumerate(zip(self.planes, hands, strict=True)):
            for mask in self.masks:
                hand[mask.bad((plane, y, x))] = np.nan
            if self.factors is not None:
                hand *= self.factors[i]
        self._release(rows)
        return mean_of_hands(hands)

    def read_into(self, rows: IntArray, out: Float32Array) -> bool:
        """Read rows of a plain image of floats on several threads, if it is one."""
        image = self.stored[self.planes[0]]
        is_plain = not self.masks and self.factors is None and self.scaling == Scaling(1, 0, None)
        is_even = image.strides[0] == image.shape[1] * image.strides[1]
        if not (
            is_plain and is_even and len(self.planes) == 1 and image.dtype.kind == "f" and len(rows)
        ):
            return False
        spectra = image.reshape(self.shape)

        def copy(first: int) -> None:
            some = rows[first : first + _PIECE_ROWS]
            source = slice(some[0], some[-1] + 1) if np.all(np.diff(some) == 1) else some
            with np.errstate(over="ignore", invalid="ignore"):
                for start in range(0, out.shape[1], _PIECE_CHANNELS):
                    channels = slice(start, start + _PIECE_CHANNELS)
                    out[first : first + len(some), channels] = spectra[source, channels]

        for _ in parallel_map(copy, range(0, len(rows), _PIECE_ROWS), "threads"):
            pass
        self._release(rows)
        return True

    def _release(self, rows: IntArray) -> None:
        """Give back the pages that were read, which would count as our memory until the end."""
        if self.in_own_file and len(rows) and (mapping := self._mapping):
            # Rows that follow each other share their pages, so it is done only now and then.
            stretch = max(_MAPPED_VALUES // self.shape[1], 1)
            if (rows.min() - 1) // stretch != rows.max() // stretch or rows.max() == self.shape[
                0
            ] - 1:
                mapping.madvise(mmap.MADV_DONTNEED)

    def expect(self, rows: IntArray) -> None:
        """Stop the system reading ahead if few rows are wanted: it would read whole planes."""
        if mapping := self._mapping:
            few = len(rows) < self.shape[0] / 20
            mapping.madvise(mmap.MADV_RANDOM if few else mmap.MADV_NORMAL)

    @property
    def _mapping(self) -> mmap.mmap | None:
        """The file in memory, if it is mapped on a system that takes advice about it."""
        base: Any = self.stored
        while isinstance(base, np.ndarray):
            base = base.base
        return base if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_RANDOM") else None


def read_image(path: Path, hdus: fits.HDUList, hdu: Any, data: DataSettings) -> Spectra:
    """Read the spectra of an image: a cube in any axis order, a list, or a single spectrum.

    Parameters
    ----------
    path : Path
        The file, for messages.
    hdus, hdu
        All of the file's extensions, among which a mask and a table of beams are sought, and the
        image to read.
    data : DataSettings
        The settings that correct or complete the header.
    """
    header = Keywords(str(path), hdu.header, overrides=data.header)
    lengths = dict(enumerate(reversed(hdu.shape), 1))
    types = {axis: fits_axes.axis_type(header, axis) for axis in lengths}
    spectral = _spectral_axis_number(path, types, lengths)
    sky = _sky_axis_numbers(types, lengths, spectral)
    others = [axis for axis in lengths if axis not in (spectral, *sky)]
    nx, ny = ([lengths[axis] for axis in sky] + [1, 1])[:2]
    check_shape(path, nx * ny, lengths[spectral])
    written = describe(header, types[spectral], hdus)
    written = replace(written, unit=data.unit or written.unit)
    refuse_counts(written.unit, str(path))

    notices: list[Notice] = []
    planes = total_intensity_planes(_plane_names(header, others, lengths), str(path), notices)
    axis = fits_axes.spectral_axis(header, spectral, lengths[spectral], data, notices)
    if axis.is_frequency:
        axis = axis.from_offsets(header.known(*fits_axes.SOURCE_VELOCITY_KEYS) or 0.0, data)
    frame, at_rest = in_frame_of_rest(header, written, axis)
    first, step = (float(value[0]) for value in at_rest.in_kms(str(path), data, notices))
    ascending = slice(None, None, 1 if step > 0 else -1)

    def arranged(image: NDArray[Any]) -> NDArray[Any]:
        order = [len(lengths) - axis for axis in (*others, *reversed(sky), spectral)]
        return np.transpose(image, order).reshape(-1, ny, nx, lengths[spectral])[..., ascending]

    masks = masks_of(hdus, hdu, len(lengths) - spectral, arranged, path, data, notices)
    factors, unit = beam_factors(header, hdus, axis, planes, written.unit, data, notices)
    stored = arranged(hdu.data)
    factors = None if factors is None else factors[:, ascending]
    y, x = np.divmod(np.arange(nx * ny), nx)
    start = min(first, first + (lengths[spectral] - 1) * step)
    rows = _CubeRows(
        stored, Scaling.of(header, stored), planes, masks, factors, hdus.filename() is not None
    )
    spectra = Spectra(rows, np.full(len(x), start), np.full(len(x), abs(step)), x, y, unit)
    spectra = replace(
        spectra,
        rest_hz=np.full(len(x), axis.rest_in_hz(data), dtype=float),
        convention=axis.convention,
    )
    excluded = excluded_channels(axis, path.name, data, notices)

    is_cube = len(sky) == 2 and nx * ny > 1
    wcs = celestial_wcs(header, (sky[0], sky[1]), notices if is_cube else []) if sky[1:] else None
    positions: SkyCoord | None = wcs.pixel_to_world(x, y) if wcs and not is_cube else None
    scale_x, scale_y, shift_x, shift_y = map(header.known, ("LTM1_1", "LTM2_2", "LTV1", "LTV2"))
    about = header_of(
        path,
        "cube" if is_cube else "FITS spectra",
        written,
        velocity_frame=frame,
        grid_shape=(ny, nx) if is_cube else None,
        wcs=wcs if is_cube else None,
        listed_positions=positions,
        notices=tuple(notices),
        physical_pixels=(scale_x or 1.0, scale_y or 1.0, shift_x or 0.0, shift_y or 0.0),
    )
    return replace(without_channels(spectra, excluded, np.array([step < 0])), header=about)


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


def _plane_names(header: Keywords, others: list[int], lengths: dict[int, int]) -> list[str]:
    """Name the polarisation of each plane along the axes that are neither spectral nor sky."""
    # A header may describe more axes than the data have.
    described = [*others, *range(len(lengths) + 1, 6)]
    axis = next((n for n in described if fits_axes.axis_type(header, n) == "STOKES"), None)
    for other in others:
        require(
            other == axis or lengths[other] == 1,
            f"{header.name}: axis {other} has {lengths[other]} planes and is not STOKES. Extract "
            f"one plane, or set +data.header.CTYPE{other}=STOKES.",
        )
    if axis is None:
        return ["I"]
    length, value = lengths.get(axis, 1), header.number(f"CRVAL{axis}")
    step, pixel = fits_axes.matrix_element(header, axis, axis), header.number(f"CRPIX{axis}")
    # CLASS gives its single plane a step of 0.
    step = 1.0 if step is None or (step == 0 and length > 1) else step
    pixel = float(value is not None) if pixel is None else pixel
    return stokes_names((value or 0.0) + step * (np.arange(1, length + 1) - pixel))


def is_about_the_data(hdu: Any) -> bool:
    """Whether an extension describes the data, and is no data itself."""
    return hdu.name in (*_MASKS, *_WEIGHTS, *_ERRORS)


def masks_of(
    hdus: fits.HDUList,
    hdu: Any,
    spectral_index: int,
    arranged: Callable[[NDArray[Any]], NDArray[Any]],
    path: Path,
    data: DataSettings,
    notices: list[Notice],
) -> list[Mask]:
    """Return an image's mask and its weights, of which 0 is a flag, each ``arranged`` as it is."""
    if data.mask == "ignore":
        return []
    masks = []
    if flags := _extension(hdus, hdu, _MASKS):
        values = flags.data != -zero if (zero := flags.header.get("BZERO")) else flags.data
        if (values := _as_image(values, hdu.shape, spectral_index)) is None:
            raise YPlusError(
                f"{path}: the extension {flags.name} has the shape {flags.shape} and the data "
                f"{hdu.shape}. Set data.mask=ignore to read the data without it."
            )
        name = f"the mask of {path.name}"
        masks.append(Mask.of(arranged(values), arranged(hdu.data), name, data, notices))
    if (weights := _extension(hdus, hdu, _WEIGHTS)) and not weights.header.get("BZERO"):
        values = _as_image(weights.data, hdu.shape, spectral_index)
        # Weights that are all 0 were never filled in.
        if values is not None and any(np.any(plane > 0) for plane in np.atleast_2d(weights.data)):
            masks.append(Mask(arranged(values), set_is_bad=False))
    return [mask for mask in masks if mask]


def _extension(hdus: fits.HDUList, hdu: Any, names: tuple[str, ...]) -> Any:
    found = [x for x in hdus if x.name in names and x.is_image and x.size and x is not hdu]
    return next((x for x in found if x.ver == hdu.ver), found[0] if found else None)


def _as_image(
    values: NDArray[Any], shape: tuple[int, ...], spectral_index: int
) -> NDArray[Any] | None:
    """Give values the shape of the image, if they are of all of it, of its sky or of its band."""
    of_band = [n if i == spectral_index else 1 for i, n in enumerate(shape)]
    of_sky = [1 if i == spectral_index else n for i, n in enumerate(shape)]
    for part in (list(shape), of_band, of_sky):
        for candidate in (part, [1, *part[1:]]):
            if [n for n in candidate if n > 1] == [n for n in values.shape if n > 1]:
                return np.broadcast_to(values.reshape(candidate), shape)
    return None
