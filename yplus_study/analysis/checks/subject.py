"""The measurement that is being checked, and measuring it again in other ways."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.averaging.noise.differences import error_of_difference
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.averaging.selection import Selection
from yplus_study.averaging.sums import AverageSums
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.notice_kinds import KINDS
from yplus_study.core.parallel import parallel_map
from yplus_study.fitting.published import fixed_shape_ratio
from yplus_study.measurement.pipeline import Prepared, add_up, fit, measure_as_fitted, weigh
from yplus_study.measurement.result import FittedAverage, Measurement
from yplus_study.settings.recipe import Recipe

#: A check fails below this p-value. There are about ten, so nine sound fields in ten pass them all.
LEVEL = 0.01
#: The calibrated method with all its safeguards, against which any other settings are judged.
_SAFEGUARDS: dict[str, Any] = {
    "method": "calibrated",
    "baseline_model": "flexible",
    "model_other_gas": True,
    "components": None,
}


class Check(NamedTuple):
    """The outcome of one check. The message of a failure says what it suggests and what to try."""

    name: str
    passed: bool
    p_value: float
    message: str


class NotPossibleError(Exception):
    """These data do not allow a check. The message says why, as a sentence."""


@dataclass(frozen=True)
class Trial:
    """One y+ with an error that holds, and how the noise moves it.

    For the published method, that is the error from the measured noise and not the paper's. Where
    its helium is not detected, the value is that of a line with the expected centre and width.
    """

    value: float
    error: float
    gradient: FloatArray
    influence: Influence

    @classmethod
    def of(cls, fitted: FittedAverage) -> Self:
        ratio, influence = fitted.fit.ratio, fitted.influence
        assert ratio is not None
        if ratio.gradient is None or influence is None:
            ratio = fixed_shape_ratio(fitted.given)
            influence = fitted.given.noise.influence(np.asarray(ratio.gradient))
        error = ratio.total_error
        if ratio.baseline_error is None:
            error = math.sqrt(influence.variance)
        return cls(ratio.value, error, np.asarray(ratio.gradient), influence)

    def minus(self, other: "Trial", floor: float = 0.0) -> tuple[float, float]:
        """Return the difference from another y+ of the same data, and the error of that."""
        influences, errors = (self.influence, other.influence), (self.error, other.error)
        return self.value - other.value, error_of_difference(influences, errors, floor)


@dataclass(frozen=True)
class Subject:
    """A measurement that has a y+, and the spectra that it was made from."""

    prepared: Prepared
    result: Measurement

    @cached_property
    def recipe(self) -> Recipe:
        """The settings for every further fit. Those would each repeat a bootstrap."""
        return replace(self.result.recipe, error="propagated", recognise=False, target_error=None)

    @cached_property
    def estimate(self) -> Trial:
        return Trial.of(self.result)

    @property
    def quoted_error(self) -> float:
        assert self.result.fit.ratio is not None
        return self.result.fit.ratio.total_error

    @cached_property
    def examined(self) -> Prepared:
        return Prepared(self.prepared.spectra, self.result.catalog, self.result.findings)

    @cached_property
    def weighted(self) -> WeightedSpectra:
        return weigh(self.examined, self.recipe, self.result.correlation)

    @cached_property
    def reference(self) -> Measurement:
        """The calibrated measurement with all its safeguards. It is often the result itself."""
        careful = replace(self.recipe, **_SAFEGUARDS)
        if careful == self.recipe:
            return self.result
        return measure_as_fitted(self.prepared._replace(findings=None), careful)

    @cached_property
    def modelled(self) -> FittedAverage:
        """The calibrated fit of the result's own average, which tells its lines from the rest."""
        if self.reference is self.result:
            return self.result
        return fit(self.result.sums, replace(self.recipe, **_SAFEGUARDS))

    def judge(
        self,
        name: str,
        p_value: float,
        finding: str,
        advice: str,
        *,
        doubt: str = "",
        matters: bool = True,
        **values: Any,
    ) -> Check:
        """Judge a p-value, and word the outcome from templates that `LineNames.fill` takes.

        A ``doubt`` fails the check in any case, and so does a notice whose kind names this check.
        A finding that moves y+ by less than its error does not matter, however significant it is.
        """
        names, templates, is_real = self.result.names, [finding], p_value < LEVEL
        if is_real:
            harmless = "That is not chance, but it is smaller than the error of {ratio}."
            templates.append(advice if matters else harmless)
        # The reference may be a further measurement, which most checks need not wait for.
        can_fail = any(kind.fails_check == name for kind in KINDS.values())
        notices = self.reference.notices if can_fail else ()
        doubts = [x.message(names) for x in notices if x.kind.fails_check == name]
        passed = not (doubt or doubts or (is_real and matters))
        message = " ".join([names.fill(" ".join(templates), **values), doubt, *doubts])
        return Check(name, passed, p_value, " ".join(message.split()))

    def refit(self, sums: Iterable[AverageSums]) -> list[Trial]:
        """Fit other sums as the result's were fitted. Any workers share the fits."""
        return list(parallel_map(partial(trial_of, recipe=self.recipe), list(sums)))

    def part(
        self, inside: BoolArray, peak_range: tuple[float, float] = (0.0, np.inf)
    ) -> AverageSums:
        """Add up some of the spectra, with the weights and shifts that they had."""
        weighted, ranked = self.weighted, self.weighted.selection.ranked
        n_selected = int(inside[ranked[: weighted.selection.n]].sum())
        part = replace(
            weighted,
            selection=Selection(ranked[inside[ranked]], n_selected),
            catalog=replace(weighted.catalog, peak_range=peak_range),
        )
        return add_up(part).selected


def trial_of(sums: AverageSums, recipe: Recipe) -> Trial:
    """Fit some sums, and keep only what a check needs of that."""
    return Trial.of(fit(sums, recipe))
