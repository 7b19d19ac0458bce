"""From a user's Gaussian components, however they were stored, to one entry per spectrum."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from yplus_study.config.schema import CatalogConfig, CatalogMaps
from yplus_study.core.arrays import FWHM_PER_SIGMA, BoolArray, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import RMS_MEASURED
from yplus_study.core.notices import Notice
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.io.description import on_axis_of
from yplus_study.io.files import existing_file
from yplus_study.io.formats.units import intensity_factor, is_spectral_unit, kms_per
from yplus_study.io.sky.images import read_map
from yplus_study.preparation.noise.rms import measure_rms


class Measured(NamedTuple):
    values: FloatArray
    unit: str


@dataclass(frozen=True)
class Components:
    """Gaussians, any number per spectrum. ``pixel`` is that of `Spectra.pixel_numbers`.

    ``quantities`` has peak, centre, and fwhm or sigma, and may have rms, n_components and
    from_neighbours.
    """

    source: str
    pixel: IntArray
    quantities: dict[str, Measured]


def catalog_of(
    components: Components,
    spectra: Spectra,
    spectrum_pixels: IntArray,
    config: CatalogConfig,
    recipe: Recipe,
    notices: Sequence[Notice] = (),
) -> Catalog:
    """The strongest component at each spectrum's pixel, within ``catalog.search_kms``."""
    peak, centre, fwhm = _lines(components, spectra, config)
    pixel_numbers, spectrum = np.unique(spectrum_pixels, return_inverse=True)
    owner = np.minimum(np.searchsorted(pixel_numbers, components.pixel), len(pixel_numbers) - 1)
    in_field = pixel_numbers[owner] == components.pixel
    require(
        in_field.any(), f"{components.source} has no row in the field. Check field and catalog."
    )

    declared = components.quantities.get("n_components", Measured(np.ones(len(peak)), "")).values
    declared = np.nan_to_num(np.clip(declared, 0, 1000))
    real = in_field & (declared > 0) & (peak > 0) & (fwhm > 0)
    real &= np.isfinite(peak) & np.isfinite(centre) & np.isfinite(fwhm)
    low, high = spectra.velocity_range_kms
    plausible = (centre >= low) & (centre <= high) & (fwhm < high - low)
    plausible &= fwhm > 0.1 * spectra.step_kms.min()
    require(
        np.sum(real & plausible) >= real.sum() / 2,
        f"{components.source}: most centroids or widths do not fit the band, {low:.5g} to "
        f"{high:.5g} km/s. Check catalog.velocity_unit, and that the catalogue is of these data.",
    )
    search = recipe.search_kms or (low, high)
    counted = real & plausible & (centre >= search[0]) & (centre <= search[1])

    count = np.zeros(len(pixel_numbers))
    np.maximum.at(count, owner[real], declared[real])
    count -= np.bincount(owner[real & ~counted], minlength=len(pixel_numbers))
    listed = np.bincount(owner[counted], minlength=len(pixel_numbers))
    count = np.where(listed > 0, np.maximum(count, listed), 0)

    def strongest(values: FloatArray, among: IntArray) -> FloatArray:
        # Written in order of rising peak, so that the strongest component's value stays.
        order = among[np.lexsort((np.nan_to_num(peak[among]), counted[among], owner[among]))]
        last = order[np.diff(owner[order], append=-1) != 0]
        out = np.full(len(pixel_numbers), np.nan)
        out[owner[last]] = values[last]
        return out[spectrum]

    if "rms" in components.quantities:
        rms = strongest(_intensity(components.quantities["rms"], spectra), np.flatnonzero(in_field))
    else:
        rms = measure_rms(spectra)
        notices = [*notices, RMS_MEASURED()]
    line = (strongest(values, np.flatnonzero(counted)) for values in (peak, centre, fwhm))
    peak, centre, fwhm = line
    # A table may give a line for a spectrum that is blank or constant in these data.
    rms = np.where(_varies(spectra), rms, np.nan)
    borrows = None
    if "from_neighbours" in components.quantities:
        marks = components.quantities["from_neighbours"].values
        borrows = strongest(marks, np.flatnonzero(counted)) > 0
    counts = count[spectrum].astype(np.int64)
    return Catalog(peak, centre, fwhm, rms, counts, from_neighbours=borrows, notices=tuple(notices))


def _varies(spectra: Spectra) -> BoolArray:
    varies = np.zeros(len(spectra), dtype=bool)
    for part, block in spectra.blocks(np.arange(len(varies)), "Checking for blanks"):
        finite = np.isfinite(block)
        high = block.max(axis=1, where=finite, initial=-np.inf)
        varies[part] = high > block.min(axis=1, where=finite, initial=np.inf)
    return varies


def _lines(
    components: Components, spectra: Spectra, config: CatalogConfig
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Peak in the data's unit, and centre and FWHM in km/s."""
    quantities = components.quantities

    def in_kms(key: str) -> FloatArray:
        unit = config.velocity_unit or quantities[key].unit or "km/s"
        factor = kms_per(unit, f"{components.source}: the {key}", "catalog.velocity_unit")
        return factor * quantities[key].values

    fwhm = in_kms("fwhm") if "fwhm" in quantities else FWHM_PER_SIGMA * in_kms("sigma")
    return _intensity(quantities["peak"], spectra), in_kms("centre"), fwhm


def _intensity(quantity: Measured, spectra: Spectra) -> FloatArray:
    return quantity.values * (intensity_factor(quantity.unit, spectra.unit) or 1.0)


def read_catalog_maps(
    paths: CatalogMaps, observation: Spectra, notices: list[Notice]
) -> Components:
    """The components of a set of maps."""
    maps = {
        key: read_map(
            existing_file(path, f"catalog.maps.{key}"), observation, notices, any_grid=False
        )
        for key, path in asdict(paths).items()
        if path
    }
    n_planes = len(maps["peak"][0])
    pixel_numbers, rows = np.unique(observation.pixel_numbers, return_index=True)
    quantities = {}
    for key, (planes, given) in maps.items():
        unit = given.unit
        if key == "centre" and is_spectral_unit(unit):
            planes, unit = on_axis_of(observation, planes, given, notices), "km/s"
        require(
            len(planes) == n_planes or (len(planes) == 1 and key in ("rms", "n_components")),
            f"catalog.maps.{key} has {len(planes)} planes and catalog.maps.peak has {n_planes}.",
        )
        quantities[key] = Measured(
            np.broadcast_to(planes[:, rows], (n_planes, len(rows))).ravel(), unit
        )
    return Components("catalog.maps", np.tile(pixel_numbers, n_planes), quantities)
