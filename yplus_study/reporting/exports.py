"""Tables as CSV and LaTeX, in which a user's text stays text."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from yplus_study.io.files import write_text
from yplus_study.reporting.comparison import RESULT_COLUMNS, Comparison
from yplus_study.reporting.paper.latex import latex_text, write_latex


def write_csv(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    import pandas as pd  # Slow to import.

    rows = [{key: _inert(value) for key, value in record.items()} for record in records]
    write_text(path, pd.DataFrame(rows, dtype=object).to_csv(index=False))


def _inert(value: Any) -> Any:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str) or re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?", value):
        return value
    return "'" + value if re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def export_comparison(folder: Path, comparison: Comparison) -> None:
    """``comparison.csv``, at full precision, and ``comparison.tex``, as it is shown."""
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
    write_csv(folder / "comparison.csv", records)
    write_latex(
        folder / "comparison.tex",
        "r" + "l" * len(comparison.keys) + "r" * len(comparison.result_keys),
        ["$y^+$" if text == "y+" else latex_text(text) for text in comparison.headings],
        [[latex_text(text) for text in row] for row in comparison.cells],
        comparison.synthetic_note,
    )
