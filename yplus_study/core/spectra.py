"""A set of spectra with its header, be they the spaxels of a cube or the rows of a list."""

import functools
import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from yplus_study.core.arrays import (
    EVEN_TO,
    Float32Array,
    FloatArray,
    IntArray,
    filled,
    in_kms,
    in_unit,
    rounded_axis,
)
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.names import LineNames, velocity_symbol
from yplus_study.core.notices import Notice
from yplus_study.core.parallel import parallel_map
from yplus_study.core.progress import track
from yplus_study.core.transitions import Transition, TransitionFit, identify, other_line_at

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS


#: The ``kind`` of spectra that a caller gave in memory, which may be only a part of a cube.
BARE_SPECTRA = "spectra"
if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

#: A spectrum with fewer channels cannot give both a line and an rms.
MIN_CHANNELS = 16
#: Values handled at a time. Fixed, so that sums round alike on every machine.
BLOCK_VALUES = 2**20
#: A field up to this size is held in memory. A larger one is read again on each pass.
RESIDENT_VALUES = 2**26
#: Wider channels come from m/s taken as km/s.
MAX_CHANNEL_KMS = 200.0

T = TypeVar("T")


@dataclass(frozen=True)
class Description:
    """What an input says about its values. Whatever it does not say is empty, 0 or None.

    Attributes
    ----------
    name : str
        What messages call the input.
    spectral_axis : str
        The type of its spectral axis, such as ``VRAD``. A moment map may keep that of its cube.
    convention, frame : str
        Whether its velocities are ``radio``, ``optical`` or ``relativistic``, and their standard
        of rest as FITS names it.
    rest_hz, frequency_hz : float
        The rest frequency of its line, and the frequency at which its intensities hold.
    unit : str
        The unit of its values, which are intensities or, in a tracer or a list, velocities.
    beam_arcsec, beam_shape
        The geometric mean of the beam's FWHM, and its major over its minor axis with its position
        angle in degrees.
    blank : float or None
        The value that marks a blank, besides NaN.
    scale : str
        The temperature scale that its header names, such as ``Ta*``.
    pixel_sr : float or None
        The solid angle of a pixel.
    """

    name: str
    spectral_axis: str = ""
    convention: str = ""
    frame: str | None = None
    rest_hz: float = 0.0
    frequency_hz: float = 0.0
    unit: str = ""
    beam_arcsec: float | None = None
    beam_shape: tuple[float, float] = (1.0, 0.0)
    blank: float | None = None
    scale: str = ""
    pixel_sr: float | None = None

    def summary(self) -> dict[str, Any]:
        """Return it as JSON holds it, with null for whatever the input does not say."""
        known = {key: value or None for key, value in asdict(self).items()}
        return known | {"beam_shape": self.beam_arcsec and self.beam_shape, "blank": self.blank}


@dataclass(frozen=True, repr=False)
class Header:
    """Where some spectra came from, where they are on the sky, and how their files were understood.

    Attributes
    ----------
    label : str
        What messages and figures call the input.
    kind, files
        What kind of input it is, in a few words, and the files that it was read from.
    spectral_axis, velocity_frame : str
        The type of the file's spectral axis, and the standard of rest of the velocities as held.
    grid_shape, wcs
        The (rows, columns) and the celestial coordinates of a cube. Both are None for a list.
    listed_positions : SkyCoord or None
        Where the spectra of a list are on the sky, if the file says.
    notices : tuple of Notice
        Every assumption that was made in reading it.
    truth : str or None
        The y+ that was put into synthetic data, in words. It is None for real data.
    hii_regions : tuple or None
        The name and the rows of each H II region, if the input brings its own catalogue.
    physical_pixels : tuple of float
        ``LTM1_1``, ``LTM2_2``, ``LTV1`` and ``LTV2``, which define DS9's physical coordinates.
    beam_arcsec, beam_shape
        The geometric mean of the beam's FWHM, and its major over its minor axis with its position
        angle in degrees.
    written : Description or None
        What the file said, before its reader converted an axis or a unit.
    parts : tuple of Spectra
        If several tables or files were joined, each as it was read, in the order of their rows.
    """

    label: str = ""
    kind: str = BARE_SPECTRA
    files: tuple[Path, ...] = ()
    spectral_axis: str = ""
    velocity_frame: str | None = None
    grid_shape: tuple[int, int] | None = None
    wcs: "WCS | None" = None
    listed_positions: "SkyCoord | None" = None
    beam_arcsec: float | None = None
    notices: tuple[Notice, ...] = ()
    truth: str | None = None
    hii_regions: tuple[tuple[str, IntArray], ...] | None = None
    physical_pixels: tuple[float, float, float, float] = (1.0, 1.0, 0.0, 0.0)
    beam_shape: tuple[float, float] = (1.0, 0.0)
    written: Description | None = None
    parts: tuple["Spectra", ...] = ()

    @property
    def names(self) -> LineNames:
        """The names for a notice that is worded before any line has been measured."""
        return LineNames(frame=self.velocity_frame)

    @property
    def beam_keywords(self) -> dict[str, float]:
        """BMAJ, BMIN and BPA, or nothing if the beam is unknown."""
        if not self.beam_arcsec:
            return {}
        (ratio, angle_deg), mean_deg = self.beam_shape, self.beam_arcsec / 3600
        return {"BMAJ": mean_deg * ratio**0.5, "BMIN": mean_deg / ratio**0.5, "BPA": angle_deg}

    @property
    def beam_summary(self) -> dict[str, float] | None:
        """The beam as ``result.json`` has it, or None if it is unknown."""
        if not (beam := self.beam_keywords):
            return None
        sizes = {"major_arcsec": 3600 * beam["BMAJ"], "minor_arcsec": 3600 * beam["BMIN"]}
        return sizes | {"position_angle_deg": beam["BPA"]}

    @property
    def has_positions(self) -> bool:
        return self.wcs is not None or self.listed_positions is not None


