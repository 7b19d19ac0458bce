"""Straight lines through y+, with intrinsic scatter and noise that neighbours share.

Every fitted y+ takes part, detected or not, so nothing is censored. The line is fitted by weighted
least squares, and its errors come from the full covariance: ``(XᵀWX)⁻¹ XᵀW C WX (XᵀWX)⁻¹``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from yplus_study.analysis.surveys.merging import Merged
from yplus_study.analysis.surveys.sightlines import UNRELIABLE
from yplus_study.core.arrays import BoolArray, FloatArray

#: What y+ can be fitted against, and the column of each.
QUANTITIES = {
    "radius": "galactocentric_kpc",
    "latitude": "lat",
    "intensity": "hydrogen_area",
    "hii_distance": "hii_distance_arcmin",
}
#: A fit needs this many points more than it has parameters.
_SPARE_POINTS = 2
#: The scatter is sought up to this, which is the whole range of y+.
_MAX_SCATTER = 0.2
#: A search that ends below this has found none.
_NO_SCATTER = 1e-5


@dataclass(frozen=True)
class Points:
    """The values that a relation is fitted to.

    ``covariance`` is sparse, and is that of the noise alone. The rest of each ``error`` allows for
    the shapes of the lines and of the baseline.
    """

    x: FloatArray
    y_plus: FloatArray
    error: FloatArray
    in_hii: BoolArray
    covariance: Any


@dataclass(frozen=True)
class Relation:
    """``y+ = y_plus + slope × (x − pivot)``, for ``hii`` regions, ``diffuse`` gas or ``all``.

    For ``all``, the two kinds of gas share the slope, and ``hii_offset`` is how much higher H II
    regions lie. ``y_plus`` is then that of diffuse gas. At the pivot, the slope does not move it.
    """

    against: str
    gas: str
    n_points: int
    pivot: float
    y_plus: float
    y_plus_err: float
    slope: float
    slope_err: float
    hii_offset: float
    hii_offset_err: float
    scatter: float
    scatter_err: float

    @property
    def y_plus_of(self) -> str:
        """The gas whose y+ at the pivot is ``y_plus``."""
        return self.gas if math.isnan(self.hii_offset) else "diffuse"


def points_of(survey: Merged, against: str) -> Points:
    """Return the reliable values: of components against radius, and else of whole sightlines."""
    from scipy import sparse

    table = survey.components if against == "radius" else survey.sightlines
    x = np.abs(table[QUANTITIES[against]])
    if against == "intensity":
        x = np.log10(np.where(table["hydrogen_area"] > 0, x, np.nan))
    rows = np.flatnonzero(
        np.isfinite(x + table["y_plus"]) & (table["flags"] & int(UNRELIABLE) == 0)
    )
    # Each sightline's noise is carried by its first component, on which its spaxels were aligned.
    sightline = table["sightline"][rows] if against == "radius" else rows
    first = table["component"][rows] == 0 if against == "radius" else np.ones(len(rows), dtype=bool)
    index = np.full(len(survey.sightlines["y_plus"]), -1)
    index[sightline[first]] = np.flatnonzero(first)
    error = table["y_plus_err_total"][rows]
    noise = survey.sightlines["noise_share"][sightline] * error
    a, b = index[survey.pairs[:, :2].astype(np.int64)].T
    both = (a >= 0) & (b >= 0) & (a != b)
    a, b = a[both], b[both]
    shared = survey.pairs[both, 2] * noise[a] * noise[b]
    half = sparse.csr_array((shared, (a, b)), shape=(len(rows), len(rows)))
    covariance = half + half.T + sparse.diags_array(noise**2, shape=half.shape)
    return Points(x[rows], table["y_plus"][rows], error, table["region"][rows] >= 0, covariance)


def fit_relations(survey: Merged, quantities: Sequence[str]) -> list[Relation]:
    """Fit y+ against each quantity: in all the gas and, where there are both, in each kind."""
    found = []
    for against in quantities:
        points = points_of(survey, against)
        kinds = {"all": np.ones(len(points.x), dtype=bool)}
        if points.in_hii.any():
            kinds |= {"hii": points.in_hii, "diffuse": ~points.in_hii}
        found += [fit_relation(points, chosen, against, gas) for gas, chosen in kinds.items()]
    return [relation for relation in found if relation]


def fit_relation(points: Points, chosen: BoolArray, against: str, gas: str) -> Relation | None:
    """Fit a line to some of the points. None if they are too few, or all at one place."""
    from scipy.optimize import brentq, minimize_scalar

    x, y, error, in_hii = (
        v[chosen] for v in (points.x, points.y_plus, points.error, points.in_hii)
    )
    has_offset = bool(in_hii.any() and not in_hii.all())
    design = np.column_stack([np.ones(len(x)), x, in_hii][: 2 + has_offset]).astype(float)
    if len(x) < design.shape[1] + _SPARE_POINTS or np.linalg.matrix_rank(design) < design.shape[1]:
        return None

    noise = points.covariance[np.flatnonzero(chosen)][:, np.flatnonzero(chosen)]
    allowance = np.maximum(error**2 - noise.diagonal(), 0)

    def deviance(scatter: float, share: float = 1.0) -> float:
        """−2 ln of the likelihood, with the line marginalised over."""
        weight = 1 / (noise.diagonal() + share * allowance + scatter**2)
        normal = (design.T * weight) @ design
        residual = y - design @ np.linalg.solve(normal, design.T @ (weight * y))
        return float(weight @ residual**2 - np.log(weight).sum() + np.linalg.slogdet(normal)[1])

    design[:, 1] -= x.mean()
    best = minimize_scalar(deviance, bounds=(0, _MAX_SCATTER), options={"xatol": 1e-6})
    scatter, limit = float(best.x), _MAX_SCATTER
    if deviance(limit) > best.fun + 1:
        limit = brentq(lambda value: deviance(value) - best.fun - 1, scatter, limit)
    # Points that agree better than their errors show that the allowances are too generous.
    share = minimize_scalar(lambda share: deviance(scatter, share), bounds=(0, 1)).x
    independent = (share if scatter < _NO_SCATTER else 1.0) * allowance + scatter**2
    weight = 1 / (noise.diagonal() + independent)
    solver = np.linalg.solve((design.T * weight) @ design, design.T * weight)
    covariance = solver @ (noise @ solver.T) + (solver * independent) @ solver.T
    shift = np.eye(len(covariance))
    shift[0, 1] = -covariance[0, 1] / covariance[1, 1]
    values, errors = shift @ solver @ y, np.sqrt(np.diag(shift @ covariance @ shift.T))
    numbers = [*np.column_stack([values, errors]).ravel(), *[math.nan] * 2][:6]
    pivot = x.mean() + shift[0, 1]
    return Relation(against, gas, len(x), *map(float, (pivot, *numbers, scatter, limit - scatter)))
