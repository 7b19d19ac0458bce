"""The relations of a map or a survey, as a figure or a page shows them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from yplus_study.analysis.parts.relations import quantities_of, uses_radius
from yplus_study.analysis.parts.sightlines import LEFT_OUT
from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.methods import quantity_in
from yplus_study.core.names import LineNames
from yplus_study.reporting.words import described, estimate_in
from yplus_study.settings.terms import LOG


class Line(NamedTuple):
    """A straight line, which has ``y_plus`` at its ``pivot``."""

    pivot: float
    y_plus: float
    y_plus_err: float
    slope: float
    slope_err: float

    def at(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the line and its 1σ error."""
        away = x - self.pivot
        return self.y_plus + self.slope * away, np.hypot(self.y_plus_err, self.slope_err * away)


class RelationPlotData(NamedTuple):
    """Every row of a ``table`` against one term. The ``chosen`` ones are in the models."""

    table: Table
    x: FloatArray
    y: FloatArray
    error: FloatArray
    weight: FloatArray
    in_hii: BoolArray
    detected: BoolArray
    chosen: BoolArray
    lines: dict[str, Line]
    slope: str
    x_label: str
    y_label: str

    def y_range(self) -> tuple[float, float]:
        """Return a range of y+ that a few points with huge errors do not set."""
        y, error = self.y[self.chosen], self.error[self.chosen]
        # An outlier with a small error pulls the line, so it must be in sight.
        well_measured = y[error <= 4 * np.median(error)]
        low, high = well_measured.min(), well_measured.max()
        return float(low - 1.5 * np.median(error)), float(high + 1.5 * np.median(error))


def relation_in(
    tables: Mapping[str, Table], summary: Mapping[str, Any], term: str, *, joint: bool = False
) -> RelationPlotData:
    """Return y+ against one term: alone, or with the other terms of the joint model taken out."""
    terms = list(summary["joint"]) if joint else [term]
    of_clouds = uses_radius(terms) and not summary.get("n_pointings")
    table = tables["bins" if "bins" in tables else "components" if of_clouds else "sightlines"]
    columns: dict[str, Any] = {name: np.asarray(table[name]) for name in table.colnames}
    error, names = columns["y_plus_err_total"], LineNames.of(summary)
    in_hii = np.broadcast_to(columns.get("gas", "") == "hii", error.shape)
    x = quantities_of(columns, in_hii, [name.removeprefix(LOG) for name in terms])
    y = columns["y_plus"] - columns.get("y_plus_shared", 0.0)
    models = {model["gas"]: model for model in summary["models"] if model["against"] == term}
    if joint:
        for other, fitted in summary["joint"].items():
            y = y - (other != term) * fitted["slope"] * (x[other] - fitted["pivot"])
        models = dict.fromkeys(
            ("all", "diffuse"), both := summary["joint_model"] | summary["joint"][term]
        )
        models["hii"] = both | {"y_plus": both["y_plus"] + (both["hii_offset"] or 0.0)}
    elif len(models) == 1:
        models = dict.fromkeys(("all", "diffuse", "hii"), models["all"])
    return RelationPlotData(
        table=table,
        x=x[term],
        y=y,
        error=error,
        weight=columns.get("y_plus_err_expected", error) ** -2.0,
        in_hii=in_hii,
        detected=np.isnan(columns["y_plus_upper_limit"]),
        chosen=np.isfinite(x[term] + y) & (columns.get("flags", 0) & int(LEFT_OUT) == 0),
        lines={gas: Line(*(model[key] for key in Line._fields)) for gas, model in models.items()},
        slope=f"slope {estimate_in(models['all'], 'slope')}" if "all" in models else "",
        x_label=described(term, summary).axis,
        y_label=names.ratio + (", other terms taken out" if len(terms) > 1 else ""),
    )


def departures(tables: Mapping[str, Table], summary: Mapping[str, Any]) -> FloatArray:
    """Return by how many σ each bin or sightline departs from the model, or else from the median.

    The model is the joint one if there is one, and else the first. Its intrinsic scatter is added
    to each error. Of a sightline's components, the worst counts. A row that has no place in the
    model, as for want of a radius, gets NaN.
    """
    table = tables["bins" if "bins" in tables else "sightlines"]
    value, error = (np.asarray(table[key]) for key in quantity_in(summary).columns[:2])
    sigma = (
        value - np.median(value[np.isfinite(value)] if np.isfinite(value).any() else 0)
    ) / error
    terms = [*(summary["joint"] or ()), *(model["against"] for model in summary["models"])]
    if not terms:
        return np.asarray(sigma)
    points = relation_in(tables, summary, terms[0], joint=bool(summary["joint"]))
    fitted = summary["joint_model"] if summary["joint"] else summary["models"][0]
    model = points.lines["all"].at(points.x)[0] + (fitted["hii_offset"] or 0.0) * points.in_hii
    of_points = np.asarray((points.y - model) / np.hypot(points.error, fitted["scatter"]))
    # Of several values for one row, the last stays.
    order = np.argsort(np.abs(of_points))[: np.isfinite(of_points).sum()]
    sigma = np.full(len(table), np.nan)
    sigma[np.asarray(points.table.columns[0])[order]] = of_points[order]
    return sigma


def colour_range(values: FloatArray, errors: FloatArray) -> tuple[float, float]:
    """Return the ends of a colour scale, on which noise alone does not look like structure.

    A few noisy values do not set it, and it reaches at least five errors to each side.
    """
    if not (known := np.isfinite(values + errors)).any():
        return 0.0, 1.0
    low, high = np.percentile(values[known], [2, 98])
    reach = max((high - low) / 2, 5 * np.median(errors[known]))
    return float((low + high) / 2 - reach), float((low + high) / 2 + reach)
