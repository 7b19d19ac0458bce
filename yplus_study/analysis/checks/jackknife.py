"""Leaving out each patch of the field in turn, and how much each spectrum pulls y+."""

import math
from dataclasses import dataclass

import numpy as np

from yplus_study.analysis.checks.subject import Check, NotPossibleError, Subject
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.progress import track

#: Each patch costs a fit. Ten give the error to about a quarter.
_MOST_PATCHES, _LEAST_PATCHES = 10, 3


@dataclass(frozen=True)
class Jackknife:
    """The patch of each spectrum or −1, y+ without each patch, and the error that follows.

    ``pull`` is how much y+ rises for having each spectrum in the average, to first order.
    """

    patch: IntArray
    without: FloatArray
    error: float
    pull: FloatArray


def check_jackknife(subject: Subject) -> tuple[Check, Jackknife]:
    """Average and fit anew without each patch, and compare the scatter with the error."""
    from scipy.special import chdtrc

    weighted, whole = subject.weighted, subject.estimate
    rows, spectra = weighted.selection.rows, weighted.spectra
    if len(rows) < _LEAST_PATCHES:
        raise NotPossibleError(f"It needs at least {_LEAST_PATCHES} spectra.")
    places = np.column_stack([spectra.x, spectra.y])
    patches = _patches(places, subject.result.signal_shares, rows, min(_MOST_PATCHES, len(rows)))
    n, patch = len(patches), np.full(len(spectra), -1)
    for number, members in enumerate(patches):
        patch[members] = number
    without = np.array([subject.part(patch != k, "").value for k in track(range(n), "Jackknife")])

    share = np.bincount(patch[rows], subject.result.signal_shares[rows])
    pulls = (1 - share) * (whole.value - without)
    error = math.sqrt(np.sum((pulls - share * pulls.sum()) ** 2) / (1 - share @ share))
    dof = max(1 / float(share @ share) - 1, 1.0)
    finding = (
        "Without each of {n} patches in turn, {ratio} runs from {low:.4f} to {high:.4f}. That "
        "gives an error of {error:.4f}, where {expected:.4f} is expected."
    )
    check = subject.judge(
        "jackknife",
        float(chdtrc(dof, dof * (error / whole.error) ** 2)),
        finding,
        "The patches disagree by more than their noise. The figure of pulls shows which. Leave out "
        "a bad one with a region, or try yplus map if {ratio} may really vary.",
        n=n,
        low=without.min(),
        high=without.max(),
        error=error,
        expected=whole.error,
    )
    return check, Jackknife(patch, without, error, _pulls(subject))


def _patches(places: IntArray, signal: FloatArray, rows: IntArray, n: int) -> list[IntArray]:
    """Cut some rows across their longer side, again and again, into n patches of equal signal."""
    if n == 1:
        return [rows]
    along = np.argmax(np.ptp(places[rows], axis=0))
    rows = rows[np.lexsort((places[rows, 1 - along], places[rows, along]))]
    share, first = np.cumsum(signal[rows]) / signal[rows].sum(), n // 2
    cut = np.clip(np.argmin(np.abs(share - first / n)) + 1, first, len(rows) - (n - first))
    halves = (rows[:cut], first), (rows[cut:], n - first)
    return [patch for some, count in halves for patch in _patches(places, signal, some, count)]


def _pulls(subject: Subject) -> FloatArray:
    weighted, sums = subject.weighted, subject.result.sums
    rows, mean = weighted.selection.rows, sums.spectra.running()[0]
    by_channel = subject.estimate.gradient / np.maximum(sums.spectra.channels[0, 1], 1e-300)
    pull = np.full(len(weighted.weight), np.nan)
    for part, _, _, block in weighted.alignment.aligned(rows, "Finding the pulls"):
        pull[rows[part]] = weighted.weight[rows[part]] * (np.nan_to_num(block - mean) @ by_channel)
    return pull
