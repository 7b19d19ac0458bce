"""What a result depends on: its input files, its settings and the software, in one `fingerprint`.

That decides what is taken from a cache, which runs of a sweep are kept, and what is refused.
"""

import functools
import hashlib
import os
import platform
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self

from yplus_study.core.errors import require
from yplus_study.core.source import PACKAGE, source_digest
from yplus_study.io.files import existing_file, input_files
from yplus_study.measurement import revisions
from yplus_study.settings.declaring import InMemory
from yplus_study.settings.model import INCIDENTAL, PATH_KEYS, Settings
from yplus_study.store.cache import cached

#: The versions of the first can change a number. Those of the second are only recorded.
_NUMERICAL = "yplus-study", "numpy", "scipy", "astropy", "numba", "lmfit", "regions"
_OTHERS = "pandas", "matplotlib", "hydra-core", "omegaconf", "mlflow"
#: The checksum of a larger file is kept in the cache, until the file is written to.
_LARGE_BYTES = 2**26
#: A moved file is sought this many folders deep, and among no more than this many in each place.
_DEPTH, _MOST_FILES = 4, 200_000


class InputFile(NamedTuple):
    """A file as it was at one moment, and the setting that names it."""

    setting: str
    path: Path
    size: int
    written_ns: tuple[int, ...]

    @classmethod
    def of(cls, setting: str, path: Path) -> Self:
        state = path.stat()
        return cls(setting, path, state.st_size, (state.st_mtime_ns, state.st_ctime_ns))

    @property
    def is_unchanged(self) -> bool:
        return self.path.exists() and self.of(self.setting, self.path) == self

    def checksum(self, cache_dir: str | None = None) -> str | None:
        """Return the SHA-256 of its content, or None if it has been written to since."""
        return _checksum(self._replace(setting=""), cache_dir) if self.is_unchanged else None

    def record(self, cache_dir: str | None) -> dict[str, Any]:
        """Return its entry in ``provenance.json``."""
        entry = {"setting": self.setting, "path": str(self.path), "bytes": self.size}
        return entry | {"sha256": self.checksum(cache_dir), "scope": "file"}


@functools.cache
def _checksum(file: InputFile, cache_dir: str | None) -> str:
    def read() -> dict[str, str]:
        with file.path.open("rb") as content:
            return {"sha256": hashlib.file_digest(content, "sha256").hexdigest()}

    folder = Path(cache_dir, "checksums") if cache_dir and file.size > _LARGE_BYTES else None
    return str(cached(folder, digest_of(file), read)["sha256"])


def inputs_of(settings: Settings, *, data: bool = True) -> list[InputFile]:
    """Return every file that some settings name, with or without the ``data`` themselves."""
    named = [(key, existing_file(path, key)) for key, path in settings.named_files()]
    if data and settings.values.get("data.path") and not isinstance(settings.data.path, InMemory):
        named = [*(("data.path", path) for path in input_files(settings.data.path)), *named]
    return [InputFile.of(key, path) for key, path in named]


def require_unchanged(files: Sequence[InputFile]) -> None:
    """Stop if a file has been written to, for the result might then mix two versions of it."""
    for file in files:
        require(
            file.is_unchanged,
            f"{file.path} changed while it was being measured. Nothing that came from the new "
            "version has been kept. Give the same command again.",
        )


def fingerprint(
    settings: Settings, files: Sequence[InputFile], *more: Any, but: tuple[str, ...] = ()
) -> str:
    """Return a checksum of the software, the content of some files, the settings and any ``more``.

    It leaves out where the files lie, the settings that change no number, and those whose keys
    begin with one of ``but``.
    """
    ignored = INCIDENTAL + PATH_KEYS + but
    values = [item for item in settings.values.items() if not item[0].startswith(ignored)]
    contents = [(file.setting, file.checksum(settings.cache_dir)) for file in files]
    code = source_digest(), [software()["packages"][name] for name in _NUMERICAL]
    return digest_of(code, values, contents, more)


def digest_of(*parts: Any) -> str:
    """Return a checksum of some plain values."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


@functools.cache
def software() -> dict[str, Any]:
    """Return the versions, and any git commits of the package and of the working folder."""
    in_checkout = (PACKAGE.parent / ".git").exists()
    return {
        "packages": {"python": platform.python_version()}
        | {x: version(x) for x in _NUMERICAL + _OTHERS},
        "platform": f"{platform.system()} {platform.machine()}",
        "method_revision": len(revisions.REVISIONS),
        "source_sha256": source_digest(),
        "git": _git(PACKAGE.parent) if in_checkout else None,
        "working_folder_git": _git(Path.cwd()),
    }


def _git(folder: Path) -> dict[str, Any] | None:
    def ask(*question: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(folder), *question]
        return subprocess.run(command, capture_output=True, timeout=10, check=True).stdout.decode()

    try:
        changes = ask("status", "--porcelain", "--untracked-files=no")
        return {"commit": ask("rev-parse", "HEAD").strip(), "dirty": bool(changes)}
    except (OSError, subprocess.SubprocessError):
        return None


def find_file(entry: Mapping[str, Any], places: Sequence[Path]) -> Path | None:
    """Return the file of an entry of ``provenance.json``, where it was or else under some places.

    An entry without a checksum of the file is matched by its name and its size.
    """
    # The path may be from another system, with the other kind of slash.
    name = entry["path"].replace("\\", "/").rpartition("/")[2]

    def candidates() -> Iterator[Path]:
        yield Path(entry["path"])
        for place in places:
            found = islice(_files_under(place, _DEPTH), _MOST_FILES)
            alike = (path for size, path in found if size == entry["bytes"])
            yield from sorted(alike, key=lambda path: path.name != name)

    for file in (InputFile.of("", path) for path in candidates() if os.access(path, os.R_OK)):
        if entry["scope"] == "file" and entry["sha256"]:
            if file.size == entry["bytes"] and file.checksum() == entry["sha256"]:
                return file.path
        elif (file.path.name, file.size) == (name, entry["bytes"]):
            return file.path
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
