"""Everything that one measurement found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.selection import Selection
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.flags import Flags
from yplus_study.core.recipe import Recipe
from yplus_study.core.transitions import TransitionFit
from yplus_study.fitting.lines import Fit
from yplus_study.noise.channels import ChannelCorrelation
from yplus_study.results.summary import fit_summary, plain_values, transitions_summary
from yplus_study.results.temperature import Temperature
from yplus_study.uncertainty.propagation import Influence


@dataclass(frozen=True)
class SnrGrowth:
    """The SNR of the average of the best ``n`` spectra, as predicted and as measured."""

    n: IntArray
    predicted: FloatArray
    measured: FloatArray


@dataclass(frozen=True, repr=False)
class FittedAverage:
    """An average in the data's ``unit``, and its fit by the recipe's method."""

    recipe: Recipe
    unit: str
    average: Average
    fit: Fit


@dataclass(frozen=True, repr=False)
class Measurement(FittedAverage):
    """An average, its fit and y+.

    Attributes
    ----------
    flags : Flags
        The samples that the cleaning stage left out.
    weight : ndarray
        The weight of each spectrum. It is 0 for one that is not usable.
    published : Fit or None
        The fit by the paper's recipe, of the same average, if it can be made.
    n_independent : float or None
        How many spectra of equal and independent noise would give the same error on a line.
    influence : Influence or None
        How the noise moves a calibrated y+. It gives the covariance with other averages.
    transitions : tuple of TransitionFit
        What each transition gives alone, where the rest frequencies name them.
    temperature : Temperature or None
        The electron temperature, if there is a continuum.
    """

    flags: Flags
    catalog: Catalog
    weight: FloatArray
    selection: Selection
    growth: SnrGrowth
    correlation: ChannelCorrelation
    published: Fit | None
    n_independent: float | None
    influence: Influence | None
    warnings: tuple[str, ...]
    transitions: tuple[TransitionFit, ...]
    temperature: Temperature | None

    @property
    def used(self) -> BoolArray:
        """Which spectra were averaged."""
        used = np.zeros(len(self.weight), dtype=bool)
        used[self.selection.rows] = True
        return used

    @property
    def y_plus(self) -> float | None:
        """The abundance ratio, or None if helium is not detected."""
        ratio = self.fit.ratio
        return ratio.value if ratio and ratio.detected else None

    @property
    def y_plus_err(self) -> float | None:
        """The 1σ statistical error."""
        return self.fit.ratio.error if self.fit.ratio else None

    @property
    def velocity_kms(self) -> float:
        """Where the average's zero lies on the data's own axis: the mean centroid, by signal."""
        rows = self.selection.rows
        signal = self.weight[rows] * self.catalog.peak[rows]
        return float(np.average(self.catalog.centre_kms[rows], weights=signal))

    def summary(self) -> dict[str, Any]:
        """Return the numbers of ``result.json``. What is unknown is None."""
        recipe, temperature = self.recipe, self.temperature
        exclusions = self.catalog.exclusions(recipe.max_components)
        last = self.selection.ranked[self.selection.n - 1]
        own_continuum = recipe.continuum_in_spectra and temperature is not None
        weighting = recipe.weighting if self.catalog.weight is None else "given"
        return plain_values(
            {"method": recipe.method, "weighting": weighting, "selection": recipe.selection}
            | fit_summary(self.fit, self.published, self.average.step_kms, self.velocity_kms)
            | transitions_summary(self.transitions, own_continuum)
            | {
                "electron_temperature_k": temperature and temperature.kelvin,
                "electron_temperature_err_k": temperature and temperature.error_k,
                "n_spectra": len(self.weight),
                "n_usable": len(self.selection.ranked),
                "n_averaged": self.selection.n,
                "n_independent": self.n_independent,
                "n_left_out": {reason: int(rows.sum()) for reason, rows in exclusions.items()},
                "n_samples": self.flags.summary(),
                "peak_at_cut": self.catalog.peak[last] if recipe.selection == "snr_max" else None,
                "unit": self.unit,
                "warnings": list(self.warnings),
            }
        )
