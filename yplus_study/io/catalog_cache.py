"""A cache of decompositions, keyed by everything that the decomposition depends on."""

import hashlib
import zipfile
from contextlib import ExitStack, suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
from filelock import FileLock

from yplus_study.averaging.decomposition import decompose, decomposition_settings
from yplus_study.catalog import Catalog
from yplus_study.io.files import replacing
from yplus_study.recipe import Recipe
from yplus_study.spectra import Spectra
from yplus_study.tracking.provenance import source_digest


def cached_decomposition(spectra: Spectra, recipe: Recipe, folder: Path) -> Catalog:
    """`decompose`, done once for all the runs that need it. A cache that fails is passed over."""
    path = folder / f"{_key(spectra, recipe)}.npz"
    with ExitStack() as stack:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Parallel runs wait here for the first. A killed one's lock is freed by the system.
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        damage = OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile
        with suppress(*damage), path.open("rb") as file, np.load(file) as stored:
            return Catalog(**stored)
        catalog = decompose(spectra, recipe)
        with suppress(OSError), replacing(path) as scratch:
            np.savez(scratch, **asdict(catalog))
        return catalog


def _key(spectra: Spectra, recipe: Recipe) -> str:
    """The values themselves are hashed, so no change to a file, field or reader can be missed."""
    code = source_digest(), version("numba"), version("numpy")
    digest = hashlib.sha256(
        repr((code, decomposition_settings(recipe), spectra.data.shape)).encode()
    )
    digest.update(np.concatenate([spectra.start_kms, spectra.step_kms]).data)
    for _, block in spectra.blocks(np.arange(len(spectra)), "Checking the cache"):
        digest.update(block.data)
    return digest.hexdigest()[:32]
