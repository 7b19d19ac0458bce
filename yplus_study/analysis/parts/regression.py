"""A linear model of y+, with intrinsic scatter and errors that the points share.

Every fitted y+ takes part, detected or not, so nothing is censored. The model is fitted by weighted
least squares, and its errors come from the full covariance: ``(XᵀWX)⁻¹ XᵀW C WX (XᵀWX)⁻¹``.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from yplus_study.analysis.parts.shared import Effect
from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.methods import BIAS_FLOOR

#: A fit needs this many points more than it has parameters.
_SPARE_POINTS = 2
#: The scatter is sought up to this, which is the whole range of y+.
_MAX_SCATTER = 0.2
#: A search that ends below this has found none.
_NO_SCATTER = 1e-5


@dataclass(frozen=True)
class Points:
    """The values that a model is fitted to. A y+ that is not reliable is NaN.

    Attributes
    ----------
    quantities : dict
        The value of each possible term of a model, or NaN where a point has none.
    fitted, error, expected_error : ndarray
        The fields of each point's `Reading`.
    noise : sparse matrix
        The covariance of the noise alone. The rest of each ``error`` allows for the shapes of the
        lines and of the baseline.
    shared : Effect
        What a common baseline, and the true width of helium, add to ``fitted``.
    doubts : tuple of float
        The errors that all the points share, and that all the H II regions share, because the
        survey has failed one of its own tests.
    """

    quantities: Mapping[str, FloatArray]
    fitted: FloatArray
    error: FloatArray
    expected_error: FloatArray
    in_hii: BoolArray
    noise: Any
    shared: Effect
    doubts: tuple[float, float] = (0.0, 0.0)

    @property
    def y_plus(self) -> FloatArray:
        """The values, corrected for what they share."""
        return self.fitted - self.shared.mean

    def known(self, terms: Sequence[str]) -> BoolArray:
        """Mark the points that have a y+ and a value of each term."""
        columns = self.y_plus, self.error, self.expected_error, *map(self.quantities.get, terms)
        return np.asarray(np.isfinite(np.array(columns, dtype=float)).all(axis=0))


class Coefficient(NamedTuple):
    """A value, its whole error, and the part of that which all the points have in common."""

    value: float
    error: float
    shared: float

    def named(self, name: str) -> dict[str, float]:
        """Return the three numbers under the keys that ``result.json`` gives them."""
        return dict(zip((name, f"{name}_err", f"{name}_err_shared"), self, strict=True))


UNKNOWN = Coefficient(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Model:
    """``y+ = level + Σ slope × (x − pivot) + offset``, where only H II regions have the offset.

    Attributes
    ----------
    pivots : dict
        The weighted mean of each term, in the gas whose y+ is the level.
    chosen : ndarray
        Which of the points were fitted.
    gains : ndarray
        The share that each point has in the level, each slope and any offset, as (any, point).
    independent : ndarray
        The variance that each point has beyond its noise, and shares with no other.
    """

    points: Points
    pivots: dict[str, float]
    chosen: BoolArray
    gains: FloatArray
    independent: FloatArray
    scatter: float
    scatter_err: float

    @property
    def has_offset(self) -> bool:
        return len(self.gains) > len(self.pivots) + 1

    @property
    def level(self) -> Coefficient:
        """y+ at the pivots. If there is an offset, it is that of the diffuse gas."""
        return self.estimate(self.gains[0])

    @property
    def offset(self) -> Coefficient:
        """How much higher H II regions lie than diffuse gas."""
        return self.estimate(self.gains[-1]) if self.has_offset else UNKNOWN

    def gain(self, term: str) -> FloatArray:
        """Return the share that each point has in the slope of a term."""
        return np.asarray(self.gains[1 + list(self.pivots).index(term)])

    def slope(self, term: str) -> Coefficient:
        return self.estimate(self.gain(term))

    def estimate(self, gain: FloatArray) -> Coefficient:
        """Return ``gain · y+``. The gain may be the difference of those of two models."""
        points, bias = self.points, gain * BIAS_FLOOR * np.nan_to_num(self.points.expected_error)
        floor = np.bincount(points.in_hii, bias)
        shared = np.sum((gain @ points.shared.common) ** 2) + floor @ floor
        shared += np.sum(np.multiply(points.doubts, [gain.sum(), gain @ points.in_hii]) ** 2)
        rest = gain @ (points.noise @ gain) + gain**2 @ self.independent
        rest += np.sum((gain @ points.shared.of_tiles) ** 2)
        value = float(gain @ np.nan_to_num(points.y_plus))
        return Coefficient(value, math.sqrt(max(rest, 0.0) + shared), math.sqrt(shared))


def fit_model(points: Points, terms: Sequence[str], among: BoolArray | bool = True) -> Model | None:
    """Fit some of the points. None if they are too few, or cannot tell the terms apart."""
    chosen = points.known(terms) & among
    rows, in_hii = np.flatnonzero(chosen), points.in_hii[chosen]
    has_offset = bool(in_hii.any() and not in_hii.all())
    if len(rows) < 1 + len(terms) + has_offset + _SPARE_POINTS:
        return None
    x = np.array([points.quantities[term][rows] for term in terms]).reshape(len(terms), len(rows))
    # A user's quantity may be in any unit, so each is scaled. One that is level becomes 0.
    size = np.where(np.ptp(x, axis=1) > 1e-6 * np.abs(x).max(axis=1), x.std(axis=1), np.inf)
    scaled = (x - x.mean(axis=1, keepdims=True)) / size[:, None]
    design = np.column_stack([np.ones(len(rows)), *scaled, *([in_hii] if has_offset else [])])
    if np.linalg.matrix_rank(design, rtol=1e-7) < design.shape[1]:
        return None

    noise = points.noise.diagonal()
    allowance = np.nan_to_num(np.maximum(points.error**2 - noise, 0))
    scatter, limit, share = _scatter(design, points.y_plus[rows], noise[rows], allowance[rows])
    weight = 1 / (points.expected_error[rows] ** 2 + scatter**2)
    solver = np.linalg.solve((design.T * weight) @ design, design.T * weight)
    solver[1 : 1 + len(terms)] /= size[:, None]
    pivots = np.average(x, axis=1, weights=weight * ~(in_hii & has_offset))
    solver[0] += (pivots - x.mean(axis=1)) @ solver[1 : 1 + len(terms)]
    gains = np.zeros((len(solver), len(chosen)))
    gains[:, rows] = solver
    named = dict(zip(terms, pivots.tolist(), strict=True))
    independent = share * allowance + scatter**2
    return Model(points, named, chosen, gains, independent, scatter, limit - scatter)


def _scatter(
    design: FloatArray, y: FloatArray, noise: FloatArray, allowance: FloatArray
) -> tuple[float, float, float]:
    """Return the intrinsic scatter, its 1σ limit, and the share of the allowances that is real."""
    from scipy.optimize import brentq, minimize_scalar

    def deviance(scatter: float, share: float = 1.0) -> float:
        """−2 ln of the likelihood, with the model marginalised over."""
        weight = 1 / (noise + share * allowance + scatter**2)
        normal = (design.T * weight) @ design
        residual = y - design @ np.linalg.solve(normal, design.T @ (weight * y))
        return float(weight @ residual**2 - np.log(weight).sum() + np.linalg.slogdet(normal)[1])

    best = minimize_scalar(deviance, bounds=(0, _MAX_SCATTER), options={"xatol": 1e-6})
    scatter, limit = float(best.x), _MAX_SCATTER
    if deviance(limit) > best.fun + 1:
        limit = brentq(lambda value: deviance(value) - best.fun - 1, scatter, limit)
    if scatter >= _NO_SCATTER:
        return scatter, limit, 1.0
    # Points that agree better than their errors show that the allowances are too generous.
    return scatter, limit, minimize_scalar(lambda share: deviance(scatter, share), bounds=(0, 1)).x
