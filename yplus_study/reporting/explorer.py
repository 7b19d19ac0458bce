"""The part of a page that links the sky, the relations, the table and the fit of each row.

Bokeh draws it in the browser, from data that are in the page. ``explorer.js`` does the linking.
"""

import html
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from bokeh import models
from bokeh.document import Document
from bokeh.embed import components
from bokeh.layouts import column, row
from bokeh.plotting import figure
from bokeh.resources import Resources

from yplus_study.core.arrays import FloatArray, channel_means
from yplus_study.core.methods import quantity_in
from yplus_study.core.names import LineNames, velocity_symbol
from yplus_study.core.notices import Quality
from yplus_study.io.files import readable
from yplus_study.measurement.kept_fit import KeptFit, PartFits
from yplus_study.reporting.prose import TEMPLATES, facts
from yplus_study.reporting.relations import RelationPlotData, colour_range, departures, relation_in
from yplus_study.reporting.words import describe_part, short_name

#: A page holds the spectra of this many rows. Beyond that, it has those of the worst outliers.
MOST_FITS = 5000
#: A spectrum is shown with at most this many points.
_POINTS = 170
_BLUE, _ORANGE, _GREEN, _GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
_NO_COLOUR = "#DDDDDD"
_LOOKS: dict[str, Any] = {
    "height": 330,
    "sizing_mode": "stretch_width",
    "toolbar_location": "above",
}
#: The columns that are listed if any row has a value, under the words by which they are filtered.
_IF_KNOWN = {"radius": "galactocentric_kpc", "v": "velocity_kms", "te": "electron_temperature_k"}
_TOOLS = "pan,box_zoom,wheel_zoom,reset"


class Explorer(NamedTuple):
    """Bokeh's own code, the script with the data, and the element that it fills. All are HTML."""

    library: str
    script: str
    element: str


def explorer_of(
    tables: Mapping[str, Table],
    summary: Mapping[str, Any],
    parts: PartFits | None,
    bins: Any = None,
) -> Explorer:
    """Link the sightlines of a survey, or the bins of a map, whose image of ``bins`` is given."""
    is_survey = bins is None
    table = tables["sightlines" if is_survey else "bins"]
    rows = models.ColumnDataSource(
        _columns(table, summary, departures(tables, summary)), name="rows"
    )
    order = np.argsort(-np.nan_to_num(np.abs(rows.data["sigma"]), nan=-1), kind="stable")
    kept = set(order[:MOST_FITS].tolist())
    fits = [fit if n in kept else None for n, fit in enumerate(parts.fits if parts else ())]
    shown: dict[str, Any] = {"rows": rows, "order": order.tolist(), "bins": None, "marks": []}
    shown |= {"spectra": _spectra(fits), "texts": [_text(fit) for fit in fits]}
    sky = _sky(rows, summary, bins, shown)
    relations = _relations(tables, summary, shown)
    spectrum = _spectrum(summary, shown)
    controls, listing = _controls(shown, is_survey=is_survey), _listing(rows, summary, shown)
    code = (TEMPLATES / "explorer.js").read_text(encoding="utf-8")
    document = Document()
    document.js_on_event("document_ready", models.CustomJS(args=shown, code=code, module=False))
    wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
    top = row(sky, *relations, **wide)
    document.add_root(page := column(top, row(spectrum, controls, **wide), listing, **wide))
    library = Resources("inline", components=["bokeh", "bokeh-widgets", "bokeh-tables"])
    return Explorer(library.render_js(), *components(page))


def _columns(table: Table, summary: Mapping[str, Any], sigma: FloatArray) -> dict[str, Any]:
    value, error, limit = (np.asarray(table[key]) for key in quantity_in(summary).columns)
    columns: dict[str, Any] = {key: np.asarray(table[key]) for key in table.colnames}
    flags = columns.get("flags", int(Quality.NOT_DETECTED) * np.isfinite(limit))
    warnings = np.ma.filled(table["warnings"], "") if "warnings" in columns else [""] * len(table)
    lon = columns["lon" if "lon" in columns else "x"]
    # A small field across l = 0 stays in one piece.
    if "lon" in columns and np.ptp(np.nan_to_num(wrapped := (lon + 180) % 360 - 180)) < 180:
        lon = wrapped if np.ptp(np.nan_to_num(lon)) > 180 else lon
    return {
        "row": np.arange(len(table), dtype=np.int32),
        "name": [readable(str(name)) for name in table["name"]],
        "gas": [
            {"hii": "H II region"}.get(x, str(x)) for x in columns.get("gas", ["–"] * len(table))
        ],
        "lon": lon,
        "lat": columns.get("lat", columns.get("y")),
        "value": value,
        "measured": np.where(np.isnan(limit), value, np.nan),
        "error": error,
        "sigma": sigma,
        "spaxels": columns["n_averaged"].astype(np.int32),
        "flags": [
            ", ".join(
                [str(x.name).lower().replace("_", " ") for x in Quality(int(n))]
                + ["warning"] * bool(text)
            )
            for n, text in zip(flags, warnings, strict=True)
        ],
        **{
            key: columns[name]
            for key, name in _IF_KNOWN.items()
            if np.isfinite(columns.get(name, np.nan)).any()
        },
        "ticked": ["✓" if n & Quality.REJECTED else "" for n in map(int, flags)],
    }


