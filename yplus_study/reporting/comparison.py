"""Runs side by side: the settings that differ, then the results."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from yplus_study.core.methods import method_named, quantity_in
from yplus_study.core.names import LineNames, describe_chance
from yplus_study.io.files import readable
from yplus_study.reporting.words import with_error
from yplus_study.settings.declaring import show
from yplus_study.settings.model import INCIDENTAL, PATH_KEYS
from yplus_study.store.run_folder import RunFolder

#: Keys of ``result.json``, and their headings.
RESULT_COLUMNS = {
    "method": "method",
    "y_plus": "{ratio}",
    "y_plus_err_total": "error",
    "y_plus_err_quadrature": "quadr. error",
    "integral": "integral",
    "flux": "flux (Jy km/s)",
    "tracer_ratio": "ratio to tracer",
    "snr": "SNR",
    "n_averaged": "spectra",
    "signal_in_hii_regions": "in HII",
    "n_bins": "bins",
    "variation_p_value": "p(one {bare_ratio})",
    "checks_passed": "checks",
}
_WORDS = "weighting", "selection", "method"
#: A setting with more values than this does not fit across a grid.
_MOST_COLUMNS = 6


def _label(settings: Mapping[str, str]) -> str:
    """Name some settings. Values that are words need no key."""
    return ", ".join(
        value if key in _WORDS or key.endswith(".label") else f"{key}={value}"
        for key, value in settings.items()
    )


@dataclass(frozen=True)
class RunRow:
    """One run. ``settings`` holds only those that differ between the runs, as text.

    Those of them that a label stands for are ``implied``, and are not shown.
    """

    folder: RunFolder
    status: str
    settings: dict[str, str]
    result: dict[str, Any]
    implied: frozenset[str] = frozenset()

    @property
    def shown(self) -> dict[str, str]:
        return {key: value for key, value in self.settings.items() if key not in self.implied}

    @property
    def label(self) -> str:
        """What sets the run apart."""
        return _label(self.shown) or self.folder.name

    @property
    def measures(self) -> tuple[str, str]:
        """The key of its result and the unit, which two runs must share to be compared."""
        quantity = quantity_in(self.result)
        return quantity.key, "" if quantity.is_ratio else self.result.get("unit", "")

    @property
    def answer(self) -> str:
        """Its y+ with the error, or its limit, or else its integral."""
        if not quantity_in(self.result).is_ratio:
            return "withheld" if self.result.get("y_plus_withheld") else self.cell("integral")
        error = f" ± {self.cell('y_plus_err_total')}" if self.result["y_plus"] else ""
        return self.cell("y_plus") + error

    def value(self, key: str) -> Any:
        """A result as it is shown. The paper's error belongs only beside the paper's y+."""
        if (
            key == "y_plus_err_quadrature"
            and not method_named(self.result.get("method")).is_papers_recipe
        ):
            return None
        if key == "method":
            return self.folder.settings.get(key)
        if key == "integral" and quantity_in(self.result).is_ratio:
            return None
        return self.result.get(key)

    def cell(self, key: str) -> str:
        """A result, rounded for reading."""
        value = self.value(key)
        if key in ("y_plus", "integral") and self.status != "finished":
            return self.status
        if key == "y_plus" and self.result.get("y_plus_upper_limit") is not None:
            return f"< {self.result['y_plus_upper_limit']:.4f}"
        if value is None:
            return "–"
        if key in ("integral", "flux", "tracer_ratio"):
            limit = self.result[f"{key}_upper_limit"]
            return f"< {limit:.3g}" if limit else with_error(value, self.result[f"{key}_err"])
        if key == "method":
            return str(value)
        if key == "checks_passed":
            return "passed" if value else "FAILED"
        if key == "signal_in_hii_regions":
            return f"{value:.0%}"
        if key == "variation_p_value":
            return describe_chance(value)
        return f"{value:.4f}" if key.startswith("y_plus") else f"{value:,.0f}"


class Grid(NamedTuple):
    """Runs with one setting ``across`` the columns, if any suits, and the others ``down`` the rows.

    ``columns`` and ``rows`` have the values of those, and ``runs`` the number of each cell's run.
    """

    across: str
    down: list[str]
    columns: list[str]
    rows: list[tuple[str, ...]]
    runs: list[list[int | None]]

    def label(self, row: int) -> str:
        """What the runs of a row have in common."""
        number = "" if self.across else f"#{row} "
        return number + _label(dict(zip(self.down, self.rows[row], strict=True)))


@dataclass(frozen=True)
class Comparison:
    """Some runs, and the ``keys`` of the settings that differ between them."""

    keys: list[str]
    rows: list[RunRow]

    @classmethod
    def of(cls, folders: Sequence[RunFolder]) -> Self:
        keys = dict.fromkeys(key for folder in folders for key in folder.settings)
        differing = [
            key
            for key in keys
            if not key.startswith(INCIDENTAL)
            and len({show(folder.settings.get(key)) for folder in folders}) > 1
            and len({_content(folder, key) for folder in folders}) > 1
        ]
        differing.sort(key=lambda key: not key.endswith(".label"))
        columns = {key: _short([_setting(x, key) for x in folders], key) for key in differing}
        implied = frozenset(key for key in differing if _follows_from_label(key, columns))
        rows = [
            RunRow(x, x.status, {key: columns[key][i] for key in differing}, x.result, implied)
            for i, x in enumerate(folders)
        ]
        return cls([key for key in differing if key not in implied], rows)

    @cached_property
    def swept(self) -> list[str]:
        """The keys that vary by themselves, and not only with another, as a field's centre does."""
        found: list[str] = []
        for key in sorted(self.keys, key=lambda x: not x.endswith(".label") and "." in x):
            follows = (len(self._values(x, key)) == len(self._values(x)) for x in found)
            found += [] if any(follows) else [key]
        return sorted(found, key=self.keys.index)

    def _values(self, *keys: str) -> list[tuple[str, ...]]:
        return [*dict.fromkeys(tuple(row.settings[key] for key in keys) for row in self.rows)]

    def groups(self, key: str) -> list[list[int]]:
        """Return the numbers of the runs, in sets that differ in one swept setting alone."""
        found: dict[tuple[str, ...], list[int]] = {}
        for n, row in enumerate(self.rows):
            found.setdefault(tuple(row.settings[x] for x in self.swept if x != key), []).append(n)
        return [*found.values()]

    def grid(self) -> Grid:
        """Lay the runs out with the weighting across, or else the setting with the most values."""
        sizes = {key: len(self._values(key)) for key in self.swept}
        suitable = [key for key, size in sizes.items() if size <= _MOST_COLUMNS]
        is_grid = len(sizes) > 1 and len(self.rows) == len(self._values(*sizes))
        if not (suitable and is_grid and 2 * len(self.rows) > math.prod(sizes.values())):
            each = [tuple(row.settings[key] for key in sizes) for row in self.rows]
            return Grid("", self.swept, [""], each, [[n] for n in range(len(each))])
        across = max(suitable, key=lambda key: (key == "weighting", sizes[key]))
        down, columns = [x for x in sizes if x != across], [x for (x,) in self._values(across)]
        cells = [{self.rows[n].settings[across]: n for n in x} for x in self.groups(across)]
        runs = [[numbers.get(value) for value in columns] for numbers in cells]
        return Grid(across, down, columns, self._values(*down), runs)

    @property
    def result_keys(self) -> list[str]:
        """The results that any of the runs has, and the method unless it is among the settings."""
        known = {k for row in self.rows for k in RESULT_COLUMNS if row.value(k) is not None}
        # One of these two says how a run failed.
        known |= set() if "integral" in known else {"y_plus"}
        if any(quantity_in(row.result).is_ratio for row in self.rows):
            known.add("y_plus")
        return [key for key in RESULT_COLUMNS if key in known - {*self.keys}]

    @property
    def names(self) -> LineNames:
        """The names of the lines. Where the runs have different ones, they are general."""
        finished = [row.result for row in self.rows if row.result] or [{}]
        with_ratio = [summary for summary in finished if quantity_in(summary).is_ratio]

        def common(role: str, summaries: Sequence[Mapping[str, Any]], general: str) -> str:
            found = {getattr(LineNames.of(summary), role) for summary in summaries or [{}]}
            return str(found.pop()) if len(found) == 1 else general

        return LineNames(
            main=common("main", finished, "the main line"),
            second=common("second", with_ratio, "the second line"),
            ratio=common("ratio", with_ratio, "the line ratio"),
        )

    @property
    def headings(self) -> list[str]:
        results = (self.names.fill(RESULT_COLUMNS[key]) for key in self.result_keys)
        return ["#", *self.keys, *results]

    @property
    def cells(self) -> list[list[str]]:
        """The table as it is shown, a list per run."""
        keys = self.result_keys
        return [
            [str(n), *row.shown.values(), *map(row.cell, keys)] for n, row in enumerate(self.rows)
        ]

    @property
    def quadrature_note(self) -> str:
        """Explains the paper's error, if it is shown."""
        if "y_plus_err_quadrature" not in self.result_keys:
            return ""
        return (
            "quadr. error: the errors of the two Gaussians added in quadrature, as the paper does. "
            "It ignores the baseline and shared noise, so it is often too small."
        )

    def narrow(self) -> "Comparison":
        """The same runs with one column of settings, which has only what is unusual about each.

        A setting that most runs share is left out, as is one that a run's command does not have.
        """
        usual = {
            key: Counter(row.settings[key] for row in self.rows).most_common(1)[0]
            for key in self.keys
        }

        def unusual(row: RunRow) -> str:
            unusual_settings = {
                key: value
                for key, value in row.shown.items()
                if value != "null"
                and (value != usual[key][0] or 2 * usual[key][1] <= len(self.rows))
            }
            return replace(row, settings=unusual_settings).label

        rows = [replace(row, settings={"settings": unusual(row)}) for row in self.rows]
        return Comparison(["settings"], rows)

    @property
    def synthetic_note(self) -> str:
        """Says which runs are of synthetic data, if any."""
        truths = [row.result.get("synthetic") for row in self.rows]
        if not any(truths):
            return ""
        real = any(row.result and not truth for row, truth in zip(self.rows, truths, strict=True))
        which = " in runs " + ", ".join(str(n) for n, t in enumerate(truths) if t) if real else ""
        return f"Synthetic data{which}: {'; '.join(dict.fromkeys(filter(None, truths)))}."


