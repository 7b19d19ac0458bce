"""What each setting of a sweep does to the result, while the other settings are held."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from yplus_study.analysis.five_way import gas_seen
from yplus_study.averaging.noise.differences import SIGNIFICANCE_LEVEL, chance_of
from yplus_study.core.methods import quantity_in
from yplus_study.core.names import describe_p
from yplus_study.reporting.comparison import Comparison
from yplus_study.reporting.differences import changes_among, describe_change, outcome_of
from yplus_study.reporting.words import integral_unit

#: These settings act on what follows the measurement of the whole field.
_AFTERWARDS = "map.", "survey.", "abundance.", "injection.", "forecast.", "continuum."


class SettingEffect(NamedTuple):
    """A row of ``effects.csv``: the largest change that a setting makes, and the two runs of it.

    ``p_value`` is the chance that a setting with no effect would make any change as significant
    as the clearest one. It and the ``error`` are None where the runs do not record their noise.
    Runs that measure different things have a row for each ``quantity`` and ``unit``.
    """

    setting: str
    largest_change: float
    error: float | None
    p_value: float | None
    high_run: int
    low_run: int
    quantity: str
    unit: str


def effects_in(comparison: Comparison) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of ``effects.csv`` and a sentence on each, with the surest effect first."""
    found = [(key, effect) for key in comparison.swept for effect in _effects(comparison, key)]
    found.sort(key=lambda x: (not _is_real(x[1]), x[1].quantity != "y_plus", -x[1].largest_change))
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


def _effects(comparison: Comparison, key: str) -> Iterator[SettingEffect]:
    """Yield the largest effect of a setting on each quantity that the runs measure."""
    found: dict[tuple[str, str], list[SettingEffect]] = {}
    for numbers in _comparable(comparison, key):
        effect = _effect_among(comparison, key, numbers)
        found.setdefault((effect.quantity, effect.unit), []).append(effect)
    for each in found.values():
        chances = [effect.p_value for effect in each if effect.p_value is not None]
        # Each choice of the other settings is one more trial.
        p_value = 1 - (1 - min(chances)) ** len(chances) if chances else None
        yield max(each, key=lambda effect: effect.largest_change)._replace(p_value=p_value)


def _effect_among(comparison: Comparison, key: str, numbers: Sequence[int]) -> SettingEffect:
    rows = [comparison.rows[n] for n in numbers]
    values, test = np.array([outcome_of(row)[0] for row in rows]), changes_among(rows)
    low, *_, high = np.argsort(values)
    error, p_value = (float(test.error[high, low]), test.p_value) if test else (None, None)
    quantity = quantity_in(rows[0].result)
    return SettingEffect(
        setting=key.removesuffix(".label"),
        largest_change=float(np.ptp(values)),
        error=error,
        p_value=p_value,
        high_run=numbers[high],
        low_run=numbers[low],
        quantity=quantity.key,
        unit="" if quantity.is_ratio else integral_unit(rows[0].result),
    )


def _is_real(effect: SettingEffect) -> bool:
    return effect.p_value is not None and effect.p_value < SIGNIFICANCE_LEVEL


def _sentence(comparison: Comparison, key: str, effect: SettingEffect) -> str:
    high, low = comparison.rows[effect.high_run], comparison.rows[effect.low_run]
    name = comparison.names.fill(quantity_in(high.result).name)
    if not effect.largest_change:
        return (
            f"{effect.setting} did nothing: its values leave {name} the same to the last digit, "
            "which does not show that the result is robust."
        )
    size = f"{effect.largest_change:.2g}"
    if effect.error:
        size = describe_change(effect.largest_change, effect.error, effect.quantity)
    size = f"{size} {effect.unit}".strip()
    change = (
        f"changes {name} by up to {size}, from "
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
