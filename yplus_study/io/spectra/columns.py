"""Spectra in the columns of a table: velocity or frequency, then one or more intensities."""

from dataclasses import replace

import numpy as np

from yplus_study.core.arrays import EVEN_TO, FloatArray, IntArray, rounded_axis
from yplus_study.core.doppler import redshift_of, velocity_of
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import (
    CHANNELS_EXCLUDED,
    ROWS_SKIPPED,
    VELOCITIES_CONVERTED,
)
from yplus_study.core.spectra import MIN_CHANNELS, Spectra
from yplus_study.core.transitions import C_KMS
from yplus_study.io.description import describe, header_of
from yplus_study.io.formats import fits_axes
from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.tables import (
    InputColumn,
    InputTable,
    keywords_of,
    rest_frequency_in,
    simplify,
    with_gbtidl_header,
    with_labels,
)
from yplus_study.io.formats.units import (
    SpectralAxis,
    hz_per,
    intensity_factor,
    is_frequency_unit,
    is_spectral_unit,
    kms_per,
    metres_per,
    refuse_counts,
)
from yplus_study.io.limits import check_shape
from yplus_study.io.spectra.column_roles import (
    WAVELENGTH,
    choose_columns,
    flagged_rows,
    is_axis_name,
    relative_rms,
)
from yplus_study.io.spectra.flags import excluded_channels, in_ranges
from yplus_study.io.spectra.frames import in_frame_of_rest
from yplus_study.settings.groups import DataSettings

_FRAME_OF_AXIS = {"vlsr": "LSRK", "vhel": "HELIOCEN"}


def read_table_spectra(table: InputTable, data: DataSettings) -> Spectra:
    """Read one spectrum from each column of intensities, with the table's flags applied."""
    path, table = table.path, with_labels(with_gbtidl_header(table))
    notices = list(table.notices)
    axis, intensities = choose_columns(table, data, notices)
    header, name = keywords_of(table, data.header), simplify(axis.name)
    # Of the keywords of an axis, only the user's count: a file's are those of its parent.
    given = Keywords(str(path), overrides=data.header)
    axis = replace(axis, unit=given.text("CUNIT1") or axis.unit)
    # A row whose axis is blank is a missing channel.
    is_placed = ~np.isnan(values := axis.numbers())
    values, unit = values[is_placed], data.spectral_unit or axis.unit
    if not is_placed.all():
        notices.append(ROWS_SKIPPED(name=path.name, count=int(np.sum(~is_placed))))
    # No velocity is this large, even in m/s, so dysh's plain "spectral_axis" needs no unit.
    looks_like_frequency = name.startswith(("f", "nu")) or np.all(values > 1e3 * C_KMS)
    is_frequency = is_frequency_unit(unit) if unit else bool(looks_like_frequency)
    kind = "FREQ" if is_frequency else name.upper()[:4].replace("VELO", "")
    if WAVELENGTH.fullmatch(name) or (metres_per(unit) and not name.startswith("v")):
        kind = "AWAV" if "air" in name or name == "awav" else "WAVE"
    kind = kind if is_frequency else given.text("CTYPE1", "CTYPE3").upper() or kind
    medium = fits_axes.MEDIA.get(kind, "")
    written = describe(header, header.text("CTYPE1").upper())
    written = replace(
        written,
        spectral_axis="frequency" if is_frequency else "wavelength" if medium else "velocity",
        convention=fits_axes.convention(kind, header.text("VELDEF"), header.known("VELREF")),
        frame=written.frame or _FRAME_OF_AXIS.get(name[:4]),
        unit=data.unit or given.text("BUNIT") or intensities[0].unit,
    )
    convention = written.convention
    check_shape(path, len(intensities), max(len(values), MIN_CHANNELS * bool(len(values))))
    if not (is_frequency or medium) and (even := _radio_if_even(values, unit)):
        values, convention, written = even[0], "radio", replace(written, convention=even[1])
        notices.append(VELOCITIES_CONVERTED(after="radio", before=even[1], name="the table"))
    channel, first, step = _even_axis(axis, values)
    n_channels = int(channel.max()) + 1
    check_shape(path, len(intensities), n_channels)
    require(
        unit or is_axis_name(axis.name) or not (step == 1 and first in (0, 1)),
        f"{path}: the first column counts channels. Name the velocity or frequency column in "
        "data.columns or, if these are velocities, set data.spectral_unit.",
    )
    rest = rest_frequency_in(table.remarks, first * hz_per(unit or "Hz") if is_frequency else None)
    rest = fits_axes.rest_frequency(given) or rest or (written.rest_hz if medium else 0.0)
    spectral = SpectralAxis(
        np.array([first]),
        np.array([step]),
        n_channels,
        is_frequency,
        axis.unit,
        rest,
        convention,
        medium,
    ).from_offsets(0.0, data)
    frame, at_rest = in_frame_of_rest(header, written, spectral)
    if at_rest is not spectral and _was_corrected(header, spectral, at_rest, unit):
        at_rest = spectral
    start, step_kms = at_rest.in_kms(str(path), data, notices, assumed_velocity_unit="km/s")

    bad = flagged_rows(table, intensities, data, notices)
    rms = relative_rms(table, intensities)
    if data.mask != "ignore" and np.isinf(rms).any():
        bad |= np.isinf(rms)
        notices.append(CHANNELS_EXCLUDED("no_weight"))
    labelled = replace(spectral, unit=spectral.unit or ("Hz" if is_frequency else "km/s"))
    edges = excluded_channels(labelled, path.name, data, notices)[0]
    # A table's channels are counted by its rows, which may be in any order.
    by_row, by_frequency = np.split(edges, [len(data.exclude_channels or ())])
    bad = (bad | in_ranges(by_row, len(is_placed)))[:, is_placed]
    bad |= in_ranges(by_frequency, n_channels)[channel]

    rows = np.full((len(intensities), n_channels), np.nan)
    for row, column, flagged in zip(rows, intensities, bad, strict=True):
        refuse_counts(data.unit or given.text("BUNIT") or column.unit or column.name, str(path))
        factor = 1.0 if data.unit else intensity_factor(column.unit, intensities[0].unit)
        if factor is None:
            raise YPlusError(
                f"{path}: columns {intensities[0].name!r} and {column.name!r} have different "
                "units. Choose the spectra with data.columns."
            )
        row[channel] = np.where(flagged, np.nan, factor * column.numbers()[is_placed])
    if n_channels > len(values):
        notices.append(CHANNELS_EXCLUDED("no_row", count=n_channels - len(values)))
    velocity = start + step_kms * np.arange(n_channels)
    with np.errstate(over="ignore"):
        spectra = Spectra.from_arrays(velocity, rows, axis=-1, unit=written.unit)
    spectra = replace(
        spectra,
        rest_hz=np.full(len(rows), spectral.rest_in_hz(data), dtype=float),
        convention=convention,
        noise_shape=_noise_shape(velocity[channel], rms[:, is_placed], rows[:, channel]),
    )
    written = replace(written, rest_hz=rest, frequency_hz=rest)
    about = header_of(path, "table of spectra", written, velocity_frame=frame)
    return replace(spectra, header=about).noting(*notices)


