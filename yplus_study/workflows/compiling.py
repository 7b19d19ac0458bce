"""Compiling the kernels on two cores, the first time that a command needs them."""

from importlib import import_module

import numpy as np

from yplus_study.cleaning.bandpass import blank_rolloff
from yplus_study.core.catalog import Catalog
from yplus_study.core.kernel_cache import cache_folder
from yplus_study.core.kernels import HANDFUL_VALUES, Kernel, is_cache_filled
from yplus_study.core.progress import watched_by
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.components import MAX_GAUSSIANS, Search, find_components
from yplus_study.decomposition.decompose import decompose
from yplus_study.reporting.compile_notice import announce_compilation
from yplus_study.workflows.second_core import can_fork, forked


def compile_for(spectra: Spectra, threads: int | None) -> None:
    """Do `compile_on_two_cores`, if the spectra are more than a handful and the user allows it."""
    if threads != 1 and len(spectra) * spectra.n_channels > HANDFUL_VALUES:
        compile_on_two_cores()


def compile_on_two_cores() -> None:
    """Fill an empty cache of kernels by using them on a small field, if there is a second core.

    The kernels that fit Gaussians take as long to compile as the rest, and go to another process.
    """
    if cache_folder() is None or is_cache_filled() or not can_fork():
        return
    # Only now, since inspecting a file should not wait for them.
    from yplus_study.pipeline import measure
    from yplus_study.simulation.field import synthetic_field

    announce_compilation()
    field = synthetic_field(shape=(8, 8))
    lines = (x.ravel() for x in (field.sky.peak, field.sky.centre_kms, field.sky.fwhm_kms))
    peak, centre_kms, fwhm_kms = lines
    catalog = Catalog(
        peak, centre_kms, fwhm_kms, np.full(len(peak), 0.01), np.ones(len(peak), dtype=np.int64)
    )
    Kernel.plain_seconds = 0.0
    with watched_by(None), forked(lambda _: _use_the_fits(field.spectra), expendable=True):
        # The other process will look for this one in the cache.
        blank_rolloff(field.cube[0, 0].copy())
        measure(field.spectra, Recipe(method="average_only"), catalog)
        # This half ends first, and a run will soon want lmfit.
        import_module("lmfit")


def _use_the_fits(spectra: Spectra) -> None:
    """Use each kernel that fits Gaussians, so that their common code is translated only once."""
    from yplus_study.averaging.measured_snr import measured_snr

    rows = np.arange(1)
    velocity_kms, values = spectra.velocities_kms(rows)[0], spectra.read(rows).astype(float)
    search, table = Search(0.0, 1.0, 1.0, 1.0), np.empty((MAX_GAUSSIANS, 3))
    find_components(values[0], 1.0, search, table, np.empty(spectra.n_channels))
    measured_snr(velocity_kms, values, Recipe())
    decompose(spectra, Recipe())
