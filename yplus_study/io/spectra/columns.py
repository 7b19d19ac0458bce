"""Spectra in the columns of a table: velocity or frequency, then one or more intensities."""

import re

import numpy as np

from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats.delimited import is_number
from yplus_study.io.formats.tables import InputColumn, InputTable, simplify
from yplus_study.io.formats.units import (
    SpectralAxis,
    intensity_factor,
    is_frequency_unit,
    is_spectral_unit,
)
from yplus_study.io.limits import check_shape
from yplus_study.io.observation import Observation

_COUNTER = re.compile(r"chan(nel)?s?|ch|index|row")
_AXIS = re.compile(r"v|vel\w*|v(lsrk?|rad|opt|hel)|f|nu|freq\w*")
_NOT_A_SPECTRUM = re.compile(
    r"\w*(err(or)?|rms|sigma|noise|uncertainty)\d*|err\w*|weights?|flags?|mask|tsys|baseline|model|fit|residual"
)


def read_table_spectra(table: InputTable, data: DataConfig) -> Observation:
    """One spectrum per intensity column."""
    path = table.path
    notes: list[str] = []
    axis, intensities = _choose_columns(table, data, notes)
    values = axis.numbers()
    channel, first, step = _even_axis(axis, values)
    n_channels = int(channel.max()) + 1
    check_shape(path, len(intensities), n_channels)

    unit = data.spectral_unit or axis.unit
    named_frequency = simplify(axis.name).startswith(("f", "nu"))
    is_frequency = is_frequency_unit(unit) if unit else named_frequency
    require(
        unit or _AXIS.fullmatch(simplify(axis.name)) or not (step == 1 and first in (0, 1)),
        f"{path}: the first column counts channels. Name the velocity or frequency column in "
        "data.columns or, if these are velocities, set data.spectral_unit.",
    )
    spectral = SpectralAxis(
        np.array([first]), np.array([step]), n_channels, is_frequency, axis.unit
    )
    start, step_kms = spectral.in_kms(str(path), data, notes, assumed_velocity_unit="km/s")

    rows = np.full((len(intensities), n_channels), np.nan)
    for row, column in zip(rows, intensities, strict=True):
        factor = 1.0 if data.unit else intensity_factor(column.unit, intensities[0].unit)
        if factor is None:
            raise YPlusError(
                f"{path}: columns {intensities[0].name!r} and {column.name!r} have different "
                "units. Choose the spectra with data.columns."
            )
        row[channel] = factor * column.numbers()
    if n_channels > len(values):
        notes.append(f"{n_channels - len(values)} channels have no row, and were left blank.")
    velocity = start + step_kms * np.arange(n_channels)
    with np.errstate(over="ignore"):
        spectra = Spectra.from_arrays(
            velocity, rows, axis=-1, unit=data.unit or intensities[0].unit
        )
    axis_name = "frequency" if is_frequency else "velocity"
    return Observation(
        spectra, path.name, "table of spectra", (path,), axis_name, notes=tuple(notes)
    )


def _choose_columns(
    table: InputTable, data: DataConfig, notes: list[str]
) -> tuple[InputColumn, list[InputColumn]]:
    if data.columns:
        require(len(data.columns) > 1, "data.columns must name the axis and at least one spectrum.")
        axis, *spectra = (
            table.columns[int(name)]
            if name.isdigit() and int(name) < len(table.columns)
            else table.named(name, "data.columns")
            for name in data.columns
        )
        return axis, spectra
    named = any(column.name for column in table.columns)
    columns = [
        column
        for column in table.columns
        # Among named columns, an unnamed one is a row index or the gap after a last separator.
        if not _COUNTER.fullmatch(simplify(column.name)) and (column.name or not named)
        if column.name or np.any(column.texts() != "")
    ]
    axes = [c for c in columns if is_spectral_unit(c.unit) or _AXIS.fullmatch(simplify(c.name))]
    axis = (axes or columns or table.columns)[0]
    others = [column for column in columns if not any(column is other for other in (axis, *axes))]
    spectra = [
        c
        for c in others
        if not _NOT_A_SPECTRUM.fullmatch(simplify(c.name)) and any(map(is_number, c.texts()))
    ]
    require(
        spectra,
        f"{table.path} has no column of intensities; its columns are: {table.names}. Name the "
        "axis and the spectra in data.columns.",
    )
    if skipped := [c.name for c in others if not any(c is spectrum for spectrum in spectra)]:
        notes.append(
            f"These columns were not taken as spectra (data.columns): {', '.join(skipped)}."
        )
    return axis, spectra


def _even_axis(column: InputColumn, values: FloatArray) -> tuple[IntArray, float, float]:
    """Each row's channel, the lowest value and the step. Rows may be missing, or in any order."""
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    name = f"{column.path}: the spectral axis" + f" {column.name!r}" * bool(column.name)
    require(
        len(values) > 1 and np.all(np.isfinite(values)) and np.all(gaps > 0),
        f"{name} has blank or repeated values. Give each spectrum its own column or file, or "
        "choose another axis with data.columns.",
    )
    uneven = f"{name} is not evenly spaced. Regrid it, or choose another with data.columns."
    with np.errstate(over="ignore"):
        steps = np.round(gaps / np.median(gaps))
    require(steps.min() >= 1 and steps.sum() < 10 * len(values), uneven)
    channel = np.concatenate([[0], np.cumsum(steps)])
    step = (ordered[-1] - ordered[0]) / channel[-1]
    require(np.all(np.abs(ordered - ordered[0] - step * channel) <= 0.25 * step), uneven)
    return (
        channel.astype(np.int64)[np.searchsorted(ordered, values)],
        float(ordered[0]),
        float(step),
    )
