"""What each setting of a sweep does to the result, while the other settings are held."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from yplus_study.analysis.five_way import gas_seen
from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL, chance_of
from yplus_study.core.methods import quantity_in
from yplus_study.reporting.comparison import Comparison
from yplus_study.reporting.differences import changes_among, describe_change, outcome_of
from yplus_study.reporting.words import describe_p, integral_unit

#: These settings act on what follows the measurement of the whole field.
_AFTERWARDS = "map.", "survey.", "abundance.", "injection.", "forecast.", "continuum."


class Effect(NamedTuple):
    """A row of ``effects.csv``: the largest change that a setting makes, and the two runs of it.

    ``p_value`` is the chance that a setting with no effect would make any change as significant
    as the clearest one. It and the ``error`` are None where the runs do not record their noise.
    """

    setting: str
    largest_change: float
    error: float | None
    p_value: float | None
    high_run: int
    low_run: int


def effects_in(comparison: Comparison) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of ``effects.csv`` and a sentence on each, with the surest effect first."""
    found = [(key, effect) for key in comparison.swept if (effect := _effect(comparison, key))]
    found.sort(key=lambda x: (not _is_real(x[1]), -x[1].largest_change))
    sentences = [_sentence(comparison, *x) for x in found if not x[0].startswith(_AFTERWARDS)]
    return [effect._asdict() for _, effect in found], sentences


def _comparable(comparison: Comparison, key: str) -> Iterator[list[int]]:
    """Yield the sets of runs that differ in one setting alone, and that measure the same thing."""
    for group in comparison.groups(key):
        alike: dict[tuple[str, str], list[int]] = {}
        for n, row in ((n, comparison.rows[n]) for n in group):
            if outcome_of(row)[0] is not None and not row.result.get("y_plus_withheld"):
                alike.setdefault(row.measures, []).append(n)
        yield from (numbers for numbers in alike.values() if len(numbers) > 1)


def _effect(comparison: Comparison, key: str) -> Effect | None:
    each = [_effect_among(comparison, key, numbers) for numbers in _comparable(comparison, key)]
    if not each:
        return None
    chances = [effect.p_value for effect in each if effect.p_value is not None]
    # Each choice of the other settings is one more trial.
    p_value = 1 - (1 - min(chances)) ** len(chances) if chances else None
    return max(each, key=lambda effect: effect.largest_change)._replace(p_value=p_value)


def _effect_among(comparison: Comparison, key: str, numbers: Sequence[int]) -> Effect:
    rows = [comparison.rows[n] for n in numbers]
    values, test = np.array([outcome_of(row)[0] for row in rows]), changes_among(rows)
    low, *_, high = np.argsort(values)
    error, p_value = (float(test.error[high, low]), test.p_value) if test else (None, None)
    setting = key.removesuffix(".label")
    return Effect(setting, float(np.ptp(values)), error, p_value, numbers[high], numbers[low])


def _is_real(effect: Effect) -> bool:
    return effect.p_value is not None and effect.p_value < SIGNIFICANCE_LEVEL


def _sentence(comparison: Comparison, key: str, effect: Effect) -> str:
    if not effect.largest_change:
        return (
            f"{effect.setting} did nothing: its values give the same result to the last digit, "
            "which does not show that the result is robust."
        )
    high, low = comparison.rows[effect.high_run], comparison.rows[effect.low_run]
    quantity = quantity_in(high.result)
    size = f"{effect.largest_change:.2g}"
    if effect.error:
        size = describe_change(effect.largest_change, effect.error, quantity.key)
    size += "" if quantity.is_ratio else f" {integral_unit(high.result)}"
    change = (
        f"changes {comparison.names.fill(quantity.name)} by up to {size}, from "
        f"{low.settings[key]} (#{effect.low_run}) to {high.settings[key]} (#{effect.high_run})"
    )
    if effect.p_value is None:
        return f"{effect.setting} {change}. These runs cannot show whether that is noise."
    if not _is_real(effect):
        return f"{effect.setting} {change}, as noise would ({describe_p(effect.p_value)})."
    text = f"{effect.setting} matters ({describe_p(effect.p_value)}): it {change}."
    if effect.error and chance_of(effect.largest_change / effect.error) > max(effect.p_value, 1e-4):
        text += " A smaller change, between other runs, is the clearest."
    if key.startswith(("weighting", "selection")):
        text += " " + gas_seen({row.settings[key]: row.result for row in (high, low)})
    return text.strip()