@dataclass(frozen=True)
class Flags:
    """How many samples of a field were left out, and why. A sample is one channel of one spectrum.

    Attributes
    ----------
    n_samples : int
        The number of samples in the field.
    blank : int
        Those that were blank when they were read: in the input, by its flags, or by the settings
        ``data.exclude_channels`` and ``data.exclude_mhz``.
    excluded : int
        Those that ``cleaning.exclude_kms`` excludes.
    zeros, spikes : int
        Those in runs of exact zeros, and in spikes or dips.
    notices : tuple of Notice
        What was found.
    longest_gaps : ndarray or None
        For each channel, the longest run of blanks that it lies in, in any spectrum that has an
        rms. It is None if that is not known, as when spikes were left out of all the spectra.
    """

    n_samples: int
    blank: int = 0
    excluded: int = 0
    zeros: int = 0
    spikes: int = 0
    notices: tuple[Notice, ...] = ()
    longest_gaps: IntArray | None = field(default=None, compare=False, repr=False)

    def summary(self) -> dict[str, int]:
        """Return the counts, as ``result.json`` has them."""
        reasons = "blank", "excluded", "zeros", "spikes"
        return {"total": self.n_samples} | {reason: getattr(self, reason) for reason in reasons}


class Rows(Protocol):
    """A (spectrum, channel) array that may still be on disk.

    One that has an ``expect(rows)`` method is told which rows a field is going to read. One that
    has ``read_into(rows, out)`` may have a quicker way to read many, and returns whether it had.
    Several threads may read at once.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: IntArray, /) -> Float32Array: ...


@dataclass(frozen=True)
class _Subset:
    source: Rows
    rows: IntArray

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.source.shape[1]

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        return self.source[self.rows[rows]]


@dataclass(frozen=True, repr=False)
class Spectra:
    """A set of spectra, each on its own evenly spaced, ascending velocity axis.

    Use `yplus_study.read` to get them from a file, and `Spectra.from_arrays` from arrays.

    Attributes
    ----------
    data : array-like
        The intensities, indexed as (spectrum, channel). A value that is not finite is a blank.
    start_kms, step_kms : ndarray
        The centre of each spectrum's first channel, and the width of its channels.
    x, y : ndarray
        The pixel of each spectrum, counted from 0. In a list, ``x`` is the row and ``y`` is 0.
    unit : str
        The unit of the intensities. It may be empty.
    header : Header
        Where they came from, and their beam and their place on the sky, as far as those are known.
    flags : Flags or None
        What the cleaning stage left out. It is None until the spectra have been cleaned.
    rest_hz : ndarray or None
        The rest frequency of each spectrum's velocities, or 0 where it is unknown.
    continuum : ndarray or None
        The continuum of each spectrum, if a map of it was given.
    layers : tuple of Spectra
        The same spaxels in each of several transitions, if there was a cube for each.
    transitions : tuple of TransitionFit
        What each transition gives alone, once several have been found and measured.
    convention : str
        Whether the velocities are ``radio``, ``optical`` or ``relativistic``. It may be empty.
    noise_shape : ndarray or None
        Velocities, and the relative rms at each, as (2, any), if the file gives errors or weights.
    """

    data: Rows
    start_kms: FloatArray
    step_kms: FloatArray
    x: IntArray
    y: IntArray
    unit: str = ""
    header: Header = field(default_factory=Header)
    flags: Flags | None = None
    rest_hz: FloatArray | None = None
    continuum: FloatArray | None = None
    layers: tuple["Spectra", ...] = ()
    transitions: tuple[TransitionFit, ...] = ()
    convention: str = ""
    noise_shape: FloatArray | None = None

    def __post_init__(self) -> None:
        require(
            self.n_channels >= MIN_CHANNELS,
            f"The spectra have {self.n_channels} channels; at least {MIN_CHANNELS} are needed.",
        )

    @classmethod
    def from_arrays(
        cls,
        velocity_kms: ArrayLike,
        intensity: ArrayLike,
        *,
        axis: int | None = None,
        unit: str = "",
        rest_hz: float | None = None,
    ) -> Self:
        """Make spectra that share one evenly spaced velocity axis.

        Parameters
        ----------
        velocity_kms : array-like
            The channel centres in km/s, rising or falling. A Quantity is converted.
        intensity : array-like
            One spectrum, a list of spectra or a cube. NaN and masked values are blanks.
        axis : int, optional
            The spectral axis of ``intensity``. It is needed only if another axis is as long.
        unit : str, optional
            The unit of the intensities. By default it is that of a Quantity.
        rest_hz : float, optional
            The rest frequency in Hz, or as a Quantity. It names the transition.

        Returns
        -------
        Spectra

        Raises
        ------
        YPlusError
            If the shapes do not match, or the velocities are not evenly spaced.
        """
        velocity = in_kms(velocity_kms, "velocity_kms")
        values = filled(intensity, "The intensities", np.float32)
        values = np.atleast_2d(np.moveaxis(values, _spectral_axis(values, velocity, axis), -1))
        even, step = np.linspace(velocity[0], velocity[-1], velocity.size, retstep=True)
        if not (step != 0 and np.all(np.abs(velocity - even) <= EVEN_TO * abs(step))):
            first, step = rounded_axis(velocity) or (0.0, 0.0)
            require(step, "The velocities must be evenly spaced.")
            even = first + step * np.arange(velocity.size)
        require(
            abs(step) <= MAX_CHANNEL_KMS,
            f"The channels are {abs(step):g} km/s wide. Give the velocities in km/s, not m/s.",
        )
        rows = values.reshape(-1, velocity.size)[:, :: 1 if step > 0 else -1]
        y, x = np.divmod(np.arange(len(rows)), values.shape[-2])
        start = np.full(len(rows), even.min())
        with_unit = intensity[0] if isinstance(intensity, list | tuple) else intensity
        unit = unit or str(getattr(with_unit, "unit", None) or "")
        require(np.ndim(0 if rest_hz is None else rest_hz) == 0, "rest_hz is one frequency.")
        rest = None if rest_hz is None else np.full(len(rows), in_unit(rest_hz, "Hz", "rest_hz"))
        axes = start, np.full(len(rows), abs(step))
        return cls(np.ascontiguousarray(rows), *axes, x, y, unit, rest_hz=rest)

    def __repr__(self) -> str:
        low, high = self.velocity_range_kms
        size = f"{len(self):,} × {self.n_channels:,} channels, {low:.5g} to {high:.5g} km/s"
        return f"<Spectra: {', '.join(filter(None, [self.label, size]))}>"

    def __len__(self) -> int:
        return self.data.shape[0]

    @property
    def n_channels(self) -> int:
        return self.data.shape[1]

    @property
    def label(self) -> str:
        """What figures and messages call the spectra."""
        return self.header.label

    @property
    def band(self) -> str:
        """The range of the velocities in words, such as "V_LSR = -300 to 300 km/s"."""
        low, high = self.velocity_range_kms
        return f"{velocity_symbol(self.header.velocity_frame)} = {low:.5g} to {high:.5g} km/s"

    def portable(self) -> Self:
        """Return them without their sky coordinates and open files, to be sent to a worker."""
        return replace(self, header=Header(velocity_frame=self.header.velocity_frame))

    @property
    def notes(self) -> tuple[str, ...]:
        """Every assumption that was made in reading them."""
        return tuple(notice.message(self.header.names) for notice in self.header.notices)

    @property
    def truth(self) -> str | None:
        """For synthetic spectra, what was put into them, in words. It is None for real data."""
        return self.header.truth

    def with_header(self, **changes: Any) -> Self:
        """Return the same spectra with other values in their header."""
        return replace(self, header=replace(self.header, **changes))

    def noting(self, *notices: Notice) -> Self:
        """Return the same spectra with more notices in their header."""
        return self.with_header(notices=(*self.header.notices, *notices))

    @property
    def description(self) -> Description:
        """The spectra as they are held, onto which any second input is brought."""
        header = self.header
        rests = [0.0 if x.rest_hz is None else np.median(x.rest_hz) for x in (self, *self.layers)]
        return Description(
            name=header.label,
            spectral_axis=header.spectral_axis,
            convention=self.convention,
            frame=header.velocity_frame,
            rest_hz=float(rests[0]),
            frequency_hz=float(np.mean(rests[1:] or rests)),
            unit=self.unit,
            beam_arcsec=header.beam_arcsec,
            beam_shape=header.beam_shape,
            blank=header.written.blank if header.written else None,
            scale=header.written.scale if header.written else "",
            pixel_sr=pixel_sr(header.wcs),
        )

    @property
    def as_written(self) -> Description:
        """The spectra as their file has them. A second input that says nothing is taken so too."""
        return self.header.written or self.description

    @cached_property
    def positions(self) -> "SkyCoord":
        """Where each spectrum is on the sky."""
        if self.header.wcs is not None:
            return self.header.wcs.pixel_to_world(self.x, self.y)
        if self.header.listed_positions is None:
            raise YPlusError(
                f"{self.label} has no usable sky coordinates, which a field, H II regions and a "
                "match by position need. Use field=all, or supply the keywords through data.header."
            )
        return self.header.listed_positions[self.x]

    @cached_property
    def directions(self) -> FloatArray:
        """The positions as unit vectors."""
        return unit_vectors(self.positions)

    @property
    def pixel_numbers(self) -> IntArray:
        """A number for the pixel of each spectrum. Overlapping tiles share some."""
        return self.pixel_number(self.x, self.y)

    def pixel_number(self, x: ArrayLike, y: ArrayLike) -> IntArray:
        """The number of the nearest pixel, or −1 off the grid."""
        ny, nx = self.header.grid_shape or (1, len(self))
        column, row = np.round(np.asarray(x, float)), np.round(np.asarray(y, float))
        on_grid = (column >= 0) & (column < nx) & (row >= 0) & (row < ny)
        column, row = np.where(on_grid, column, -1), np.where(on_grid, row, 0)
        return np.asarray(row * nx + column, dtype=np.int64)

    @property
    def velocity_range_kms(self) -> tuple[float, float]:
        """The lowest and the highest channel centre of any of the spectra."""
        end = self.start_kms + (self.n_channels - 1) * self.step_kms
        return float(self.start_kms.min()), float(end.max())

    def velocities_kms(self, rows: IntArray) -> FloatArray:
        """Return the channel centres of some spectra, indexed as (spectrum, channel)."""
        return self.start_kms[rows, None] + self.step_kms[rows, None] * np.arange(self.n_channels)

    def blocks(self, rows: IntArray, description: str) -> Iterator[tuple[slice, Float32Array]]:
        """Read the given spectra a few at a time, so that a cube need not fit in memory.

        Each step yields a slice of ``rows`` and the intensities of those spectra.
        ``description`` labels the progress bar.
        """
        for part in self.block_slices(len(rows), description):
            yield part, self.read(rows[part])

    def block_slices(self, n_rows: int, description: str) -> Iterator[slice]:
        """Divide a number of rows into the slices that `blocks` reads at a time."""
        size = max(1, BLOCK_VALUES // self.n_channels)
        return (slice(first, first + size) for first in track(range(0, n_rows, size), description))

    def read(self, rows: IntArray) -> Float32Array:
        """Return a copy of some spectra, which the caller is free to change."""
        return np.ascontiguousarray(self.data[rows], dtype=np.float32)

    def take(self, rows: IntArray) -> Self:
        """Return some of the spectra. They are loaded into memory if they fit comfortably."""
        some = self.view(rows)
        if is_streamed(some) or self.layers:
            return some
        resident = np.empty(some.data.shape, dtype=np.float32)
        read_into = getattr(self.data, "read_into", None)
        if not (read_into and read_into(rows, resident)):
            for part, block in self.blocks(rows, "Reading"):
                resident[part] = block
        return replace(some, data=resident)

    def view(self, rows: IntArray) -> Self:
        """Return some of the spectra, without reading them."""
        if expect := getattr(self.data, "expect", None):
            expect(rows)
        return replace(
            self,
            data=_Subset(self.data, rows),
            start_kms=self.start_kms[rows],
            step_kms=self.step_kms[rows],
            x=self.x[rows],
            y=self.y[rows],
            rest_hz=None if self.rest_hz is None else self.rest_hz[rows],
            continuum=None if self.continuum is None else self.continuum[rows],
            layers=tuple(layer.view(rows) for layer in self.layers),
        )

    def rows_by_transition(self) -> dict[Transition, IntArray]:
        """Return the rows of each transition that the rest frequencies name."""
        if self.rest_hz is None:
            return {}
        names: dict[Transition, list[float]] = {}
        for rest in np.unique(self.rest_hz):
            if line := identify(float(rest)):
                names.setdefault(line, []).append(rest)
        return {line: np.flatnonzero(np.isin(self.rest_hz, names[line])) for line in sorted(names)}


def _spectral_axis(values: NDArray[Any], velocity: FloatArray, axis: int | None) -> int:
    shapes = f"The intensities have the shape {values.shape} and the velocities {velocity.shape}"
    require(
        velocity.ndim == 1 and 1 <= values.ndim <= 3 and values.size and velocity.size > 1,
        f"{shapes}. Give a spectrum, a list or a cube, and a velocity for each channel.",
    )
    matching = [i for i, length in enumerate(values.shape) if length == velocity.size]
    if axis is not None:
        matching = [i for i in matching if axis in (i, i - values.ndim)]
    require(matching, f"{shapes}. The spectral axis must match the velocities.")
    require(
        len(matching) == 1,
        f"{shapes}. Say which axis is spectral: Spectra.from_arrays(..., axis=0) or axis=-1.",
    )
    return matching[0]


def other_lines_in(spectra: Spectra) -> list[str]:
    """Name the well-known lines, other than recombination lines, of the rest frequencies."""
    rests = () if spectra.rest_hz is None else np.unique(spectra.rest_hz)
    return [name for rest in rests if (name := other_line_at(float(rest)))]


def is_streamed(spectra: Spectra) -> bool:
    """Whether spectra are too many to hold in memory, so that each pass reads them again."""
    return len(spectra) * spectra.n_channels > RESIDENT_VALUES


def spread_sample(rows: IntArray, size: int) -> IntArray:
    """Return at most ``size`` of the rows, evenly spread and chosen without randomness."""
    return rows[np.linspace(0, len(rows) - 1, min(size, len(rows))).astype(np.int64)]


def large_zeros(shape: tuple[int, int], most_in_memory: int) -> Float32Array:
    """Return an array of zeros, which is kept in a temporary file if it has too many values."""
    if math.prod(shape) <= most_in_memory:
        return np.zeros(shape, dtype=np.float32)
    with tempfile.TemporaryFile() as scratch:
        return np.memmap(scratch, np.float32, "w+", shape=shape)


def unit_vectors(positions: "SkyCoord") -> FloatArray:
    """(position, 3) unit vectors in the positions' own frame."""
    lon, lat = np.atleast_1d(positions.spherical.lon.rad, positions.spherical.lat.rad)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def map_blocks(
    work: Callable[[slice, Float32Array], T], spectra: Spectra, rows: IntArray, description: str
) -> Iterator[T]:
    """Yield what ``work`` makes of each of `Spectra.blocks`, in order, on several threads."""
    _keep_freed_blocks()
    parts = spectra.block_slices(len(rows), description)
    return parallel_map(lambda part: work(part, spectra.read(rows[part])), parts, "threads")


@functools.cache
def _keep_freed_blocks() -> None:
    """Let the C library reuse the memory of a block, where it would ask the system for it anew.

    glibc keeps up to twice the largest piece that has been freed, if that was under 32 MiB.
    """
    np.empty(6 * BLOCK_VALUES, dtype=np.float32)


def pixel_sr(wcs: "WCS | None") -> float | None:
    """Return the solid angle of the pixels of a celestial grid, if there is one."""
    return None if wcs is None else float(abs(np.linalg.det(np.radians(wcs.pixel_scale_matrix))))
