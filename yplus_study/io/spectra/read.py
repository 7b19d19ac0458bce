"""From ``data`` settings to spectra. A new file format is added in `_read_file`."""

import math
from pathlib import Path
from typing import Any

from astropy.io import fits

from yplus_study.config.schema import DataConfig
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import IMAGE_CHOSEN
from yplus_study.core.progress import track
from yplus_study.core.spectra import Spectra
from yplus_study.io.files import input_files
from yplus_study.io.formats.fits_axes import axis_type, is_spectral
from yplus_study.io.formats.fits_file import Keywords, is_fits, open_fits
from yplus_study.io.formats.tables import fits_table, read_table
from yplus_study.io.spectra.columns import read_table_spectra
from yplus_study.io.spectra.combine import combine
from yplus_study.io.spectra.cube import read_image
from yplus_study.io.spectra.cube_masks import is_about_the_data
from yplus_study.io.spectra.frames import in_one_frame
from yplus_study.io.spectra.layers import as_layers
from yplus_study.io.spectra.sdfits import is_sdfits, read_sdfits, source_names


def read_observation(data: DataConfig) -> Spectra:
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


def _read_file(path: Path, data: DataConfig, sources: set[str]) -> list[Spectra]:
    if not is_fits(path):
        require(
            ".fit" not in path.name.lower(),
            f"{path} is not a FITS file: it does not begin with SIMPLE. Check data.path.",
        )
        return [read_table_spectra(read_table(path), data)]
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
