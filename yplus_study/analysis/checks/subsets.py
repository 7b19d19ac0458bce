"""Whether parts of the data agree: its halves, and the rest when each patch is left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yplus_study.analysis.checks.subject import Check, NotPossibleError, Subject
from yplus_study.averaging.agreement import agreement
from yplus_study.averaging.noise.differences import chance_of
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.progress import track
from yplus_study.core.transitions import TransitionFit

#: Each patch costs a fit. Ten give the error to about a quarter.
_MOST_PATCHES, _LEAST_PATCHES = 10, 3


class SubsetValue(NamedTuple):
    """y+ of some of the data."""

    label: str
    value: float
    error: float


class Split(NamedTuple):
    """Two halves, the first one's y+ minus the second one's, and the error of that."""

    first: SubsetValue
    second: SubsetValue
    difference: float
    error: float

    def __str__(self) -> str:
        first, second = self.first.label, self.second.label
        return f"{first} minus that of {second} is {self.difference:+.4f} ± {self.error:.4f}"


def check_brightness(subject: Subject) -> tuple[Check, list[Split]]:
    """Compare the bright spectra with the faint ones."""
    peak = subject.result.catalog.peak
    cut = _middle(subject, peak, "The spectra are too few, or all equally bright.")
    ranges = (cut, np.inf), (0.0, cut)
    split = _split(subject, peak > cut, ("bright spectra", "faint spectra"), ranges)
    advice = (
        "Either {ratio} changes with brightness, or something that is the same in all the spectra, "
        "such as other gas or a ripple, matters more in the faint ones. Try yplus map with "
        "map.bins=intensity, and look at the faint bins' spectra."
    )
    return _judged(subject, "bright and faint", [split], advice), [split]


def check_sides(subject: Subject) -> tuple[Check, list[Split]]:
    """Compare the sides of a field in x and in y, or the first rows of a list with the last."""
    spectra, splits = subject.prepared.spectra, []
    used = subject.result.used
    names = ("left side", "right side") if spectra.y.any() else ("first rows", "last rows")
    for pixel, labels in ((spectra.x, names), (spectra.y, ("lower side", "upper side"))):
        if np.ptp(pixel[used]):
            splits.append(_split(subject, pixel < _middle(subject, pixel.astype(float)), labels))
    if not splits:
        raise NotPossibleError("There is only one spectrum.")
    advice = (
        "Either {ratio} varies across the data, or one part has a bad baseline or another cloud. "
        "Look at the figure of pulls, and try yplus map."
    )
    return _judged(subject, "sides", splits, advice), splits


def check_transitions(subject: Subject) -> tuple[Check, list[Split]]:
    """Compare the transitions one by one, and those of lower n with those of higher n."""
    fits = [fit for fit in subject.result.transitions if not fit.dropped]
    if len(rows := subject.prepared.spectra.rows_by_transition()) > 1 and not fits:
        # The published method does not measure the transitions of a list apart.
        used = subject.result.used
        lines = [line for line in rows if used[rows[line]].any()]
        sums = (subject.part(np.isin(np.arange(len(used)), rows[line])) for line in lines)
        for line, trial in zip(lines, subject.refit(sums), strict=True):
            fits.append(TransitionFit(line, trial.value, trial.error))
    if (test := agreement(fits)) is None:
        raise NotPossibleError("The data hold fewer than two transitions.")
    halves = []
    for some in fits[: len(fits) // 2], fits[len(fits) // 2 :]:
        weight = np.array([fit.y_plus_err_total**-2 for fit in some])
        label = " to ".join(dict.fromkeys([some[0].line.name, some[-1].line.name]))
        mean = np.average([fit.y_plus for fit in some], weights=weight)
        halves.append(SubsetValue(label, float(mean), float(weight.sum() ** -0.5)))
    first, second = halves
    split = Split(first, second, first.value - second.value, math.hypot(first.error, second.error))
    return subject.judge(
        "transitions",
        test.p_value,
        f"Taken one by one, the {len(fits)} transitions have χ² = {test.chi2:.1f} for {test.dof} "
        "degrees of freedom. {Ratio} of {split}.",
        "Their baselines are independent, so one of those is worse than its error says. Find it "
        "in transitions.png, and leave it out with lines.transitions.",
        split=str(split),
    ), [split]


def _middle(subject: Subject, values: FloatArray, otherwise: str = "") -> float:
    """Return a value that lies between two spectra, and has half of the signal on each side."""
    used = subject.result.used
    distinct, which = np.unique(values[used], return_inverse=True)
    if len(distinct) < 2:
        raise NotPossibleError(otherwise)
    below = np.cumsum(np.bincount(which, subject.result.signal_shares[used]))[:-1]
    last = int(np.argmin(np.abs(below - 0.5)))
    return float(distinct[last : last + 2].mean())


def _split(
    subject: Subject,
    in_first: BoolArray,
    labels: tuple[str, str],
    ranges: Sequence[tuple[float, float]] = ((0.0, np.inf),) * 2,
) -> Split:
    first, second = subject.refit(map(subject.part, (in_first, ~in_first), ranges))
    return Split(
        SubsetValue(labels[0], first.value, first.error),
        SubsetValue(labels[1], second.value, second.error),
        *first.minus(second),
    )


def _judged(subject: Subject, name: str, splits: Sequence[Split], advice: str) -> Check:
    sigma = max(abs(split.difference) / split.error for split in splits)
    finding = " ".join("{Ratio} of " + f"{split}." for split in splits)
    return subject.judge(name, chance_of(sigma, len(splits)), finding, advice)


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
    trials = subject.refit(subject.part(patch != k) for k in track(range(n), "Jackknife"))
    without = np.array([trial.value for trial in trials])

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
