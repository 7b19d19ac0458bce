"""A cache of decompositions, keyed by everything that the decomposition depends on."""

import hashlib
import zipfile
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
from filelock import FileLock

from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.core.source import source_digest
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.decompose import companion_lines, decompose, decomposition_settings
from yplus_study.io.files import write_arrays

_COLUMNS = ("peak", "centre_kms", "fwhm_kms", "rms", "n_components")


def cached_decomposition(spectra: Spectra, recipe: Recipe, folder: Path) -> Catalog:
    """`decompose`, done once for all the runs that need it. A cache that fails is passed over."""
    path = folder / f"{_key(spectra, recipe)}.npz"
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            folder.mkdir(parents=True, exist_ok=True)
            # Parallel runs wait here for the first. A killed one's lock is freed by the system.
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        damage = OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile
        with suppress(*damage), path.open("rb") as file, np.load(file) as stored:
            return Catalog(**stored)
        catalog = decompose(spectra, recipe)
        with suppress(OSError):
            write_arrays(path, {name: getattr(catalog, name) for name in _COLUMNS})
        return catalog


def _key(spectra: Spectra, recipe: Recipe) -> str:
    """The values themselves are hashed, so no change to a file, field or reader can be missed."""
    code = source_digest(), version("numba"), version("numpy")
    settings = decomposition_settings(recipe), companion_lines(spectra, recipe).tolist()
    key = repr((code, settings, spectra.digest()))
    return hashlib.sha256(key.encode()).hexdigest()[:32]
