"""The tables of a survey, with units and descriptions. ``docs/survey.md`` describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Column, Table

from yplus_study.analysis.surveys.models import Relation
from yplus_study.analysis.surveys.sightlines import Columns
from yplus_study.core.notices import Quality
from yplus_study.io.files import replacing
from yplus_study.io.outputs.products import astropy_unit, write_ecsv

_FLAGS = "Sum of " + ", ".join(f"{bit.value} {str(bit.name).lower()}" for bit in Quality)
#: Each column's unit and meaning, in order. ``data`` is the unit of the intensities.
_COLUMNS: dict[str, tuple[Any, str]] = {
    "sightline": (int, "Row of the table of sightlines, from 0"),
    "component": (int, "Number of the component in its sightline, from 0"),
    "lon": ("deg", "Galactic longitude of the sightline's signal"),
    "lat": ("deg", "Galactic latitude of the sightline's signal"),
    "gas": (str, "hii for an H II region, and else diffuse"),
    "name": (str, "Name of the H II region"),
    "centre_kms": ("km/s", "V_LSR of hydrogen"),
    "centre_err_kms": ("km/s", "1-sigma error of V_LSR"),
    "y_plus": ("", "Fitted helium area over hydrogen area, whether or not it is detected"),
    "y_plus_err_total": ("", "1-sigma error of y+, from the noise and the baseline"),
    "y_plus_err": ("", "The part of the error that comes from the noise"),
    "y_plus_err_baseline": ("", "The part of the error that comes from the baseline"),
    "y_plus_upper_limit": ("", "3-sigma upper limit, where helium is not detected"),
    "flags": (int, _FLAGS),
    "galactocentric_kpc": ("kpc", "Galactocentric radius, for a flat rotation curve"),
    "hii_distance_arcmin": ("arcmin", "Distance to the edge of the nearest H II region"),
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


def catalogue(columns: Columns, region_names: Mapping[int, str], unit: str) -> Table:
    """Return the table of sightlines or of components."""
    region = columns["region"].astype(np.int64)
    columns = {"sightline": np.arange(len(region))} | columns
    columns["gas"] = np.where(region >= 0, "hii", "diffuse")
    columns["name"] = [region_names.get(number, "-") for number in region.tolist()]
    intensity = astropy_unit(unit)
    known = {"data": intensity, "area": intensity and intensity * units.km / units.s}
    table = Table()
    for name, (kind, meaning) in _COLUMNS.items():
        if name in columns:
            with_unit = {"unit": known.get(kind, kind or None)} if isinstance(kind, str) else {}
            values = np.asarray(columns[name], dtype=float if with_unit else kind)
            table[name] = Column(values, description=meaning, **with_unit)
    return table


def model_table(relations: Sequence[Relation]) -> Table:
    """Return a row for each fitted relation, with the fields of `Relation` as its columns."""
    names = [field.name for field in fields(Relation)]
    table = Table(rows=[asdict(relation) for relation in relations] or None, names=names)
    table["y_plus"].description = "y+ at the pivot, of the gas that y_plus_of names"
    table["y_plus_of"] = np.array([relation.y_plus_of for relation in relations], dtype=str)
    return table


def write_catalogue(stem: Path, table: Table) -> None:
    """Write a table as ECSV, and as FITS with the descriptions where TOPCAT looks for them."""
    write_ecsv(stem.with_suffix(".ecsv"), table)
    plain = table.copy(copy_data=False)
    plain["name"] = np.char.encode(np.asarray(table["name"]), "ascii", "replace")
    hdu = fits.table_to_hdu(plain, character_as_bytes=True)
    hdu.name = stem.name
    for number, column in enumerate(table.itercols(), 1):
        hdu.header[f"TCOMM{number}"] = column.description
    with replacing(stem.with_suffix(".fits")) as scratch:
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(scratch)
