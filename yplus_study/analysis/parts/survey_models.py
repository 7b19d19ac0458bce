"""The models of a survey, and the tests that it makes of its own answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from yplus_study.analysis.parts.bins import GAS_COLUMNS
from yplus_study.analysis.parts.merging import Merged
from yplus_study.analysis.parts.regression import UNKNOWN, Coefficient, Model, Points, fit_model
from yplus_study.analysis.parts.relations import Relations, fit_relations, quantities_of
from yplus_study.analysis.parts.shared import Effect
from yplus_study.analysis.parts.sightlines import LEFT_OUT, Columns
from yplus_study.analysis.parts.tile import correlation_matrix
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import (
    GRADIENT_MOVES,
    SURVEY_TEST_FAILED,
)
from yplus_study.core.notices import Notice
from yplus_study.measurement.summary import plain_values
from yplus_study.settings.terms import BUILT_IN, term_named

#: A test of the survey fails at this many σ.
_FAILS_SIGMA = 3.0
#: Another term is fitted together with radius if its own slope has this many σ.
_CALLED_FOR_SIGMA = 2.0


@dataclass(frozen=True)
class SurveyModels:
    """The relations of a survey, with its tests as ``result.json`` has them, and their notices.

    ``gradient`` is the slope against radius when the ``gradient_terms`` are fitted with it.
    """

    sightlines: Points
    components: Points
    relations: Relations
    gradient: Coefficient
    gradient_terms: list[str]
    tests: dict[str, Any]
    notices: list[Notice]

    def summary(self) -> dict[str, Any]:
        """Return the headline numbers, and then the rest."""
        radial = self.relations.single["radius", "all"]
        return (
            self.gradient.named("gradient_per_kpc")
            | {"gradient_terms": self.gradient_terms}
            | (radial.offset if radial else UNKNOWN).named("hii_offset")
            | {"intrinsic_scatter": radial and radial.scatter}
            | {"intrinsic_scatter_err": radial and radial.scatter_err}
            | self.relations.summary()
            | self.tests
        )


def fit_models(
    survey: Merged, terms: Sequence[str] = (), joint: Sequence[str] = ()
) -> SurveyModels:
    """Fit y+ against radius, against other ``terms`` one at a time, and against ``joint`` ones."""
    sightlines, components = (points_of(survey, x) for x in (survey.sightlines, survey.components))
    # The components of a pointing are parts of one nebula, and not clouds at different radii.
    clouds = sightlines if survey.of_pointings else components
    relations = fit_relations(sightlines, ["radius", *terms], joint, clouds)
    radial, notices = relations.single["radius", "all"], relations.notices()
    tests = {
        "halves": _halves(survey, radial, notices) if radial and radial.has_offset else [],
        "null_test": (null := _null_test(survey, sightlines, notices)) and plain_values(null),
    } | _temperature_gradient(survey, sightlines)
    if any(doubts := _doubts(notices)):
        sightlines, clouds = replace(sightlines, doubts=doubts), replace(clouds, doubts=doubts)
        relations = fit_relations(sightlines, ["radius", *terms], joint, clouds)
    gradient, others = _gradient(radial, notices) if radial else (UNKNOWN, [])
    return SurveyModels(sightlines, components, relations, gradient, others, tests, notices)


def _doubts(notices: Sequence[Notice]) -> tuple[float, float]:
    """Return `Points.doubts` for the tests that have failed."""
    failed = [x for x in notices if x.kind == SURVEY_TEST_FAILED]
    null = {x.case: abs(x.values["value"]) for x in failed if x.case != "halves"}
    halves = [abs(x.values["value"]) / 2 for x in failed if x.case == "halves"]
    return null.get("level", 0.0), max([null.get("offset", 0.0), *halves])


def points_of(survey: Merged, table: Columns) -> Points:
    """Return the sightlines of a survey, or its components, as points for a model."""
    sightline = table.get("sightline", np.arange(len(table["y_plus"])))
    in_hii, error = table["region"] >= 0, table["y_plus_err_total"]
    noise = survey.sightlines["noise_share"][sightline] * error
    # Each sightline's noise is carried by its first component, on which its spaxels were aligned.
    carrier = np.full(len(survey.sightlines["y_plus"]), -1)
    first = np.flatnonzero(table.get("component", 0 * sightline) == 0)
    carrier[sightline[first]] = first
    return Points(
        quantities=quantities_of(table, in_hii, survey.covariates),
        fitted=np.where(table["flags"] & int(LEFT_OUT), np.nan, table["y_plus"]),
        error=error,
        expected_error=table["y_plus_err_expected"],
        in_hii=in_hii,
        noise=_covariance(survey.pairs, carrier, noise),
        shared=survey.shared.effect_on(table["response"], table["tile"], in_hii),
    )


def _covariance(pairs: FloatArray, carrier: IntArray, noise: FloatArray) -> Any:
    """Return the covariance of points, given the point that carries each sightline's noise."""
    ends, noise = carrier[pairs[:, :2].astype(np.int64)], np.nan_to_num(noise)
    kept = (ends.min(axis=1) >= 0) & (ends[:, 0] != ends[:, 1])
    correlation = correlation_matrix(np.column_stack([ends, pairs[:, 2]])[kept], len(noise))
    return (correlation * noise * noise[:, None]).tocsr()


