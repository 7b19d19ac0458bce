"""Where an average has emission, and so where its baseline can be fitted."""

from typing import NamedTuple

import numpy as np

from yplus_study.averaging.average import Average
from yplus_study.averaging.baseline import fit_baseline
from yplus_study.core.arrays import MAD_TO_SIGMA, BoolArray, FloatArray

#: Emission is found where it reaches the first of these, in σ, and followed down to the second.
_FOUND_SIGMA, _FOLLOWED_SIGMA = 3.5, 1.0
#: Anything fainter than this share of the peak does no harm, and may be the baseline's own.
_HARMLESS = 0.004
#: The line's window ends where the line has fallen to this share of its peak.
_LINE_EDGE = 0.01
#: On each side it reaches at least the first of these many widths, and at most the second.
_LINE_REACH_FWHM = (1.0, 3.0)
#: A line that is much wider than the average's is given this many of its widths, for its wings.
_WINGS = 1.4
_LEAST_COVERAGE = 0.2
_ROUNDS, _MOST_WINDOWS, _FEWEST_CHANNELS = 10, 6, 8


class Ranges(NamedTuple):
    """The range of the line at 0, and the line-free ranges, in km/s from that line."""

    line: list[float]
    line_free: list[list[float]]


def find_ranges(average: Average, fwhm_kms: float, widest_kms: float) -> Ranges | None:
    """Find the emission in an average whose strongest line, at 0, is about ``fwhm_kms`` wide.

    The line's range also holds one of ``widest_kms``, as the centre of a galaxy may have, however
    little that adds to the average. The result is None if emission fills the band.
    """
    from scipy.ndimage import binary_dilation, binary_propagation, uniform_filter1d

    has_data, velocity = average.coverage > 0.5, average.velocity_kms
    values = np.where(has_data, average.intensity, 0.0)
    size = 2 * round(fwhm_kms / average.step_kms / 4) + 1
    free = has_data & (np.abs(velocity) > 1.5 * fwhm_kms)
    for _ in range(_ROUNDS):
        if free.sum() < _FEWEST_CHANNELS:
            return None
        line = uniform_filter1d(has_data * (values - fit_baseline(values, free, 1)[0]), size)
        # Emission raises the baseline and this noise, less so in every round.
        noise = MAD_TO_SIGMA * np.median(np.abs(line[free] - np.median(line[free])))
        noise = max(noise, _HARMLESS * line[average.zero] / _FOUND_SIGMA)
        line -= np.median(line[free])
        emits = binary_propagation(line > _FOUND_SIGMA * noise, mask=line > _FOLLOWED_SIGMA * noise)
        # A short band cannot spare as wide a margin around the emission.
        for margin in size, 1:
            free = has_data & ~binary_dilation(emits, iterations=margin)
            free &= np.abs(velocity) > 1.5 * fwhm_kms
            if free.sum() >= _FEWEST_CHANNELS:
                break

    least, most = (round(n * fwhm_kms / average.step_kms) for n in _LINE_REACH_FWHM)
    if widest_kms > _WINGS * fwhm_kms:
        least = round(_WINGS * widest_kms / average.step_kms)
    left, right = (
        max(_reach(line[average.zero :: side][: most + 1], noise), least, 2) for side in (-1, 1)
    )
    # Where half of the spectra end without emission, the rest need the baseline beyond.
    first, last = np.flatnonzero(has_data)[[0, -1]]
    free[:first], free[last:] = free[first], free[last]
    free &= average.coverage > _LEAST_COVERAGE
    free[max(average.zero - left - 1, 0) : average.zero + right + 2] = False
    if np.sum(clear := free & (np.abs(velocity) > 1.5 * widest_kms)) >= 2 * _FEWEST_CHANNELS:
        free = clear
    runs = sorted(_runs(velocity, free), key=lambda run: run[0] - run[1])[:_MOST_WINDOWS]
    runs = sorted(run for run in runs if run[1] - run[0] > max(fwhm_kms / 4, average.step_kms))
    edges = [-(left + 0.5) * average.step_kms, (right + 0.5) * average.step_kms]
    return Ranges(edges, runs) if runs else None


def _reach(side: FloatArray, noise: float) -> int:
    """Count the channels from a peak to where its line has faded, or the next one begins."""
    has_ended = side < _LINE_EDGE * side[0]
    has_ended |= side - np.minimum.accumulate(side) > _FOUND_SIGMA * noise
    return int(np.argmin(side[: np.argmax(np.append(has_ended, True)) + 1]))


def _runs(velocity_kms: FloatArray, marked: BoolArray) -> list[list[float]]:
    """The first and the last velocity of each run of marked channels."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return [[float(velocity_kms[first]), float(velocity_kms[end - 1])] for first, end in edges]
