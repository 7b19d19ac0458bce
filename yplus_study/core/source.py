"""Where the package's source is, and what it is."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


@functools.cache
def source_files() -> dict[Path, bytes]:
    """The content of every Python file of the package, in a fixed order."""
    return {path: path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))}


def source_digest(paths: Iterable[Path] | None = None) -> str:
    """SHA-256 of some source files, or of all. Unlike a version, it changes with every edit."""
    content = source_files()
    return hashlib.sha256(b"".join(content[path] for path in paths or content)).hexdigest()
