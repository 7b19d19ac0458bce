"""What is known about the hydrogen line of each spectrum."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.notices import Notice


class Origin(StrEnum):
    """Where the lines of a catalogue come from."""

    DECOMPOSITION = "decomposition"
    TABLE = "table"
    TRACER = "tracer"
    SOURCES = "sources"

    @property
    def shows_lines(self) -> bool:
        """Whether each centroid is that of a line which was seen in the spectrum itself."""
        return self in (Origin.DECOMPOSITION, Origin.TABLE)

    @property
    def aligned_on(self) -> str:
        """The same as ``result.json`` gives it: ``line``, ``tracer`` or ``sources``."""
        return "line" if self.shows_lines else self.value


@dataclass(frozen=True)
class Catalog:
    """The strongest hydrogen component of each spectrum, and the spectrum's noise.

    Attributes
    ----------
    peak : ndarray
        The line's peak intensity, in the data's unit. It is NaN where there is no line.
    centre_kms, fwhm_kms : ndarray
        Its centroid on the data's velocity axis, and its full width at half maximum.
    rms : ndarray
        The noise in one channel, in the data's unit. It is NaN for a blank or constant spectrum.
    n_components : ndarray
        How many hydrogen components the spectrum has.
    peak_range : tuple of float
        If the spectra were chosen by their peaks, the limits of that choice. The calibrated
        method corrects for the bias that such a cut brings.
    lacks_hydrogen, lacks_helium : ndarray of bool, or None
        Whether much of that line is blank or out of band. They are None until that is checked.
    weight : ndarray or None
        The user's own weight for each spectrum, which replaces the recipe's weighting.
    resolution_kms : ndarray or None
        The width of an independent channel, which the built-in decomposition measures.
    second_line : ndarray or None
        The peak, the centroid and the FWHM of the next component, as (spectrum, 3), from the
        built-in decomposition. They are NaN if there is none.
    from_neighbours, on_cloud : ndarray of bool, or None
        Whether the line was taken from the spaxels around, and whether the spaxel is left out
        because another cloud lies on its helium. None means that this holds for no spectrum.
    doubt_kms : ndarray or None
        How far to either side of its centroid the line of an integral may be, if that came from
        the spaxels around. It is 0 for the others.
    in_absorption : ndarray of bool, or None
        Whether the line is in absorption. Its ``peak`` is then its depth.
    cloud_peak : ndarray or None
        The peak of a cloud on helium, from a smooth model of it. It is None if there is no cloud.
    origin : Origin
        Where the lines come from: the built-in decomposition, a user's table, a tracer or sources.
    notices : tuple of Notice
        Every assumption that was made in reading it, and what was found across the field.
    """

    peak: FloatArray
    centre_kms: FloatArray
    fwhm_kms: FloatArray
    rms: FloatArray
    n_components: IntArray
    peak_range: tuple[float, float] = (0.0, np.inf)
    lacks_hydrogen: BoolArray | None = None
    lacks_helium: BoolArray | None = None
    weight: FloatArray | None = None
    resolution_kms: FloatArray | None = None
    second_line: FloatArray | None = None
    from_neighbours: BoolArray | None = None
    on_cloud: BoolArray | None = None
    doubt_kms: FloatArray | None = None
    in_absorption: BoolArray | None = None
    cloud_peak: FloatArray | None = None
    notices: tuple[Notice, ...] = ()
    origin: Origin = Origin.TABLE

    def take(self, rows: IntArray) -> "Catalog":
        """Return the catalogue of some of the spectra."""
        columns: dict[str, Any] = {name: values[rows] for name, values in self.columns().items()}
        return replace(self, notices=(), **columns)

    @property
    def sign(self) -> int:
        """1 for lines in emission, and −1 for lines in absorption."""
        return 1 if self.in_absorption is None else -1

    def leaving_out(self, on_cloud: BoolArray) -> "Catalog":
        """Return the catalogue with more spectra marked as having another cloud on helium."""
        marked = on_cloud if self.on_cloud is None else on_cloud | self.on_cloud
        return replace(self, on_cloud=marked)

    def columns(self) -> dict[str, Any]:
        """Return, by name, the attributes that have a value for each spectrum."""
        return {
            name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }

    def exclusions(self, max_components: int | None) -> dict[str, BoolArray]:
        """Mark the spectra that cannot be averaged, each under the first reason that applies."""
        blank = ~(np.isfinite(self.rms) & (self.rms > 0))
        if self.weight is not None:
            blank |= ~(self.weight > 0)
        line = (self.n_components > 0) & (self.peak > 0) & (self.fwhm_kms > 0)
        line &= np.isfinite(self.peak + self.centre_kms + self.fwhm_kms)
        crowded = self.n_components > (np.inf if max_components is None else max_components)
        lacking = np.zeros_like(blank) if self.lacks_hydrogen is None else self.lacks_hydrogen
        on_cloud = np.zeros_like(blank) if self.on_cloud is None else self.on_cloud
        return {
            "no_data": blank,
            "no_line": ~blank & ~line,
            "hydrogen_blank": ~blank & line & lacking,
            "too_many_components": ~blank & line & ~lacking & crowded & ~on_cloud,
            "cloud_on_helium": ~blank & line & ~lacking & on_cloud,
        }

    def usable(self, max_components: int | None) -> BoolArray:
        """Mark the spectra that can be averaged."""
        return np.asarray(~np.any(list(self.exclusions(max_components).values()), axis=0))


def area_shares(weight: FloatArray, peak: FloatArray, fwhm_kms: FloatArray) -> FloatArray:
    """Return each spectrum's share of the line in an average, which is also its pull on y+.

    With a weight w and a hydrogen area A, the average has y+ = Σ w A y+ / Σ w A.
    """
    signal = np.nan_to_num(weight * np.abs(peak) * fwhm_kms)
    return np.asarray(signal / (signal.sum() or 1.0))
