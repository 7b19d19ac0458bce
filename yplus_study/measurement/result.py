"""Everything that one measurement found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.averaging.selection import Selection
from yplus_study.averaging.sums import AverageSums
from yplus_study.averaging.weighted import SnrGrowth, WeightedSpectra
from yplus_study.core.arrays import BoolArray, FloatArray, gaussian
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError
from yplus_study.core.methods import PUBLISHED
from yplus_study.core.names import LineNames
from yplus_study.core.notices import Notice, notices_summary
from yplus_study.core.spectra import Flags
from yplus_study.core.transitions import TransitionFit
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.fit_input import FitInput, fit_with
from yplus_study.fitting.integral import Integral, integral_influence, integral_of
from yplus_study.fitting.lines import NO_LINE
from yplus_study.measurement.continuum import Continuum
from yplus_study.measurement.summary import (
    abundance_summary,
    fit_numbers,
    forecast_summary,
    plain_values,
    transitions_summary,
)
from yplus_study.measurement.temperature import Temperature, continuum_under, electron_temperature
from yplus_study.measurement.transitions.agreement import transition_notices, transitions_of
from yplus_study.preparation.field.findings import FieldFindings
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.settings.recipe import Recipe


@dataclass(frozen=True, repr=False)
class FittedAverage:
    """The sums of some spectra, the fit of their average, and every doubt about the two."""

    recipe: Recipe
    sums: AverageSums
    fit: Fit
    notices: tuple[Notice, ...]
    names: LineNames
    #: If its spectra were summed over different ranges, their integral and how noise moves that.
    of_parts: tuple[Integral, Influence | None] | None

    @property
    def warnings(self) -> list[str]:
        """The notices that are warnings, as sentences."""
        return list(notices_summary(self.notices, self.names)["warnings"])

    @property
    def reason_withheld(self) -> Notice | None:
        """The first notice which shows that y+ would be wrong."""
        return next((notice for notice in self.notices if notice.kind.withholds), None)

    def as_quoted(self) -> Self:
        """Return the result without y+, if that is withheld. The fitted curves stay."""
        if not self.reason_withheld:
            return self
        unknown: dict[str, Any] = {"helium": NO_LINE, "y_plus": math.nan, "y_plus_err": math.nan}
        components = tuple(replace(component, **unknown) for component in self.fit.components)
        fit = replace(self.fit, ratio=None, helium=None, components=components, estimates=None)
        return replace(self, fit=fit)

    @property
    def average(self) -> Average:
        return self.sums.average

    @property
    def unit(self) -> str:
        return self.sums.unit

    @property
    def correlation(self) -> ChannelCorrelation:
        """How much noise neighbouring channels share."""
        return self.sums.correlation

    @property
    def y_plus(self) -> float | None:
        """The abundance ratio, or None if helium is not detected."""
        ratio = self.fit.ratio
        return ratio.value if ratio and ratio.detected else None

    @property
    def y_plus_err(self) -> float | None:
        """The 1σ statistical error."""
        return self.fit.ratio.error if self.fit.ratio else None

    @cached_property
    def integral(self) -> Integral:
        """The area of the main line, above the baseline."""
        return self.of_parts[0] if self.of_parts else integral_of(self.given, self.fit)

    def with_integral_of(self, parts: Sequence[tuple[float, "FittedAverage"]]) -> Self:
        """Return the result with the weighted mean of the integrals of parts of its spectra."""
        shares = np.array([weight for weight, _ in parts]) / sum(weight for weight, _ in parts)
        values, errors = np.transpose([part.integral for _, part in parts])
        influences = [part.influence for _, part in parts]
        variance, joined = float(np.sum((shares * errors) ** 2)), None
        if known := [x.times(s) for x, s in zip(influences, shares, strict=True) if x]:
            # Neighbouring spaxels share their noise, whichever part they are in.
            joined = Influence.joined(known)
            variance += max(joined.variance - sum(x.variance for x in known), 0.0)
        causes = [x for _, part in parts if math.isnan(part.integral.error) for x in part.notices]
        integral = Integral(float(shares @ values), math.sqrt(variance))
        return replace(self, of_parts=(integral, joined), notices=(*self.notices, *causes))

    @cached_property
    def influence(self) -> Influence | None:
        """How the noise moves y+, or else the integral. It gives the covariance with others."""
        if (ratio := self.fit.ratio) is None:
            return self.of_parts[1] if self.of_parts else integral_influence(self.given)
        if ratio.gradient is None:
            return None
        return self.given.noise.influence(ratio.gradient * ratio.relative_rms)

    @cached_property
    def published(self) -> Fit | None:
        """The paper's fit of the same average, for comparison. A blend may defeat it."""
        if self.recipe.fitting.is_papers_recipe or self.fit.ratio is None:
            return self.fit
        try:
            return fit_with(self.given, PUBLISHED)
        except YPlusError:
            return None

    @cached_property
    def given(self) -> FitInput:
        """The average as a fitting method sees it, with its noise."""
        return FitInput(self.sums, self.recipe)

    @cached_property
    def _forecast(self) -> dict[str, Any]:
        return plain_values(forecast_summary(self.given, self.fit))

    def summary(self) -> dict[str, Any]:
        """Return the numbers of ``result.json``. What is unknown is None."""
        recipe = self.recipe
        return (
            {"method": recipe.method, "weighting": recipe.weighting_name}
            | {"selection": recipe.selection}
            | self.fit_summary(self.published)
            | plain_values(self.integral.summary())
            | {"integral_window_kms": [*recipe.windows.hydrogen]}
            | self.names.summary()
            | {"average_range_kms": _range_with_data(self.average)}
            | plain_values(abundance_summary(self.fit.ratio, recipe))
            | self._forecast
        )

    def fit_summary(self, published: Fit | None = None) -> dict[str, Any]:
        """Return the part of the `summary` that needs no further fit."""
        recipe, resolution_kms = self.recipe, self.average.step_kms * self.correlation.width
        return (
            fit_numbers(self.fit, published, resolution_kms, self.sums.centroid_kms)
            | {"y_plus_withheld": reason.kind.code if (reason := self.reason_withheld) else None}
            | {"windows": _windows_summary(recipe)}
            | {"baseline_order": recipe.polynomial_order if recipe.has_baseline else None}
            | {"n_averaged": self.sums.n_spectra, "unit": self.unit}
        )


