"""y+ under other baseline orders, windows and weightings, and by the other method."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from yplus_study.analysis.checks.subject import Check, Subject, Trial, trial_of
from yplus_study.averaging.noise.differences import OTHER_FIT_FLOOR, chance_of
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.methods import CALIBRATED
from yplus_study.core.names import WEIGHTING_WORDS, listed
from yplus_study.core.parallel import parallel_map
from yplus_study.core.progress import track
from yplus_study.measurement.pipeline import add_up, weigh
from yplus_study.settings.recipe import FIVE_AVERAGES, Recipe

#: The other windows are wider or narrower by this share of their size.
_RESIZING = 0.25
#: With an error that is too small by this factor, one result in seven is wrong by 3σ.
_MISLEADING = 2.0
_ADVICE = {
    "order": "The baseline has structure, or holds other gas, that the polynomial follows only in "
    "part. Look at the residuals, and use method=calibrated with baseline.model=flexible.",
    "windows": "Something lies in the channels that only one of the two uses. Find it in the "
    "average, and leave it out with baseline.windows or cleaning.exclude_kms.",
    "weighting": "{Ratio}, or the baseline, differs between the bright and the faint gas. Say "
    "which gas your value describes, and try yplus map.",
}


class Variant(NamedTuple):
    """y+ under one other choice, and how far that is from the result, with the error of that."""

    kind: str
    label: str
    value: float
    error: float
    shift: float
    shift_error: float

    @classmethod
    def of(cls, kind: str, label: str, other: Trial, subject: Subject) -> "Variant":
        shift = other.minus(subject.estimate, OTHER_FIT_FLOOR)
        return cls(kind, label, other.value, other.error, *shift)


def check_choices(subject: Subject) -> tuple[Check, list[Variant]]:
    """Measure under each other choice. A shift matters only if it also exceeds the error."""
    names, averages = [], []
    for kind, label, changes in track(list(_choices(subject)), "Trying other choices"):
        with suppress(YPlusError):
            recipe, sums = replace(subject.recipe, **changes), subject.result.sums
            if kind != "order":
                sums = add_up(weigh(subject.examined, recipe, sums.correlation)).selected
            names.append((kind, label))
            averages.append((sums, recipe))
    trials = zip(names, parallel_map(_trial_if_possible, averages), strict=True)
    variants = [Variant.of(*name, trial, subject) for name, trial in trials if trial]
    require(variants, "No other choice could be fitted.")
    values, error = [subject.estimate.value, *(x.value for x in variants)], subject.estimate.error
    worst = max(variants, key=lambda x: (abs(x.shift) > error, abs(x.shift) / x.shift_error))
    check = subject.judge(
        "choices",
        chance_of(worst.shift / worst.shift_error, len(variants)),
        "Over {count} other baseline orders, windows and weightings, {ratio} runs from {low:.4f} "
        "to {high:.4f}. The clearest shift, with {worst.label}, is {worst.shift:+.4f} ± "
        "{worst.shift_error:.4f}.",
        _ADVICE[worst.kind],
        matters=abs(worst.shift) > error,
        count=len(variants),
        low=min(values),
        high=max(values),
        worst=worst,
    )
    return check, variants


def _trial_if_possible(average: tuple[AverageSums, Recipe]) -> Trial | None:
    with suppress(YPlusError):
        return trial_of(*average)
    return None


def check_method(subject: Subject) -> tuple[Check | None, list[Variant]]:
    """Compare the result with the calibrated method. If it is that, only show the paper's."""
    if subject.reference is subject.result:
        with suppress(YPlusError):
            recipe = replace(subject.recipe, method="published")
            sums = add_up(weigh(subject.prepared, recipe, subject.result.correlation)).selected
            name = "the paper's method, with its cuts"
            return None, [Variant.of("method", name, trial_of(sums, recipe), subject)]
        return None, []
    name = "the calibrated method" + (", in full" if subject.recipe.fitting is CALIBRATED else "")
    other = Variant.of("method", name, Trial.of(subject.reference), subject)
    finding = (
        f"The calibrated method, with a flexible baseline and other gas, gives {other.value:.4f} ± "
        f"{other.error:.4f}. That is {other.shift:+.4f} ± {other.shift_error:.4f} from the result."
    )
    advice = (
        "Other gas, ripples or the wings of {main} bend the baseline under {second}. Use "
        "method=calibrated with its default settings."
    )
    chance, doubt = chance_of(other.shift / other.shift_error), ""
    if subject.recipe.fitting.is_papers_recipe:
        quoted, true = subject.quoted_error, subject.estimate.error
        finding += f" The paper's error is {quoted:.4f}, and the measured noise gives {true:.4f}."
        if true > _MISLEADING * quoted:
            doubt = (
                "So the paper's error is far too small. Quote the larger, or use method=calibrated."
            )
    return subject.judge("methods", chance, finding, advice, doubt=doubt), [other]


def why_methods_differ(subject: Subject, variants: Sequence[Variant]) -> str | None:
    """Explain a paper's y+ that is far from a calibrated one. If it is near, return None."""
    result = subject.result
    paper = next((x for x in variants if x.kind == "method" and subject.reference is result), None)
    if not paper or abs(paper.shift) < 3 * max(paper.shift_error, subject.estimate.error):
        return None
    fit, catalog = result.fit, result.catalog
    causes = {
        "emission on {second} that was left out or modelled": catalog.cloud_peak is not None,
        "further components or other gas": len(fit.components) > 1 or result.findings.other_gas,
        "lines of other transitions": fit.interlopers,
        "narrow lines, dips or steps": fit.features,
        "structure in the baseline": fit.estimates and fit.estimates.best.has_structure,
    }
    found = [cause for cause, is_there in causes.items() if is_there]
    return result.names.fill(
        "The paper's method gives {value:.4f}, which is {sigma:.0f} times the result's error away. "
        "It fits one Gaussian to each line on a polynomial, and so does not allow for "
        + listed(found or ["the wings of {main}, or for carbon"])
        + ". Look at the average before you quote either value.",
        value=paper.value,
        sigma=abs(paper.shift) / subject.estimate.error,
    )


def _choices(subject: Subject) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield the kind, the label and the settings of each choice."""
    recipe = subject.recipe
    for order in range(max(recipe.polynomial_order - 3, 0), recipe.polynomial_order + 2):
        if order != recipe.polynomial_order:
            yield "order", f"a baseline of order {order}", {"baseline_order": order}
    # The calibrated method fits across helium's window, whatever its size.
    if recipe.fitting.is_papers_recipe:
        low, high = recipe.windows.helium
        for margin in (-_RESIZING * (high - low) / 2, _RESIZING * (high - low) / 2):
            window = low - margin, high + margin
            yield (
                "windows",
                "a {} window on helium".format("wider" if margin > 0 else "narrower"),
                {"helium_window": window},
            )
    windows = np.array(sorted(map(tuple, recipe.windows.baseline)))
    if len(windows) > 2 and recipe.fitting.is_papers_recipe:
        yield "windows", "only the outer baseline windows", {"baseline_windows": windows[[0, -1]]}
    windows[[0, -1], [0, 1]] += _RESIZING * np.diff(windows)[[0, -1], 0] * (1, -1)
    yield "windows", "shorter baseline windows", {"baseline_windows": windows}
    if subject.result.catalog.weight is None and len(subject.result.selection.ranked) > 1:
        for weighting in dict.fromkeys(name for name, _ in FIVE_AVERAGES):
            if weighting != recipe.weighting_name:
                yield "weighting", WEIGHTING_WORDS[weighting], {"weighting": weighting}
