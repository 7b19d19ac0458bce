"""Spectra together with where they are on the sky and how their files were understood."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import YPlusError
from yplus_study.core.notice_kinds import CALLERS_NOTE
from yplus_study.core.notices import Notice, NoticeText
from yplus_study.core.spectra import Spectra
from yplus_study.io.description import Description, bring_onto
from yplus_study.io.formats.fits_sky import file_frame

#: The ``kind`` of an observation that was given as `Spectra`, which may be a part of a cube.
BARE_SPECTRA = "spectra"
#: The attributes that `Spectra.sky` keeps.
_SKY = (
    *("grid_shape", "wcs", "listed_positions", "physical_pixels"),
    *("beam_arcsec", "beam_shape", "velocity_frame", "written"),
)


@dataclass(frozen=True)
class Observation:
    """An input, ready for a field to be chosen from it.

    Attributes
    ----------
    label : str
        What messages and figures call the input.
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
    parts : tuple of Observation
        If several tables or files were joined, each as it was read, in the order of their rows.
    """

    spectra: Spectra
    label: str
    kind: str
    files: tuple[Path, ...] = ()
    spectral_axis: str = ""
    velocity_frame: str | None = None
    grid_shape: tuple[int, int] | None = None
    wcs: WCS | None = None
    listed_positions: SkyCoord | None = None
    beam_arcsec: float | None = None
    notices: tuple[Notice, ...] = ()
    truth: str | None = None
    hii_regions: tuple[tuple[str, IntArray], ...] | None = None
    physical_pixels: tuple[float, float, float, float] = (1.0, 1.0, 0.0, 0.0)
    beam_shape: tuple[float, float] = (1.0, 0.0)
    written: Description | None = None
    parts: tuple["Observation", ...] = ()

    @classmethod
    def described(
        cls, spectra: Spectra, path: Path, kind: str, written: Description, **more: Any
    ) -> "Observation":
        """Make the observation of one file, with the axis, frame and beam that it describes."""
        about: dict[str, Any] = {
            "spectral_axis": written.spectral_axis,
            "velocity_frame": written.frame,
        }
        about |= {"beam_arcsec": written.beam_arcsec, "beam_shape": written.beam_shape}
        return cls(spectra, path.name, kind, (path,), written=written, **about | more)

    @classmethod
    def of_spectra(cls, spectra: Spectra) -> "Observation":
        """Place spectra that are already in memory on the sky, as far as they know where it is."""
        grid = (int(spectra.y.max()) + 1, int(spectra.x.max()) + 1) if spectra.y.any() else None
        sky: dict[str, Any] = {"grid_shape": grid} | (spectra.sky or {})
        if sky.get("listed_positions") is not None:
            sky["listed_positions"] = sky["listed_positions"][spectra.x]
        notices = tuple(
            note.notice if isinstance(note, NoticeText) else CALLERS_NOTE(text=note)
            for note in spectra.notes
        )
        return cls(
            spectra, spectra.label, BARE_SPECTRA, notices=notices, truth=spectra.truth, **sky
        )

    def with_sky(self, spectra: Spectra) -> Spectra:
        """Return some of these spectra with all that `of_spectra` needs to place them again."""
        return replace(spectra, sky={name: getattr(self, name) for name in _SKY})

    @property
    def description(self) -> Description:
        """The spectra as they are held, onto which any second input is brought."""
        spectra = self.spectra
        rests = [
            0.0 if x.rest_hz is None else np.median(x.rest_hz) for x in (spectra, *spectra.layers)
        ]
        return Description(
            self.label,
            self.spectral_axis,
            spectra.convention,
            self.velocity_frame,
            float(rests[0]),
            float(np.mean(rests[1:] or rests)),
            spectra.unit,
            self.beam_arcsec,
            self.beam_shape,
            self.written.blank if self.written else None,
        )

    @property
    def as_written(self) -> Description:
        """The spectra as their file has them. A second input that says nothing is taken so too."""
        return self.written or self.description

    def on_axis(self, values: FloatArray, given: Description, notices: list[Notice]) -> FloatArray:
        """Return a second input's velocity for each spectrum, in km/s on the spectra's own axis."""
        given = replace(given, convention=given.convention or self.as_written.convention)
        positions = self.positions if given.frame and self.has_positions else None
        return bring_onto(values, "velocity", given, self.description, notices, positions)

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

    @cached_property
    def positions(self) -> SkyCoord:
        """Where each spectrum is on the sky."""
        if self.wcs is not None:
            return self.wcs.pixel_to_world(self.spectra.x, self.spectra.y)
        if self.listed_positions is None:
            raise YPlusError(
                f"{self.label} has no usable sky coordinates, which a field, H II regions and a "
                "match by position need. Use field=all, or supply the keywords through data.header."
            )
        return self.listed_positions

    @property
    def sky_frame(self) -> BaseCoordinateFrame:
        """The frame in which the file gives its positions."""
        if self.wcs is not None:
            return file_frame(self.wcs)
        return self.positions.frame.replicate_without_data()

    @cached_property
    def directions(self) -> FloatArray:
        """The positions as unit vectors."""
        return unit_vectors(self.positions)

    @property
    def pixel_numbers(self) -> IntArray:
        """A number for the pixel of each spectrum. Overlapping tiles share some."""
        return self.pixel_number(self.spectra.x, self.spectra.y)

    def pixel_number(self, x: ArrayLike, y: ArrayLike) -> IntArray:
        """The number of the nearest pixel, or −1 off the grid."""
        ny, nx = self.grid_shape or (1, len(self.spectra))
        column, row = np.round(np.asarray(x, float)), np.round(np.asarray(y, float))
        on_grid = (column >= 0) & (column < nx) & (row >= 0) & (row < ny)
        column, row = np.where(on_grid, column, -1), np.where(on_grid, row, 0)
        return np.asarray(row * nx + column, dtype=np.int64)

    def footprint(self) -> str:
        """The range of the positions, in words."""
        sphere = self.positions.spherical
        known = np.isfinite(sphere.lon.deg + sphere.lat.deg)
        if not known.any():
            return "no valid position"
        lon, lat = sphere.lon.deg[known], sphere.lat.deg[known]
        # Measured from the middle, so that a range across zero stays in one piece.
        middle = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True) % 360
        lon = middle + (lon - middle + 180) % 360 - 180
        frame = self.positions.frame.name
        names = ("l", "b") if frame == "galactic" else ("RA", "Dec")
        return (
            f"{names[0]} {lon.min():.4f}° to {lon.max():.4f}°, "
            f"{names[1]} {lat.min():.4f}° to {lat.max():.4f}° ({frame})"
        )


def unit_vectors(positions: SkyCoord) -> FloatArray:
    """(position, 3) unit vectors in the positions' own frame."""
    lon, lat = np.atleast_1d(positions.spherical.lon.rad, positions.spherical.lat.rad)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
