"""Work that is done once, and kept in memory for a sweep or on disk for later commands."""

import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from yplus_study.io.files import holding, write_arrays

T = TypeVar("T")
Arrays = Mapping[str, Any]


@dataclass
class Memory:
    """The latest results of each stage of the work, under the keys of what they were made from."""

    stages: dict[str, dict[Any, Any]] = field(default_factory=dict)

    def held(self, stage: str, key: Any, make: Callable[[], T], most: int = 1) -> T:
        """Return the result that is held under a key, or else make it. A stage holds ``most``."""
        results: dict[Any, T] = self.stages.setdefault(stage, {})
        if key not in results:
            # The oldest goes first, so that two large fields are never in memory at once.
            if len(results) == most:
                del results[next(iter(results))]
            results[key] = make()
        return results[key]


def cached(folder: Path | None, key: str, make: Callable[[], Arrays]) -> Arrays:
    """Return the arrays that a folder has under a fingerprint, or else make and keep them.

    A cache that is damaged, full or cannot be written is passed over.
    """
    if folder is None:
        return make()
    with ExitStack() as stack:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Parallel runs wait here for the first.
            stack.enter_context(holding(folder / f"{key}.lock"))
        if (arrays := stored(folder, key)) is None:
            arrays = make()
            with suppress(OSError):
                write_arrays(folder / f"{key}.npz", dict(arrays))
        return arrays


def stored(folder: Path, key: str) -> Arrays | None:
    """Return the arrays that a folder has under a fingerprint, if they are whole."""
    import numpy as np  # A mistake in a config is refused without it.

    damage = OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile
    with suppress(*damage), (folder / f"{key}.npz").open("rb") as file, np.load(file) as arrays:
        return dict(arrays)
    return None
