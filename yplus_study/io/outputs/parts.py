"""The fit and the spaxels of every bin or sightline, as ``fits.npz`` holds them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.io.files import write_arrays
from yplus_study.measurement.kept_fit import KeptFit, packed, unpacked

PARTS = "fits.npz"


class Parts(NamedTuple):
    """A fit for each row of a table, and columns for the spaxels, whose ``part`` is that row.

    The spaxels have ``x`` and ``y`` in a map, and ``lon`` and ``lat`` in a survey. ``used`` marks
    those that were averaged, and ``on_cloud`` those that were left out for a cloud on helium.
    """

    fits: Sequence[KeptFit]
    spaxels: dict[str, Any]

    def write(self, folder: Path) -> None:
        spaxels = {f"spaxel_{key}": values for key, values in self.spaxels.items()}
        write_arrays(folder / PARTS, packed(self.fits) | spaxels)

    @classmethod
    def read(cls, folder: Path) -> Self:
        with np.load(folder / PARTS) as stored:
            keys = (key for key in stored if key.startswith("spaxel_"))
            return cls(unpacked(stored), {key.removeprefix("spaxel_"): stored[key] for key in keys})
