"""Which MLflow store to use, and keeping its credentials out of everything that we write."""

import os
import re
from pathlib import Path

from yplus_study.errors import require

DEFAULT_STORE = Path("outputs", "mlflow.db")
_SQLITE = "sqlite:///"
_CREDENTIALS = re.compile(
    r"(?<=://)[^/\s:@]*:[^\s]*(?=@)"  # user:password@
    r"|(?:(?<=http://)|(?<=https://))[^/\s@]+(?=@)"  # token@
    r"|(?<=[?&;])\w*(?:password|passwd|pwd|token|secret|key)=[^&;\s]*",
    re.IGNORECASE,
)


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


def refuse_credentials(text: str | None) -> None:
    """Refuse a URI with a secret in it, before it can be copied into a config file."""
    require(
        not _CREDENTIALS.search(text or ""),
        "tracking.uri holds credentials, which would be written into the run's files. Give the "
        "address alone, and set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or "
        "MLFLOW_TRACKING_TOKEN. A database's address can go in MLFLOW_TRACKING_URI.",
    )


def redact(text: str) -> str:
    """The text without the credentials of any URI in it."""
    return _CREDENTIALS.sub("***", text)
