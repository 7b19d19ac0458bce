"""The paper's five averages: their table, their figure, and whether they really differ."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from yplus_study.analysis.five_way import AVERAGE_NAMES, five_way_verdict
from yplus_study.core.names import LineNames
from yplus_study.core.recipe import FIVE_AVERAGES
from yplus_study.io.files import write_json
from yplus_study.io.outputs.products import NOISE, read_influence
from yplus_study.reporting.comparison import Comparison, RunRow
from yplus_study.reporting.exports import write_csv
from yplus_study.reporting.paper.latex import KMS, latex_text, write_latex
from yplus_study.reporting.summaries import total_error


def report_five_way(folder: Path, comparison: Comparison) -> list[str]:
    """Write the outputs of every complete set of five among the runs, and return the verdicts."""
    sets = list(_sets(comparison))
    verdicts = []
    for number, (shared, rows) in enumerate(sets):
        stem = folder / ("five_way" if len(sets) == 1 else f"five_way_{number}")
        note = Comparison([], rows).synthetic_note
        _write_table(stem, rows, note, LineNames.of(rows[0].result))
        if rows[0].folder.settings["report.figures"]:
            from yplus_study.reporting.figures.comparisons import save_overlay  # Slow to load.
            from yplus_study.reporting.figures.style import styled

            with styled(rows[0].folder.settings.get("report.style"), rows[0].result):
                save_overlay(stem, rows, AVERAGE_NAMES, note or rows[0].result["input"])
        verdict = _verdict(rows)
        write_json(
            stem.with_suffix(".json"), {"averages": AVERAGE_NAMES, "settings": shared} | verdict
        )
        prefix = "".join(f"{key}={value}: " for key, value in shared.items())
        verdicts.append(prefix + verdict["verdict"])
    return verdicts


def _sets(comparison: Comparison) -> Iterator[tuple[dict[str, str], list[RunRow]]]:
    """Finished runs that differ only in being the five averages, with the settings they share."""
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


def _verdict(rows: Sequence[RunRow]) -> dict[str, Any]:
    folders = [row.folder.path for row in rows]
    influences = [read_influence(path) if (path / NOISE).exists() else None for path in folders]
    return five_way_verdict([row.result for row in rows], influences)


def _write_table(stem: Path, rows: Sequence[RunRow], note: str, names: LineNames) -> None:
    """The paper's table of y+, with intensities over the hydrogen peak."""
    records = [
        {"average": name} | _record(row.result)
        for name, row in zip(AVERAGE_NAMES, rows, strict=True)
    ]
    write_csv(stem.with_suffix(".csv"), records)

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
    write_latex(
        stem.with_suffix(".tex"), "l" + "r" * len(columns), ["Average", *columns], cells, note
    )


def _record(result: dict[str, Any]) -> dict[str, Any]:
    peak = result["hydrogen"]["peak"]

    def relative(value: float | None) -> float | None:
        return None if value is None or not peak else value / peak

    record = {key: result[key] for key in ("weighting", "selection", "n_averaged")}
    for line in ("hydrogen", "helium"):
        record |= {f"{line}_{key}": relative(result[line][key]) for key in ("peak", "peak_err")}
        record |= {f"{line}_{key}": result[line][key] for key in ("fwhm_kms", "fwhm_err_kms")}
    errors = ("y_plus_err", "y_plus_err_baseline", "y_plus_err_quadrature", "y_plus_upper_limit")
    record |= {key: result[key] for key in ("y_plus", *errors)}
    record["y_plus_err_total"] = total_error(result)
    return record | {"rms": relative(result["rms"]), "synthetic": result["synthetic"]}
