"""Runs of exact zeros, which many packages write for blanks, and data that were clipped.

Clipping removes the low half of the noise and leaves the lines, so it raises the baseline and cuts
away helium. No later step can undo that.
"""

import math

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels import inner, kernel

#: In integer data, noise gives two zeros in a row now and then. Three are seldom chance.
_MIN_RUN = 3
#: Where quantised noise is often zero, a run this many times the mean run is still no chance.
_CHANCE_RUNS = 12
#: Noise turns up and down every few channels. A noise-free line, with helium and carbon, does so
#: five times.
_MIN_TURNS = 12
#: A noise-free line fades to less than this share of its peak before it is rounded to zero.
_FADED = 2e-3
#: Clipped noise goes in and out of its blanks all along the band. Flags come in a few runs.
_MIN_EDGES = 10
#: The lowest tenth of Gaussian noise spreads over 1.2σ to 2σ. Against a threshold at 0 or −1σ it is
#: squeezed into 0.2σ to 0.4σ.
_SQUEEZED_SIGMA = 0.55
#: The median of a line whose foot was cut off is below this share of its peak. That of a continuum
#: with rolled-off edges is above it.
_ISLAND_MEDIAN = 0.75
#: Clipping is done to a whole cube, so this many of its spectra are enough to show it.
_JUDGED = 32
#: Noise that mostly takes this few values is too coarsely quantised to show its tail.
_COARSE_LEVELS = 5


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


def is_clipped(sample: Float32Array) -> bool:
    """Whether most of a sample of spectra, indexed as (spectrum, channel), were clipped."""
    some = sample[:: -(-len(sample) // _JUDGED) or 1]
    lead = 0
    for n_judged, row in enumerate(some, 1):
        if not is_noise_free(row) and (verdict := _is_clipped(row)) is not None:
            lead += 1 if verdict else -1
        if abs(lead) > len(some) - n_judged:
            break
    return lead > 0


def _is_clipped(row: Float32Array) -> bool | None:
    """Judge one spectrum. The result is None if too little of it is left to tell."""
    kept = np.isfinite(row)
    floor = row == row[kept].min()
    levels, counts = np.unique(row[kept], return_counts=True)
    shares = np.sort(counts)[::-1] / kept.sum()
    if len(levels) > 2 and shares[:_COARSE_LEVELS].sum() > 0.6 and shares[1] > 0.05:
        # Coarsely quantised noise has few levels, and the lowest is the commonest only if cut.
        return bool(counts[0] == counts.max())
    # What was clipped may have been set to zero, or to the threshold.
    kept &= (row != 0) & ~(floor & (floor.sum() > _MIN_EDGES))
    values: FloatArray = row[kept].astype(float)
    if len(values) < _MIN_EDGES:
        return None
    edges = np.flatnonzero(np.diff(kept))
    if len(edges) < _MIN_EDGES and kept.mean() > 0.5:
        return False
    if np.abs(values).min() > 0.2 * np.median(np.abs(values)):
        # There is a hole around zero, as when both signs are kept beyond a threshold.
        values = np.abs(values)
    low, tenth, median, high = np.percentile(values, [0, 10, 50, 100])
    noise = np.percentile(np.abs(np.diff(values)), 68) / np.sqrt(2)
    if len(edges) >= _MIN_EDGES and tenth - low < _SQUEEZED_SIGMA * noise:
        return True
    # A high threshold leaves only islands of line, which fall to it at their ends.
    ends = np.abs(row[np.where(kept[edges], edges, edges + 1)])
    if kept.mean() > 0.5 or len(ends) < 2 or low <= 0:
        return False
    is_line = median < _ISLAND_MEDIAN * high and median - low > 2 * (np.median(ends) - low)
    return bool(is_line and median > 2 * low)
