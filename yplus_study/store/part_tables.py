"""The tables and the images of maps and surveys, with their units and descriptions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Column, Table
from astropy.wcs import WCS
from numpy.typing import NDArray

from yplus_study.analysis.parts.bins import BinnedField
from yplus_study.analysis.parts.sightlines import Columns
from yplus_study.core.arrays import FloatArray
from yplus_study.core.methods import INTEGRAL, Y_PLUS
from yplus_study.core.names import LineNames, in_ascii
from yplus_study.core.notices import Quality
from yplus_study.io.files import replacing
from yplus_study.io.sky.field import Field
from yplus_study.measurement.kept_fit import PARTS, KeptFit, PartFits
from yplus_study.measurement.result import Measurement
from yplus_study.store.products import astropy_unit

_CURVES = "intensity", "baseline", "model"
_NUMBERS = (
    "y_plus_err_total",
    "y_plus_err",
    "y_plus_err_baseline",
    "y_plus_upper_limit",
    "n_independent",
    "snr",
)

#: The unit and the meaning of each of `GAS_COLUMNS`, and the name of its image in a map.
_GAS = {
    "electron_temperature_k": ("K", "Electron temperature in LTE", "T_E"),
    "electron_temperature_err_k": ("K", "1-sigma error of the temperature", "T_E_ERR"),
    "velocity_kms": ("km/s", "Velocity of the first component", "VELOCITY"),
    "fwhm_kms": ("km/s", "FWHM of the first component", "FWHM"),
    "lorentz_fwhm_kms": ("km/s", "FWHM of its Lorentzian", "LORENTZ_FWHM"),
}
MEANINGS = {
    **{key: meaning for key, (_, meaning, _) in _GAS.items()},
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
    "hii_distance_arcmin": "Mean distance to the edge of the nearest H II region",
    "hydrogen_area": "Integral of the fitted {main}",
    "y_plus_err_expected": "The error at the usual {bare_ratio}, by which the models weight it",
    "y_plus_shared": "What the shared baseline and line width add to {ratio}. Models take it off",
    "integral": "Sum over the line's window, above the baseline, whether or not it is detected",
    "integral_err": "1-sigma error of the integral, from the noise and the baseline",
    "integral_upper_limit": "3-sigma upper limit, where the integral shows no line",
    "flux": "Flux of all the spaxels, whatever their weights",
    "flux_err": "1-sigma error of the flux",
    "flux_upper_limit": "3-sigma upper limit, where the flux shows no line",
    "tracer_integral": "Integral of the tracer, with the same spaxels, shifts and weights",
    "tracer_integral_err": "1-sigma error of the tracer's integral",
    "tracer_ratio": "The integral over that of the tracer, whether or not it is detected",
    "tracer_ratio_err": "1-sigma error of the ratio to the tracer",
    "tracer_ratio_upper_limit": "3-sigma upper limit, where the ratio shows no line",
}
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
    "galactocentric_kpc": ("kpc", "Galactocentric radius, as given or for a flat rotation curve"),
    **{key: (unit, meaning) for key, (unit, meaning, _) in _GAS.items()},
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
    "reduced_chi2": ("", "Chi-squared per degree of freedom"),
    "n_components": (int, "Number of hydrogen components. The lines given are the first's"),
    "n_spaxels": (int, "Number of spaxels in the sightline"),
    "n_averaged": (int, "Number of them that were averaged"),
    "tile": (int, "Row of tiles.ecsv that holds the sightline, or its first part"),
    "warnings": (str, "Why the sightline has no y+, and any doubt about its input"),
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
    for key, (of_gas, *_) in _GAS.items():
        table[key] = Column([result.gas[key] for result in binned.results], unit=of_gas)
    table["warnings"] = [" ".join(x.kept(names).summary["warnings"]) for x in binned.results]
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
    parts: PartFits

    @classmethod
    def of(cls, files: Mapping[str, Any]) -> Self:
        """Gather them from what `map_files` returned, or from what was read of those files."""
        hdus, header = files["y_plus_map.fits"][1:], files["y_plus_map.fits"][1].header
        images = {x.name: x.data.astype(x.data.dtype.newbyteorder("=")) for x in hdus}
        wcs = WCS(header, fix=False) if "CTYPE1" in header else None
        beam = {key: header[key] for key in ("BMAJ", "BMIN", "BPA") if key in header}
        return cls(files["bins.ecsv"], images, wcs, beam, PartFits.from_arrays(files[PARTS]))


def map_files(
    binned: BinnedField, table: Table, field: Field, whole: Measurement
) -> dict[str, Any]:
    """Return the table, the images and the fits of a map's bins, under the names of their files."""
    kept = [result.kept(whole.names) for result in binned.results]
    used, on_cloud, spectra = binned.used, whole.catalog.on_cloud, field.spectra
    spaxels = {"part": binned.bins.number, "x": spectra.x, "y": spectra.y, "used": used}
    spaxels["on_cloud"] = np.zeros_like(used) if on_cloud is None else on_cloud
    about = field.observation.header
    header = about.wcs.to_header() if about.wcs else fits.Header()
    header["SYNTHET"] = about.truth is not None, "made from synthetic data"
    header.update(about.beam_keywords)
    hdus = [fits.ImageHDU(x, header, name) for name, x in _images(binned, table, field).items()]
    for hdu in hdus:
        if hdu.name.startswith("INTEGRAL") and table["integral"].unit:
            hdu.header["BUNIT"] = table["integral"].unit.to_string("fits")
    for hdu, (unit, *_) in zip(hdus[-len(_GAS) :], _GAS.values(), strict=True):
        hdu.header["BUNIT"] = unit
    return {
        "bins.ecsv": table,
        "y_plus_map.fits": fits.HDUList([fits.PrimaryHDU(), *hdus]),
        "bin_spectra.fits": _bin_spectra(table, kept, whole.average.velocity_kms),
        PARTS: PartFits(kept, spaxels).as_arrays(),
    }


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
    images = dict(sorted(images.items(), key=lambda item: item[0].startswith("INTEGRAL")))
    return images | {
        x[2]: np.append(np.array(table[key]), np.nan)[number] for key, x in _GAS.items()
    }


