"""Whether the paper's five averages give different y+."""

from collections.abc import Mapping, Sequence
from typing import Any

from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL, compare_averages
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.names import LineNames
from yplus_study.measurement.summary import scatter_of
from yplus_study.settings.recipe import FIVE_AVERAGES

AVERAGE_NAMES = [
    f"{weighting.replace('_', '-')}, {selection.replace('snr_max', 'SNR max')}"
    for weighting, selection in FIVE_AVERAGES
]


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
    chance = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
    largest = (
        f'"{AVERAGE_NAMES[high]}" is {test.difference[high, low]:.4f} ± '
        f'{test.error[high, low]:.4f} above "{AVERAGE_NAMES[low]}"'
    )
    if test.differ:
        text = f"The averages differ ({chance}): {largest}. " + names.fill(
            "{Ratio}, or the baseline, varies over the field."
        )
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
