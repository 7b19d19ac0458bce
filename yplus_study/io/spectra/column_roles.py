"""Which columns of a table are its axis, its spectra and their flags.

A column is a spectrum only if it is the only candidate, or its name says so, or it is one of a set
of like columns. Models, errors, raw spectra and polarised ones are never candidates.
"""

import re
from dataclasses import replace
from itertools import product

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import COLUMNS_SKIPPED
from yplus_study.core.notices import Notice
from yplus_study.io.formats.delimited import is_missing, is_number
from yplus_study.io.formats.tables import InputColumn, InputTable, rest_frequency_in, simplify
from yplus_study.io.formats.units import is_frequency_unit, is_spectral_unit
from yplus_study.io.spectra.flags import Mask
from yplus_study.settings.groups import DataSettings

_COUNTER = re.compile(r"chan(nel)?s?|ch|index|row|pix(el)?s?|n(umberof\w*)?pix(els)?")
_AXIS = re.compile(r"v|vel\w*|v(lsrk?|rad|opt|hel)|f|nu|freq\w*|spectralaxis|vhelio")
WAVELENGTH = re.compile(r"(air|vac(uum)?)?(a?wav(e(length)?)?|lambda)(air|vac(uum)?)?")
#: These are matched against each word of a name, such as "fitting" and "model" in fittingModel.
_NOT_A_SPECTRUM = re.compile(
    r"\w*(err(ors?)?|rms|sigma|noise|uncertainty|model|resid(uals?)?)|err\w*|unc|st(d|d?dev)|i?var"
    r"|variance|weights?|wg?t|tsys|baseline|bl|(best)?fit(s|ted|ting)?|res|gauss(ian)?|component"
    r"|cont(inuum)?|snr|coverage|exposure|n(pix|samples|spec)|q|u|v|xy|yx|rl|lr|off|ref"
)
_SPECTRUM = re.compile(
    r"i|s|t(a|b|mb|ant)?|xx|yy|rr|ll|intensity|flux\w*|spec(trum)?|calibrated|temp(erature)?"
    r"|amp(litude)?|brightness"
)
#: The words by which like columns may differ: numbers, letters and hands of polarisation.
_LABEL = re.compile(r"\d+|[a-z]|xx|yy|rr|ll|[lr]h?cp|left|right")
_STILL_A_SPECTRUM = re.compile(r"sub(tracted)?|removed|corrected")
_BAD, _GOOD = re.compile(r"mask(ed)?|flag(s|ged)?|bad|rfi"), re.compile(r"good|valid")
#: The words of errors and weights, and the power of each that is in proportion to the rms.
_NOISE_POWERS = {
    re.compile(r"weights?|wg?t|ivar"): -0.5,
    re.compile(r"var(iance)?"): 0.5,
    re.compile(r"e|err(ors?)?|rms|sigma|noise|unc(ertainty)?|st(d|d?dev)"): 1.0,
}
#: A column is no spectrum if it changes direction this much less often than another. White noise
#: does so at two channels in three, and after Hanning smoothing at two in five.
_SMOOTHER = 4
#: Noise alone spans less than this many of its typical steps from one channel to the next.
_NOISE_RANGE = 10


def is_axis_name(name: str) -> bool:
    """Whether a column's name is that of a velocity, a frequency or a wavelength."""
    return bool(_AXIS.fullmatch(simplify(name)) or WAVELENGTH.fullmatch(simplify(name)))


def choose_columns(
    table: InputTable, data: DataSettings, notices: list[Notice]
) -> tuple[InputColumn, list[InputColumn]]:
    """Return the axis and the spectra: those of ``data.columns``, or those that are recognised."""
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
    axes = [c for c in columns if is_spectral_unit(c.unit) or is_axis_name(c.name)]
    # A velocity needs no rest frequency, so it serves where a frequency would have none.
    has_rest = data.rest_frequency or rest_frequency_in(table.remarks, None) or data.spectral_unit
    velocities = [c for c in axes if is_spectral_unit(c.unit) and not is_frequency_unit(c.unit)]
    axis = ((axes if has_rest else velocities or axes) or columns or table.columns)[0]
    others = [c for c in columns if not _among(c, [axis, *axes]) and not _is_flag(c)]
    spectra = [c for c in others if _is_spectrum(c)]
    require(
        spectra,
        f"{table.path} has no velocity or frequency with a column of intensities; its columns are: "
        f"{table.names}. Name the axis and the spectra in data.columns.",
    )
    spectra = _evident(table, spectra)
    if skipped := [c.name for c in others if not _among(c, spectra)]:
        notices.append(COLUMNS_SKIPPED(columns=", ".join(skipped)))
    _refuse_unlike(table, spectra, np.argsort(axis.numbers()))
    return axis, spectra


def flagged_rows(
    table: InputTable, spectra: list[InputColumn], data: DataSettings, notices: list[Notice]
) -> BoolArray:
    """Mark the (spectrum, row) cells that the table's columns of flags call bad.

    ``xx_mask`` belongs to the spectrum ``xx``, and ``flag2`` to ``flux2``. Flags whose name
    points to no column belong to every spectrum.
    """
    bad = np.zeros((len(spectra), len(spectra[0].cells)), dtype=bool)
    for column in table.columns:
        if data.mask == "ignore" or not _is_flag(column) or _among(column, spectra):
            continue
        words = _words(column.name)
        meaning = "good" if data.mask == "auto" and any(map(_GOOD.fullmatch, words)) else data.mask
        name = f"the column {column.name!r} of {table.path.name}"
        flags = _truth_values(column)
        mask = Mask.of(flags, spectra[0].numbers(), name, replace(data, mask=meaning), notices)
        assert mask is not None
        rest = {word for word in words if not (_BAD.fullmatch(word) or _GOOD.fullmatch(word))}
        owners = [c for c in table.columns if not _is_flag(c) and rest <= set(_words(c.name))]
        owners = [c for c in owners if not is_axis_name(c.name)]
        bad[[not owners or _among(spectrum, owners) for spectrum in spectra]] |= mask.bad()
    return bad


