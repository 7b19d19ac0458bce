"""Spectra in the columns of a table: velocity or frequency, then one or more intensities."""

from dataclasses import replace

import numpy as np

from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.axis import EVEN_TO, rounded_axis
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats.remarks import rest_frequency_in, with_labels
from yplus_study.io.formats.tables import InputColumn, InputTable, simplify
from yplus_study.io.formats.units import (
    SpectralAxis,
    hz_per,
    intensity_factor,
    is_frequency_unit,
    refuse_counts,
)
from yplus_study.io.limits import check_shape
from yplus_study.io.observation import Observation
from yplus_study.io.spectra.column_roles import choose_columns, flagged_rows, is_axis_name
from yplus_study.io.spectra.flags import excluded_channels, in_ranges


def read_table_spectra(table: InputTable, data: DataConfig) -> Observation:
    """Read one spectrum from each column of intensities, with the table's flags applied."""
    path, table = table.path, with_labels(table)
    notes: list[str] = []
    axis, intensities = choose_columns(table, data, notes)
    values = axis.numbers()
    channel, first, step = _even_axis(axis, values)
    n_channels = int(channel.max()) + 1
    check_shape(path, len(intensities), n_channels)

    unit = data.spectral_unit or axis.unit
    named_frequency = simplify(axis.name).startswith(("f", "nu"))
    is_frequency = is_frequency_unit(unit) if unit else named_frequency
    require(
        unit or is_axis_name(axis.name) or not (step == 1 and first in (0, 1)),
        f"{path}: the first column counts channels. Name the velocity or frequency column in "
        "data.columns or, if these are velocities, set data.spectral_unit.",
    )
    rest = rest_frequency_in(table.remarks, first * hz_per(unit or "Hz") if is_frequency else None)
    spectral = SpectralAxis(
        np.array([first]), np.array([step]), n_channels, is_frequency, axis.unit, rest
    ).from_offsets(0.0, data)
    start, step_kms = spectral.in_kms(str(path), data, notes, assumed_velocity_unit="km/s")

    bad = flagged_rows(table, intensities, data, notes)
    labelled = replace(spectral, unit=spectral.unit or ("Hz" if is_frequency else "km/s"))
    edges = excluded_channels(labelled, path.name, data, notes)[0]
    # A table's channels are counted by its rows, which may be in any order.
    by_row, by_frequency = np.split(edges, [len(data.exclude_channels or ())])
    bad |= in_ranges(by_row, len(values)) | in_ranges(by_frequency, n_channels)[channel]

    rows = np.full((len(intensities), n_channels), np.nan)
    for row, column, flagged in zip(rows, intensities, bad, strict=True):
        refuse_counts(data.unit or column.unit or column.name, str(path))
        factor = 1.0 if data.unit else intensity_factor(column.unit, intensities[0].unit)
        if factor is None:
            raise YPlusError(
                f"{path}: columns {intensities[0].name!r} and {column.name!r} have different "
                "units. Choose the spectra with data.columns."
            )
        row[channel] = np.where(flagged, np.nan, factor * column.numbers())
    if n_channels > len(values):
        notes.append(f"{n_channels - len(values)} channels have no row, and were left blank.")
    velocity = start + step_kms * np.arange(n_channels)
    with np.errstate(over="ignore"):
        spectra = Spectra.from_arrays(
            velocity, rows, axis=-1, unit=data.unit or intensities[0].unit
        )
    spectra = replace(spectra, rest_hz=np.full(len(rows), spectral.rest_in_hz(data), dtype=float))
    axis_name = "frequency" if is_frequency else "velocity"
    return Observation(
        spectra, path.name, "table of spectra", (path,), axis_name, notes=tuple(notes)
    )


def _even_axis(column: InputColumn, values: FloatArray) -> tuple[IntArray, float, float]:
    """Each row's channel, the lowest value and the step. Rows may be missing, or in any order."""
    if rounded := rounded_axis(values):
        first, step = rounded
        channel = np.arange(len(values))[:: 1 if step > 0 else -1]
        return channel, min(first, first + (len(values) - 1) * step), abs(step)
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
    require(np.all(np.abs(ordered - ordered[0] - step * channel) <= EVEN_TO * step), uneven)
    return (
        channel.astype(np.int64)[np.searchsorted(ordered, values)],
        float(ordered[0]),
        float(step),
    )
