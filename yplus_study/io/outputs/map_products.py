"""The data files of a map. ``docs/maps.md`` describes them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Column, Table
from numpy.typing import NDArray

from yplus_study.analysis.maps.measure_bins import BinnedField
from yplus_study.core.arrays import FloatArray
from yplus_study.core.names import LineNames
from yplus_study.core.notices import notices_summary
from yplus_study.core.quantities import INTEGRAL, Y_PLUS
from yplus_study.io.files import replacing
from yplus_study.io.outputs.products import astropy_unit, write_ecsv
from yplus_study.io.sky.field import Field

_NUMBERS = (
    "y_plus_err_total",
    "y_plus_err",
    "y_plus_err_baseline",
    "y_plus_upper_limit",
    "n_independent",
    "snr",
)

MEANINGS = {
    "bin": "Number of the bin, from 0",
    "name": "Name of the bin",
    "x": "Mean pixel along x, from 0",
    "y": "Mean pixel along y, from 0",
    "lon": "Longitude of that pixel, in the cube's frame",
    "lat": "Latitude of that pixel, in the cube's frame",
    "low": "Lower edge of the ring or class",
    "high": "Upper edge of the ring or class",
    "value": "Mean of the quantity that divides the bins",
    "n_spaxels": "Number of spaxels in the bin",
    "n_averaged": "Number of them that were averaged",
    "helium_detected": "Whether {second} is detected at 3 sigma",
    "y_plus": "Fitted {bare_second} area over {bare_main} area, whether or not it is detected",
    "y_plus_err_total": "1-sigma error of {ratio}, from the noise and the baseline",
    "y_plus_err": "The part of the error that comes from the noise",
    "y_plus_err_baseline": "The part of the error that comes from the baseline",
    "y_plus_upper_limit": "3-sigma upper limit, where {second} is not detected",
    "n_independent": "Number of independent spectra that the average is worth",
    "snr": "Signal-to-noise ratio of the whole fitted line",
    "n_missed": "Number of spaxels that have data but no velocity",
    "gas": "hii if most of the bin's signal is in H II regions, and else diffuse",
    "hii_distance_arcmin": "Mean distance to the edge of the nearest H II region in the cube",
    "hydrogen_area": "Integral of the fitted {main}",
    "y_plus_err_expected": "The error at the usual {bare_ratio}, by which the models weight it",
    "y_plus_shared": "What the shared baseline and line width add to {ratio}. Models take it off",
    "integral": "Sum over the line's window, above the baseline, whether or not it is detected",
    "integral_err": "1-sigma error of the integral, from the noise and the baseline",
    "integral_upper_limit": "3-sigma upper limit, where the integral shows no line",
}


def bin_table(
    binned: BinnedField, field: Field, names: LineNames, more: Mapping[str, Any]
) -> Table:
    """A row per bin, which ends in ``more`` columns. ``y_plus`` is there even if not detected."""
    bins, spectra = binned.bins, field.spectra
    members = bins.members()

    def middle(values: NDArray[Any]) -> FloatArray:
        return np.array([np.mean(values[rows]) if len(rows) else np.nan for rows in members])

    table = Table({"bin": np.arange(len(members)), "name": list(bins.names)})
    table["x"], table["y"] = middle(spectra.x), middle(spectra.y)
    if field.observation.wcs is not None:
        sphere = field.observation.wcs.pixel_to_world(table["x"], table["y"]).spherical
        table["lon"], table["lat"] = sphere.lon.deg, sphere.lat.deg
        table["lon"].unit = table["lat"].unit = "deg"
    if bins.values is not None and bins.edges is not None:
        table["low"], table["high"] = bins.edges[:-1], bins.edges[1:]
        table["value"] = middle(bins.values)
    table["n_spaxels"] = [len(rows) for rows in members]
    table["n_averaged"] = np.nan_to_num(binned.column("n_averaged")).astype(int)
    table["helium_detected"] = binned.column("helium_detected") == 1
    table["y_plus"] = binned.column("y_plus_fitted")
    for key in _NUMBERS:
        table[key] = binned.column(key)
    table["n_missed"] = binned.column("n_missed").astype(int)
    unit = astropy_unit(spectra.unit)
    for key in INTEGRAL.columns:
        table[key] = Column(binned.column(key), unit=unit and unit * units.km / units.s)
    table["warnings"] = [
        " ".join(notices_summary(result.notices, names)["warnings"]) for result in binned.results
    ]
    table.update(Table(dict(more)))
    table["hydrogen_area"].unit = table["integral"].unit
    for name in set(MEANINGS) & set(table.colnames):
        table[name].description = names.fill(MEANINGS[name])
    table.meta["SYNTHET"] = field.observation.truth is not None
    return table


def map_images(binned: BinnedField, table: Table, field: Field) -> dict[str, NDArray[Any]]:
    """The images of ``y_plus_map.fits``, on the cube's sky grid."""
    assert field.observation.grid_shape is not None
    number = np.full(field.observation.grid_shape, -1, dtype=np.int32)
    number[field.spectra.y, field.spectra.x] = binned.bins.number
    columns = dict(
        zip(Y_PLUS.images + INTEGRAL.images, Y_PLUS.columns + INTEGRAL.columns, strict=True)
    )
    # Bin −1 takes the NaN that is put at the end.
    images: dict[str, NDArray[Any]] = {
        name: np.append(np.array(table[key]), np.nan)[number] for name, key in columns.items()
    }
    used = np.zeros(number.shape, dtype=np.uint8)
    used[field.spectra.y, field.spectra.x] = binned.used
    images |= {"BIN": number, "USED": used}
    # Programs may take the first five images by their places in the file.
    return dict(sorted(images.items(), key=lambda item: item[0].startswith("INTEGRAL")))


def write_map_products(folder: Path, binned: BinnedField, table: Table, field: Field) -> None:
    observation = field.observation
    header = observation.wcs.to_header() if observation.wcs else fits.Header()
    header["SYNTHET"] = observation.truth is not None, "made from synthetic data"
    header.update(observation.beam_keywords)
    hdus = [
        fits.ImageHDU(image, header, name)
        for name, image in map_images(binned, table, field).items()
    ]
    for hdu in hdus:
        if hdu.name.startswith("INTEGRAL") and table["integral"].unit:
            hdu.header["BUNIT"] = table["integral"].unit.to_string("fits")
    with replacing(folder / "y_plus_map.fits") as scratch:
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(scratch)
    write_ecsv(folder / "bins.ecsv", table)

    curves = np.array([result.curves for result in binned.results])
    axis = fits.Header({"CTYPE1": "VRAD", "CUNIT1": "km/s", "CRPIX1": 1.0, "CTYPE2": "BIN"})
    axis.update(CRVAL1=binned.velocity_kms[0], CDELT1=np.diff(binned.velocity_kms[:2])[0])
    axis.update(CRPIX2=1.0, CRVAL2=0.0, CDELT2=1.0, SYNTHET=header["SYNTHET"])
    if unit := astropy_unit(field.spectra.unit):
        axis["BUNIT"] = unit.to_string("fits")
    names = "INTENSITY", "BASELINE", "MODEL"
    hdus = [fits.ImageHDU(curves[:, i], axis, name) for i, name in enumerate(names)]
    with replacing(folder / "bin_spectra.fits") as scratch:
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(scratch)