def relative_rms(table: InputTable, spectra: list[InputColumn]) -> FloatArray:
    """Return the rms that the table's errors or weights give each (spectrum, row), over its median.

    It is 1 where the table gives none, and infinite for a weight of 0. A column belongs to the
    spectra as a column of flags does.
    """
    found = np.ones((len(spectra), len(spectra[0].cells)))
    for column, (pattern, power) in product(table.columns, _NOISE_POWERS.items()):
        words = _words(column.name)
        rest = {word for word in words if not pattern.fullmatch(word)}
        if rest == set(words) or _among(column, spectra):
            continue
        owners = [rest <= set(_words(spectrum.name)) for spectrum in spectra]
        if not all(is_number(cell) or is_missing(cell) for cell in column.texts().ravel()):
            continue
        values = column.numbers()
        # Errors of 0 were never filled in, and nor were weights that are all 0.
        # Nor are they errors or weights at all if they have all sorts of negative values.
        is_signed = len(np.unique(values[values < 0])) > 1
        if any(owners) and not is_signed and (is_given := (values > 0) & np.isfinite(values)).any():
            relative_rms = np.where(is_given, values / np.median(values[is_given]), 1.0) ** power
            is_flagged = (values <= 0) | np.isnan(values) if power < 0 else np.isinf(values)
            relative_rms = np.where(is_flagged, np.inf, relative_rms)
            found[owners] = np.where(
                (relative_rms == 1) | np.isinf(found[owners]), found[owners], relative_rms
            )
    return found


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"\d+|[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*", name)]


def _among(column: InputColumn, columns: list[InputColumn]) -> bool:
    return id(column) in map(id, columns)


def _is_flag(column: InputColumn) -> bool:
    """Whether a column is named as flags. ``T_masked`` may instead be a spectrum, with blanks."""
    if not any(_BAD.fullmatch(word) or _GOOD.fullmatch(word) for word in _words(column.name)):
        return False
    return len(np.unique(column.texts())) <= max(16, len(column.cells) // 10)


def _is_spectrum(column: InputColumn) -> bool:
    words = _words(column.name)
    # The CDS names the error of X e_X.
    other = any(map(_NOT_A_SPECTRUM.fullmatch, words)) or column.name.startswith("e_")
    other &= not any(map(_STILL_A_SPECTRUM.fullmatch, words))
    return not other and any(is_number(str(cell).strip()) for cell in column.cells)


def _evident(table: InputTable, candidates: list[InputColumn]) -> list[InputColumn]:
    """Return the candidates that are evidently spectra, or stop."""

    def stem(column: InputColumn) -> tuple[str, ...]:
        # In T_A and T_B the letter names a scale, and is no label.
        name = re.sub(r"(?i)^t_?([abr])(?![a-z])", lambda x: f"t{x[1].lower()}", column.name)
        words = _words(name.replace("*", "star"))
        return tuple(word for word in words if not _LABEL.fullmatch(word))

    total = [c for c in candidates if simplify(c.name) in ("i", "stokesi")]
    named = [c for c in candidates if any(map(_SPECTRUM.fullmatch, _words(c.name)))]
    for choice in total, candidates, named:
        if len(set(map(stem, choice))) == 1:
            return choice
    raise YPlusError(
        f"{table.path}: it is not evident which columns are spectra to average. Its columns are: "
        f"{table.names}. Name the axis and the spectra in data.columns."
    )


def _truth_values(column: InputColumn) -> FloatArray:
    if column.cells.dtype.kind in "fiub":
        return column.numbers()
    words = dict.fromkeys(("true", "t", "yes", "y"), "1") | dict.fromkeys(
        ("false", "f", "no", "n"), "0"
    )
    cells = [words.get(cell.lower(), cell) for cell in column.texts().tolist()]
    return replace(column, cells=np.array(cells)).numbers()


def _refuse_unlike(table: InputTable, spectra: list[InputColumn], order: IntArray) -> None:
    """Stop at a column that is far smoother than the rest.

    Among a few columns with no names, stop too at one that lacks the line that another shows.
    """
    turns, excess = np.full((2, len(spectra)), np.nan)
    for i, column in enumerate(spectra if len(spectra) > 1 else ()):
        values = column.numbers()[order]
        steps = np.diff(values := values[np.isfinite(values) & (values != 0)])
        if np.count_nonzero(steps) > 4:
            turns[i] = np.count_nonzero(np.diff(np.sign(steps[steps != 0]))) / len(steps)
            excess[i] = np.ptp(values) / np.median(np.abs(steps[steps != 0]))
    is_odd = _SMOOTHER * turns < np.nan_to_num(turns).max()
    if len(spectra) <= 4 and spectra[0].name in ("", "intensity"):
        is_odd |= (excess < _NOISE_RANGE) & (np.nan_to_num(excess).max() > 2 * _NOISE_RANGE)
    for odd in np.flatnonzero(is_odd):
        column = spectra[odd]
        name = column.name or next(n for n, other in enumerate(table.columns) if other is column)
        raise YPlusError(
            f"{table.path}: the column {name!r} has far less noise or signal than the others, so "
            "it may be a model or an error. Name the axis and the spectra in data.columns."
        )
