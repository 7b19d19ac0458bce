"""Runs of exact zeros, which many packages write where they have flagged the data."""

import math

import numpy as np

from yplus_study.core.arrays import Float32Array
from yplus_study.core.kernels.decorators import inner, kernel

#: In integer data, noise gives two zeros in a row now and then. Three are seldom chance.
_MIN_RUN = 3
#: Where quantised noise is often zero, a run this many times the mean run is still no chance.
_CHANCE_RUNS = 12
#: Noise turns up and down every few channels. A noise-free line, with helium and carbon, does so
#: five times.
_MIN_TURNS = 12
#: A noise-free line fades to less than this share of its peak before it is rounded to zero.
_FADED = 2e-3


@inner
def blank_zeros(row: Float32Array) -> int:
    """Blank the runs of exact zeros in a spectrum, and return how many channels that took.

    A run must be much longer than any run of another value, so that the noise of coarsely
    quantised data is spared. So is a spectrum that is all zero, or a model without noise.
    """
    zeros = 0
    for k in range(len(row)):
        zeros += row[k] == 0
    if zeros < _MIN_RUN or is_noise_free(row):
        return 0
    longest = length = n_runs = 1
    for k in range(1, len(row)):
        length = length + 1 if row[k] == row[k - 1] and row[k] != 0 else 1
        longest = max(longest, length)
        n_runs += row[k] == 0 and row[k - 1] != 0
    least = float(_MIN_RUN * longest)
    if longest > 1 and n_runs > _MIN_TURNS:
        least = max(least, _CHANCE_RUNS * zeros / n_runs)
    blanked = length = 0
    for k in range(len(row) + 1):
        if k < len(row) and row[k] == 0:
            length += 1
            continue
        if length >= least:
            for j in range(k - length, k):
                row[j] = np.nan
            blanked += length
        length = 0
    return blanked


@kernel
def is_noise_free(row: Float32Array) -> bool:
    """Whether a spectrum is constant, or is smooth and fades away into its zeros."""
    turns, last, direction = 0, np.nan, 0.0
    faintest, brightest = np.inf, 0.0
    for k in range(len(row)):
        value = np.float64(row[k])
        if value != 0 and math.isfinite(value):
            faintest, brightest = min(faintest, abs(value)), max(brightest, abs(value))
            if abs(value - last) > 0:
                turns += 1 if (value - last) * direction < 0 else 0
                direction = math.copysign(1.0, value - last)
            last = value
    return brightest == 0 or (turns < _MIN_TURNS and faintest < _FADED * brightest)
