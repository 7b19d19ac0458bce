"""What is known about the hydrogen line of each spectrum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray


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
    notes : tuple of str
        Every assumption that was made in reading it.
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
    notes: tuple[str, ...] = ()

    def take(self, rows: IntArray) -> "Catalog":
        """Return the catalogue of some of the spectra."""
        columns: dict[str, Any] = {name: values[rows] for name, values in self.columns().items()}
        return replace(self, notes=(), **columns)

    def columns(self) -> dict[str, Any]:
        """Return, by name, the attributes that have a value for each spectrum."""
        return {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}

    def exclusions(self, max_components: int | None) -> dict[str, BoolArray]:
        """Mark the spectra that cannot be averaged, each under the first reason that applies."""
        blank = ~(np.isfinite(self.rms) & (self.rms > 0))
        if self.weight is not None:
            blank |= ~(self.weight > 0)
        line = (self.n_components > 0) & (self.peak > 0) & (self.fwhm_kms > 0)
        line &= np.isfinite(self.peak + self.centre_kms + self.fwhm_kms)
        crowded = self.n_components > (np.inf if max_components is None else max_components)
        lacking = np.zeros_like(blank) if self.lacks_hydrogen is None else self.lacks_hydrogen
        return {
            "no_data": blank,
            "no_line": ~blank & ~line,
            "hydrogen_blank": ~blank & line & lacking,
            "too_many_components": ~blank & line & ~lacking & crowded,
        }

    def usable(self, max_components: int | None) -> BoolArray:
        """Mark the spectra that can be averaged."""
        return np.asarray(~np.any(list(self.exclusions(max_components).values()), axis=0))
