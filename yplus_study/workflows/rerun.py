"""Judging whether a repeated run reproduced the original, and naming what changed."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from yplus_study.config.hydra_schema import settings_of
from yplus_study.config.keys import flatten
from yplus_study.config.schema import MapConfig
from yplus_study.io.outputs.run_folder import RunFolder, output_files
from yplus_study.reporting.comparison import INCIDENTAL
from yplus_study.reporting.summaries import describe_ratio
from yplus_study.reporting.terminal import print_facts, say
from yplus_study.results.revisions import improvements_since

#: Another processor or library build may round differently, and a fit then ends a little elsewhere.
_ROUNDING = 1e-5
_NOT_NUMBERS = ("run_id", "input", "warnings", "n_tiles_reused")
#: An improved method may move y+ by this many of its errors and still count as agreeing.
_AGREEMENT_SIGMA = 2.0
#: A file is judged by its content, and not by its path.
_PATH_KEYS = {declared.key for declared in settings_of(MapConfig) if declared.setting.is_path}


def changed_inputs(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """What differs in the files and the software that two runs depended on."""
    before = {(entry["setting"], entry["sha256"]) for entry in old["files"]}
    for entry in new["files"]:
        if (entry["setting"], entry["sha256"]) not in before:
            yield f"{entry['setting']}: the content of {entry['path']} is not what the run read."
    now = {entry[key] for entry in new["files"] for key in ("path", "sha256")}
    for entry in old["files"]:
        if not now & {entry["path"], entry["sha256"]}:
            yield f"{entry['setting']}: {entry['path']} was not read this time."
    for name, version in old["packages"].items():
        if new["packages"].get(name, version) != version:
            yield f"{name} was {version}, and is {new['packages'][name]}."
    if old["source_sha256"] != new["source_sha256"]:
        yield "The source code of yplus-study is not the same."


def report_verdict(old: RunFolder, new: RunFolder) -> int:
    # Only what the old run has is compared, so that later versions may add results.
    before, after = dict(flatten(old.result)), dict(flatten(new.result))
    gaps = {
        key: _gap(value, after.get(key)) for key, value in before.items() if key not in _NOT_NUMBERS
    }
    texts = {key: f"{key} was {before[key]}, and is {after.get(key)}" for key in gaps}
    for path in output_files(old.path):
        if path.suffix in (".ecsv", ".csv"):
            gaps[path.name] = _table_gap(path, new.path / path.name)
            texts[path.name] = f"{path.name} differs"
    differing = [texts[key] for key, gap in gaps.items() if gap > _ROUNDING]
    if differing and _report_improvement(old, new):
        return 0
    if differing:
        shown = "; ".join(differing[:4]) + f"; and {len(differing) - 4} more" * (len(differing) > 4)
        say(f"NOT reproduced: {shown}.", "bold red")
        return 1
    largest = max(gaps.values())
    say(
        f"Reproduced, to rounding ({largest:.0e})." if largest else "Reproduced, bit for bit.",
        "bold green",
    )
    return 0


def _report_improvement(old: RunFolder, new: RunFolder) -> bool:
    """Show both results if the method has improved, and return whether that explains them.

    It does if the settings and the files are the same, and the two y+ agree within their errors.
    """
    before, after = old.result, new.result
    reasons = improvements_since(old.provenance.get("method_revision", 0), before.get("method"))
    if not reasons:
        return False
    say("The method has improved since this run was made.", "bold")
    print_facts({"Then": describe_ratio(before), "Now": describe_ratio(after)})
    for reason in reasons:
        say(f"  - {reason}")
    same_settings = all(
        new.settings.get(key) == value or key.startswith(INCIDENTAL) or key in _PATH_KEYS
        for key, value in old.settings.items()
    )
    same_files = old.provenance.get("input_sha256") == new.provenance.get("input_sha256") and (
        {entry["sha256"] for entry in old.provenance["files"]}
        == {entry["sha256"] for entry in new.provenance["files"]}
    )
    if not (same_settings and same_files) or None in (
        before["y_plus_fitted"],
        after["y_plus_fitted"],
    ):
        return False
    error = max(
        math.hypot(result["y_plus_err"] or 0, result["y_plus_err_baseline"] or 0)
        for result in (before, after)
    )
    if abs(before["y_plus_fitted"] - after["y_plus_fitted"]) > _AGREEMENT_SIGMA * error:
        return False
    say(
        "Repeated with the improved method. The two values agree within their errors.", "bold green"
    )
    return True


def _gap(old: Any, new: Any) -> float:
    """How far apart two results are, relative to their size."""
    if old == new:
        return 0.0
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return max(map(_gap, old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        return max(_gap(value, new.get(key)) for key, value in old.items())
    if isinstance(old, float) and isinstance(new, float):
        return abs(old - new) / max(abs(old), abs(new))
    return math.inf


def _table_gap(old: Path, new: Path) -> float:
    """The same for two tables, relative to the largest value of each column."""
    from astropy.table import Table

    if not new.exists():
        return math.inf
    before, after = Table.read(old), Table.read(new)
    gap = (
        0.0
        if len(before) == len(after) and set(before.colnames) <= set(after.colnames)
        else math.inf
    )
    for name in before.colnames:
        if gap < math.inf and before[name].dtype.kind in "fi":
            a, b = (np.nan_to_num(np.asarray(table[name], float)) for table in (before, after))
            gap = max(gap, np.abs(a - b).max(initial=0) / (np.abs(a).max(initial=0) or 1.0))
    return float(gap)
