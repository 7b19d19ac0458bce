"""Which MLflow store to use."""

import os
from pathlib import Path

DEFAULT_STORE = Path("outputs", "mlflow.db")
_SQLITE = "sqlite:///"


def store_uri(configured: str | None) -> str:
    """``tracking.uri``, else ``MLFLOW_TRACKING_URI``, else SQLite under ``outputs``."""
    uri = configured or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{DEFAULT_STORE}"
    path = sqlite_path(uri)
    return f"{_SQLITE}{path}" if path else uri


def sqlite_path(uri: str) -> Path | None:
    """The absolute path of a SQLite store. None for any other kind."""
    return (
        Path(uri.removeprefix(_SQLITE)).expanduser().absolute() if uri.startswith(_SQLITE) else None
    )