def _setting(folder: RunFolder, key: str) -> Any:
    """Return a setting. A group without a label goes by its name."""
    value = folder.settings.get(key)
    return folder.settings.get(key.removesuffix(".label")) if value is None else value


def _content(folder: RunFolder, key: str) -> str:
    """Return a setting as text. Files are the same if their checksums are, wherever they lie."""
    value = folder.settings.get(key)
    if not key.startswith(PATH_KEYS):
        return show(value)
    files = (x for x in folder.provenance.get("files", ()) if x["setting"] == key)
    checksums = [x["sha256"] if x["scope"] == "file" else x["bytes"] for x in files]
    return show([_by_name(value), checksums] if checksums else value)


def _follows_from_label(key: str, columns: dict[str, list[str]]) -> bool:
    labels = columns.get(label := key.partition(".")[0] + ".label", ["null"])
    if key == label or "null" in labels:
        return False
    return len(set(zip(labels, columns[key], strict=True))) == len(set(labels))


def _short(values: list[Any], key: str) -> list[str]:
    """Settings as text, with files by their names alone wherever those tell them apart."""
    full, names = [show(value) for value in values], [show(_by_name(value)) for value in values]
    are_enough = key.startswith(PATH_KEYS) and len(set(names)) == len(set(full))
    return [*map(readable, names if are_enough else full)]


def _by_name(value: Any) -> Any:
    if isinstance(value, list):
        return [_by_name(item) for item in value]
    return Path(value).name if isinstance(value, str) else value
