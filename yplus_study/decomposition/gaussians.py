"""A compiled least-squares fit of a few Gaussians, for the places that need many thousands."""

import math

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.kernels import allocating, inner
from yplus_study.core.vectors import dot, every, pick

#: A fit converges in about five steps. One that takes this many is fitting noise.
_MAX_STEPS = 40


@inner
def bell(u: float) -> float:
    """``exp(−u² / 2)`` to 1e-10, from a series and six squarings. Unlike exp, this vectorises."""
    t = u * u * (-1 / 128)
    t = pick(t < -0.5, -0.5, t)
    t2 = t * t
    high = 1 / 24 + t * (1 / 120) + t2 * (1 / 720)
    value: float = 1 + t + t2 * (1 / 2 + t * (1 / 6) + t2 * high)
    for _ in range(6):
        value *= value
    return value


@allocating
def fit_gaussians(
    x: FloatArray,
    y: FloatArray,
    weight: FloatArray,
    parameters: FloatArray,
    sigma_min: float,
    sigma_max: float,
    tolerance: float,
) -> float:
    """Levenberg-Marquardt fit, in place, returning ``Σ weight × residual²``.

    ``parameters`` holds (peak, centre, σ) of each Gaussian, optionally followed by the level and
    slope of a straight line. The fit stops once a step gains less than ``tolerance``.
    """
    n = len(parameters)
    # A row for each parameter, one for the residual, and one to work in.
    jacobian = np.empty((n + 2, len(x)))
    return _descend(
        x,
        y,
        weight,
        parameters,
        sigma_min,
        sigma_max,
        tolerance,
        jacobian,
        np.empty((2 * n + 3, n + 1)),
    )


@inner
def _descend(
    x: FloatArray,
    y: FloatArray,
    weight: FloatArray,
    parameters: FloatArray,
    sigma_min: float,
    sigma_max: float,
    tolerance: float,
    jacobian: FloatArray,
    work: FloatArray,
) -> float:
    n = len(parameters)
    normal, factor, step, trial = work[: n + 1], work[n + 1 : -2], work[-2][:n], work[-1][:n]
    chi2 = _linearise(x, y, weight, parameters, jacobian)
    _normal_equations(jacobian, weight, normal)
    _hold_bounds(normal, parameters, sigma_min, sigma_max)
    damping = 1e-3
    for _ in range(_MAX_STEPS):
        _solve(normal, damping, factor, step)
        for i in range(n):
            trial[i] = parameters[i] + step[i]
        for i in range(0, n - 2, 3):
            trial[i] = max(trial[i], 0.1 * parameters[i])
            trial[i + 1] = min(max(trial[i + 1], x[0]), x[-1])
            trial[i + 2] = min(max(trial[i + 2], 0.5 * parameters[i + 2], sigma_min), sigma_max)
        gain = chi2 - _linearise(x, y, weight, trial, jacobian)
        if gain >= 0:
            chi2 -= gain
            for i in range(n):
                parameters[i] = trial[i]
            if gain < tolerance + 1e-9 * chi2:
                break
            damping *= 0.2
            _normal_equations(jacobian, weight, normal)
            _hold_bounds(normal, parameters, sigma_min, sigma_max)
        elif damping > 1e3:
            break
        else:
            damping = max(10 * damping, 0.01)
    return chi2


@inner
def _linearise(
    x: FloatArray, y: FloatArray, weight: FloatArray, parameters: FloatArray, jacobian: FloatArray
) -> float:
    """Fill the Jacobian, with the residual after its last row, and return χ²."""
    n = len(parameters)
    residual = jacobian[n]
    for k in every(len(x)):
        residual[k] = y[k]
    if n % 3 == 2:
        level, slope, by_level, by_slope = (
            parameters[-2],
            parameters[-1],
            jacobian[n - 2],
            jacobian[n - 1],
        )
        for k in every(len(x)):
            by_level[k], by_slope[k] = 1.0, x[k]
        for k in every(len(x)):
            residual[k] -= level + slope * x[k]
    for i in range(0, n - 2, 3):
        peak, centre, inverse = parameters[i], parameters[i + 1], 1 / parameters[i + 2]
        by_peak, by_centre, by_sigma = jacobian[i], jacobian[i + 1], jacobian[i + 2]
        for k in every(len(x)):
            by_peak[k] = bell((x[k] - centre) * inverse)
        for k in every(len(x)):
            u = (x[k] - centre) * inverse
            by_centre[k] = peak * by_peak[k] * u * inverse
            by_sigma[k] = by_centre[k] * u
        for k in every(len(x)):
            residual[k] -= peak * by_peak[k]
    weighted = jacobian[n + 1]
    for k in every(len(x)):
        weighted[k] = weight[k] * residual[k]
    return dot(weighted, residual)


@inner
def _normal_equations(jacobian: FloatArray, weight: FloatArray, normal: FloatArray) -> None:
    """The lower triangle of ``J W Jᵀ``. The residual's row of it is the gradient."""
    weighted = jacobian[len(normal)]
    for j in range(len(normal) - 1):
        row = jacobian[j]
        for k in every(len(weight)):
            weighted[k] = weight[k] * row[k]
        for i in range(j, len(normal)):
            normal[i, j] = dot(weighted, jacobian[i])


@inner
def _hold_bounds(normal: FloatArray, parameters: FloatArray, low: float, high: float) -> None:
    """Freeze each σ that pushes against its bound, so that the rest can still converge."""
    n = len(parameters)
    for i in range(2, n, 3):
        if (parameters[i] <= low and normal[n, i] < 0) or (
            parameters[i] >= high and normal[n, i] > 0
        ):
            for j in range(n + 1):
                normal[max(i, j), min(i, j)] = 1.0 if i == j else 0.0


@inner
def _solve(normal: FloatArray, damping: float, factor: FloatArray, step: FloatArray) -> None:
    """The damped Gauss-Newton step, by Cholesky. A call to LAPACK would cost more."""
    n = len(step)
    for i in range(n):
        for j in range(i + 1):
            value = normal[i, j] * (1 + damping if i == j else 1.0)
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(value, 1e-200)) if i == j else value / factor[j, j]
        value = normal[n, i]
        for k in range(i):
            value -= factor[i, k] * step[k]
        step[i] = value / factor[i, i]
    for i in range(n - 1, -1, -1):
        value = step[i]
        for k in range(i + 1, n):
            value -= factor[k, i] * step[k]
        step[i] = value / factor[i, i]
