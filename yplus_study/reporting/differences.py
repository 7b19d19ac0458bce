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
    compare_independent,
    compare_integrals,
)
from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.methods import method_named, quantity_in
from yplus_study.core.names import describe_p
from yplus_study.measurement.summary import scatter_of
from yplus_study.reporting.comparison import Comparison, RunRow
from yplus_study.reporting.words import with_error
from yplus_study.store.products import NOISE, read_data_file

#: The settings under ``data`` that only say how to read it.
_READING = ("data.exclude_", "data.mask", "data.header", "data.unit", "data.keep_jy_per_beam")
#: The number of pairs grows as the square of the number of runs.
MAX_RUNS = 200


def differences_between(comparison: Comparison) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of ``differences.csv``, and H II regions minus diffuse gas in sentences."""
    records, gases = [], []
    for runs in _data_sets(comparison.rows):
        if len(runs) > MAX_RUNS:
            gases.append(f"differences.csv has pairs only among up to {MAX_RUNS} runs.")
            continue
        numbers, rows = list(runs), list(runs.values())
        test = _compare(rows)
        for i, j in combinations(range(len(rows)), 2):
            difference, error = test.difference[i, j], test.error[i, j]
            records.append(
                {"first": rows[i].label, "second": rows[j].label}
                | {"difference": difference, "error": error}
                | {"p_value": chance_of(difference / error)}
                | {"differ": bool(abs(difference) > test.needed_sigma * error)}
                | {"first_run": numbers[i], "second_run": numbers[j]}
                | {"quantity": quantity_in(rows[0].result).key}
            )
            gases += _of_gas(rows[i], rows[j], records[-1])
    return records, gases


def changes_among(rows: Sequence[RunRow]) -> Differences | None:
    """Compare runs of one quantity, or return None if the noise that they share is not known."""
    if len({*map(_data_of, rows)}) == len(rows):
        # Runs of different data share no noise.
        values = [outcome_of(row)[0] for row in rows]
        errors = [row.result[quantity_in(row.result).columns[1]] for row in rows]
        return compare_independent(values, errors) if all(errors) else None
    runs = next(_data_sets(rows), {})
    return _compare(rows) if len(runs) == len(rows) <= MAX_RUNS else None


def outcome_of(row: RunRow) -> tuple[Any, ...]:
    """Return the fitted y+ of a run, detected or not, or else its integral, and an error."""
    is_ratio = quantity_in(row.result).is_ratio
    keys = ("y_plus_fitted", "y_plus_err") if is_ratio else ("integral", "integral_err")
    return tuple(row.result.get(key) for key in keys)


def influence_of(row: RunRow) -> Influence | None:
    """Read how the noise of the data moves the result of a run, if it has recorded that."""
    path = row.folder.path / NOISE
    return Influence(**read_data_file(path)) if path.exists() else None


def _data_of(row: RunRow) -> tuple[str, ...]:
    return tuple(
        value
        for key, value in row.settings.items()
        if (key.startswith("data") and not key.startswith(_READING))
        or (key == "seed" and row.result.get("synthetic"))
    )


def _data_sets(rows: Sequence[RunRow]) -> Iterator[dict[int, RunRow]]:
    """Yield, by their numbers, the runs of each data set that has two or more to compare."""
    sets: dict[tuple[str, ...], dict[int, RunRow]] = {}
    for number, row in enumerate(rows):
        if row.result and (row.folder.path / NOISE).exists():
            sets.setdefault((*_data_of(row), *row.measures), {})[number] = row
    return (runs for runs in sets.values() if len(runs) > 1)


def _compare(rows: Sequence[RunRow]) -> Differences:
    influences = [x for x in map(influence_of, rows) if x]
    if not quantity_in(rows[0].result).is_ratio:
        integrals, errors = zip(*map(outcome_of, rows), strict=True)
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


def _of_gas(first: RunRow, second: RunRow, pair: dict[str, Any]) -> list[str]:
    """Give H II regions minus diffuse gas, if the two runs differ in that alone."""
    one, other = ({**row.settings} for row in (first, second))
    gases = one.pop("field.gas", None), other.pop("field.gas", None)
    if set(gases) != {"hii", "diffuse"} or one != other:
        return []
    difference = pair["difference"] if gases[0] == "hii" else -pair["difference"]
    return [
        "".join(f"{key}={value}: " for key, value in one.items())
        + f"H II regions minus diffuse gas: {'-' if difference < 0 else '+'}"
        f"{describe_change(abs(difference), pair['error'], pair['quantity'])} "
        f"({describe_p(pair['p_value'])})."
    ]


def describe_change(size: float, error: float, quantity: str) -> str:
    """Write a difference of y+ with four decimals, and one of integrals to suit its error."""
    return f"{size:.4f} ± {error:.4f}" if quantity == "y_plus" else with_error(size, error)
