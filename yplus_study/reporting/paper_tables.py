"""The lines, transitions, bins and sightlines of a result, as tables for a journal."""

import io
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Column, MaskedColumn, Table

from yplus_study.core.methods import Y_PLUS, MeasuredQuantity, quantity_in
from yplus_study.core.names import LineNames, in_ascii, velocity_symbol
from yplus_study.io.files import write_text
from yplus_study.reporting.latex import KMS, deluxetable, latex_text, measured
from yplus_study.reporting.words import described, gas_name
from yplus_study.settings.recipe import Recipe
from yplus_study.store.products import astropy_unit

#: The AAS journals print a longer table only in part, and take the whole as a file.
_MOST_ROWS, _ROWS_SHOWN = 200, 10
_LIMITS = r"Errors are $1\sigma$, and limits $3\sigma$."


def line_table(summary: Mapping[str, Any], recipe: Recipe) -> Table:
    """Return a row for the hydrogen, the helium and the carbon of each component.

    ``velocity`` is on the data's own axis, in the frame of each line's own rest frequency, so that
    the three agree for one cloud.
    """
    offsets = {"helium": recipe.helium_offset_kms, "carbon": recipe.carbon_offset_kms}
    whole = {"y_plus": summary["y_plus"], "y_plus_err_total": summary["y_plus_err_total"]}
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
        ("reduced_chi2", None, "Chi-squared per degree of freedom"),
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
    _, _, frame = velocity_symbol(summary.get("velocity_frame")).partition("_")
    columns = {
        "peak": ("Peak", unit),
        "velocity": (rf"$V_\mathrm{{{frame}}}$" if frame else "$V$", KMS),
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
        remarks.append(
            f"In all, {ratio} = {measured(summary['y_plus'], summary['y_plus_err_total'])}."
        )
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


def write_bin_tables(folder: Path, bins: Table, summary: Mapping[str, Any]) -> None:
    """Write ``bins.tex`` and ``bins.mrt``."""
    cells = {("Bin", ""): [latex_text(name) for name in bins["name"]]}
    if "lon" in bins.colnames:
        cells |= {("Longitude", "deg"): _numbers(bins["lon"], 3)}
        cells |= {("Latitude", "deg"): _numbers(bins["lat"], 3)}
    cells[("Spaxels", "")] = _numbers(bins["n_averaged"], 0)
    quantity, names = quantity_in(summary), LineNames.of(summary).marked_up(latex_text)
    heading, left_out = (names.fill("{Ratio}"), ""), {"warnings"}
    if not quantity.is_ratio:
        heading = "Integral", f"{latex_text(summary['unit'])}\\,{KMS}"
        left_out.add("helium_detected")
    cells[heading], caption = _values(bins, quantity), quantity.title + " in bins of {input}"
    for key, heading in (
        ("flux", ("Flux", f"Jy\\,{KMS}")),
        ("tracer_ratio", ("Ratio to tracer", "")),
    ):
        if f"{key}_upper_limit" in bins.colnames:
            columns = key, f"{key}_err", f"{key}_upper_limit"
            cells[heading] = _values(bins, replace(quantity, columns=columns))
    _write(folder / "bins", caption, cells, _LIMITS, summary)
    shown = [name for name in bins.colnames if name not in left_out]
    _write_mrt(folder / "bins.mrt", bins[shown], caption, summary)


def write_survey_tables(
    folder: Path, tables: Mapping[str, Table], summary: Mapping[str, Any]
) -> None:
    """Write the sightlines, the components and the models of a survey in both forms."""
    ratio = LineNames.of(summary).marked_up(latex_text).ratio
    for name in "sightlines", "components":
        table, caption = tables[name], f"The {name} of " + "{input}"
        cells = {
            ("Sightline", ""): _numbers(table["sightline"], 0),
            ("Name", ""): [latex_text(text) for text in table["name"]],
            ("$l$", "deg"): _numbers(table["lon"], 3),
            ("$b$", "deg"): _numbers(table["lat"], 3),
            (r"$V_\mathrm{LSR}$", KMS): _numbers(table["centre_kms"], 1),
            ("$R$", "kpc"): _numbers(table["galactocentric_kpc"], 2),
            (ratio, ""): _values(table, Y_PLUS),
        }
        if np.isfinite(kelvin := table.columns.get("electron_temperature_k", np.nan)).any():
            errors = table["electron_temperature_err_k"]
            cells[(r"$T_\mathrm{e}$", "K")] = [*map(measured, kelvin, errors)]
        cells[("Flags", "")] = _numbers(table["flags"], 0)
        flags = latex_text(f"The flags are the s{table['flags'].description[1:]}.").replace(
            r"\_", " "
        )
        _write(folder / name, caption, cells, f"{_LIMITS} {flags}", summary)
        shown = [column for column in table.colnames if column != "warnings"]
        _write_mrt(folder / f"{name}.mrt", table[shown], caption, summary)
    if models := summary["models"]:
        cells = {
            ("Against", ""): [latex_text(described(x["against"], summary).axis) for x in models],
            ("Gas", ""): [latex_text(gas_name(model)) for model in models],
            ("Pivot", ""): [f"${model['pivot']:.3g}$" for model in models],
        }
        for heading, key in (
            (ratio, "y_plus"),
            ("Slope", "slope"),
            ("H\\,II $-$ diffuse", "hii_offset"),
        ):
            table = tables["models"]
            cells[(heading, "")] = [*map(measured, table[key], table[f"{key}_err"])]
        remarks = (
            rf"Each model is a straight line with this {ratio} at its pivot. Errors are $1\sigma$."
        )
        caption = "Models of {ratio} in {input}"
        _write(folder / "models", caption, cells, remarks, summary)
        _write_mrt(folder / "models.mrt", tables["models"], caption, summary)


def _numbers(values: Any, digits: int) -> list[str]:
    return [f"${value:z.{digits}f}$" if np.isfinite(value) else r"\nodata" for value in values]


def _values(table: Table, quantity: MeasuredQuantity) -> list[str]:
    columns, style = (table[key] for key in quantity.columns), quantity.number_format
    return [
        f"$< {limit:{style}}$" if np.isfinite(limit) else measured(value, error)
        for value, error, limit in zip(*columns, strict=True)
    ]


def _write(
    stem: Path,
    caption: str,
    cells: Mapping[tuple[str, str], list[str]],
    remarks: str,
    summary: Mapping[str, Any],
) -> None:
    """Write an AASTeX table. ``caption`` is a template, which may name the lines and the input."""
    rows = list(zip(*cells.values(), strict=True))
    if len(rows) > _MOST_ROWS:
        remarks += f" The machine-readable table has all {len(rows):,} rows."
        rows = rows[:_ROWS_SHOWN]
    if summary.get("synthetic"):
        remarks += " These data are synthetic."
    names = LineNames.of(summary).marked_up(latex_text)
    title = names.fill(caption, input=latex_text(summary["input"]))
    write_text(stem.with_suffix(".tex"), deluxetable(title, list(cells), rows, remarks))


def _write_mrt(path: Path, table: Table, caption: str, summary: Mapping[str, Any]) -> None:
    """Write a table in the format of the AAS journals, which is ASCII and has blanks for NaN."""
    if not len(table):
        return
    plain = Table()
    for name, column in table.columns.items():
        values, style = np.asarray(column), None
        if values.dtype.kind == "U":
            values = np.array([_ascii(text) for text in values])
        elif values.dtype.kind == "b":
            values = values.astype(int)
        elif values.dtype.kind == "f":
            if not np.isfinite(values).any():
                continue
            # A position needs its decimals, and any other number only its leading digits.
            style = ".6f" if column.unit == "deg" else ".5e"
        unit, description = column.unit, column.description or name.replace("_", " ")
        if unit is not None and units.beam in unit.bases:
            # The format knows no such unit.
            unit, description = unit * units.beam, f"{description}, per beam"
        plain[_label(name, table.colnames)] = MaskedColumn(
            values,
            mask=~np.isfinite(values) if style else False,
            unit=unit,
            format=style,
            description=_ascii(description),
        )
    plain.write(text := io.StringIO(), format="ascii.mrt")
    title = _ascii(LineNames.of(summary).fill(caption, input=summary["input"]))
    if summary.get("synthetic"):
        title += " (synthetic data)"
    write_text(path, text.getvalue().replace("\nTable:", f"\nTable: {title}", 1))


def _label(name: str, names: list[str]) -> str:
    """Call the whole error of a column X ``e_X``, as the standard does, but not its parts."""
    value = name.replace("_err_total", "").replace("_err", "")
    is_part = f"{name}_total" in names
    return f"e_{value}" if value != name and value in names and not is_part else name


def _ascii(text: str) -> str:
    return " ".join(in_ascii(text).split()) or "-"
