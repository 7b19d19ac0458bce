"""Where the package's source is, and what it is."""

import functools
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


@functools.cache
def source_digest(patterns: tuple[str, ...] = ("**/*.py",)) -> str:
    """SHA-256 of source files. Unlike a version, this changes with every edit."""
    paths = sorted(path for pattern in patterns for path in PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
