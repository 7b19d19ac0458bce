"""The data files of a map. ``docs/maps.md`` describes them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Column, Table
from astropy.wcs import WCS
from numpy.typing import NDArray

from yplus_study.analysis.maps.measure_bins import BinnedField
from yplus_study.core.arrays import FloatArray
from yplus_study.core.names import LineNames
from yplus_study.core.notices import notices_summary
from yplus_study.core.quantities import INTEGRAL, Y_PLUS
from yplus_study.io.files import replacing
from yplus_study.io.outputs.parts import Parts
from yplus_study.io.outputs.products import astropy_unit, write_ecsv
from yplus_study.io.sky.field import Field
from yplus_study.measurement.kept_fit import KeptFit
from yplus_study.measurement.result import Measurement
from yplus_study.measurement.summary import plain_values

_CURVES = "intensity", "baseline", "model"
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
    "gas": "hii if most of the bin's signal is in H II regions, and else diffuse",
    "hii_distance_arcmin": "Mean distance to the edge of the nearest H II region in the cube",
    "hydrogen_area": "Integral of the fitted {main}",
    "y_plus_err_expected": "The error at the usual {bare_ratio}, by which the models weight it",
    "y_plus_shared": "What the shared baseline and line width add to {ratio}. Models take it off",
    "integral": "Sum over the line's window, above the baseline, whether or not it is detected",
    "integral_err": "1-sigma error of the integral, from the noise and the baseline",
    "integral_upper_limit": "3-sigma upper limit, where the integral shows no line",
    "flux": "Flux of the spaxels that have a velocity, whatever their weights",
    "flux_err": "1-sigma error of the flux",
    "flux_upper_limit": "3-sigma upper limit, where the flux shows no line",
    "tracer_integral": "Integral of the tracer, with the same spaxels, shifts and weights",
    "tracer_integral_err": "1-sigma error of the tracer's integral",
    "tracer_ratio": "The integral over that of the tracer, whether or not it is detected",
    "tracer_ratio_err": "1-sigma error of the ratio to the tracer",
    "tracer_ratio_upper_limit": "3-sigma upper limit, where the ratio shows no line",
}


def bin_table(
    binned: BinnedField,
    field: Field,
    names: LineNames,
    more: Mapping[str, Any],
    tracer_unit: str,
) -> Table:
    """A row per bin, which ends in ``more`` columns. ``y_plus`` is there even if not detected."""
    bins, spectra = binned.bins, field.spectra
    members = bins.members()

    def middle(values: NDArray[Any]) -> FloatArray:
        return np.array([np.mean(values[rows]) if len(rows) else np.nan for rows in members])

    table = Table({"bin": np.arange(len(members)), "name": list(bins.names)})
    table["x"], table["y"] = middle(spectra.x), middle(spectra.y)
    if field.observation.header.wcs is not None:
        sphere = field.observation.header.wcs.pixel_to_world(table["x"], table["y"]).spherical
        table["lon"], table["lat"] = sphere.lon.deg, sphere.lat.deg
        table["lon"].unit = table["lat"].unit = "deg"
    if bins.values is not None and bins.edges is not None:
        table["low"], table["high"] = bins.edges[:-1], bins.edges[1:]
        table["value"] = middle(bins.values)
        for name in "low", "high", "value":
            table[name].unit = astropy_unit(bins.unit)
    table["n_spaxels"] = [len(rows) for rows in members]
    table["n_averaged"] = np.nan_to_num(binned.column("n_averaged")).astype(int)
    table["helium_detected"] = binned.column("helium_detected") == 1
    table["y_plus"] = binned.column("y_plus_fitted")
    for key in _NUMBERS:
        table[key] = binned.column(key)
    unit = astropy_unit(spectra.unit)
    for key in INTEGRAL.columns:
        table[key] = Column(binned.column(key), unit=unit and unit * units.km / units.s)
    further = {"flux": units.Jy, "tracer_integral": astropy_unit(tracer_unit), "tracer_ratio": None}
    for name, intensity in further.items():
        for key in (name, f"{name}_err", f"{name}_upper_limit"):
            if any(key in result.summary for result in binned.results):
                table[key] = Column(
                    binned.column(key), unit=intensity and intensity * units.km / units.s
                )
    table["warnings"] = [
        " ".join(notices_summary(result.notices, names)["warnings"]) for result in binned.results
    ]
    table.update(Table(dict(more)))
    table["hydrogen_area"].unit = table["integral"].unit
    for name in set(MEANINGS) & set(table.colnames):
        table[name].description = names.fill(MEANINGS[name])
    table.meta["SYNTHET"] = field.observation.truth is not None
    return table


def with_integrals_first(table: Table) -> Table:
    """Move the columns of y+, which are empty for another line, to the end of a table of bins."""
    empty = [name for name in table.colnames if name.startswith(("y_plus", "helium", "n_indep"))]
    names = [name for name in table.colnames if name not in empty]
    measured = [name for name in names if name.startswith(("integral", "flux", "tracer_"))]
    start = names.index("n_averaged") + 1
    return table[list(dict.fromkeys([*names[:start], *measured, *names[start:], *empty]))]


class MapProducts(NamedTuple):
    """The table of a map's bins, its images, their coordinates and beam, and each bin's fit."""

    table: Table
    images: dict[str, NDArray[Any]]
    wcs: WCS | None
    beam: dict[str, float]
    parts: Parts

    @classmethod
    def of(cls, binned: BinnedField, table: Table, field: Field, whole: Measurement) -> Self:
        fits = [
            KeptFit(result.summary | notices_summary(result.notices, whole.names), result.curves)
            for result in binned.results
        ]
        used, on_cloud, spectra = binned.used, whole.catalog.on_cloud, field.spectra
        spaxels = {"part": binned.bins.number, "x": spectra.x, "y": spectra.y, "used": used}
        spaxels["on_cloud"] = np.zeros_like(used) if on_cloud is None else on_cloud
        place = field.observation.header.wcs, field.observation.header.beam_keywords
        return cls(table, _images(binned, table, field), *place, Parts(fits, spaxels))


def _images(binned: BinnedField, table: Table, field: Field) -> dict[str, NDArray[Any]]:
    """The images of ``y_plus_map.fits``, on the cube's sky grid."""
    assert field.observation.header.grid_shape is not None
    number = np.full(field.observation.header.grid_shape, -1, dtype=np.int32)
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


