"""Which runs of a sweep over one data set differ in y+, or in the integral of another line."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from yplus_study.averaging.noise.differences import (
    OTHER_FIT_FLOOR,
    Differences,
    beyond_noise,
    chance_of,
    compare_averages,
    compare_integrals,
)
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.methods import method_named, quantity_in
from yplus_study.measurement.summary import scatter_of
from yplus_study.reporting.comparison import Comparison, RunRow
from yplus_study.reporting.words import describe_chance, with_error
from yplus_study.store.products import NOISE, read_data_file

#: The settings under ``data`` that only say how to read it.
_READING = ("data.exclude_", "data.mask", "data.header", "data.unit", "data.keep_jy_per_beam")
#: These settings act on what follows the measurement of the whole field.
_AFTERWARDS = "map.", "survey.", "abundance.", "injection.", "forecast.", "continuum."
#: The number of pairs grows as the square of the number of runs.
MAX_RUNS = 200
_PAIRS_NAMED = 5


def differences_between(
    comparison: Comparison, *, any_verdict: bool
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of ``differences.csv``, and the findings in sentences.

    Without ``any_verdict``, the five averages have given theirs, and only H II regions are named.
    """
    records, verdicts, gases = [], [], []
    for runs in _data_sets(comparison):
        if len(runs) > MAX_RUNS:
            verdicts.append(f"Differences are tested only among up to {MAX_RUNS} runs.")
            continue
        numbers, rows = list(runs), list(runs.values())
        test, found = _compare(rows), []
        for i, j in combinations(range(len(rows)), 2):
            difference, error = test.difference[i, j], test.error[i, j]
            found.append(
                {"first": rows[i].label, "second": rows[j].label}
                | {
                    "difference": difference,
                    "error": error,
                    "p_value": chance_of(difference / error),
                }
                | {"differ": bool(abs(difference) > test.needed_sigma * error)}
                | {"first_run": numbers[i], "second_run": numbers[j]}
                | {"quantity": quantity_in(rows[0].result).key}
            )
            gases += _of_gas(rows[i], rows[j], found[-1])
        if len(set(map(_outcome, rows))) > 1:
            verdicts.append(_verdict(test, found, numbers, comparison))
        records += found
    return records, verdicts + gases if any_verdict else gases


def settings_that_did_nothing(comparison: Comparison) -> list[str]:
    """Name each swept setting whose values all give the same result, to the last digit."""
    sentences, rows = [], [row for row in comparison.rows if row.result.get("rms") is not None]
    for key in (key for key in comparison.keys if not key.startswith(_AFTERWARDS)):
        groups: dict[str, list[RunRow]] = {}
        for row in rows:
            groups.setdefault(repr({**row.shown, key: ""}), []).append(row)
        swept = [group for group in groups.values() if len(group) > 1]
        same = [group for group in swept if len(set(map(_outcome, group))) == 1]
        if not same:
            continue
        names = comparison.names
        numbers = sorted(comparison.rows.index(row) for group in same for row in group)
        where = "" if len(same) == len(swept) else f" in runs #{', #'.join(map(str, numbers))}"
        sentence = names.fill(
            "{key} did nothing{where}: its values give the same result to the last digit, which "
            "does not show that the result is robust.",
            key=key,
            where=where,
        )
        sentences.append(sentence)
    return sentences


def _outcome(row: RunRow) -> tuple[Any, ...]:
    is_ratio = quantity_in(row.result).is_ratio
    keys = ("y_plus_fitted", "y_plus_err") if is_ratio else ("integral", "integral_err")
    return tuple(row.result.get(key) for key in keys)


def _data_sets(comparison: Comparison) -> Iterator[dict[int, RunRow]]:
    """Yield, by their numbers, the runs of each data set that has two or more to compare."""
    sets: dict[tuple[str, ...], dict[int, RunRow]] = {}
    for number, row in enumerate(comparison.rows):
        if row.result and (row.folder.path / NOISE).exists():
            source = tuple(
                value
                for key, value in row.settings.items()
                if (key.startswith("data") and not key.startswith(_READING))
                or (key == "seed" and row.result["synthetic"])
            )
            quantity = quantity_in(row.result)
            unit = "" if quantity.is_ratio else row.result["unit"]
            sets.setdefault((*source, quantity.key, unit), {})[number] = row
    return (runs for runs in sets.values() if len(runs) > 1)


def _compare(rows: Sequence[RunRow]) -> Differences:
    influences = [Influence(**read_data_file(row.folder.path / NOISE)) for row in rows]
    if not quantity_in(rows[0].result).is_ratio:
        integrals, errors = zip(*map(_outcome, rows), strict=True)
        return compare_integrals(integrals, errors, influences)
    values = [row.result["y_plus_fitted"] for row in rows]
    differing = (key for key in rows[0].settings if len({row.settings[key] for row in rows}) > 1)
    if all(key.startswith(("weighting", "selection")) for key in differing):
        return compare_averages(values, influences, [scatter_of(row.result) for row in rows])
    # Other gas, or another model, need not share what the priors and the baseline add.
    beyond = [
        0.0
        if method_named(row.result["method"]).is_papers_recipe
        else beyond_noise(influence, row.result["y_plus_err_total"] or 0.0)
        for influence, row in zip(influences, rows, strict=True)
    ]
    return compare_averages(values, influences, beyond, OTHER_FIT_FLOOR)


def _verdict(
    test: Differences,
    pairs: Sequence[dict[str, Any]],
    numbers: Sequence[int],
    comparison: Comparison,
) -> str:
    quantity = quantity_in(comparison.rows[numbers[0]].result)
    n_runs, ratio = len(comparison.rows), comparison.names.fill(quantity.name)
    which = "The runs" if len(numbers) == n_runs else "Runs " + ", ".join(f"#{n}" for n in numbers)
    chance = f"allowing for the data that they share (p {_equals(test.p_value)})"
    clear = [pair for pair in pairs if pair["differ"]]
    if not clear:
        return f"{which} agree on {ratio}, {chance}."
    clear.sort(key=lambda pair: pair["p_value"])
    named = [
        f"{ratio} is {_size(pair)} "
        f"{'higher' if pair['difference'] > 0 else 'lower'} in run #{pair['first_run']} than in "
        f"#{pair['second_run']}"
        for pair in clear[:_PAIRS_NAMED]
    ]
    if rest := len(clear) - len(named):
        named.append(f"differences.csv has {rest} more")
    return f"{which} differ, {chance}: {'; '.join(named)}."


def _of_gas(first: RunRow, second: RunRow, pair: dict[str, Any]) -> list[str]:
    """Give H II regions minus diffuse gas, if the two runs differ in that alone."""
    one, other = ({**row.settings} for row in (first, second))
    gases = one.pop("field.gas", None), other.pop("field.gas", None)
    if set(gases) != {"hii", "diffuse"} or one != other:
        return []
    difference = pair["difference"] if gases[0] == "hii" else -pair["difference"]
    return [
        "".join(f"{key}={value}: " for key, value in one.items())
        + f"H II regions minus diffuse gas: {'-' if difference < 0 else '+'}{_size(pair)} "
        f"(p {_equals(pair['p_value'])})."
    ]


def _size(pair: dict[str, Any]) -> str:
    size, error = abs(pair["difference"]), pair["error"]
    return f"{size:.4f} ± {error:.4f}" if pair["quantity"] == "y_plus" else with_error(size, error)


def _equals(p_value: float) -> str:
    text = describe_chance(p_value)
    return text if text.startswith("<") else f"= {text}"
