"""From a path, a SpectralCube or a table to what the pipeline takes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np

from yplus_study.api.boundary import checked, public
from yplus_study.api.loading.objects import has_spectral_axis, read_object
from yplus_study.api.loading.on_the_sky import expanded, regions_of
from yplus_study.config.schema import DataConfig, FieldConfig
from yplus_study.core.errors import require
from yplus_study.core.header import BARE_SPECTRA
from yplus_study.core.model_terms import covariate_files
from yplus_study.core.settings import one_of
from yplus_study.core.spectra import Spectra
from yplus_study.io.formats.units import refuse_counts
from yplus_study.io.sky.field import Field, describe_field, field_of
from yplus_study.io.sky.plane import footprint
from yplus_study.io.sky.regions import inside_any
from yplus_study.io.spectra.read import read_observation

PathLike = str | os.PathLike[str]


class Cube(Protocol):
    """A cube or a spectrum of spectral-cube or specutils, which need not be installed."""

    @property
    def shape(self) -> tuple[int, ...]: ...


@public
def read(
    data: PathLike | Sequence[PathLike] | Cube,
    *,
    region: Any = None,
    gas: str = "all",
    hii_regions: Any = None,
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
    region : path, regions or array, optional
        A DS9 or CRTF region file, a FITS mask, shapes of the ``regions`` package, or an image that
        is true inside. Only the spectra in it are read.
    gas, hii_regions
        As for `measure`.
    hdu, source, columns, spectral_unit, rest_frequency, unit, header
        The settings ``data.hdu``, ``data.source`` and so on, in ``docs/configuration.md``.
    mask, exclude_channels, exclude_mhz, keep_jy_per_beam
        Likewise.

    Returns
    -------
    Spectra
        The spectra, with their place on the sky, and a note for every assumption that was made in
        reading them.

    Raises
    ------
    YPlusError
        If the input cannot be read, or leaves a doubt that a setting must settle.
    """
    require(isinstance(mask, str), "mask says how to read a file's flags. A sky mask is a region.")
    config = DataConfig(
        hdu=hdu,
        source=source,
        columns=None if columns is None else [str(column) for column in np.atleast_1d(columns)],
        spectral_unit=None if spectral_unit is None else str(spectral_unit),
        rest_frequency=None if rest_frequency is None else str(rest_frequency),
        unit=None if unit is None else str(unit),
        header=_keywords(header),
        mask=mask,
        exclude_channels=cast(Any, exclude_channels),
        exclude_mhz=cast(Any, exclude_mhz),
        keep_jy_per_beam=keep_jy_per_beam,
    )
    field = _chosen(_observe(data, checked(config, "data")), region, gas, hii_regions)
    # The rows of any parts and regions are those of the whole input, and not of these spectra.
    return field.spectra.with_header(notices=field.notices, parts=(), hii_regions=None)


def field_from(data: Any, velocity_kms: Any, region: Any, gas: str, hii_regions: Any) -> Field:
    """Return the field of anything that `measure` takes."""
    if velocity_kms is not None:
        require(
            not isinstance(data, Spectra) and not has_spectral_axis(data),
            "velocity_kms is only for an array. These data have their own velocities.",
        )
        data = Spectra.from_arrays(velocity_kms, data)
    if not isinstance(data, Spectra):
        return _chosen(_observe(data, DataConfig()), region, gas, hii_regions)
    refuse_counts(data.unit, "The data")
    grid = (int(data.y.max()) + 1, int(data.x.max()) + 1) if data.y.any() else None
    observation = data.with_header(kind=BARE_SPECTRA, grid_shape=data.header.grid_shape or grid)
    if region is None and hii_regions is None and gas == "all":
        rows = np.arange(len(data))
        return Field(observation, rows, observation, None, None, notices=data.header.notices)
    return _chosen(observation, region, gas, hii_regions)


def paths_of(data: Any, remedy: str) -> list[str]:
    """Return a path or a list of them as a list, or refuse anything else with a remedy."""
    paths: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    require(paths and all(isinstance(path, str | os.PathLike) for path in paths), remedy)
    return [expanded(path) for path in paths]


def _observe(data: Any, config: DataConfig) -> Spectra:
    if has_spectral_axis(data):
        return read_object(data, config)
    config.path = paths_of(
        data,
        "Give a path, a list of paths or a SpectralCube. An array needs its velocities: "
        "measure(array, velocity_kms=...).",
    )
    return read_observation(config)


def _chosen(observation: Spectra, region: Any, gas: str, hii_regions: Any) -> Field:
    one_of("all", "hii", "diffuse")("gas", gas)
    notices, size = list(observation.header.notices), len(observation)
    inside = np.ones(size, dtype=bool)
    if region is not None:
        inside = inside_any(regions_of(region, observation, "region", notices), size)
        covers = (
            f" The data cover {footprint(observation)}." if observation.header.has_positions else ""
        )
        require(inside.any(), f"The region holds no spectrum.{covers}")
    regions = None
    if hii_regions is not None:
        regions = regions_of(hii_regions, observation, "hii_regions", notices)
    description = describe_field(FieldConfig(name="all" if region is None else "file", gas=gas))
    return replace(field_of(observation, inside, notices, regions, gas), description=description)


def _keywords(header: Any) -> dict[str, Any]:
    require(header is None or hasattr(header, "keys"), "header takes keywords and their values.")
    return dict(header or {})


def with_terms(config: Any, models: Any, joint: Any, covariates: Any) -> Any:
    """Return the settings of a map or a survey with the terms that a caller gave."""
    files = covariate_files("covariates", {} if covariates is None else covariates)
    paths = {name: paths_of([path], "Each covariate is a path.")[0] for name, path in files.items()}
    return replace(config, models=models, joint=joint, covariates=paths)