def _was_corrected(header: Keywords, axis: SpectralAxis, at_rest: SpectralAxis, unit: str) -> bool:
    """Whether a table's frequencies have left the topocentric ones that its header describes.

    dysh keeps the SDFITS keywords of a spectrum as they were when it changes its frame.
    """
    value, width, pixel = (header.known(key) for key in ("CRVAL1", "CDELT1", "CRPIX1"))
    if not (value and width) or pixel is None:
        return False
    low, step = (hz_per(unit or "Hz") * float(x[0]) for x in (axis.first, axis.step))
    first = low if width > 0 else low + (axis.n_channels - 1) * step
    correction = float(at_rest.step[0] / axis.step[0]) - 1
    # A change of frame moves the first channel, and stretches every channel by the same share.
    moved = first / (value + (1 - pixel) * width) - 1
    stretched = step / abs(width) / max(round(step / abs(width)), 1) - 1
    if abs(moved) > step / first / 2 and abs(stretched - moved) < abs(moved) / 100:
        return True
    # If rows were cut off or averaged, only the stretch can tell.
    is_whole = min(abs(moved), abs(moved - correction)) < step / first / 2
    change = moved if is_whole else stretched
    return abs(change - correction) < abs(correction) / 2


def _radio_if_even(values: FloatArray, unit: str) -> tuple[FloatArray, str] | None:
    """Return radio velocities, and the convention that these are in, if they are even in Hz."""
    to_kms = kms_per(unit, "", "") if is_spectral_unit(unit) else 1.0
    if len(values) < MIN_CHANNELS or not np.all(np.abs(to_kms * values) < C_KMS / 2):
        return None

    def curvature(axis: FloatArray) -> float:
        return float(np.ptp(axis - np.linspace(axis[0], axis[-1], len(axis))))

    choices = [
        (velocity_of(redshift_of(to_kms * values, convention), "radio") / to_kms, convention)
        for convention in ("optical", "relativistic")
    ]
    best = min(choices, key=lambda choice: curvature(choice[0]))
    is_curved = curvature(values) > EVEN_TO * np.ptp(values) / len(values)
    return best if is_curved and curvature(best[0]) < curvature(values) / 2 else None


def _noise_shape(velocity: FloatArray, rms: FloatArray, rows: FloatArray) -> FloatArray | None:
    """Return `Spectra.noise_shape`, if the data scatter more as these errors say than evenly.

    Errors that include a share of the intensity, for its calibration, do not.
    """
    order = np.argsort(velocity)
    shape = np.median(np.where(np.isinf(rms), 1.0, rms), axis=0)[order]
    with np.errstate(all="ignore"):
        squares = np.diff(rows[:, order], 4) ** 2
    known = np.isfinite(squares) & (squares > 0)
    if not np.ptp(shape) or not known.any():
        return None
    logarithm = np.log(squares[known])
    expected = np.broadcast_to(2 * np.log(shape[2:-2]), squares.shape)[known]
    is_borne_out = np.var(logarithm - expected) < np.var(logarithm)
    return np.array([velocity[order], shape]) if is_borne_out else None


def _even_axis(column: InputColumn, values: FloatArray) -> tuple[IntArray, float, float]:
    """Each row's channel, the lowest value and the step. Rows may be missing, or in any order."""
    if rounded := rounded_axis(values):
        first, step = rounded
        channel = np.arange(len(values))[:: 1 if step > 0 else -1]
        return channel, min(first, first + (len(values) - 1) * step), abs(step)
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    name = f"{column.path}: the spectral axis" + (f" {column.name!r}" if column.name else "")
    require(
        len(values) > 1 and np.all(np.isfinite(values)) and np.all(gaps > 0),
        f"{name} has infinite or repeated values. Give each spectrum its own column or file, or "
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
