"""The paper's five averages: their table, their figure, and whether they really differ."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from yplus_study.core.recipe import FIVE_AVERAGES
from yplus_study.fitting.lines import baseline_scatter
from yplus_study.io.files import write_json
from yplus_study.io.outputs.products import NOISE, read_influence
from yplus_study.reporting.comparison import Comparison, RunRow
from yplus_study.reporting.exports import latex_text, write_csv, write_latex
from yplus_study.reporting.summaries import total_error
from yplus_study.uncertainty.differences import SIGNIFICANCE_LEVEL, compare_averages
from yplus_study.uncertainty.propagation import Influence

AVERAGE_NAMES = [
    f"{weighting.replace('_', '-')}, {selection.replace('snr_max', 'SNR max')}"
    for weighting, selection in FIVE_AVERAGES
]


def report_five_way(folder: Path, comparison: Comparison) -> list[str]:
    """Write the outputs of every complete set of five among the runs, and return the verdicts."""
    sets = list(_sets(comparison))
    verdicts = []
    for number, (shared, rows) in enumerate(sets):
        stem = folder / ("five_way" if len(sets) == 1 else f"five_way_{number}")
        note = Comparison([], rows).synthetic_note
        _write_table(stem, rows, note)
        if rows[0].folder.settings["report.figures"]:
            from yplus_study.reporting.comparison_figures import save_overlay  # Slow to load.
            from yplus_study.reporting.style import styled

            with styled(rows[0].folder.settings.get("report.style")):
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


def five_way_verdict(
    summaries: Sequence[Mapping[str, Any]], influences: Sequence[Influence | None]
) -> dict[str, Any]:
    """Test whether the five averages differ, and say so in a sentence."""
    if not all(influences):
        text = "No verdict on whether the averages differ: that needs method=calibrated."
        return {"verdict": text, "differ": None, "p_value": None}
    test = compare_averages(
        [own["y_plus_fitted"] for own in summaries],
        list(filter(None, influences)),
        [baseline_scatter(own["y_plus_err"], own["y_plus_err_baseline"]) for own in summaries],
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
        "verdict": text,
        "differ": test.differ,
        "p_value": test.p_value,
        "difference": test.difference.tolist(),
        "difference_err": test.error.tolist(),
    }


def _write_table(stem: Path, rows: Sequence[RunRow], note: str) -> None:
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

    columns: dict[str, Any] = {
        r"$T_\mathrm{H}$": ("hydrogen_peak", 4),
        r"$\Delta V_\mathrm{H}$ (km\,s$^{-1}$)": ("hydrogen_fwhm", 2, "_kms"),
        r"$T_\mathrm{He}$": ("helium_peak", 4),
        r"$\Delta V_\mathrm{He}$ (km\,s$^{-1}$)": ("helium_fwhm", 2, "_kms"),
        "$y^+$": ("y_plus", 4),
        "rms": ("rms", 4),
        "Spectra": ("n_averaged", 0),
    }
    cells = [
        [latex_text(r["average"]), *(measured(r, *how) for how in columns.values())]
        for r in records
    ]
    note = f"Intensities are relative to the hydrogen peak. {note}".strip()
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
