"""A compiled least-squares fit of a few Gaussians, for the places that need many thousands."""

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.kernels import allocating, dot, inner

#: A fit converges in about five steps. One that takes this many is fitting noise.
_MAX_STEPS = 40
#: Over this share of its peak and of its σ, a Gaussian is so nearly linear in them that a last step
#: gains what it promises, and need not be tried.
_LINEAR = 0.05
#: A step that promises less than this share of the tolerance is the last.
_SURELY_LAST = 0.4
_ROW_MULTIPLE = 8


@inner
def bell(u: float) -> float:
    """``exp(−u² / 2)`` to 1e-10, from a series and six squarings. Unlike exp, this vectorises."""
    t = u * u * (-1 / 128)
    t = -0.5 if t < -0.5 else t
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
    # Points without weight fill the rows to a multiple of eight, which vectorised loops take.
    space = np.empty((3 * n + 7, -(-max(len(x), n + 1) // _ROW_MULTIPLE) * _ROW_MULTIPLE))
    rows, work = space[: n + 4], space[n + 4 :]
    _weigh(x, y, weight, n, rows)
    limits = x[0], x[-1], sigma_min, sigma_max
    return _descend(rows, parameters, limits, tolerance, work)


@inner
def straight_line_chi2(x: FloatArray, y: FloatArray, weight: FloatArray) -> float:
    """Return ``Σ weight × residual²`` of the best straight line."""
    total = sx = sy = sxx = sxy = syy = 0.0
    for k in range(len(x)):
        u, w = x[k] - x[0], weight[k]
        total, sx, sy = total + w, sx + w * u, sy + w * y[k]
        sxx, sxy, syy = sxx + w * u * u, sxy + w * u * y[k], syy + w * y[k] * y[k]
    if total == 0:
        return 0.0
    spread, trend = sxx - sx * sx / total, sxy - sx * sy / total
    return syy - sy * sy / total - (trend * trend / spread if spread > 1e-9 * sxx else 0.0)


@inner
def _weigh(x: FloatArray, y: FloatArray, weight: FloatArray, n: int, rows: FloatArray) -> None:
    """Fill those ``rows`` that no step changes.

    The first ``n`` are the Jacobian and the next is the residual, both times the root of the
    weight. The last three are x, that root, and y times it.
    """
    position, root, weighted = rows[-3], rows[-2], rows[-1]
    for k in range(len(x), len(position)):
        position[k] = root[k] = weighted[k] = 0.0
    for k in range(len(x)):
        position[k], root[k] = x[k], np.sqrt(weight[k])
        weighted[k] = root[k] * y[k]
    if n % 3 == 2:
        by_level, by_slope = rows[n - 2], rows[n - 1]
        for k in range(len(position)):
            by_level[k], by_slope[k] = root[k], root[k] * position[k]


@inner
def _descend(
    rows: FloatArray,
    parameters: FloatArray,
    limits: tuple[float, float, float, float],
    tolerance: float,
    work: FloatArray,
) -> float:
    n, (x_min, x_max, sigma_min, sigma_max) = len(parameters), limits
    normal, factor, step, trial = work[: n + 1], work[n + 1 : -2], work[-2][:n], work[-1][:n]
    for i in range(n):
        trial[i] = parameters[i]
    # The first round measures the starting point, which gains infinitely on nothing.
    chi2, damping = np.inf, 5e-3
    for _ in range(_MAX_STEPS + 1):
        reached = _linearise(rows, trial)
        if reached <= chi2:
            gain, chi2 = chi2 - reached, reached
            for i in range(n):
                parameters[i] = trial[i]
            if gain < tolerance + 1e-9 * chi2:
                break
            damping *= 0.2
            _multiply_rows(rows, n, gain == np.inf, normal)
            _hold_bounds(normal, parameters, sigma_min, sigma_max)
        elif damping > 1e3 or chi2 == np.inf:
            break
        else:
            damping = max(10 * damping, 0.01)
        expected, is_small = _solve(normal, damping, factor, step), True
        for i in range(n):
            trial[i] = parameters[i] + step[i]
        for i in range(0, n - 2, 3):
            trial[i] = max(trial[i], 0.1 * parameters[i])
            trial[i + 1] = min(max(trial[i + 1], x_min), x_max)
            trial[i + 2] = min(max(trial[i + 2], 0.5 * parameters[i + 2], sigma_min), sigma_max)
            is_small &= abs(step[i]) < _LINEAR * parameters[i]
            is_small &= max(abs(step[i + 1]), abs(step[i + 2])) < _LINEAR * parameters[i + 2]
        if is_small and expected < _SURELY_LAST * tolerance:
            for i in range(n):
                parameters[i] = trial[i]
            return chi2 - expected
    return chi2


@inner
def _linearise(rows: FloatArray, parameters: FloatArray) -> float:
    """Fill the Gaussians' rows of the Jacobian, and the residual. Returns χ²."""
    n = len(parameters)
    residual, x, root, y = rows[n], rows[-3], rows[-2], rows[-1]
    level, slope = (parameters[-2], parameters[-1]) if n % 3 == 2 else (0.0, 0.0)
    by_slope = rows[n - 1] if n % 3 == 2 else root
    for k in range(len(x)):
        residual[k] = y[k] - level * root[k] - slope * by_slope[k]
    for i in range(0, n - 2, 3):
        peak, centre, inverse = parameters[i], parameters[i + 1], 1 / parameters[i + 2]
        by_peak, by_centre, by_sigma = rows[i], rows[i + 1], rows[i + 2]
        for k in range(len(x)):
            u = (x[k] - centre) * inverse
            shape = root[k] * bell(u)
            line = peak * shape
            by_peak[k], by_centre[k] = shape, line * (u * inverse)
            by_sigma[k] = by_centre[k] * u
            residual[k] -= line
    return dot(residual, residual)


@inner
def _multiply_rows(rows: FloatArray, n: int, is_first: bool, normal: FloatArray) -> None:
    """Fill the lower triangle of ``J W Jᵀ``, and the gradient below it."""
    for j in range(0, n - 2, 3):
        by_peak, by_centre, by_sigma = rows[j], rows[j + 1], rows[j + 2]
        for i in range(j, n + 1):
            row, peak, centre, sigma = rows[i], 0.0, 0.0, 0.0
            for k in range(len(row)):
                peak += row[k] * by_peak[k]
                centre += row[k] * by_centre[k]
                sigma += row[k] * by_sigma[k]
            normal[i, j], normal[i, j + 1], normal[i, j + 2] = peak, centre, sigma
    # The products of the straight line's two rows with each other never change.
    for i in range(n - 2 if is_first else n, n + 1 if n % 3 == 2 else 0):
        normal[i, n - 2], normal[i, n - 1] = dot(rows[i], rows[n - 2]), dot(rows[i], rows[n - 1])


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
def _solve(normal: FloatArray, damping: float, factor: FloatArray, step: FloatArray) -> float:
    """Write the damped Gauss-Newton step, and return the fall in χ² that it promises.

    ``normal`` has the lower triangle of ``J W Jᵀ``, and then the gradient. This factorises it as
    ``L D Lᵀ``, with ``L D`` below the diagonal of ``factor``, ``1 / D`` on it, and ``Lᵀ`` above. A
    call to LAPACK would cost more.
    """
    n = len(step)
    for i in range(n):
        pivot, value = normal[i, i] * (1 + damping), normal[n, i]
        for j in range(i):
            product = normal[i, j]
            for k in range(j):
                product -= factor[i, k] * factor[k, j]
            factor[i, j], factor[j, i] = product, product * factor[j, j]
            pivot -= product * factor[j, i]
            value -= factor[j, i] * step[j]
        factor[i, i], step[i] = 1 / max(pivot, 1e-200), value
    expected = 0.0
    for i in range(n - 1, -1, -1):
        value = step[i] * factor[i, i]
        for k in range(i + 1, n):
            value -= factor[i, k] * step[k]
        step[i] = value
        expected += value * (normal[n, i] + damping * normal[i, i] * value)
    return expected
