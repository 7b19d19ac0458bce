"""The data files of a result, as ``docs/outputs.md`` describes them."""

import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Column, Table
from astropy.utils.exceptions import AstropyUserWarning

from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.calibrated.estimates import Estimates
from yplus_study.fitting.posterior import parameters_of
from yplus_study.io.files import readable, replacing, write_arrays, write_text
from yplus_study.io.formats.units import intensity_factor
from yplus_study.measurement.kept_fit import curves_of
from yplus_study.measurement.result import Measurement
from yplus_study.store.run_folder import AVERAGE, CATALOG, SNR_CURVE

NOISE = "noise.npz"
SUMS = "sums.npz"
PARAMETERS = "parameters.ecsv"
#: The files that hold what a result has besides its summary. All the others follow from these.
_DATA_FILES = (
    *(AVERAGE, CATALOG, SNR_CURVE, PARAMETERS, NOISE, SUMS, "controls.ecsv", "injection.ecsv"),
    *("bins.ecsv", "y_plus_map.fits", "bin_spectra.fits", "fits.npz", "models.ecsv"),
    *("sightlines.ecsv", "components.ecsv", "tiles.ecsv", "half_normal.csv", "power_law.csv"),
)


def files_of(result: Measurement, spectra: Spectra) -> dict[str, Any]:
    """Return the tables and the arrays of a measurement, under the names of their files."""
    files: dict[str, Any] = {
        AVERAGE: average_table(curves_of(result), result.unit),
        CATALOG: _catalog_table(result, spectra),
        SNR_CURVE: Table(asdict(result.growth)),
    }
    if result.influence:
        files[NOISE] = asdict(result.influence)
    if estimates := result.fit.estimates:
        files |= {PARAMETERS: _parameter_table(estimates), SUMS: result.sums.as_arrays()}
    return files


def write_data_file(path: Path, content: Any, *, synthetic: bool) -> None:
    """Write a table, FITS images or a dict of arrays, in the format of the path's suffix."""
    if path.suffix == ".npz":
        return write_arrays(path, content)
    if isinstance(content, Table):
        content.meta["SYNTHET"] = synthetic or path.stem == "injection"
    if path.suffix == ".ecsv":
        return write_ecsv(path, content)
    with replacing(path) as scratch:
        (content.write if isinstance(content, Table) else content.writeto)(scratch)
    return None


def read_data_files(folder: Path) -> dict[str, Any]:
    """Read whichever of the files of `write_data_file` a folder has, under their names."""
    paths = (folder / name for name in _DATA_FILES)
    return {path.name: read_data_file(path) for path in paths if path.exists()}


def read_data_file(path: Path) -> Any:
    """Undo `write_data_file`, or name the file as damaged."""
    try:
        with warnings.catch_warnings(action="error", category=AstropyUserWarning):
            return _read(path)
    except Exception as error:  # Parsing a damaged file can raise anything.
        raise YPlusError(f"{path} is damaged: {error}") from None


def _read(path: Path) -> Any:
    if path.suffix == ".npz":
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    if path.name == CATALOG:
        return Table.read(path, mask_invalid=False)
    if path.suffix == ".fits":
        with fits.open(path) as hdus:
            return fits.HDUList([hdu.copy() for hdu in hdus])
    table = Table.read(path, encoding="utf-8")
    # An empty text comes back as a masked one.
    return table.filled("") if table.has_masked_columns else table


def are_equal(first: Any, second: Any) -> bool:
    """Whether the contents of two data files, or of two dicts of them, have the same values."""
    if isinstance(first, fits.HDUList):
        first, second = ({hdu.name: hdu.data for hdu in hdus[1:]} for hdus in (first, second))
    if isinstance(first, Mapping | Table):
        keys = {*first.keys()}
        return keys == {*second.keys()} and all(are_equal(first[x], second[x]) for x in keys)
    first, second = np.asarray(first), np.asarray(second)
    return bool(
        np.array_equal(first, second, equal_nan={first.dtype.kind, second.dtype.kind} == {"f"})
    )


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


def astropy_unit(unit: str) -> units.UnitBase | None:
    """The unit, if FITS can name it. ``result.json`` has the input's own spelling in any case."""
    intensities = "K", "mK", "Jy", "mJy", "Jy/beam", "mJy/beam", "MJy/sr", "Jy/sr"
    for name in (*intensities, "arcmin", "km/s", "K km/s"):
        if unit and intensity_factor(unit, name) == 1:
            return units.Unit(name)
    return None