@dataclass(frozen=True, repr=False)
class Measurement(FittedAverage):
    """A `FittedAverage` of spectra that were at hand, with what is known about each of them.

    Attributes
    ----------
    flags : Flags
        The samples that the cleaning stage left out.
    catalog, weight, selection, findings
        As in `WeightedSpectra`.
    growth : SnrGrowth
        The SNR against the number of spectra.
    transitions : tuple of TransitionFit
        What each transition gives alone, where the rest frequencies name them.
    continuum : Continuum
        The source's own continuum in the spectra.
    temperature : Temperature or None
        The electron temperature, if there is a continuum.
    """

    flags: Flags
    catalog: Catalog
    weight: FloatArray
    selection: Selection
    findings: FieldFindings
    growth: SnrGrowth
    transitions: tuple[TransitionFit, ...]
    continuum: Continuum
    temperature: Temperature | None

    @classmethod
    def of(cls, fitted: FittedAverage, weighted: WeightedSpectra, growth: SnrGrowth) -> Self:
        """Put the results of the stages together."""
        flags, fit = weighted.spectra.flags, fitted.fit
        assert flags is not None
        continuum = continuum_under(weighted, fit, fitted.average.zero)
        transitions = transitions_of(weighted, fit, continuum or Continuum())
        temperature, doubts = electron_temperature(weighted, fit, continuum, transitions)
        notices = *weighted.catalog.notices, *flags.notices, *weighted.notices
        return cls(
            recipe=fitted.recipe,
            sums=fitted.sums,
            fit=fitted.fit,
            notices=(*notices, *fitted.notices, *transition_notices(transitions), *doubts),
            names=fitted.names,
            of_parts=fitted.of_parts,
            flags=flags,
            catalog=weighted.catalog,
            weight=weighted.weight,
            selection=weighted.selection,
            findings=weighted.findings,
            growth=growth,
            transitions=transitions,
            continuum=continuum or Continuum(),
            temperature=temperature,
        )

    def as_quoted(self) -> Self:
        """Return the result without y+ and all that rests on it, if that is withheld."""
        if not (reason := self.reason_withheld):
            return self
        alone = (replace(fit, doubt=reason.kind.code) for fit in self.transitions)
        return replace(super().as_quoted(), transitions=tuple(alone), temperature=None)

    @property
    def used(self) -> BoolArray:
        """Which spectra were averaged."""
        used = np.zeros(len(self.weight), dtype=bool)
        used[self.selection.rows] = True
        return used

    @cached_property
    def signal_shares(self) -> FloatArray:
        """Each spectrum's share of the hydrogen in the average."""
        signal = np.where(self.used, self.weight * self.catalog.peak, 0.0)
        return np.asarray(signal / signal.sum())

    @property
    def n_from_neighbours(self) -> int:
        """How many of the averaged spectra took their lines from their neighbours."""
        borrows = self.catalog.from_neighbours
        return 0 if borrows is None else int(borrows[self.selection.rows].sum())

    @cached_property
    def n_independent(self) -> float | None:
        """How many spectra of equal and independent noise would give the same error on a line.

        It is ``(Σ wσ)² / Σ w²σ²``, divided by the excess of variance that the spectra share.
        """
        if self.fit.ratio is None or self.fit.hydrogen is None:
            return None
        noise, average, rows = self.given.noise, self.average, self.selection.rows
        spread = self.weight[rows] * self.catalog.rms[rows]
        line = gaussian(average.velocity_kms, 1.0, 0.0, self.fit.hydrogen.fwhm_kms)
        channels_per_sample = noise.correlation.width * np.mean(noise.step_kms) / average.step_kms
        shared = max(noise.variance_inflation(average, line) / channels_per_sample, 1.0)
        return max(float(spread.sum() ** 2 / np.sum(spread**2) / shared), 1.0)

    def summary(self) -> dict[str, Any]:
        """Return the numbers of ``result.json``. What is unknown is None."""
        recipe, temperature, catalog = self.recipe, self.temperature, self.catalog
        exclusions = catalog.exclusions(recipe.component_limit)
        left_out = {reason: int(rows.sum()) for reason, rows in exclusions.items()}
        if weightless := len(self.weight) - len(self.selection.ranked) - sum(left_out.values()):
            left_out["no_weight"] = weightless
        last = self.selection.ranked[self.selection.n - 1]
        has_temperatures = temperature is not None
        is_given = catalog.weight is not None and recipe.weighting != "map"
        return plain_values(
            super().summary()
            | transitions_summary(self.transitions, has_temperatures)
            | {
                "weighting": "given" if is_given else recipe.weighting_name,
                "aligned_on": catalog.origin.aligned_on,
                "electron_temperature_k": temperature and temperature.kelvin,
                "electron_temperature_err_k": temperature and temperature.error_k,
                "n_spectra": len(self.weight),
                "n_usable": len(self.selection.ranked),
                "n_from_neighbours": self.n_from_neighbours,
                "other_gas": [gas._asdict() for gas in self.findings.confirmed_gas],
                "stripes_deg": [stripes.angle_deg for stripes in self.findings.stripes],
                "n_independent": self.n_independent,
                "n_left_out": left_out,
                "n_samples": self.flags.summary(),
                "peak_at_cut": catalog.peak[last] if recipe.selection == "snr_max" else None,
            }
        )


def _windows_summary(recipe: Recipe) -> dict[str, Any]:
    """The windows that were used, in km/s from hydrogen."""
    lines = {key.removeprefix("windows."): [*window] for key, window in recipe.line_windows.items()}
    return lines | {"baseline": [[*window] for window in recipe.windows.baseline]}


def _range_with_data(average: Average) -> list[float]:
    velocity = average.velocity_kms[np.isfinite(average.intensity)]
    return [float(velocity[0]), float(velocity[-1])]
