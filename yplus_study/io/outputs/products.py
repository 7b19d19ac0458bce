"""The data files of a measurement. ``docs/outputs.md`` describes them."""

import io
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Column, Table

from yplus_study.averaging.noise.propagation import Influence
from yplus_study.core.spectra import Spectra
from yplus_study.io.files import readable, replacing, write_arrays, write_text
from yplus_study.io.formats.units import intensity_factor
from yplus_study.io.outputs.run_folder import SNR_CURVE
from yplus_study.measurement.result import FittedAverage, Measurement

AVERAGE = "average.ecsv"
CATALOG = "catalog.fits"
NOISE = "noise.npz"


def write_products(folder: Path, result: Measurement, spectra: Spectra, synthetic: bool) -> None:
    """Write the average, the catalogue, the SNR curve and, if there is one, the noise model."""
    for name, table in product_tables(result, spectra).items():
        table.meta["SYNTHET"] = synthetic
        if name.endswith(".ecsv"):
            write_ecsv(folder / name, table)
            continue
        with replacing(folder / name) as scratch:
            table.write(scratch)
    if result.influence:
        write_arrays(folder / NOISE, asdict(result.influence))


def product_tables(result: Measurement, spectra: Spectra) -> dict[str, Table]:
    """The tables of a measurement, by file name."""
    unit = astropy_unit(result.unit)
    catalog, clouds = result.catalog, result.catalog.cloud_peak
    none = np.zeros(len(spectra), dtype=bool)
    tables = {
        CATALOG: {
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
        },
        SNR_CURVE: asdict(result.growth),
    }
    return {AVERAGE: average_table(result)} | {
        name: Table(columns) for name, columns in tables.items()
    }


def average_table(result: FittedAverage) -> Table:
    """The table of ``average.ecsv``."""
    unit, average, fit = astropy_unit(result.unit), result.average, result.fit
    table = Table({"velocity": Column(average.velocity_kms, unit="km/s")})
    table["intensity"] = Column(average.intensity, unit=unit)
    table["baseline"] = Column(fit.baseline, unit=unit)
    table["model"] = Column(fit.model, unit=unit)
    table["coverage"] = average.coverage
    if fit.baseline_err is not None:
        table["baseline_err"] = Column(fit.baseline_err, unit=unit)
    return table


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
    for name in ("K", "mK", "Jy", "mJy", "Jy/beam", "mJy/beam", "MJy/sr", "Jy/sr"):
        if unit and intensity_factor(unit, name) == 1:
            return units.Unit(name)
    return None
