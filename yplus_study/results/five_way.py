"""Whether the paper's five averages give different y+."""

from collections.abc import Mapping, Sequence
from typing import Any

from yplus_study.core.names import LineNames
from yplus_study.core.recipe import FIVE_AVERAGES
from yplus_study.results.summary import scatter_of
from yplus_study.uncertainty.differences import SIGNIFICANCE_LEVEL, compare_averages
from yplus_study.uncertainty.propagation import Influence

AVERAGE_NAMES = [
    f"{weighting.replace('_', '-')}, {selection.replace('snr_max', 'SNR max')}"
    for weighting, selection in FIVE_AVERAGES
]


def five_way_verdict(
    summaries: Sequence[Mapping[str, Any]], influences: Sequence[Influence | None]
) -> dict[str, Any]:
    """Test whether the five averages differ, and say so in a sentence."""
    if not all(influences):
        text = "No verdict on whether the averages differ: that needs a y+ for each of them."
        return {"verdict": text, "differ": None, "p_value": None}
    test = compare_averages(
        [own["y_plus_fitted"] for own in summaries],
        list(filter(None, influences)),
        [scatter_of(own) for own in summaries],
    )
    high, low = test.pair
    chance = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
    largest = (
        f'"{AVERAGE_NAMES[high]}" is {test.difference[high, low]:.4f} ± '
        f'{test.error[high, low]:.4f} above "{AVERAGE_NAMES[low]}"'
    )
    if test.differ:
        text = (
            f"The averages differ ({chance}): {largest}. y+, or the baseline, varies "
            "over the field."
        )
    else:
        text = (
            f"The averages agree: one y+ fits all five at the {SIGNIFICANCE_LEVEL:.0%} "
            f"level ({chance})."
        )
    return {
        "verdict": LineNames.of(summaries[0]).worded(text),
        "differ": test.differ,
        "p_value": test.p_value,
        "difference": test.difference.tolist(),
        "difference_err": test.error.tolist(),
    }
