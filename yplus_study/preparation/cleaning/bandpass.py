"""Compiled removal of the band edges where a filter rolls the continuum off."""

import math

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels import inner, kernel
from yplus_study.preparation.noise.rms import detrend

#: An edge has rolled off if it has lost this much of the continuum,
_LOSS = 0.1
#: and the band begins where the loss is down to this.
_RECOVERED = 0.005


@kernel
def blank_rolloff(row: Float32Array) -> None:
    """Blank, in place, each edge that falls away from a continuum that is otherwise flat."""
    n = len(row)
    if n < 128 or not (_may_roll_off(row, 0, 1) or _may_roll_off(row, n - 1, -1)):
        return
    residual = np.empty(n)
    detrend(row, residual)
    level = flat = count = 0.0
    for k in range(n):
        if math.isfinite(row[k]):
            level += row[k] - residual[k]
            flat += abs(residual[k]) < 0.05 * (row[k] - residual[k])
            count += 1
    if flat > 0.5 * count:
        for k in range(_rolloff_length(residual, level / count)):
            row[k] = np.nan
        for k in range(n // 2):
            residual[k], residual[n - 1 - k] = residual[n - 1 - k], residual[k]
        for k in range(_rolloff_length(residual, level / count)):
            row[n - 1 - k] = np.nan


@inner
def _may_roll_off(row: Float32Array, end: int, inwards: int) -> bool:
    """Test quickly for a strong continuum that is lower at one end of the band."""
    low, high, edge = np.inf, -np.inf, np.inf
    for k in range(len(row) // 4, len(row) // 4 + 16):
        value = np.float64(row[end + inwards * k])
        if math.isfinite(value):
            low, high = min(low, value), max(high, value)
    for k in range(len(row) // 4):
        if math.isfinite(row[end + inwards * k]):
            edge = np.float64(row[end + inwards * k])
            break
    return bool(low > 0.6 * high and edge < (1 - _LOSS / 2) * high)


@inner
def _rolloff_length(residual: FloatArray, level: float) -> int:
    """Count the channels to blank at the start of a spectrum whose continuum is ``level``."""
    size = max(2, len(residual) // 200)
    start = -1
    for first in range(0, len(residual) // 4, size):
        total = count = 0.0
        for value in residual[first : first + size]:
            total += 0.0 if math.isnan(value) else value
            count += not math.isnan(value)
        if count and start < 0:
            if total / count > -_LOSS * level:
                return 0
            start = first
        elif count and total / count > -_RECOVERED * level:
            # The tail of the roll-off goes on below the threshold.
            return first + (first - start) // 3
    return 0 if start < 0 else len(residual) // 4
