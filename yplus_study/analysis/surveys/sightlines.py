"""The fit of one sightline, as rows of the two catalogues."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from yplus_study.averaging.sums import AverageSums
from yplus_study.core.errors import YPlusError
from yplus_study.core.notices import Quality
from yplus_study.core.recipe import Recipe
from yplus_study.fitting.lines import DETECTION_SIGMA, LineFit, upper_limit
from yplus_study.measurement import pipeline

#: A table as a plain array for each column.
Columns = dict[str, Any]


#: A y+ with any of these flags may be wrong by more than its error, and stays out of the models.
UNRELIABLE = Quality.POOR_FIT | Quality.NOT_HELIUM | Quality.FAILED | Quality.NOT_SEPARATED

_NO_LINE = LineFit(*[math.nan] * 5)


class Sightline(NamedTuple):
    """One row of the table of sightlines, and its rows of the table of components."""

    row: dict[str, float]
    components: list[dict[str, float]]


def fit_sightline(sums: AverageSums | None, recipe: Recipe) -> Sightline:
    """Fit an average. One that has no usable spectrum, or defeats the fit, is flagged."""
    try:
        fitted = None if sums is None else pipeline.fit(sums, recipe)
    except YPlusError:
        fitted = None
    zero = math.nan if sums is None else sums.centroid_kms
    if fitted is None or (fit := fitted.fit).ratio is None:
        blank = _lines(_NO_LINE, _NO_LINE, _NO_LINE, zero) | _ratio(math.nan, math.nan, 0)
        counts = {"n_averaged": 0, "n_components": 0, "flags": int(Quality.FAILED)}
        others = dict.fromkeys(
            ("y_plus_err", "y_plus_err_baseline", "rms", "reduced_chi2", "noise_share"), math.nan
        )
        return Sightline(blank | others | counts, [])
    assert fitted.influence is not None
    noise = math.sqrt(fitted.influence.variance)
    flags = sum({notice.kind.flag for notice in fitted.notices if notice.kind.flag})
    components = [
        _lines(component.hydrogen, component.helium, component.carbon or _NO_LINE, zero)
        | _ratio(component.y_plus, component.y_plus_err, flags)
        | {"component": n}
        for n, component in enumerate(fit.components)
    ]
    row = {key: value for key, value in components[0].items() if key != "component"}
    row |= _ratio(fit.ratio.value, fit.ratio.total_error, flags) | {
        "y_plus_err": fit.ratio.error,
        "y_plus_err_baseline": fit.ratio.baseline_error or 0.0,
        "noise_share": min(noise / fit.ratio.total_error, 1.0),
        "rms": fit.rms,
        "reduced_chi2": fit.reduced_chi2,
        "n_averaged": fitted.sums.n_spectra,
        "n_components": len(components),
    }
    return Sightline(row, components)


def as_columns(sightlines: Sequence[Sightline]) -> tuple[Columns, Columns]:
    """Return the two tables. A component's ``sightline`` counts from 0 among these."""
    names = [*_lines(_NO_LINE, _NO_LINE, _NO_LINE, 0), *_ratio(0, 1, 0), "component", "sightline"]
    rows = [
        component | {"sightline": n}
        for n, line in enumerate(sightlines)
        for component in line.components
    ]
    blank = fit_sightline(None, Recipe()).row
    return (
        {key: np.array([line.row[key] for line in sightlines], dtype=float) for key in blank},
        {key: np.array([row[key] for row in rows], dtype=float) for key in names},
    )


def _lines(hydrogen: LineFit, helium: LineFit, carbon: LineFit, zero: float) -> dict[str, float]:
    row = {"centre_kms": zero + hydrogen.centre_kms, "centre_err_kms": hydrogen.centre_err_kms}
    for name, line in (("hydrogen", hydrogen), ("helium", helium), ("carbon", carbon)):
        keys = "peak", "peak_err", "fwhm_kms", "fwhm_err_kms", "area", "area_err"
        row |= {f"{name}_{key}": getattr(line, key) for key in keys}
    return row


def _ratio(value: float, error: float, flags: int) -> dict[str, float]:
    detected = value >= DETECTION_SIGMA * error
    if not detected:
        flags |= Quality.NOT_SEPARATED if math.isnan(value) else Quality.NOT_DETECTED
    return {
        "y_plus": value,
        "y_plus_err_total": error,
        "y_plus_upper_limit": math.nan if detected else upper_limit(value, error),
        "flags": int(flags),
    }
