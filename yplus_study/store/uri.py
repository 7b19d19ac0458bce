"""Which MLflow store to use, and how to address it."""

import os
import re
from collections.abc import Callable
from pathlib import Path

DEFAULT_STORE = Path("outputs", "mlflow.db")
_SQLITE = "sqlite:///"
#: SQLAlchemy's options at the end of an address, such as ``?timeout=30``.
_OPTIONS = re.compile(r"\?\w+=[^/?]*$")


def store_uri(configured: str | None) -> str:
    """Return ``tracking.uri``, else ``MLFLOW_TRACKING_URI``, else SQLite under ``outputs``."""
    uri = configured or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{DEFAULT_STORE}"
    return str(with_path(uri, lambda _: str(sqlite_path(uri))))


def is_server(uri: str) -> bool:
    """Whether a store is a tracking server, and not a database."""
    return uri.startswith(("http://", "https://"))


def sqlite_path(uri: str) -> Path | None:
    """Return the absolute path of a SQLite store, and None for any other kind.

    The path is taken as it is written, so ``%20`` and ``?`` are parts of a name.
    """
    if not uri.startswith(_SQLITE):
        return None
    return Path(_OPTIONS.sub("", uri).removeprefix(_SQLITE)).expanduser().absolute()


def with_path(uri: str | None, convert: Callable[[str], str]) -> str | None:
    """Return the address of a SQLite store with its path converted, and any other as it is."""
    if not (uri and uri.startswith(_SQLITE)):
        return uri
    return _SQLITE + convert(_OPTIONS.sub("", uri).removeprefix(_SQLITE)) + _options(uri)


def mlflow_uri(uri: str) -> str:
    """Return the address of a store as MLflow must be given it.

    SQLAlchemy decodes ``%20`` in a path, and ends the path at ``?``, so both are escaped.
    """
    if (path := sqlite_path(uri)) is None:
        return uri
    return _SQLITE + str(path).replace("%", "%25").replace("?", "%3F") + _options(uri)


def _options(uri: str) -> str:
    return "".join(_OPTIONS.findall(uri))
