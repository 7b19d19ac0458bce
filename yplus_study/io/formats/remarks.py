"""What a table's header or comments say about its axis."""

import math
import re
from dataclasses import replace

from yplus_study.io.formats.fits_file import Keywords
from yplus_study.io.formats.tables import InputTable
from yplus_study.io.formats.units import (
    hz_per,
    intensity_factor,
    is_frequency_unit,
    is_spectral_unit,
)

_UNIT = r"[kMGT]?Hz"
_REST = re.compile(
    rf"(?:rest[\s_-]*fre?q(?:uency)?|\bfreq0|\b(?:nu|f)[\s_]?(?:0|rest))[\s_\[(]*({_UNIT})?[\])]?"
    rf"[\s:=,;'\"]*(\d+[.,]?\d*(?:[ed][+-]?\d+)?)[\s,;/\[(]*({_UNIT})?",
    re.IGNORECASE,
)


def rest_frequency_in(remarks: str, near_hz: float | None) -> float:
    """Find a rest frequency, such as ``# Rest frequency (MHz): 5008.92``. Return it in Hz, or 0.

    A number without a unit is in Hz, or in the unit that puts it near ``near_hz``: a frequency in
    the table's band. Units differ by factors of 1,000, so that is no guess.
    """
    for match in _REST.finditer(remarks):
        value = float(match[2].lower().replace("d", "e").replace(",", "."))
        if unit := match[1] or match[3]:
            value *= hz_per(unit)
        elif near_hz and 0 < value < 1e6:
            value *= 1000.0 ** round(math.log(abs(near_hz) / value, 1000))
        if 1e6 <= value < 1e16:
            return value
    return 0.0


def keywords_of(table: InputTable) -> Keywords:
    """Return the remarks such as ``VELDEF = RADI-LSR`` as a header. The first of a name holds."""
    # dysh leaves numpy's own spelling of a number in an IPAC table.
    found = re.findall(r"(?m)^\W*([\w-]+)\s*[=:][ \t'\"]*(?:np\.\w+\()?([^\s'\")]+)", table.remarks)
    return Keywords(str(table.path), overrides={key.upper(): value for key, value in found[::-1]})


def with_gbtidl_header(table: InputTable) -> InputTable:
    """Read the three lines above a GBTIDL export, as the name and the unit of each column.

    They hold the scan; the velocity convention and the intensity scale; and the axis's unit with
    its frame, and the polarisations.
    """
    lines = [line.split() for line in table.remarks.split("\n")]
    if len(lines) != 3 or lines[0][:1] != ["Scan:"] or not (lines[1] and lines[2]):
        return table
    axis, *others = table.columns
    unit, _, frame = lines[2][0].partition("-")
    kind = "frequency" if is_frequency_unit(unit) else "velocity"
    axis = replace(axis, name=kind, unit=unit)
    if not is_spectral_unit(unit):
        axis = replace(axis, name="", unit="")
    others = [replace(column, unit=lines[1][-1]) for column in others]
    return InputTable(table.path, [axis, *others], f"VELDEF = {lines[1][0][:4]}-{frame}")


def with_labels(table: InputTable) -> InputTable:
    """Apply the ``xLabel`` and ``yLabel`` with which CARTA and CASA export a spectral profile."""
    labels = {
        axis: " ".join(re.findall(rf"(?im)^\W*{axis}(?:label|unit)\s*[:=](.*)", table.remarks))
        for axis in "xy"
    }
    units = {
        axis: [*re.findall(r"[\[(]([^\])]*)[\])]", label), *label.split()]
        for axis, label in labels.items()
    }
    axis, *others = table.columns
    kind = re.search(r"(?i)freq|velo|chan", labels["x"])
    if kind and not is_spectral_unit(axis.unit):
        name = {"freq": "frequency", "velo": "velocity", "chan": "channel"}[kind[0].lower()]
        axis = replace(axis, name=name, unit=next(filter(is_spectral_unit, units["x"]), ""))
    known = [x for x in units["y"] if any(intensity_factor(x, y) for y in ("K", "Jy", "Jy/beam"))]
    others = [replace(column, unit=column.unit or "".join(known[:1])) for column in others]
    return replace(table, columns=[axis, *others])
