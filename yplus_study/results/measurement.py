"""Everything that one measurement found."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.selection import Selection
from yplus_study.averaging.snr import line_snr
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.flags import Flags
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.lines import ComponentFit, Fit, LineFit
from yplus_study.noise.channels import ChannelCorrelation
from yplus_study.uncertainty.propagation import Influence


@dataclass(frozen=True)
class SnrGrowth:
    """The SNR of the average of the best ``n`` spectra, as predicted and as measured."""

    n: IntArray
    predicted: FloatArray
    measured: FloatArray


@dataclass(frozen=True, repr=False)
class Measurement:
    """An average, its fit and y+.

    Attributes
    ----------
    flags : Flags
        The samples that the cleaning stage left out.
    weight : ndarray
        The weight of each spectrum. It is 0 for one that is not usable.
    fit : Fit
        The fit by the recipe's method.
    published : Fit or None
        The fit by the paper's recipe, of the same average, if it can be made.
    n_independent : float or None
        How many spectra of equal and independent noise would give the same error on a line.
    influence : Influence or None
        How the noise moves a calibrated y+. It gives the covariance with other averages.
    """

    recipe: Recipe
    unit: str
    flags: Flags
    catalog: Catalog
    weight: FloatArray
    selection: Selection
    growth: SnrGrowth
    correlation: ChannelCorrelation
    average: Average
    fit: Fit
    published: Fit | None
    n_independent: float | None
    influence: Influence | None
    warnings: tuple[str, ...]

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
        recipe, fit, ratio = self.recipe, self.fit, self.fit.ratio
        paper = self.published and self.published.ratio
        has_gaussians = self.published and self.published.helium
        detected = bool(ratio and ratio.detected)
        exclusions = self.catalog.exclusions(recipe.max_components)
        last = self.selection.ranked[self.selection.n - 1]
        snr = None
        if fit.hydrogen and fit.rms > 0:
            snr = line_snr(fit.hydrogen.peak, fit.rms, fit.hydrogen.fwhm_kms, self.average.step_kms)
        summary = {
            "method": recipe.method,
            "weighting": recipe.weighting,
            "selection": recipe.selection,
            "y_plus": self.y_plus,
            "y_plus_err_total": ratio and ratio.total_error,
            "y_plus_err": self.y_plus_err,
            "y_plus_err_baseline": ratio and ratio.baseline_error,
            "y_plus_err_quadrature": paper.error if paper and has_gaussians else None,
            "y_plus_fitted": ratio and ratio.value,
            "y_plus_published": paper.value if paper and paper.detected else None,
            "helium_detected": detected if ratio else None,
            "y_plus_upper_limit": ratio.upper_limit if ratio and not detected else None,
            "n_spectra": len(self.weight),
            "n_usable": len(self.selection.ranked),
            "n_averaged": self.selection.n,
            "n_independent": self.n_independent,
            "n_left_out": {reason: int(rows.sum()) for reason, rows in exclusions.items()},
            "n_samples": self.flags.summary(),
            "peak_at_cut": self.catalog.peak[last] if recipe.selection == "snr_max" else None,
            "snr": snr,
            "rms": fit.rms,
            "unit": self.unit,
            "hydrogen": _line(fit.hydrogen),
            "helium": _line(fit.helium if detected else None),
            "carbon": _line(fit.components[0].carbon if fit.components else None),
            "velocity_kms": self.velocity_kms,
            "reduced_chi2": fit.reduced_chi2,
            "n_components": len(fit.components) or None,
            "components": [self._component(component) for component in fit.components],
            "interlopers": [_numbers(interloper) for interloper in fit.interlopers],
            "warnings": list(self.warnings),
        }
        return {key: _plain(value) for key, value in summary.items()}

    def _component(self, component: ComponentFit) -> dict[str, Any]:
        return _numbers(component.hydrogen) | {
            "velocity_kms": self.velocity_kms + component.hydrogen.centre_kms,
            "y_plus": _plain(component.y_plus),
            "y_plus_err_total": _plain(component.y_plus_err),
            "helium": _line(component.helium),
            "carbon": _line(component.carbon),
        }


def _numbers(record: Any) -> dict[str, Any]:
    return {key: _plain(value) for key, value in asdict(record).items()}


def _line(line: LineFit | None) -> dict[str, float | None]:
    values = asdict(line) if line else {}
    return {field.name: _plain(values.get(field.name)) for field in fields(LineFit)}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