def _bin_spectra(table: Table, kept_fits: Sequence[KeptFit], velocity_kms: FloatArray) -> Any:
    """Return the images of ``bin_spectra.fits``, on the velocities of the whole field's average."""
    curves = np.full((len(table), len(_CURVES), len(velocity_kms)), np.nan, dtype=np.float32)
    for row, (_, kept) in enumerate(kept_fits):
        for n, key in enumerate(_CURVES if kept else ()):
            grid = kept["velocity"].astype(float).round(4)
            curves[row, n] = np.interp(velocity_kms.round(4), grid, kept[key], np.nan, np.nan)
    axis = fits.Header({"CTYPE1": "VRAD", "CUNIT1": "km/s", "CRPIX1": 1.0, "CTYPE2": "BIN"})
    axis.update(CRVAL1=velocity_kms[0], CDELT1=np.diff(velocity_kms[:2])[0])
    axis.update(CRPIX2=1.0, CRVAL2=0.0, CDELT2=1.0, SYNTHET=table.meta["SYNTHET"])
    if unit := table["integral"].unit:
        axis["BUNIT"] = (unit * units.s / units.km).to_string("fits")
    hdus = [fits.ImageHDU(curves[:, i], axis, key.upper()) for i, key in enumerate(_CURVES)]
    return fits.HDUList([fits.PrimaryHDU(), *hdus])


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


def write_fits_catalogue(stem: Path, table: Table) -> None:
    """Write a table as FITS, with the descriptions where TOPCAT looks for them."""
    plain = table.copy(copy_data=False)
    for name in {"name", "hii_class", "warnings"} & {*table.colnames}:
        plain[name] = np.array([in_ascii(text or "") for text in table[name]], dtype=bytes)
        plain[name].description = table[name].description
    hdu = fits.table_to_hdu(plain, character_as_bytes=True)
    hdu.name = stem.name
    for number, column in enumerate(table.itercols(), 1):
        hdu.header[f"TCOMM{number}"] = column.description
    with replacing(stem.with_suffix(".fits")) as scratch:
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(scratch)
