"""Finished tiles on disk, from which a survey is merged and a stopped one resumes."""

import json
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from yplus_study.analysis.parts.shared import Evidence
from yplus_study.analysis.parts.tile import TileResult
from yplus_study.averaging.sums import AverageSums
from yplus_study.core.errors import YPlusError
from yplus_study.io.files import read_json, write_arrays, write_json
from yplus_study.measurement.kept_fit import packed, unpacked


@dataclass(frozen=True)
class TileStore:
    """The tiles in some folders. A file goes to the first folder that can be written.

    A tile's result is named after all that it depends on. Its *receipt* is a small record that
    points to the result, and is named after the size and the date of its files. So a tile that
    is finished need not be read again to know that it is.
    """

    folders: tuple[Path, ...]

    @classmethod
    def of(cls, cache_dir: "str | os.PathLike[str] | None", scratch: Path) -> "TileStore":
        """Keep tiles in the cache if there is one, and else in a run's own folder."""
        return cls((Path(cache_dir, "tiles"), scratch) if cache_dir else (scratch,))

    def has(self, key: str) -> bool:
        """Whether a result is there, and undamaged."""
        return self._result(key) is not None

    def receipt(self, stamp: str) -> dict[str, Any] | None:
        """Return the receipt of that name, if it and its result are there."""
        for folder in self.folders:
            with suppress(OSError, YPlusError, KeyError):
                receipt = read_json(folder / f"{stamp}.json")
                if self.has(receipt["key"]):
                    return receipt
        return None

    def is_signed(self, stamp: str) -> bool:
        """Test quickly whether there is a receipt of that name."""
        return any((folder / f"{stamp}.json").exists() for folder in self.folders)

    def sign(self, stamp: str, receipt: dict[str, Any]) -> None:
        """Write a receipt."""
        self._write(f"{stamp}.json", lambda path: write_json(path, receipt))

    def save(self, key: str, tile: TileResult, remarks: dict[str, Any]) -> None:
        """Write a result, with anything else that JSON can hold."""
        groups = {"sightlines": tile.sightlines, "components": tile.components}
        groups |= {
            "spaxels": tile.spaxels,
            "evidence": vars(tile.evidence),
            "fits": packed(tile.fits),
        }
        groups |= {f"sums.{name}": sums.as_arrays() for name, sums in tile.sums.items()}
        arrays = {
            f"{group}/{name}": x for group, members in groups.items() for name, x in members.items()
        }
        arrays |= {"n_spectra": tile.n_spectra, "pairs": tile.pairs, "remarks": json.dumps(remarks)}
        self._write(f"{key}.npz", lambda path: write_arrays(path, arrays))

    def load(self, key: str) -> TileResult:
        groups: dict[str, dict[str, Any]] = {}
        with np.load(self._existing(key)) as stored:
            for name in stored:
                group, _, column = name.rpartition("/")
                groups.setdefault(group, {})[column] = stored[name]
        sums = {
            group.removeprefix("sums."): AverageSums.from_arrays(arrays)
            for group, arrays in groups.items()
            if group.startswith("sums.")
        }
        tables = groups["sightlines"], groups["components"], groups[""]["pairs"], groups["spaxels"]
        evidence = Evidence(**groups["evidence"])
        return TileResult(
            int(groups[""]["n_spectra"]), sums, *tables, unpacked(groups["fits"]), evidence
        )

    def remarks(self, key: str) -> dict[str, Any]:
        """Return what was saved beside a result."""
        with np.load(self._existing(key)) as stored:
            return dict(json.loads(str(stored["remarks"])))

    def _existing(self, key: str) -> Path:
        if (path := self._result(key)) is None:
            raise YPlusError("A finished tile has gone from the cache. Run the command again.")
        return path

    def _result(self, key: str) -> Path | None:
        for path in (folder / f"{key}.npz" for folder in self.folders):
            with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
                if archive.testzip() is None:
                    return path
        return None

    def _write(self, name: str, write: Callable[[Path], None]) -> None:
        for folder in self.folders:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                write(folder / name)
            except OSError:
                if folder == self.folders[-1]:
                    raise
            else:
                return
