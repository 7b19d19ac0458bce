"""Recognising data that were clipped at a threshold.

Clipping removes the low half of the noise and leaves the lines, so it raises the baseline and cuts
away helium. No later step can undo that.
"""

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.preparation.cleaning.zeros import is_noise_free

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