def write_map_products(folder: Path, products: MapProducts, velocity_kms: FloatArray) -> None:
    """Write the files of a map. ``bin_spectra.fits`` is on these velocities."""
    table = products.table
    header = products.wcs.to_header() if products.wcs else fits.Header()
    header["SYNTHET"] = table.meta["SYNTHET"], "made from synthetic data"
    header.update(products.beam)
    hdus = [fits.ImageHDU(image, header, name) for name, image in products.images.items()]
    for hdu in hdus:
        if hdu.name.startswith("INTEGRAL") and table["integral"].unit:
            hdu.header["BUNIT"] = table["integral"].unit.to_string("fits")
    with replacing(folder / "y_plus_map.fits") as scratch:
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(scratch)
    write_ecsv(folder / "bins.ecsv", table)

    products.parts.write(folder)
    curves = np.full((len(table), len(_CURVES), len(velocity_kms)), np.nan, dtype=np.float32)
    for row, (_, kept) in enumerate(products.parts.fits):
        for n, key in enumerate(_CURVES if kept else ()):
            grid = kept["velocity"].astype(float).round(4)
            curves[row, n] = np.interp(velocity_kms.round(4), grid, kept[key], np.nan, np.nan)
    axis = fits.Header({"CTYPE1": "VRAD", "CUNIT1": "km/s", "CRPIX1": 1.0, "CTYPE2": "BIN"})
    axis.update(CRVAL1=velocity_kms[0], CDELT1=np.diff(velocity_kms[:2])[0])
    axis.update(CRPIX2=1.0, CRVAL2=0.0, CDELT2=1.0, SYNTHET=header["SYNTHET"])
    if unit := table["integral"].unit:
        axis["BUNIT"] = (unit * units.s / units.km).to_string("fits")
    hdus = [fits.ImageHDU(curves[:, i], axis, key.upper()) for i, key in enumerate(_CURVES)]
    with replacing(folder / "bin_spectra.fits") as scratch:
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(scratch)


def read_map_products(folder: Path, parts: Parts | None) -> MapProducts:
    """Read what `write_map_products` wrote. Without ``parts``, they come from the other files."""
    table = Table.read(folder / "bins.ecsv", encoding="utf-8")
    if "warnings" in table.colnames and hasattr(table["warnings"], "filled"):
        table["warnings"] = table["warnings"].filled("")
    with fits.open(folder / "y_plus_map.fits") as hdus:
        images = {x.name: x.data.astype(x.data.dtype.newbyteorder("=")) for x in hdus[1:]}
        header = hdus[1].header
    wcs = WCS(header, fix=False) if "CTYPE1" in header else None
    beam = {key: header[key] for key in ("BMAJ", "BMIN", "BPA") if key in header}
    return MapProducts(table, images, wcs, beam, parts or _earlier_parts(folder, table, images))


def _earlier_parts(folder: Path, table: Table, images: Mapping[str, NDArray[Any]]) -> Parts:
    """Return what a release before 0.4.0 kept of the bins, which is all but their components."""
    with fits.open(folder / "bin_spectra.fits") as hdus:
        curves, axis = {key: np.array(hdus[key].data, float) for key in _CURVES}, hdus[1].header
    velocity = axis["CRVAL1"] + axis["CDELT1"] * np.arange(axis["NAXIS1"])
    kept = []
    for n, row in enumerate(table):
        summary = plain_values({key: row[key] for key in table.colnames if key != "warnings"})
        summary["warnings"] = [str(row["warnings"])] if row["warnings"] else []
        if summary["y_plus"] is None:
            summary["helium_detected"] = None
        of_bin = {"velocity": velocity, "coverage": np.ones(len(velocity))}
        of_bin |= {key: values[n] for key, values in curves.items()}
        kept.append(KeptFit(summary, of_bin if np.isfinite(of_bin["intensity"]).any() else {}))
    y, x = np.nonzero(images["BIN"] >= 0)
    used = images["USED"][y, x] > 0 if "USED" in images else np.ones(len(x), dtype=bool)
    spaxels = {"part": images["BIN"][y, x], "x": x, "y": y, "used": used}
    return Parts(kept, spaxels | {"on_cloud": np.zeros_like(used)})
