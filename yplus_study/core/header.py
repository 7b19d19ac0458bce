"""What is known about spectra and other inputs, apart from their values."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from yplus_study.core.arrays import IntArray
from yplus_study.core.notices import Notice

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS

    from yplus_study.core.spectra import Spectra

#: The ``kind`` of spectra that a caller gave in memory, which may be only a part of a cube.
BARE_SPECTRA = "spectra"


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
