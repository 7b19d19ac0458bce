"""Whether the paper's five averages give different y+."""

from collections.abc import Mapping, Sequence
from typing import Any

from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL, compare_averages
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.names import LineNames, describe_p
from yplus_study.measurement.summary import scatter_of
from yplus_study.settings.recipe import FIVE_AVERAGES

AVERAGE_NAMES = [
    f"{weighting.replace('_', '-')}, {selection.replace('snr_max', 'SNR max')}"
    for weighting, selection in FIVE_AVERAGES
]


def gas_seen(summaries: Mapping[str, Mapping[str, Any]]) -> str:
    """Say in a sentence which gas each of some named averages is a mean of."""
    clauses = []
    for name, summary in summaries.items():
        if (peak := summary.get("signal_weighted_peak")) is not None:
            clause = f"{name} sees gas with a peak of {peak:.2g} {summary['unit']}".strip()
            if (share := summary["signal_in_hii_regions"]) is not None:
                clause += f", {share:.0%} of it in H II regions"
            clauses.append(clause)
    return f"On average, {'; '.join(clauses)}." if clauses else ""


def five_way_verdict(
    summaries: Sequence[Mapping[str, Any]], influences: Sequence[Influence | None]
) -> dict[str, Any]:
    """Test whether the five averages differ, and say so in a sentence."""
    names = LineNames.of(summaries[0])
    if not all(influences) or any(summary["y_plus_fitted"] is None for summary in summaries):
        text = f"No verdict on whether the averages differ: that needs {names.ratio} for each."
        return {"verdict": text, "differ": None, "p_value": None}
    test = compare_averages(
        [summary["y_plus_fitted"] for summary in summaries],
        list(filter(None, influences)),
        [scatter_of(summary) for summary in summaries],
    )
    high, low = test.pair
    chance = describe_p(test.p_value)
    largest = (
        f'"{AVERAGE_NAMES[high]}" is {test.difference[high, low]:.4f} ± '
        f'{test.error[high, low]:.4f} above "{AVERAGE_NAMES[low]}"'
    )
    if test.differ:
        order = sorted(range(len(summaries)), key=lambda n: summaries[n]["y_plus_fitted"])
        ends = {
            f'the {end}, "{AVERAGE_NAMES[n]}",': summaries[n]
            for end, n in (("highest", order[-1]), ("lowest", order[0]))
        }
        cause = names.fill("So {ratio}, or the baseline, varies over the field.")
        parts = f"The averages differ ({chance}): most clearly, {largest}.", gas_seen(ends), cause
        text = " ".join(filter(None, parts))
    else:
        text = (
            names.fill("The averages agree: one {bare_ratio} fits all five ")
            + f"at the {SIGNIFICANCE_LEVEL:.0%} level ({chance})."
        )
    return {
        "verdict": text,
        "differ": test.differ,
        "p_value": test.p_value,
        "difference": test.difference.tolist(),
        "difference_err": test.error.tolist(),
    }
