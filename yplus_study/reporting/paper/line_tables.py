"""Tables for a paper: the lines and the transitions, as astropy tables and as AASTeX."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Column, Table

from yplus_study.core.names import LineNames
from yplus_study.core.quantities import quantity_in
from yplus_study.core.recipe import Recipe
from yplus_study.io.files import write_text
from yplus_study.io.outputs.products import astropy_unit, write_ecsv
from yplus_study.reporting.paper.latex import KMS, deluxetable, latex_text, measured
from yplus_study.reporting.paper.methods_text import write_methods
from yplus_study.reporting.summaries import total_error


def line_table(summary: Mapping[str, Any], recipe: Recipe) -> Table:
    """Return a row for the hydrogen, the helium and the carbon of each component.

    ``velocity`` is on the data's own axis, in the frame of each line's own rest frequency, so that
    the three agree for one cloud.
    """
    offsets = {"helium": recipe.helium_offset_kms, "carbon": recipe.carbon_offset_kms}
    whole = {"y_plus": summary["y_plus"], "y_plus_err_total": total_error(summary)}
    components = [component | {"hydrogen": component} for component in summary["components"]] or [
        {**summary, **whole}
    ]
    names = LineNames.of(summary)
    symbols = dict(zip(("hydrogen", "helium", "carbon"), (*names.symbols, "C"), strict=True))
    rows = [
        {"component": n, "line": symbol}
        | component[name]
        | {
            "velocity": (math.nan if summary["velocity_kms"] is None else summary["velocity_kms"])
            + component[name]["centre_kms"]
            - (offsets.get(name) or 0)
        }
        | {key: component[key] if name == "helium" else None for key in whole}
        for n, component in enumerate(components, 1)
        for name, symbol in symbols.items()
        if component[name]["peak"] is not None
    ]
    unit, kms = astropy_unit(summary["unit"]), units.km / units.s
    table = Table(
        {key: [row[key] for row in rows] for key in ("component", "line")}, dtype=(int, str)
    )
    for name, key, error_key, column_unit, meaning in (
        ("peak", "peak", "peak_err", unit, "Peak intensity"),
        ("velocity", "velocity", "centre_err_kms", kms, "Velocity in the data's standard of rest"),
        ("fwhm", "fwhm_kms", "fwhm_err_kms", kms, "Full width at half maximum"),
        ("lorentz_fwhm", "lorentz_fwhm_kms", "lorentz_fwhm_err_kms", kms, "FWHM of the Lorentzian"),
        ("integral", "area", "area_err", unit and unit * kms, "Integral over velocity"),
        (
            "y_plus",
            "y_plus",
            "y_plus_err_total",
            None,
            names.fill("Area over that of the {bare_main}"),
        ),
    ):
        for column, source, text in ((name, key, meaning), (f"{name}_err", error_key, "1σ error")):
            values = np.array([row[source] for row in rows], dtype=float)
            table[column] = Column(values, unit=column_unit, description=text)
    for name, column_unit, meaning in (
        ("rms", unit, "Noise in one channel of the average"),
        ("reduced_chi2", None, "Mean square of the residuals over their errors"),
    ):
        values = np.full(len(rows), summary[name], dtype=float)
        table[name] = Column(values, unit=column_unit, description=meaning)
    return table


def transition_table(summary: Mapping[str, Any]) -> Table:
    """Return a row for each transition, with its own y+ and electron temperature."""
    rows = summary["transitions"]
    table = Table({"name": np.array([row["name"] for row in rows], dtype=str)})
    table["used"] = np.array([row["used"] for row in rows], dtype=bool)
    for name, key, unit in (
        ("rest_frequency", "rest_frequency_mhz", "MHz"),
        ("y_plus", "y_plus", None),
        ("y_plus_err_total", "y_plus_err_total", None),
        ("hydrogen_peak", "hydrogen_peak", astropy_unit(summary["unit"])),
        ("electron_temperature", "electron_temperature_k", "K"),
        ("electron_temperature_err", "electron_temperature_err_k", "K"),
    ):
        table[name] = Column(np.array([row[key] for row in rows], dtype=float), unit=unit)
    table["reason_dropped"] = np.array([row["reason_dropped"] or "" for row in rows], dtype=str)
    return table


def line_table_tex(table: Table, summary: Mapping[str, Any]) -> str:
    """Return the table of lines as an AASTeX ``deluxetable``."""
    unit, ratio = latex_text(summary["unit"]), LineNames.of(summary).marked_up(latex_text).ratio
    columns = {
        "peak": ("Peak", unit),
        "velocity": (
            r"$V_\mathrm{LSR}$"
            if summary.get("velocity_frame") in ("LSRK", "LSRD", "LSR")
            else "$V$",
            KMS,
        ),
        "fwhm": ("FWHM", KMS),
        "lorentz_fwhm": ("Lorentz FWHM", KMS),
        "integral": ("Integral", f"{unit}\\,{KMS}" if unit else KMS),
        "y_plus": (ratio, ""),
    }
    # Most lines are Gaussian, and a column of zeros would only take up room.
    if not np.any(table["lorentz_fwhm"] > 2 * table["lorentz_fwhm_err"]):
        del columns["lorentz_fwhm"]
    if not quantity_in(summary).is_ratio:
        del columns["y_plus"]
    body = [
        [str(row["component"]), latex_text(row["line"])]
        + [measured(row[key], row[f"{key}_err"]) for key in columns]
        for row in table
    ]
    remarks = [r"Errors are $1\sigma$."]
    if summary["rms"] is not None:
        remarks.append(f"The rms in one channel is {summary['rms']:.2g} {unit}".strip() + ".")
    if summary["reduced_chi2"] is not None:
        remarks.append(rf"The reduced $\chi^2$ is {summary['reduced_chi2']:.2f}.")
    if summary["y_plus"] is not None:
        remarks.append(f"In all, {ratio} = {measured(summary['y_plus'], total_error(summary))}.")
    elif summary["y_plus_upper_limit"] is not None:
        remarks.append(rf"{ratio} $< {summary['y_plus_upper_limit']:.3f}$ at $3\sigma$.")
    elif summary.get("integral_err"):
        total = measured(summary["integral"], summary["integral_err"])
        remarks.append(f"These are of a Gaussian. The sum over the line's window is {total}.")
    if summary.get("synthetic"):
        remarks.append("These data are synthetic.")
    headings = [("Component", ""), ("Line", ""), *columns.values()]
    caption = f"Line parameters of {latex_text(summary['input'])}"
    return deluxetable(caption, headings, body, " ".join(remarks))


def write_for_journal(folder: Path, summary: Mapping[str, Any], recipe: Recipe) -> None:
    """Write the tables of the lines and the transitions, and the paragraph of methods."""
    write_methods(folder, summary, recipe)
    tables = {"lines": line_table(summary, recipe), "transitions": transition_table(summary)}
    for name, table in tables.items():
        if len(table):
            table.meta["SYNTHET"] = bool(summary["synthetic"])
            write_ecsv(folder / f"{name}.ecsv", table)
    if len(tables["lines"]):
        write_text(folder / "lines.tex", line_table_tex(tables["lines"], summary))
