"""The files of a sweep or a comparison: its tables, its page, and the paper's five averages."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from yplus_study.analysis.five_way import AVERAGE_NAMES, five_way_verdict
from yplus_study.core.names import LineNames
from yplus_study.io.files import write_json, write_text
from yplus_study.reporting.comparison import RESULT_COLUMNS, Comparison, RunRow
from yplus_study.reporting.differences import differences_between, influence_of
from yplus_study.reporting.effects import effects_in
from yplus_study.reporting.latex import KMS, latex_text, tabular
from yplus_study.reporting.pages import write_report
from yplus_study.settings.recipe import FIVE_AVERAGES
from yplus_study.store.run_folder import RunFolder


def write_comparison(
    runs: Sequence[RunFolder], folder: Path, *, figures: bool, tests: bool
) -> tuple[Comparison, list[str]]:
    """Write every file that compares some runs. Return the comparison, and its verdicts.

    ``tests`` is for the runs of one sweep, whose differences can be tested.
    """
    comparison, verdicts = Comparison.of(runs), []
    if tests:
        of_five = _write_five_way(folder, comparison)
        (effects, answers), (pairs, gases) = effects_in(comparison), differences_between(comparison)
        # The five averages alone have a verdict of their own, which says it all.
        are_five = of_five and len(runs) == len(FIVE_AVERAGES)
        verdicts = [*(() if are_five else answers), *of_five, *gases]
        for name, records in ("effects.csv", effects), ("differences.csv", pairs):
            if records:
                _write_csv(folder / name, records)
    _write_tables(folder, comparison)
    write_report(folder / "report.html", comparison, verdicts, figures=figures)
    return comparison, verdicts


def _write_csv(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    import pandas as pd  # Slow to import.

    rows = [{key: _inert(value) for key, value in record.items()} for record in records]
    write_text(path, pd.DataFrame(rows, dtype=object).to_csv(index=False))


def _inert(value: Any) -> Any:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str) or re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?", value):
        return value
    return "'" + value if re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def _write_tables(folder: Path, comparison: Comparison) -> None:
    """Write ``comparison.csv``, at full precision, and ``comparison.tex``, as it is shown."""
    results = [
        *("y_plus", "y_plus_err_total", "y_plus_err_quadrature", "snr", "n_averaged", "n_bins"),
        "variation_p_value",
        "y_plus_err",
        "y_plus_err_baseline",
        "y_plus_upper_limit",
        "n_usable",
        "n_spectra",
        "synthetic",
        "run_id",
        *RESULT_COLUMNS,
        "signal_weighted_peak",
    ]
    absent = {"flux", "tracer_ratio"} - {*comparison.result_keys}
    results = [key for key in results if key not in absent]
    measured = (key for key in ("integral", "flux", "tracer_ratio") if key not in absent)
    integrals = [key + end for key in measured for end in ("", "_err", "_upper_limit")]
    results = [*results, *integrals] if "y_plus" in comparison.result_keys else integrals + results
    records = [
        {"name": row.folder.name, "status": row.status}
        | row.settings
        | {key: row.result.get(key) for key in results}
        | {key: row.value(key) for key in ("method", "y_plus_err_total")}
        for row in comparison.rows
    ]
    _write_csv(folder / "comparison.csv", records)
    headings = ["$y^+$" if text == "y+" else latex_text(text) for text in comparison.headings]
    cells = [[latex_text(text) for text in row] for row in comparison.cells]
    text = tabular(headings, cells, len(comparison.keys) + 1, comparison.synthetic_note)
    write_text(folder / "comparison.tex", text)


def _write_five_way(folder: Path, comparison: Comparison) -> list[str]:
    """Write the outputs of every complete set of five among the runs, and return the verdicts."""
    sets = list(_sets_of_five(comparison))
    verdicts = []
    for number, (shared, rows) in enumerate(sets):
        stem = folder / ("five_way" if len(sets) == 1 else f"five_way_{number}")
        note = Comparison([], rows).synthetic_note
        _write_five_way_table(stem, rows, note, LineNames.of(rows[0].result))
        if rows[0].folder.settings["report.figures"]:
            # matplotlib is slow to load.
            from yplus_study.reporting.figures.comparisons import save_overlay, save_snr_curves
            from yplus_study.reporting.figures.style import styled

            with styled(rows[0].folder.settings.get("report.style"), rows[0].result):
                save_overlay(stem, rows, AVERAGE_NAMES, title := note or rows[0].result["input"])
                save_snr_curves(stem.with_name(f"{stem.name}_snr"), rows, title)
        verdict = five_way_verdict([x.result for x in rows], [*map(influence_of, rows)])
        write_json(
            stem.with_suffix(".json"), {"averages": AVERAGE_NAMES, "settings": shared} | verdict
        )
        prefix = "".join(f"{key}={value}: " for key, value in shared.items())
        verdicts.append(prefix + verdict["verdict"])
    return verdicts


def _sets_of_five(comparison: Comparison) -> Iterator[tuple[dict[str, str], list[RunRow]]]:
    """Yield each set of runs that are the five averages, with the settings that they share."""
    groups: dict[tuple[tuple[str, str], ...], dict[tuple[str, str], RunRow]] = {}
    for row in comparison.rows:
        if "weighting" in row.result:
            shared = tuple(
                item for item in row.settings.items() if item[0] not in ("weighting", "selection")
            )
            groups.setdefault(shared, {})[row.result["weighting"], row.result["selection"]] = row
    for shared, rows in groups.items():
        if rows.keys() >= set(FIVE_AVERAGES):
            yield dict(shared), [rows[average] for average in FIVE_AVERAGES]


def _write_five_way_table(stem: Path, rows: Sequence[RunRow], note: str, names: LineNames) -> None:
    """Write the paper's table of y+, with intensities over the hydrogen peak."""
    records = [
        {"average": name} | _record(row.result)
        for name, row in zip(AVERAGE_NAMES, rows, strict=True)
    ]
    _write_csv(stem.with_suffix(".csv"), records)

    def measured(record: dict[str, Any], key: str, digits: int, unit: str = "") -> str:
        error = record.get(f"{key}_err_total") or record.get(f"{key}_err{unit}")
        numbers = record[key + unit], error
        text = r" \pm ".join(f"{number:.{digits}f}" for number in numbers if number is not None)
        if key == "y_plus" and record["y_plus_upper_limit"] is not None:
            return f"$< {record['y_plus_upper_limit']:.{digits}f}$"
        return "--" if numbers[0] is None else f"${text}$"

    columns: dict[str, Any] = {}
    for line, symbol in zip(("hydrogen", "helium"), map(latex_text, names.symbols), strict=True):
        columns[rf"$T_\textrm{{{symbol}}}$"] = f"{line}_peak", 4
        columns[rf"$\Delta V_\textrm{{{symbol}}}$ ({KMS})"] = f"{line}_fwhm", 2, "_kms"
    columns |= {
        names.marked_up(latex_text).ratio: ("y_plus", 4),
        "rms": ("rms", 4),
        "Spectra": ("n_averaged", 0),
    }
    cells = [
        [latex_text(r["average"]), *(measured(r, *how) for how in columns.values())]
        for r in records
    ]
    note = names.fill("Intensities are relative to the {bare_main} peak. {note}", note=note).strip()
    write_text(stem.with_suffix(".tex"), tabular(["Average", *columns], cells, 1, note))


def _record(result: dict[str, Any]) -> dict[str, Any]:
    peak = result["hydrogen"]["peak"]

    def relative(value: float | None) -> float | None:
        return None if value is None or not peak else value / peak

    record = {key: result[key] for key in ("weighting", "selection", "n_averaged")}
    for line in ("hydrogen", "helium"):
        record |= {f"{line}_{key}": relative(result[line][key]) for key in ("peak", "peak_err")}
        record |= {f"{line}_{key}": result[line][key] for key in ("fwhm_kms", "fwhm_err_kms")}
    errors = ("y_plus_err", "y_plus_err_baseline", "y_plus_err_quadrature", "y_plus_upper_limit")
    record |= {key: result[key] for key in ("y_plus", *errors, "y_plus_err_total")}
    later = "synthetic", "signal_in_hii_regions", "signal_weighted_peak"
    return record | {"rms": relative(result["rms"])} | {key: result.get(key) for key in later}