def _gradient(radial: Model, notices: list[Notice]) -> tuple[Coefficient, list[str]]:
    """Return the slope against radius with the other built-in terms that the data call for.

    The clearest term is added until none is clear. One that is left out may be real all the same,
    so what it would do to the slope enters the error, by the probability that it is.
    """
    model = radial
    while True:
        others = (term for term in BUILT_IN if term not in model.pivots)
        fits = {term: fit_model(radial.points, [*model.pivots, term]) for term in others}
        trials = [(_sigma(fit.slope(term)), fit) for term, fit in fits.items() if fit]
        sigma, clearest = max(trials, key=lambda trial: trial[0], default=(0.0, model))
        if sigma < _CALLED_FOR_SIGMA:
            break
        model = clearest
    value, error, shared = model.slope("radius")
    for sigma, trial in trials:
        probability = 1 / (1 + math.exp((_CALLED_FOR_SIGMA**2 - sigma**2) / 2))
        error = math.hypot(error, math.sqrt(probability) * (trial.slope("radius").value - value))
    if terms := list(model.pivots)[1:]:
        words = " and ".join(LineNames().fill(term_named(term).words) for term in terms)
        notices.append(GRADIENT_MOVES(terms=words, alone=radial.slope("radius").value))
    return Coefficient(value, error, shared), terms


def _halves(survey: Merged, radial: Model, notices: list[Notice]) -> list[dict[str, Any]]:
    """Fit the offset in each half of the tiles, divided in two ways."""
    tile, lon = survey.components["tile"], np.exp(1j * np.radians(survey.components["lon"]))
    tiles, number = np.unique(tile, return_inverse=True)
    from_middle = np.bincount(number, np.angle(lon / lon.sum())) / np.bincount(number)
    rank = np.argsort(np.argsort(from_middle, kind="stable"))[number]
    splits = {"lower and higher longitudes": rank < len(tiles) / 2}
    if len(tiles) > 2:
        splits["alternate tiles"] = rank % 2 == 0
    found = []
    for name, is_first in splits.items():
        first, second = (fit_model(radial.points, ["radius"], x) for x in (is_first, ~is_first))
        if first and second and first.has_offset and second.has_offset:
            difference = radial.estimate(first.gains[-1] - second.gains[-1])
            found.append(
                {"split": name, "passed": not _fails(difference)}
                | first.offset.named("first")
                | second.offset.named("second")
                | difference.named("difference")
            )
            if _fails(difference):
                notices.append(SURVEY_TEST_FAILED("halves", split=name, **difference._asdict()))
    return found


def _null_test(survey: Merged, sightlines: Points, notices: list[Notice]) -> dict[str, Any] | None:
    """Put a line where there is no helium through the same corrections and the same model."""
    table, error = survey.sightlines, survey.sightlines["null_err"]
    points = replace(
        sightlines,
        fitted=table["null"] + 0 * sightlines.fitted,
        error=error,
        expected_error=error,
        noise=_covariance(survey.pairs, np.arange(len(error)), error),
        shared=survey.shared.effect_on(table["null_response"], table["tile"], sightlines.in_hii),
    )
    if not (model := fit_model(points, [])):
        return None
    places, counts = np.unique(table["null_kms"][model.chosen], return_counts=True)
    place = float(places[np.argmax(counts)])
    failed = {x: y for x, y in (("level", model.level), ("offset", model.offset)) if _fails(y)}
    notices += [SURVEY_TEST_FAILED(x, velocity_kms=place, **y._asdict()) for x, y in failed.items()]
    return (
        {"velocity_kms": place, "n_points": int(model.chosen.sum()), "passed": not failed}
        | model.level.named("y_plus")
        | model.offset.named("hii_offset")
    )


def _temperature_gradient(survey: Merged, sightlines: Points) -> dict[str, Any]:
    """Fit the temperature against radius as y+ is fitted, in a unit that makes the two alike."""
    table, unit_k = survey.sightlines, 1e5
    kelvin, error = (table[key] / unit_k for key in GAS_COLUMNS[:2])
    kelvin = np.where(table["flags"] & int(LEFT_OUT), np.nan, kelvin)
    # An error is in proportion to its temperature, and would give the lower values more weight.
    expected = error / kelvin * (np.nanmedian(kelvin) if np.isfinite(kelvin).any() else 1.0)
    nothing = Effect(np.zeros(len(error)), *np.zeros((2, len(error), 1)))
    noise = _covariance(survey.pairs, np.arange(len(error)), error)
    points = Points(
        sightlines.quantities, kelvin, error, expected, sightlines.in_hii, noise, nothing
    )
    model = fit_model(points, ["radius"])
    slope, level = (model.slope("radius"), model.level) if model else (UNKNOWN, UNKNOWN)
    return plain_values(
        {
            "temperature_gradient_k_per_kpc": unit_k * slope.value,
            "temperature_gradient_k_per_kpc_err": unit_k * slope.error,
            "temperature_pivot_kpc": model and model.pivots["radius"],
            "temperature_at_pivot_k": unit_k * level.value,
            "temperature_at_pivot_k_err": unit_k * level.error,
        }
    )


def _sigma(estimate: Coefficient) -> float:
    return abs(estimate.value) / estimate.error


def _fails(estimate: Coefficient) -> bool:
    return _sigma(estimate) > _FAILS_SIGMA