def _spectra(fits: list[KeptFit | None]) -> dict[str, Any]:
    """Return the curves as two-byte numbers, end to end, and how to read those of each fit."""
    layout, numbers, first = np.zeros((len(fits), 7)), [np.empty(0, np.int16)], 0
    for n, fit in enumerate(fits):
        if fit and fit.curves:
            size = math.ceil(len(fit.curves["velocity"]) / _POINTS)
            parts = [key for key in fit.curves if key.startswith(("component", "interloper"))]
            keys = "velocity", "intensity", "baseline", "model", *parts[len(parts) == 1 :]
            means = np.array([channel_means(fit.curves[key], size) for key in keys])
            velocity, curves = means[0], means[1:]
            # A continuum under the lines would take up all the digits.
            curves[:3] = curves[:3] - (level := np.nanmedian(curves[1]))
            scale = np.nanmax(np.abs(curves)) / 32767 or 1.0
            numbers.append(
                np.nan_to_num(np.round(np.ravel(curves) / scale), nan=-32768).astype("i2")
            )
            layout[n] = first, len(velocity), len(curves), velocity[0], velocity[-1], scale, level
            first += len(numbers[-1])
    return {"layout": layout.ravel(), "numbers": np.concatenate(numbers)}


def _text(fit: KeptFit | None) -> str:
    if fit is None:
        return "The page has no room for this fit. Draw it in Python, with plot."
    lines = [f"{name}: {text}" for name, text in facts("components", fit.summary).items()]
    lines += [notice["message"] for notice in fit.summary.get("notices", ())]
    return "\n".join([describe_part(fit.summary), *lines])


def _sky(rows: Any, summary: Mapping[str, Any], bins: Any, shown: dict[str, Any]) -> Any:
    values = rows.data["measured"]
    low, high = colour_range(values, rows.data["error"])
    # A limit is no measurement, and has no colour.
    blank = _NO_COLOUR if bins is None else "#00000000"
    colours = models.LinearColorMapper("Viridis256", low=low, high=high, nan_color=blank)
    plot = figure(name="sky", tools=_TOOLS, **_LOOKS)
    plot.add_layout(models.ColorBar(color_mapper=colours, title=_title(summary), width=12), "right")
    if bins is None:
        plot.xaxis.axis_label, plot.yaxis.axis_label = (
            f"Galactic {x} (deg)" for x in ("longitude", "latitude")
        )
        plot.x_range = models.DataRange1d(flipped=True)
        fill = {"field": "measured", "transform": colours}
        _clickable(
            plot, rows, shown, "lon", "lat", fill_color=fill, line_color=_GREY, line_width=0.4
        )
        return plot
    # A page need not show every pixel of a large cube.
    step = math.ceil(max(bins.shape) / 600)
    numbers = np.ascontiguousarray(bins[::step, ::step], dtype=np.int32)
    image = np.append(values, np.nan)[numbers].astype(np.float32)
    size: dict[str, Any] = {"dw": step * numbers.shape[1], "dh": step * numbers.shape[0]}
    is_limit = np.append(np.isnan(values) & np.isfinite(rows.data["value"]), False)[numbers]
    plot.image(
        [is_limit.astype(np.uint8)],
        x=-0.5,
        y=-0.5,
        color_mapper=models.LinearColorMapper(["#00000000", _NO_COLOUR], low=0, high=1),
        **size,
    )
    plot.image([image], x=-0.5, y=-0.5, color_mapper=colours, **size)
    outline = models.ColumnDataSource({"x": [], "y": []})
    plot.rect("x", "y", step, step, source=outline, color="red", line_color=None, alpha=0.7)
    plot.xaxis.axis_label, plot.yaxis.axis_label = "x (pixels)", "y (pixels)"
    plot.match_aspect, plot.grid.visible = True, False
    shown["bins"] = {"numbers": numbers.ravel(), "width": numbers.shape[1], "step": step}
    shown["bins"] |= {"outline": outline}
    click = "cb_obj.origin.document.explorer.showAt(cb_obj.x, cb_obj.y)"
    plot.js_on_event("tap", models.CustomJS(code=click, module=False))
    return plot


