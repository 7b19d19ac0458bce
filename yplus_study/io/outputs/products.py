"""The data files of a measurement. ``docs/outputs.md`` describes them."""

import io
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from astropy import units
from astropy.table import Column, Table

from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.arrays import FloatArray
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.calibrated.estimates import Estimates
from yplus_study.fitting.posterior import parameters_of
from yplus_study.io.files import readable, replacing, write_arrays, write_text
from yplus_study.io.formats.units import intensity_factor
from yplus_study.io.outputs.run_folder import SNR_CURVE
from yplus_study.measurement.kept_fit import curves_of
from yplus_study.measurement.result import Measurement

AVERAGE = "average.ecsv"
CATALOG = "catalog.fits"
NOISE = "noise.npz"
SUMS = "sums.npz"
PARAMETERS = "parameters.ecsv"


class Products(NamedTuple):
    """The tables of a measurement by their files' names, and the sums of a calibrated average."""

    tables: dict[str, Table]
    sums: dict[str, Any] | None

    @classmethod
    def of(cls, result: Measurement, spectra: Spectra) -> Self:
        tables = {
            AVERAGE: average_table(curves_of(result), result.unit),
            CATALOG: _catalog_table(result, spectra),
            SNR_CURVE: Table(asdict(result.growth)),
        }
        if not (estimates := result.fit.estimates):
            return cls(tables, None)
        return cls(tables | {PARAMETERS: _parameter_table(estimates)}, result.sums.as_arrays())


def write_products(
    folder: Path, products: Products, noise: Influence | None, synthetic: bool
) -> None:
    """Write the tables of a measurement, and what a fit or a comparison needs of its noise."""
    for name, table in products.tables.items():
        table.meta["SYNTHET"] = synthetic
        if name.endswith(".ecsv"):
            write_ecsv(folder / name, table)
            continue
        with replacing(folder / name) as scratch:
            table.write(scratch)
    for name, arrays in ((NOISE, noise and asdict(noise)), (SUMS, products.sums)):
        if arrays:
            write_arrays(folder / name, arrays)


def read_products(folder: Path) -> Products:
    """Read what `write_products` wrote. An earlier release wrote less."""
    names = AVERAGE, SNR_CURVE, *filter(lambda name: (folder / name).exists(), [PARAMETERS])
    tables = {name: Table.read(folder / name, encoding="utf-8") for name in names}
    tables[CATALOG] = Table.read(folder / CATALOG, mask_invalid=False)
    tables[CATALOG].convert_bytestring_to_unicode()
    if not (folder / SUMS).exists():
        return Products(tables, None)
    with np.load(folder / SUMS) as stored:
        return Products(tables, dict(stored))


def _catalog_table(result: Measurement, spectra: Spectra) -> Table:
    unit, catalog, clouds = astropy_unit(result.unit), result.catalog, result.catalog.cloud_peak
    none = np.zeros(len(spectra), dtype=bool)
    columns = {
        "x": spectra.x,
        "y": spectra.y,
        "peak": Column(catalog.peak, unit=unit),
        "centre": Column(catalog.centre_kms, unit="km/s"),
        "fwhm": Column(catalog.fwhm_kms, unit="km/s"),
        "rms": Column(catalog.rms, unit=unit),
        "n_components": catalog.n_components,
        "weight": result.weight,
        "used": result.used,
        "from_neighbours": none if catalog.from_neighbours is None else catalog.from_neighbours,
        "on_cloud": none if catalog.on_cloud is None else catalog.on_cloud,
        "cloud_peak": Column(0.0 * none if clouds is None else clouds, unit=unit),
    }
    return Table(columns)


def _parameter_table(estimates: Estimates) -> Table:
    names, values, covariance, mean, spread = parameters_of(estimates)
    columns = {"name": names, "value": values, "error": np.sqrt(np.abs(np.diag(covariance)))}
    return Table(columns | {"prior_mean": mean, "prior_spread": spread, "covariance": covariance})


def average_table(curves: Mapping[str, FloatArray], unit: str) -> Table:
    """Return the table of ``average.ecsv``."""
    special = {"velocity": "km/s", "coverage": None}
    return Table(
        {key: Column(x, unit=special.get(key, astropy_unit(unit))) for key, x in curves.items()}
    )


def write_ecsv(path: Path, table: Table) -> None:
    """Write a table as UTF-8, whatever the system's own encoding is."""
    text, table = io.StringIO(), table.copy(copy_data=False)
    for name in (name for name in table.colnames if table[name].dtype.kind == "U"):
        lines = [" ".join(readable(cell).splitlines()) for cell in table[name]]
        table[name] = Column(lines, dtype=str, description=table[name].description)
    table.write(text, format="ascii.ecsv")
    header, rows = re.split(r"(?m)^(?=[^#])", text.getvalue(), maxsplit=1)
    # A row that began with a bare "#" would be read as a comment.
    write_text(path, header + re.sub(r"(?m)^#\S*", r'"\g<0>"', rows))


def read_columns(path: Path) -> dict[str, Any]:
    """The columns of one of our ECSV files."""
    return {
        name: np.asarray(column)
        for name, column in Table.read(path, encoding="utf-8").columns.items()
    }


def read_influence(folder: Path) -> Influence:
    with np.load(folder / NOISE) as stored:
        return Influence(**stored)


def astropy_unit(unit: str) -> units.UnitBase | None:
    """The unit, if FITS can name it. ``result.json`` has the input's own spelling in any case."""
    intensities = "K", "mK", "Jy", "mJy", "Jy/beam", "mJy/beam", "MJy/sr", "Jy/sr"
    for name in (*intensities, "arcmin", "km/s", "K km/s"):
        if unit and intensity_factor(unit, name) == 1:
            return units.Unit(name)
    return None
