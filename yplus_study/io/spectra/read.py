"""From ``data`` settings, or the objects of other packages, to spectra."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from yplus_study.core.arrays import EVEN_TO
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import IMAGE_CHOSEN
from yplus_study.core.progress import track
from yplus_study.core.spectra import Spectra
from yplus_study.io.files import input_files
from yplus_study.io.formats.fits_axes import axis_type, is_spectral
from yplus_study.io.formats.fits_file import Keywords, is_fits, open_fits
from yplus_study.io.formats.tables import fits_table, read_table
from yplus_study.io.limits import MAX_CHANNELS
from yplus_study.io.spectra.columns import read_table_spectra
from yplus_study.io.spectra.combine import as_layers, combine
from yplus_study.io.spectra.cube import is_about_the_data, read_image
from yplus_study.io.spectra.frames import in_one_frame
from yplus_study.io.spectra.polarisation import mean_of_hands, total_intensity_planes
from yplus_study.io.spectra.sdfits import is_sdfits, read_sdfits, source_names
from yplus_study.settings.groups import DataSettings


def read_observation(data: DataSettings) -> Spectra:
    """Open the input. The spectra of a FITS file stay on disk until they are needed."""
    paths = input_files(data.path)
    parts: list[Spectra] = []
    sources: set[str] = set()
    for path in track(paths, "Opening files"):
        parts += _read_file(path, data, sources)
    listed = ", ".join(sorted(sources)[:20]) + (", …" if len(sources) > 20 else "")
    require(data.source is None or sources, "data.source applies only to SDFITS. Leave it out.")
    require(
        data.source is not None or len({name.lower() for name in sources}) < 2,
        f"{paths[0]} holds {len(sources)} sources: {listed}. Choose one with data.source=NAME, or "
        "average them together with data.source=all.",
    )
    require(
        parts,
        f"{paths[0]} has no rows of Stokes I, XX, YY, RR or LL for data.source={data.source}. "
        f"Its sources are: {listed}.",
    )
    parts = in_one_frame(parts)
    return as_layers(parts) or combine(parts, keeps_jy_per_beam=data.keep_jy_per_beam)


def sources_in_file(path: Path, data: DataSettings) -> tuple[list[str], str]:
    """Return the source of each row of a file if it is SDFITS, and the file's own ``OBJECT``."""
    if not is_fits(path):
        return [], ""
    with open_fits(path) as hdus:
        tables = filter(is_sdfits, _candidates(path, hdus, data.hdu))
        rows = [name for hdu in tables for name in source_names(path, hdus[0].header, hdu, data)]
        return rows, Keywords(str(path), hdus[0].header, overrides=data.header).text("OBJECT")


def layout_of(path: Path) -> str:
    """Say whether a file is a ``map`` of the sky, a ``table`` of columns, or else ``spectra``."""
    if not is_fits(path):
        return "spectra" if ".fit" in path.name.lower() else "table"
    with open_fits(path) as hdus:
        candidates = _candidates(path, hdus, None)
        images = [hdu for hdu in candidates if hdu.is_image]
        if any(map(is_sdfits, candidates)) or not images:
            return "spectra" if any(map(is_sdfits, candidates)) else "table"
        header = Keywords(str(path), images[0].header, overrides={})
        has_channels = any(is_spectral(axis_type(header, axis)) for axis in (1, 2))
        is_flat = all(len(x.shape) > 1 and math.prod(x.shape[:-2]) == 1 for x in images)
        return "map" if is_flat and not has_channels else "spectra"


def _read_file(path: Path, data: DataSettings, sources: set[str]) -> list[Spectra]:
    if not is_fits(path):
        require(
            ".fit" not in path.name.lower(),
            f"{path} is not a FITS file: it does not begin with SIMPLE. Check data.path.",
        )
        return [read_table_spectra(read_table(path, MAX_CHANNELS), data)]
    with open_fits(path) as hdus:
        candidates = _candidates(path, hdus, data.hdu)
        if tables := [hdu for hdu in candidates if is_sdfits(hdu)]:
            parts = []
            for hdu in tables:
                sources.update(source_names(path, hdus[0].header, hdu, data))
                parts += read_sdfits(path, hdus[0].header, hdu, data)
            return parts
        images = [hdu for hdu in candidates if hdu.is_image]
        if not images:
            return [read_table_spectra(fits_table(path, candidates[0], hdus[0].header), data)]
        images = [hdu for hdu in images if not is_about_the_data(hdu)] or images
        cubes = [hdu for hdu in images if len(hdu.shape) > 2] or images
        observation = read_image(path, hdus, cubes[0], data)
        if len(cubes) > 1:
            return [observation.noting(IMAGE_CHOSEN(count=len(cubes), hdu=hdus.index(cubes[0])))]
        return [observation]