def _clickable(plot: Any, source: Any, shown: dict[str, Any], x: str, y: str, **style: Any) -> None:
    """Draw points that show their row when they are clicked, and a ring on the one shown."""
    dots = plot.scatter(x, y, source=source, size=7, **style)
    ring = models.ColumnDataSource({"x": [], "y": []})
    plot.scatter("x", "y", source=ring, size=16, fill_color=None, line_color="red", line_width=2)
    click = f"cb_obj.origin.document.explorer.showNearest({len(shown['marks'])}, cb_obj)"
    plot.js_on_event("tap", models.CustomJS(code=click, module=False))
    plot.add_tools(models.HoverTool(renderers=[dots], tooltips="@name", visible=False))
    shown["marks"].append({"source": source, "ring": ring, "x": x, "y": y})


def _relations(
    tables: Mapping[str, Table], summary: Mapping[str, Any], shown: dict[str, Any]
) -> Any:
    """Return tabs with each relation, or nothing if the rows have no y+."""
    if not quantity_in(summary).is_ratio:
        return []
    alone = dict.fromkeys(model["against"] for model in summary["models"]) or ["intensity"]
    kinds = [(term, False) for term in alone] + [(term, True) for term in summary["joint"] or ()]
    tabs = []
    for term, joint in kinds:
        title = short_name(term) + (", jointly" if joint else "")
        plot = _relation(relation_in(tables, summary, term, joint=joint), shown)
        tabs.append(models.TabPanel(child=plot, title=title))
    return [models.Tabs(tabs=tabs, sizing_mode="stretch_width")]


def _relation(relation: RelationPlotData, shown: dict[str, Any]) -> Any:
    table = relation.table
    colour = np.where(relation.chosen, np.where(relation.in_hii, _ORANGE, _BLUE), _GREY)
    points = {"x": relation.x, "y": relation.y, "row": np.asarray(table.columns[0], np.int32)}
    points |= {"low": relation.y - relation.error, "high": relation.y + relation.error}
    points |= {"filled": 0.7 * relation.detected, "colour": colour.tolist()}
    source = models.ColumnDataSource(points | {"name": [readable(str(x)) for x in table["name"]]})
    plot = figure(name="relation", tools=_TOOLS, **_LOOKS | {"height": 300})
    plot.xaxis.axis_label, plot.yaxis.axis_label = (
        _plain(relation.x_label),
        _plain(relation.y_label),
    )
    plot.segment("x", "low", "x", "high", source=source, color="colour", alpha=0.25)
    _clickable(plot, source, shown, "x", "y", color="colour", fill_alpha="filled")
    for gas, tint in (("diffuse", _BLUE), ("hii", _ORANGE)):
        x = relation.x[relation.chosen & (relation.in_hii == (gas == "hii"))]
        if len(x) and gas in relation.lines:
            ends = np.array([x.min(), x.max()])
            plot.line(ends, relation.lines[gas].at(ends)[0], color=tint, width=2)
    # The points set the scale, and not their error bars.
    plot.y_range = models.DataRange1d(renderers=[plot.renderers[1]], range_padding=0.3)
    return plot


def _spectrum(summary: Mapping[str, Any], shown: dict[str, Any]) -> Any:
    keys = "velocity", "intensity", "baseline", "model", "residual"
    shown["fit"] = fit = models.ColumnDataSource({key: [] for key in keys}, name="fit")
    shown["parts"] = parts = models.ColumnDataSource({"velocity": [], "intensity": []})
    unit = f" ({summary['unit']})" if summary["unit"] else ""
    shown["plot"] = above = figure(name="spectrum", tools=_TOOLS, y_range=(0, 1), **_LOOKS)
    above.multi_line("velocity", "intensity", source=parts, color=_GREEN, legend_label="components")
    above.step(
        "velocity", "intensity", source=fit, mode="center", color="black", legend_label="average"
    )
    above.line(
        "velocity", "baseline", source=fit, color=_BLUE, dash="dashed", legend_label="baseline"
    )
    above.line("velocity", "model", source=fit, color=_ORANGE, width=1.5, legend_label="fit")
    above.legend.label_text_font_size, above.legend.spacing = "11px", 0
    below = figure(x_range=above.x_range, **_LOOKS | {"height": 150, "toolbar_location": None})
    below.step("velocity", "residual", source=fit, mode="center", color="black")
    above.yaxis.axis_label, below.yaxis.axis_label = _plain(f"Intensity{unit}"), "Residual"
    below.xaxis.axis_label = _plain(LineNames.of(summary).fill("Velocity from {main} (km/s)"))
    above.min_border_left = below.min_border_left = 80
    label = LineNames.of(summary).fill("Zoom on {second}")
    is_ratio = quantity_in(summary).is_ratio
    shown["zoom"] = models.Checkbox(label=label, active=is_ratio, visible=is_ratio)
    return column(above, below, sizing_mode="stretch_width")


