"""What is known about the hydrogen line of each spectrum."""

from dataclasses import dataclass

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Catalog:
    """One entry per spectrum, describing its strongest component.

    ``peak``, ``centre_kms`` and ``fwhm_kms`` are NaN where there is no line. ``rms`` is NaN where
    the spectrum is blank or constant. If the spectra were chosen by their peaks, ``peak_range``
    gives the limits, so that the calibrated method can allow for that choice.
    """

    peak: FloatArray
    centre_kms: FloatArray
    fwhm_kms: FloatArray
    rms: FloatArray
    n_components: IntArray
    peak_range: tuple[float, float] = (0.0, np.inf)

    def take(self, rows: IntArray) -> "Catalog":
        """The entries of some spectra."""
        columns = self.peak, self.centre_kms, self.fwhm_kms, self.rms
        peak, centre, fwhm, rms = (column[rows] for column in columns)
        return Catalog(peak, centre, fwhm, rms, self.n_components[rows], self.peak_range)

    def exclusions(self, max_components: int | None) -> dict[str, BoolArray]:
        """The spectra that cannot be averaged, each under the first reason that applies."""
        blank = ~(np.isfinite(self.rms) & (self.rms > 0))
        line = (self.n_components > 0) & (self.peak > 0) & (self.fwhm_kms > 0)
        line &= np.isfinite(self.peak + self.centre_kms + self.fwhm_kms)
        crowded = self.n_components > (np.inf if max_components is None else max_components)
        return {
            "no_data": blank,
            "no_line": ~blank & ~line,
            "too_many_components": ~blank & line & crowded,
        }

    def usable(self, max_components: int | None) -> BoolArray:
        """The spectra that can be averaged."""
        return np.asarray(~np.any(list(self.exclusions(max_components).values()), axis=0))
