"""The relations of a map or a survey: y+ against each term alone, and against several at once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.analysis.parts.regression import Model, Points, fit_model
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import RELATION_NOT_FITTED
from yplus_study.core.notices import Notice
from yplus_study.measurement.summary import plain_values
from yplus_study.settings.terms import BUILT_IN, LOG, term_named


def weighted_sums(
    values: FloatArray, signal: FloatArray, number: IntArray, n_groups: int
) -> FloatArray:
    """Add up (spaxel, map) values in numbered groups, with the weights that y+ has in them.

    The result is (group, map, 2): Σ signal × value, and Σ signal where the map has a value.
    """
    sums = np.zeros((n_groups, values.shape[1], 2))
    is_known = np.isfinite(values)
    terms = np.stack([np.where(is_known, values, 0.0), is_known], axis=-1)
    np.add.at(sums, number, signal[:, None, None] * terms)
    return sums


def weighted_means(sums: FloatArray, signal: FloatArray) -> FloatArray:
    """Turn `weighted_sums` into means. One is NaN if its map covers under half of the signal."""
    total, covered = np.moveaxis(sums, -1, 0)
    return np.asarray(total / np.where(covered > signal[:, None] / 2, covered, np.nan))


def require_new_columns(covariates: Iterable[str], columns: Iterable[str]) -> None:
    """Refuse a covariate that would take the place of one of our own columns."""
    taken = {name.lower() for name in columns}
    for name in covariates:
        require(name.lower() not in taken, f"A column is named {name}. Rename that covariate.")
        taken.add(name.lower())


def quantities_of(
    table: Mapping[str, Any], in_hii: BoolArray, covariates: Iterable[str]
) -> dict[str, FloatArray]:
    """Return every possible term from the columns of a table. One that it lacks is NaN."""
    found = {}
    for name in (*BUILT_IN, *covariates):
        values = np.asarray(table.get(term_named(name).column, np.nan * in_hii), dtype=float)
        found[name] = np.abs(values) if name == "latitude" else values
        found[LOG + name] = np.log10(np.where(found[name] > 0, found[name], np.nan))
    found["intensity"] = found.pop(f"{LOG}intensity")
    # An H II region is at no distance, so its offset is from the diffuse gas at 1 arcminute.
    found[f"{LOG}hii_distance"][in_hii] = 0.0
    return found


@dataclass(frozen=True)
class Relations:
    """The models that were asked for. Any that could not be fitted is None.

    ``single`` is by term and kind of gas: ``hii``, ``diffuse``, or ``all`` with one slope and an
    offset between the two. ``joint`` has all of ``joint_terms``, and that offset.
    """

    single: dict[tuple[str, str], Model | None]
    joint_terms: Sequence[str]
    joint: Model | None

    @property
    def fitted(self) -> list[str]:
        """The terms against which y+ could be fitted alone."""
        return list(dict.fromkeys(term for (term, _), model in self.single.items() if model))

    def summary(self) -> dict[str, Any]:
        """Return the part of ``result.json`` that describes them."""
        rows = [
            plain_values({"against": term, "gas": gas} | _slope(model, term) | _rest(model))
            for (term, gas), model in self.single.items()
            if model
        ]
        joint = self.joint
        return {
            "models": rows,
            "joint": joint and {term: _slope(joint, term) for term in joint.pivots},
            "joint_model": joint and plain_values(_rest(joint)),
        }

    def notices(self) -> list[Notice]:
        """Name what could not be fitted."""
        terms = dict.fromkeys(term for term, _ in self.single if term not in self.fitted)
        notices = [RELATION_NOT_FITTED("radius" if x == "radius" else "", against=x) for x in terms]
        if self.joint_terms and not self.joint:
            notices.append(RELATION_NOT_FITTED("joint", against=" and ".join(self.joint_terms)))
        return notices


def fit_relations(
    points: Points, terms: Iterable[str], joint: Sequence[str] = (), clouds: Points | None = None
) -> Relations:
    """Fit the models. Any with radius is fitted to the ``clouds``, since each has its own."""

    def points_for(*names: str) -> Points:
        return clouds if clouds and uses_radius(names) else points

    single = {}
    for term in dict.fromkeys(terms):
        some = points_for(term)
        single[term, "all"] = fit_model(some, [term])
        if len(np.unique(some.in_hii[some.known([term])])) > 1:
            single[term, "hii"] = fit_model(some, [term], some.in_hii)
            single[term, "diffuse"] = fit_model(some, [term], ~some.in_hii)
    joint = list(dict.fromkeys(joint))
    return Relations(single, joint, fit_model(points_for(*joint), joint) if joint else None)


def uses_radius(terms: Iterable[str]) -> bool:
    return any(term.removeprefix(LOG) == "radius" for term in terms)


def _slope(model: Model, term: str) -> dict[str, float]:
    return {"pivot": model.pivots[term]} | model.slope(term).named("slope")


def _rest(model: Model) -> dict[str, float]:
    return (
        {"n_points": int(model.chosen.sum())}
        | model.level.named("y_plus")
        | model.offset.named("hii_offset")
        | {"scatter": model.scatter, "scatter_err": model.scatter_err}
    )
