"""A cache of decompositions, keyed by everything that the decomposition depends on."""

import hashlib
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
from filelock import FileLock

from yplus_study.cleaning.clean import clean, cleaning_settings
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.core.source import source_digest
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.decompose import companion_lines, decompose, decomposition_settings
from yplus_study.decomposition.one_pass import clean_and_decompose
from yplus_study.io.files import write_arrays

_COLUMNS = ("peak", "centre_kms", "fwhm_kms", "rms", "n_components")


def cached_decomposition(spectra: Spectra, recipe: Recipe, folder: Path) -> Catalog:
    """`decompose`, done once for all the runs that need it. A cache that fails is passed over."""
    # The values themselves are hashed, so no change to a file, field or reader can be missed.
    path = folder / f"{_key(spectra, recipe, spectra.digest())}.npz"
    return _cached(path, lambda: decompose(spectra, recipe))


def cleaned_with_catalog(
    spectra: Spectra, recipe: Recipe, folder: Path | None, origin: str
) -> tuple[Spectra, Catalog]:
    """`clean_and_decompose`, with the cache, for spectra that would take a pass to hash.

    ``origin`` stands for their values. It holds the checksums of their files, and every setting
    with which those were read.
    """
    if folder is None:
        return clean_and_decompose(spectra, recipe)

    def make() -> Catalog:
        nonlocal spectra
        spectra, catalog = clean_and_decompose(spectra, recipe)
        return catalog

    content = repr((origin, cleaning_settings(recipe), version("astropy")))
    catalog = _cached(folder / f"{_key(spectra, recipe, content)}.npz", make)
    return clean(spectra, recipe), catalog


def _cached(path: Path, make: Callable[[], Catalog]) -> Catalog:
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            # Parallel runs wait here for the first. A killed one's lock is freed by the system.
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        damage = OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile
        with suppress(*damage), path.open("rb") as file, np.load(file) as stored:
            return Catalog(**stored)
        catalog = make()
        with suppress(OSError):
            write_arrays(path, {name: getattr(catalog, name) for name in _COLUMNS})
        return catalog


def _key(spectra: Spectra, recipe: Recipe, content: str) -> str:
    code = source_digest(), version("numba"), version("numpy")
    settings = decomposition_settings(recipe), companion_lines(spectra, recipe).tolist()
    key = repr((code, settings, content))
    return hashlib.sha256(key.encode()).hexdigest()[:32]
