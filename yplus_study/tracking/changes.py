"""Whether the files that a run read are still the same, and where they are if they have moved."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from yplus_study.io.files import sha256_of

#: A moved file is sought this many folders deep, and among no more than this many in each place.
_DEPTH, _MOST_FILES = 4, 200_000


@dataclass
class InputFiles:
    """The files that runs have recorded. Each is checksummed once, however many runs name it."""

    #: The checksums of fields of large files that have been found unchanged, with those files.
    fields: set[tuple[str, ...]] = field(default_factory=set)
    _checksums: dict[Path, str] = field(default_factory=dict)
    _by_size: dict[Path, dict[int, list[Path]]] = field(default_factory=dict)

    def matches(self, path: Path, entry: dict[str, Any]) -> bool:
        """Whether a file is the one of an entry of ``provenance.json``.

        Where only a field of a large file was checksummed, its size must do.
        """
        try:
            if path.stat().st_size != entry["bytes"] or entry["scope"] != "file":
                return bool(path.stat().st_size == entry["bytes"])
            if path not in self._checksums:
                self._checksums[path] = sha256_of(path)
        except OSError:
            return False
        return bool(self._checksums[path] == entry["sha256"])

    def find(self, entry: dict[str, Any], places: Sequence[Path]) -> Path | None:
        """Return the file of an entry where it was, or else under the first place that has it."""
        if self.matches(recorded := Path(entry["path"]), entry):
            return recorded
        # The path may be from another system, with the other kind of slash.
        name = entry["path"].replace("\\", "/").rpartition("/")[2]
        for place in places:
            if place not in self._by_size:
                self._by_size[place] = {}
                for size, path in islice(_files_under(place, _DEPTH), _MOST_FILES):
                    self._by_size[place].setdefault(size, []).append(path)
            alike = sorted(
                self._by_size[place].get(entry["bytes"], ()), key=lambda x: x.name != name
            )
            for path in alike:
                if (entry["scope"] == "file" or path.name == name) and self.matches(path, entry):
                    return path
        return None


def _files_under(folder: Path, depth: int) -> Iterator[tuple[int, Path]]:
    """Yield the size and the path of each file, the nearest first. Hidden folders are left out."""
    level = [folder]
    for _ in range(depth):
        folders, level = level, []
        for one in folders:
            try:
                for entry in sorted(os.scandir(one), key=lambda entry: entry.name):
                    if entry.is_file():
                        yield entry.stat().st_size, Path(entry.path)
                    elif entry.is_dir() and not entry.name.startswith((".", "mlartifacts")):
                        level.append(Path(entry.path))
            except OSError:
                continue
