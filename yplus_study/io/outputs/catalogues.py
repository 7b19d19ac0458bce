"""The tables of a survey, with units and descriptions. ``docs/survey.md`` describes them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Column, Table

from yplus_study.analysis.surveys.sightlines import Columns
from yplus_study.core.arrays import FloatArray
from yplus_study.core.names import in_ascii
from yplus_study.core.notices import Quality
from yplus_study.io.files import replacing
from yplus_study.io.outputs.products import astropy_unit, write_ecsv

_FLAGS = "Sum of " + ", ".join(f"{bit.value} {str(bit.name).lower()}" for bit in Quality)
#: Each column's unit and meaning, in order. ``data`` is the unit of the intensities.
COLUMNS: dict[str, tuple[Any, str]] = {
    "sightline": (int, "Row of the table of sightlines, from 0"),
    "component": (int, "Number of the component in its sightline, from 0"),
    "lon": ("deg", "Galactic longitude of the sightline's signal"),
    "lat": ("deg", "Galactic latitude of the sightline's signal"),
    "gas": (str, "hii for an H II region, and else diffuse"),
    "name": (str, "Name of the H II region, or else the sightline's position"),
    "hii_class": (str, "Its WISE class: K known, C or G candidate, Q radio-quiet candidate"),
    "hii_radius_arcsec": ("arcsec", "Its radius, or that of a circle with its area"),
    "centre_kms": ("km/s", "V_LSR of hydrogen"),
    "centre_err_kms": ("km/s", "1-sigma error of V_LSR"),
    "y_plus": ("", "Fitted helium area over hydrogen area, whether or not it is detected"),
    "y_plus_err_total": ("", "1-sigma error of y+, from the noise and the baseline"),
    "y_plus_err": ("", "The part of the error that comes from the noise"),
    "y_plus_err_baseline": ("", "The part of the error that comes from the baseline"),
    "y_plus_err_expected": ("", "The error at the usual y+, by which the models weight it"),
    "y_plus_shared": (
        "",
        "What the shared baseline and helium width add to y+. Models take it off",
    ),
    "y_plus_upper_limit": ("", "3-sigma upper limit, where helium is not detected"),
    "flags": (int, _FLAGS),
    "departure_sigma": ("", "By how many errors y+ departs from the model"),
    "galactocentric_kpc": ("kpc", "Galactocentric radius, for a flat rotation curve"),
    "hii_distance_arcmin": ("arcmin", "Mean distance to the edge of the nearest H II region"),
    **{
        f"{line}_{key}": (unit, f"{meaning} of {line}")
        for line in ("hydrogen", "helium", "carbon")
        for key, unit, meaning in (
            ("peak", "data", "Peak"),
            ("peak_err", "data", "1-sigma error of the peak"),
            ("fwhm_kms", "km/s", "FWHM"),
            ("fwhm_err_kms", "km/s", "1-sigma error of the FWHM"),
            ("area", "area", "Integral"),
            ("area_err", "area", "1-sigma error of the integral"),
        )
    },
    "rms": ("data", "Noise in one channel of the average"),
    "reduced_chi2": ("", "Mean square of the residuals over their errors"),
    "n_components": (int, "Number of hydrogen components. The lines given are the first's"),
    "n_spaxels": (int, "Number of spaxels in the sightline"),
    "n_averaged": (int, "Number of them that were averaged"),
    "tile": (int, "Row of tiles.ecsv that holds the sightline, or its first part"),
}


_FITTED = {
    "y_plus": "y+ at the pivot, of the gas that y_plus_of names",
    "slope": "Change of y+ for each unit of the quantity",
    "hii_offset": "y+ of H II regions less that of diffuse gas",
    "scatter": "Intrinsic scatter of y+ about the model",
}
_MODEL_COLUMNS = {
    "against": "Quantity that y+ is fitted against",
    "gas": "Kind of gas whose sightlines were fitted",
    "n_points": "Number of sightlines in the fit",
    "pivot": "Value of the quantity at which y+ is given, in the quantity's unit",
    **{
        key: meaning
        for name, fitted in _FITTED.items()
        for key, meaning in ((name, fitted), (f"{name}_err", f"1-sigma error of {name}"))
    },
    "y_plus_of": "Kind of gas to which y+ at the pivot belongs",
    **{
        f"{name}_err_shared": f"The part of the error of {name} that more tiles will not lower"
        for name in ("y_plus", "slope", "hii_offset")
    },
}


def catalogue(columns: Columns, unit: str, covariate_units: Mapping[str, str]) -> Table:
    """Return the table of sightlines or of components."""
    columns = {"sightline": np.arange(len(columns["region"]))} | columns
    columns["gas"] = np.where(columns["region"] >= 0, "hii", "diffuse")
    intensity = astropy_unit(unit)
    known = {"data": intensity, "area": intensity and intensity * units.km / units.s}
    table = Table()
    for name, (kind, meaning) in COLUMNS.items():
        if name in columns:
            with_unit = {"unit": known.get(kind, kind or None)} if isinstance(kind, str) else {}
            values = np.asarray(columns[name], dtype=float if with_unit else kind)
            table[name] = Column(values, description=meaning, **with_unit)
    for name, of_map in covariate_units.items():
        table[name] = covariate_column(columns[name], name, of_map)
    return table


def covariate_column(values: FloatArray, name: str, unit: str) -> Column:
    """Return the means of one of the user's maps."""
    meaning = f"Mean of the map {name}, weighted by the signal"
    return Column(values, unit=astropy_unit(unit), description=meaning)


def model_table(models: Sequence[Mapping[str, Any]]) -> Table:
    """Return a row for each of the ``models`` of a ``result.json``."""
    rows = [
        {key: np.nan if value is None else value for key, value in model.items()}
        | {"y_plus_of": model["gas"] if model["hii_offset"] is None else "diffuse"}
        for model in models
    ]
    table = Table({key: [row[key] for row in rows] for key in _MODEL_COLUMNS})
    for name, meaning in _MODEL_COLUMNS.items():
        table[name].description = meaning
    return table


def write_catalogue(stem: Path, table: Table) -> None:
    """Write a table as ECSV, and as FITS with the descriptions where TOPCAT looks for them."""
    write_ecsv(stem.with_suffix(".ecsv"), table)
    plain = table.copy(copy_data=False)
    for name in "name", "hii_class":
        plain[name] = np.array([in_ascii(text) for text in table[name]], dtype=bytes)
        plain[name].description = table[name].description
    hdu = fits.table_to_hdu(plain, character_as_bytes=True)
    hdu.name = stem.name
    for number, column in enumerate(table.itercols(), 1):
        hdu.header[f"TCOMM{number}"] = column.description
    with replacing(stem.with_suffix(".fits")) as scratch:
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(scratch)
