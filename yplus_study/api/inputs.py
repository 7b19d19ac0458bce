"""From a path, a SpectralCube or a table to what the pipeline takes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from yplus_study.api.objects import has_spectral_axis, read_object
from yplus_study.config.schema import CatalogConfig, DataConfig, FieldConfig
from yplus_study.core.arrays import filled
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import declared_in
from yplus_study.core.spectra import Spectra
from yplus_study.io.catalogs.components import Components, Measured, catalog_of
from yplus_study.io.sky.field import select_field
from yplus_study.io.spectra.read import read_observation

PathLike = str | os.PathLike[str]


class Cube(Protocol):
    """A cube or a spectrum of spectral-cube or specutils, which need not be installed."""

    @property
    def shape(self) -> tuple[int, ...]: ...


def read(
    data: PathLike | Sequence[PathLike] | Cube,
    *,
    region: PathLike | None = None,
    hdu: int | str | None = None,
    source: str | None = None,
    columns: Sequence[str | int] | None = None,
    spectral_unit: str | None = None,
    rest_frequency: str | float | None = None,
    unit: str | None = None,
    header: Mapping[str, Any] | None = None,
    mask: str = "auto",
    exclude_channels: Sequence[int | Sequence[int]] | None = None,
    exclude_mhz: Sequence[Sequence[float]] | None = None,
    keep_jy_per_beam: bool = False,
) -> Spectra:
    """Read spectra as the ``yplus`` command does.

    Parameters
    ----------
    data : path, list of paths, cube or spectrum
        A file, a pattern, or a list of either. Or a cube, Stokes cube or spectrum of spectral-cube,
        or specutils' ``Spectrum``, whose masks are kept.
    region : path, optional
        A DS9 or CRTF region file or a FITS mask. Only the spectra in it are read.
    hdu, source, columns, spectral_unit, rest_frequency, unit, header
        The settings ``data.hdu``, ``data.source`` and so on, in ``docs/configuration.md``.
    mask, exclude_channels, exclude_mhz, keep_jy_per_beam
        Likewise.

    Returns
    -------
    Spectra
        The spectra, with a note for every assumption that was made in reading them.

    Raises
    ------
    YPlusError
        If the input cannot be read, or leaves a doubt that a setting must settle.
    """
    config = DataConfig(
        hdu=hdu,
        source=source,
        columns=None if columns is None else [str(column) for column in columns],
        spectral_unit=spectral_unit,
        rest_frequency=None if rest_frequency is None else str(rest_frequency),
        unit=unit,
        header=dict(header or {}),
        mask=mask,
        exclude_channels=None if exclude_channels is None else list(exclude_channels),
        exclude_mhz=None if exclude_mhz is None else list(exclude_mhz),
        keep_jy_per_beam=keep_jy_per_beam,
    )
    for declared in declared_in(DataConfig, ("data",)):
        declared.checked(getattr(config, declared.field.name))
    if has_spectral_axis(data):
        observation = read_object(data, config)
    else:
        paths: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
        require(
            paths and all(isinstance(path, str | os.PathLike) for path in paths),
            "Give a path, a list of paths or a SpectralCube. An array needs its velocities: "
            "measure(array, velocity_kms=...).",
        )
        config.path = [_expanded(path) for path in paths]
        observation = read_observation(config)
    field = FieldConfig() if region is None else FieldConfig("file", path=_expanded(region))
    return select_field(observation, field).spectra


def _expanded(path: PathLike) -> str:
    return os.path.expanduser(os.fspath(path))  # noqa: PTH111


def catalog_from(table: Any, spectra: Spectra, recipe: Recipe) -> Catalog:
    """A table, a data frame or a dict of columns, with a row for each spectrum in their order."""
    try:
        names = set(table.keys())
    except AttributeError:
        raise YPlusError("catalog must be a table, such as another result's catalog.") from None
    needed = "peak", "centre", "fwhm", "rms"
    missing = [name for name in needed if name not in names]
    require(not missing, f"The catalogue has no column {', '.join(missing)}.")

    def column(name: str) -> Measured:
        values = filled(table[name], f"The catalogue's {name}")
        require(
            values.shape == (len(spectra),),
            f"The catalogue's {name} has {values.size} rows for {len(spectra)} spectra.",
        )
        return Measured(values, str(getattr(table[name], "unit", None) or ""))

    for name, own in (("x", spectra.x), ("y", spectra.y)):
        require(
            name not in names or np.array_equal(column(name).values, own),
            f"The catalogue's {name} is not that of the spectra, row by row.",
        )
    quantities = {name: column(name) for name in (*needed, "n_components") if name in names}
    rows = np.arange(len(spectra))
    components = Components("The catalogue", rows, quantities)
    return catalog_of(components, spectra, rows, CatalogConfig(), recipe, [])