def _controls(shown: dict[str, Any], *, is_survey: bool) -> Any:
    wraps = ["pre { white-space: pre-wrap; font: 13px/1.4 system-ui, sans-serif; margin: 0 }"]
    shown["about"] = models.PreText(name="about", width=350, height=230, stylesheets=wraps)
    shown["about"].styles = {"overflow-y": "auto"}
    shown["tick"] = models.Checkbox(name="tick", label="Reject this sightline", visible=is_survey)
    title = "Paste this into your study:"
    shown["paste"] = models.TextAreaInput(name="paste", title=title, rows=5, width=350)
    shown["paste"].visible, shown["paste"].max_length = is_survey, 10**6
    buttons = []
    for label, step in (("◀ Worse outlier", -1), ("Next outlier ▶", 1)):
        buttons.append(button := models.Button(label=label))
        code = f"cb_obj.origin.document.explorer.step({step})"
        button.js_on_event("button_click", models.CustomJS(code=code, module=False))
    widgets = (shown[key] for key in ("about", "zoom", "tick", "paste"))
    return column(row(*buttons), *widgets, width=370)


def _listing(rows: Any, summary: Mapping[str, Any], shown: dict[str, Any]) -> Any:
    digits = "0.0000" if quantity_in(summary).is_ratio else "0.000[000]"
    # A survey's catalogue is in the LSR, whatever the frames of its tiles are.
    frame = "LSR" if shown["tick"].visible else summary.get("velocity_frame")
    columns = [
        models.TableColumn(
            field=key,
            title=html.escape(title),
            formatter=formatter,
            width=200 if key in ("name", "flags") else max(100, 12 * len(title)),
        )
        for key, title, style in (
            ("row", "Row", "0"),
            ("name", "Name", ""),
            ("gas", "Gas", ""),
            ("lon", "Longitude", "0.000"),
            ("lat", "Latitude", "0.000"),
            ("radius", "Radius (kpc)", "0.00"),
            ("v", f"{velocity_symbol(frame)} (km/s)", "0.0"),
            ("te", "T_e (K)", "0"),
            ("value", _title(summary), digits),
            ("error", "Error", digits),
            ("sigma", "Departure (σ)", "0.0"),
            ("spaxels", "Spaxels", "0"),
            ("flags", "Flags", ""),
            ("ticked", "Rejected", ""),
        )
        if key in rows.data and (key != "ticked" or shown["tick"].visible)
        for formatter in [
            models.NumberFormatter(format=style, nan_format="–")
            if style
            else models.StringFormatter()
        ]
    ]
    shown["filter"] = models.BooleanFilter([True] * len(rows.data["row"]))
    view = shown["view"] = models.CDSView(filter=shown["filter"])
    listed = shown["listed"] = models.ColumnDataSource(dict(rows.data), name="listed")
    keys = ", ".join(
        key for key in ("lon", "lat", *_IF_KNOWN, "value", "error", "sigma") if key in rows.data
    )
    title = f"Show only the rows with words such as warning, or limits such as v<50 ({keys}):"
    shown["search"] = models.TextInput(name="search", title=title, width=760)
    style: dict[str, Any] = {"index_position": None, "height": 320, "sizing_mode": "stretch_width"}
    style["scroll_to_selection"] = False
    table = models.DataTable(name="table", source=listed, view=view, columns=columns, **style)
    return column(shown["search"], table, sizing_mode="stretch_width")


def _title(summary: Mapping[str, Any]) -> str:
    return _plain(LineNames.of(summary).fill(quantity_in(summary).title))


def _plain(text: str) -> str:
    """Keep a user's text from being read as mathematics, with a space that has no width."""
    return re.sub(r"([$\\])", "\\1\u200b", readable(text))
