"""Checksums of all that a run read, and finding those files again."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from yplus_study.io.files import existing_file, sha256_of
from yplus_study.settings.declaring import InMemory
from yplus_study.settings.model import Settings

if TYPE_CHECKING:
    from yplus_study.io.sky.field import Field

#: Reading more than this just for a checksum would outweigh the work on a small field.
_LARGE_BYTES = 2**28
#: A moved file is sought this many folders deep, and among no more than this many in each place.
_DEPTH, _MOST_FILES = 4, 200_000


def named_inputs(settings: Settings) -> list[dict[str, Any]]:
    """Return an entry for every file but the data that the settings name, with no checksum yet."""
    return [_entry(existing_file(path, key), key) for key, path in settings.named_files()]


def data_inputs(settings: Settings, field: "Field") -> list[dict[str, Any]]:
    """Return the same for the files of a field's data."""
    files = () if isinstance(settings.data.path, InMemory) else field.observation.header.files
    return [_entry(path, "data.path") for path in files]


def with_checksums(
    entries: Sequence[Mapping[str, Any]], label: str | None, field: "Field | None" = None
) -> dict[str, Any]:
    """Return what ``provenance.json`` says of a run's inputs.

    A file that has been written to since its entry was made has no checksum. If the ``field`` is
    synthetic, or is a small part of a large input, the checksum of the data is that of its spectra
    and not of a file. ``scope`` says which.
    """
    files = [dict(entry) for entry in entries]
    data, digest = [entry for entry in files if entry["setting"] == "data.path"], None
    is_large = sum(entry["bytes"] for entry in data) > _LARGE_BYTES
    if field and (not data or (is_large and len(field.rows) < len(field.observation) / 4)):
        digest = field.spectra.digest()
        for entry in data:
            entry.update(sha256=digest, scope="field")
    for entry in files:
        path, written_ns = Path(entry["path"]), entry.pop("written_ns", None)
        if "sha256" not in entry:
            is_unchanged = path.exists() and path.stat().st_ctime_ns == written_ns
            entry.update(sha256=sha256_of(path) if is_unchanged else None, scope="file")
    checksums = "".join(entry["sha256"] or "" for entry in data)
    if digest is None and checksums:
        digest = checksums if len(data) == 1 else hashlib.sha256(checksums.encode()).hexdigest()
    return {"input_label": label, "input_sha256": digest, "files": files}


def _entry(path: Path, setting: str) -> dict[str, Any]:
    state = path.stat()
    entry = {"setting": setting, "path": str(path), "bytes": state.st_size}
    return entry | {"written_ns": state.st_ctime_ns}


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
