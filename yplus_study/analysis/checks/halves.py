"""Whether halves of the data agree: bright and faint, the sides of the field, and transitions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yplus_study.analysis.checks.subject import Check, NotPossibleError, Subject
from yplus_study.averaging.agreement import agreement
from yplus_study.averaging.noise.differences import chance_of
from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.transitions import TransitionFit


class Part(NamedTuple):
    """y+ of some of the data."""

    label: str
    value: float
    error: float


class Split(NamedTuple):
    """Two halves, the first one's y+ minus the second one's, and the error of that."""

    first: Part
    second: Part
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
        for line in (line for line in rows if subject.result.used[rows[line]].any()):
            estimate = subject.part(
                np.isin(np.arange(len(subject.result.signal_shares)), rows[line]), line.name
            )
            fits.append(TransitionFit(line, estimate.value, estimate.error))
    if (test := agreement(fits)) is None:
        raise NotPossibleError("The data hold fewer than two transitions.")
    halves = []
    for some in fits[: len(fits) // 2], fits[len(fits) // 2 :]:
        weight = np.array([fit.y_plus_err_total**-2 for fit in some])
        label = " to ".join(dict.fromkeys([some[0].line.name, some[-1].line.name]))
        mean = np.average([fit.y_plus for fit in some], weights=weight)
        halves.append(Part(label, float(mean), float(weight.sum() ** -0.5)))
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
    first, second = map(subject.part, (in_first, ~in_first), labels, ranges)
    parts = (Part(half.label, half.value, half.error) for half in (first, second))
    return Split(next(parts), next(parts), *first.minus(second))


def _judged(subject: Subject, name: str, splits: Sequence[Split], advice: str) -> Check:
    sigma = max(abs(split.difference) / split.error for split in splits)
    finding = " ".join("{Ratio} of " + f"{split}." for split in splits)
    return subject.judge(name, chance_of(sigma, len(splits)), finding, advice)
