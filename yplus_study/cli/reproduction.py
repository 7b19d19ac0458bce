"""Judging whether a repeated run reproduced the original, and naming what changed."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from yplus_study.io.terminal import print_facts, print_table, say
from yplus_study.measurement.revisions import improvements_since
from yplus_study.reporting.words import describe_ratio
from yplus_study.settings.declaring import flatten
from yplus_study.settings.model import INCIDENTAL, PATH_KEYS
from yplus_study.store.run_folder import RESULT, RunFolder, output_files

#: Another processor or library build may round differently, and a fit then ends a little elsewhere.
_ROUNDING = 1e-5
#: Sentences may be reworded from one release to the next, and are not compared.
_SENTENCES = (
    *("field", "bins", "warnings", "notices", "message", "reason_dropped"),
    *("transitions_verdict", "variation_verdict", "checks_verdict"),
)
_NOT_NUMBERS = ("run_id", "input", "n_tiles_reused", *_SENTENCES)
#: An improved method may move y+ by this many of its errors and still count as agreeing.
_AGREEMENT_SIGMA = 2.0


def _changed_files(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    def content(entry: dict[str, Any]) -> tuple[str, Any]:
        return entry["setting"], entry["bytes" if entry["setting"] in by_size else "sha256"]

    # A file of which only a part was checksummed is known by its size.
    by_size = {entry["setting"] for entry in old["files"] if entry["scope"] != "file"}
    before, now = ({*map(content, record["files"])} for record in (old, new))
    for entry in new["files"]:
        if content(entry) not in before:
            yield f"{entry['setting']}: the content of {entry['path']} is not what the run read."
    names = {Path(entry["path"]).name for entry in new["files"]}
    for entry in old["files"]:
        if content(entry) not in now and Path(entry["path"]).name not in names:
            yield f"{entry['setting']}: {entry['path']} was not read this time."


def changed_inputs(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """Say what differs in the files and the software that two runs depended on."""
    yield from _changed_files(old, new)
    for name, version in old["packages"].items():
        if new["packages"].get(name, version) != version:
            yield f"{name} was {version}, and is {new['packages'][name]}."
    if old["source_sha256"] != new["source_sha256"]:
        yield "The source code of yplus-study is not the same."


class Verdict(NamedTuple):
    """Whether a rerun holds, in a few words and in detail, and how the method has improved."""

    holds: bool
    outcome: str
    detail: str = ""
    improvements: Sequence[str] = ()


def judge(old: RunFolder, new: RunFolder) -> Verdict:
    """Compare every number of a run with that of its rerun."""
    # Only what the old run has is compared, so that later versions may add results.
    before, after = dict(flatten(old.as_stored(RESULT))), dict(flatten(new.result))
    gaps = {
        key: _gap(value, after.get(key)) for key, value in before.items() if key not in _NOT_NUMBERS
    }
    texts = {key: f"{key} was {before[key]}, and is {after.get(key)}" for key in gaps}
    for path in output_files(old.path):
        if path.suffix in (".ecsv", ".csv"):
            gaps[path.name] = _table_gap(path, new.path / path.name)
            texts[path.name] = f"{path.name} differs"
    if not (differing := [texts[key] for key, gap in gaps.items() if gap > _ROUNDING]):
        largest = max(gaps.values())
        how = f"to rounding ({largest:.0e})" if largest else "bit for bit"
        return Verdict(True, f"Reproduced, {how}")
    reasons = improvements_since(old.provenance.get("method_revision", 0), before.get("method"))
    if reasons and _agree(old, new):
        detail = "The two values agree within their errors"
        return Verdict(True, "Repeated with the improved method", detail, reasons)
    shown = "; ".join(differing[:4])
    if len(differing) > 4:
        shown += f"; and {len(differing) - 4} more"
    return Verdict(False, "NOT reproduced", shown, reasons)


def report_verdict(old: RunFolder, new: RunFolder) -> int:
    """Say whether one run reproduced, and return the exit status."""
    verdict = judge(old, new)
    if verdict.improvements:
        say("The method has improved since this run was made.", "bold")
        print_facts({"Then": describe_ratio(old.result), "Now": describe_ratio(new.result)})
        for reason in verdict.improvements:
            say(f"  - {reason}")
    text = (". " if verdict.holds else ": ").join(filter(None, [verdict.outcome, verdict.detail]))
    say(f"{text}.", "bold green" if verdict.holds else "bold red")
    return int(not verdict.holds)


def report_verdicts(pairs: Sequence[tuple[RunFolder, RunFolder]]) -> int:
    """Say in one table which runs of a sweep reproduced, and return the exit status."""
    verdicts = [
        judge(old, new)
        if new.result
        else Verdict(False, "NO RESULT", new.failure.get("message", ""))
        for old, new in pairs
    ]
    rows = [
        [old.path.name, old.name, _headline(old), _headline(new), verdict.outcome]
        for (old, new), verdict in zip(pairs, verdicts, strict=True)
    ]
    print_table(["#", "run", "then", "now", "outcome"], rows, len(rows[0]))
    for reason in dict.fromkeys(text for verdict in verdicts for text in verdict.improvements):
        say(f"The method has improved. {reason}")
    failures = [
        (old, verdict)
        for (old, _), verdict in zip(pairs, verdicts, strict=True)
        if not verdict.holds
    ]
    for old, verdict in failures:
        say(f"#{old.path.name}: {verdict.detail}")
    style = "bold red" if failures else "bold green"
    say(f"{len(pairs) - len(failures)} of {len(pairs)} runs reproduced.", style)
    return int(bool(failures))


def _headline(run: RunFolder) -> str:
    return describe_ratio(run.result) if "helium_detected" in run.result else "–"


def _agree(old: RunFolder, new: RunFolder) -> bool:
    """Whether the settings and the files are the same, and the two y+ agree within their errors."""
    before, after = old.result, new.result
    same_settings = all(
        new.settings.get(key) == value or key.startswith(INCIDENTAL + PATH_KEYS)
        for key, value in old.settings.items()
    )
    same_files = not any(_changed_files(old.provenance, new.provenance))
    values = before["y_plus_fitted"], after["y_plus_fitted"]
    if not (same_settings and same_files) or None in values:
        return False
    error = max(result["y_plus_err_total"] or 0.0 for result in (before, after))
    return bool(abs(values[0] - values[1]) <= _AGREEMENT_SIGMA * error)


def _gap(old: Any, new: Any) -> float:
    """How far apart two results are, relative to their size."""
    if old == new:
        return 0.0
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return max(map(_gap, old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        return max(_gap(value, new.get(key)) for key, value in old.items() if key not in _SENTENCES)
    if isinstance(old, float) and isinstance(new, float):
        return abs(old - new) / max(abs(old), abs(new))
    return math.inf


def _table_gap(old: Path, new: Path) -> float:
    """The same for two tables, relative to the largest value of each column."""
    from astropy.table import Table

    if not new.exists():
        return math.inf
    before, after = (Table.read(path, encoding="utf-8") for path in (old, new))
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
