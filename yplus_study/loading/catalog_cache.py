"""A cache of decompositions on disk, keyed by everything that they depend on."""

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
from yplus_study.io.files import write_arrays
from yplus_study.pipeline import Prepared, prepare, preparing_settings

_DAMAGE = OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile


def prepare_with_cache(spectra: Spectra, recipe: Recipe, folder: Path, origin: object) -> Prepared:
    """`prepare` spectra, and decompose them only if no run has. A cache that fails is passed over.

    ``origin`` stands for their values. It holds the checksums of their files, and every setting
    with which those were read.
    """
    code = source_digest(), *map(version, ("numba", "numpy", "astropy"))
    key = repr((code, origin, preparing_settings(spectra, recipe)))
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            folder.mkdir(parents=True, exist_ok=True)
            # Parallel runs wait here for the first. A killed one's lock is freed by the system.
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if (stored := _read(path)) is None:
            prepared = prepare(spectra, recipe)
            with suppress(OSError):
                write_arrays(path, prepared.catalog.columns())
            return prepared
    return prepare(spectra, recipe, lambda _: stored)


def _read(path: Path) -> Catalog | None:
    with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as stored:
        return Catalog(**stored)
    return None