def _candidates(path: Path, hdus: fits.HDUList, choice: int | str | None) -> list[Any]:
    """The HDUs with data: all, or the one that ``data.hdu`` names."""
    kinds = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU | fits.BinTableHDU | fits.TableHDU
    full = [
        (number, hdu)
        for number, hdu in enumerate(hdus)
        if isinstance(hdu, kinds) and not isinstance(hdu, fits.GroupsHDU) and hdu.size
    ]
    require(full, f"{path} holds no image or table. It may be truncated, or hold visibilities.")
    chosen = [hdu for n, hdu in full if choice is None or str(choice).upper() in (str(n), hdu.name)]
    names = ", ".join(f"{number} ({hdu.name})" for number, hdu in full)
    require(chosen, f"data.hdu is {choice}, and the HDUs of {path} with data are: {names}.")
    return chosen


def has_spectral_axis(data: Any) -> bool:
    """Whether this is a cube or a spectrum of spectral-cube, or specutils' ``Spectrum``."""
    return any(hasattr(type(data), name) for name in ("spectral_axis", "stokes_data"))


def read_object(data: Any, config: DataSettings) -> Spectra:
    """Read an object for which `has_spectral_axis` holds. Whatever it masks becomes a blank."""
    require(
        config.hdu is None and config.source is None and config.columns is None,
        f"hdu, source and columns do nothing for a {type(data).__name__}. Leave them out.",
    )
    with warnings.catch_warnings():
        # spectral-cube remarks on beams and on the size of a cube, which are dealt with here.
        warnings.simplefilter("ignore")
        if hasattr(type(data), "stokes_data"):
            hdus = _total_intensity(data)
        else:
            hdus = _specutils(data) if hasattr(type(data), "flux") else _spectral_cube(data)
    is_cube = hdus[0].data.ndim == 3 and not hasattr(type(data), "flux")
    return read_image(Path("SpectralCube" if is_cube else "Spectrum"), hdus, hdus[0], config)


def _spectral_cube(cube: Any) -> fits.HDUList:
    cube = cube.with_fill_value(np.nan)
    hdus = cube.hdulist if hasattr(type(cube), "hdulist") else fits.HDUList([cube.hdu])
    # The HDU of a spectrum lacks its mask, and that of a dask cube has not been computed.
    values = cube.filled_data[:].value if cube.ndim == 1 else hdus[0].data
    return fits.HDUList([fits.PrimaryHDU(np.asarray(values), hdus[0].header), *hdus[1:]])


def _total_intensity(stokes: Any) -> fits.HDUList:
    names = list(stokes.components)
    planes = total_intensity_planes(names, "The StokesSpectralCube", [])
    parts = [_spectral_cube(getattr(stokes, names[plane])) for plane in planes]
    shape = parts[0][0].data.shape
    hands = [hdus[0].data.reshape(shape[0], -1).T for hdus in parts]
    parts[0][0].data = mean_of_hands(hands).T.reshape(shape)
    return parts[0]


def _specutils(spectrum: Any) -> fits.HDUList:
    axis = spectrum.spectral_axis
    is_velocity = axis.unit.is_equivalent("m/s")
    require(
        is_velocity or axis.unit.is_equivalent("Hz", units.spectral()),
        f"The spectral axis is in {axis.unit}. Give it as a velocity or a frequency.",
    )
    unit = "m/s" if is_velocity else "Hz"
    values = units.Quantity(axis.value, axis.unit).to_value(unit, units.spectral())
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    require(
        np.all(np.abs(values - even) <= EVEN_TO * abs(step)),
        "The spectral axis is not evenly spaced in velocity or frequency. Resample it first.",
    )
    kinds = {"optical": "VOPT", "relativistic": "VELO"}
    kind = kinds.get(getattr(axis, "doppler_convention", ""), "VRAD") if is_velocity else "FREQ"
    cards = {"CTYPE1": kind, "CUNIT1": unit, "CRPIX1": 1.0}
    cards |= {"CRVAL1": values[0], "CDELT1": step, "BUNIT": str(spectrum.flux.unit)}
    if (rest := getattr(axis, "doppler_rest", None)) is not None and rest.value > 0:
        cards["RESTFRQ"] = rest.to_value("Hz", units.spectral())
    flux = np.where(False if spectrum.mask is None else spectrum.mask, np.nan, spectrum.flux.value)
    flux = np.moveaxis(flux, getattr(spectrum, "spectral_axis_index", -1), -1)
    return fits.HDUList([fits.PrimaryHDU(flux, fits.Header(cards))])
