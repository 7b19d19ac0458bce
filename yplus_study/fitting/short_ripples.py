"""Finding a ripple that is shorter than those which the baseline allows for anyway.

Such a ripple looks like a row of lines, and the fit would take it for them. It is told from lines
by being the same in most stretches of the baseline windows.
"""

import numpy as np

from yplus_study.averaging.baseline import in_windows
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.binning import BinnedAverage

#: A stretch is this many of the usual shortest period long, and has a parabola of its own.
_STRETCH_PERIODS = 1.25
#: A sine must lower χ² by this much in most stretches. Noise does so in one of 400.
_SIGNIFICANT_CHI2 = 12.0
#: The periods that are tried, over the usual shortest. The long ones catch the usual ripples.
_PERIODS = np.geomspace(0.25, 1.6, 40)
_LEAST_BINS = 10


def short_ripple_kms(data: BinnedAverage, recipe: Recipe, shortest_kms: float) -> float | None:
    """Return the period of a ripple that is under ``shortest_kms``, if the baseline shows one."""
    gains = []
    for window in recipe.baseline_windows:
        bins = np.flatnonzero(in_windows(data.velocity_kms, [window]))
        length = np.ptp(data.velocity_kms[bins]) if len(bins) else 0.0
        if n_stretches := round(length / (_STRETCH_PERIODS * shortest_kms) - 0.3):
            parts = (part for part in np.array_split(bins, n_stretches) if len(part) >= _LEAST_BINS)
            gains += [_gains(data, part, shortest_kms * _PERIODS) for part in parts]
    if len(gains) < 2:
        return None
    # A line in the windows spoils a stretch or two, so the lower median counts.
    typical = np.sort(gains, axis=0)[(len(gains) - 1) // 2]
    best = int(np.argmax(typical))
    found = typical[best] > _SIGNIFICANT_CHI2 and _PERIODS[best] < 1
    return float(shortest_kms * _PERIODS[best]) if found else None


def _gains(data: BinnedAverage, bins: IntArray, periods_kms: FloatArray) -> FloatArray:
    """The fall in χ² when a sine of each period joins a parabola through some bins."""
    velocity, sigma = (
        data.velocity_kms[bins] - data.velocity_kms[bins].mean(),
        data.sigma[bins, None],
    )
    parabola = np.linalg.qr(np.vander(velocity, 3) / sigma)[0]
    phase = 2 * np.pi * velocity / periods_kms[:, None]
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=-1) / sigma
    waves = np.linalg.qr(waves - parabola @ (parabola.T @ waves))[0]
    return np.asarray(np.sum((waves.mT @ (data.intensity[bins, None] / sigma)) ** 2, axis=(1, 2)))
