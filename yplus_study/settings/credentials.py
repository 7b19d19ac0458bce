"""Keeps the credentials of a URI out of everything that we write."""

import re

from yplus_study.core.errors import require

_CREDENTIALS = re.compile(
    r"(?<=://)[^/\s:@]*:[^\s]*(?=@)"  # user:password@
    r"|(?:(?<=http://)|(?<=https://))[^/\s@]+(?=@)"  # token@
    r"|(?<=[?&;])(?!viewStateShareKey=)\w*(?:password|passwd|pwd|token|secret|key)=[^&;\s]*",
    re.IGNORECASE,
)


def refuse_credentials(text: str | None) -> str | None:
    """Refuse a URI with a secret in it, before it can be copied into a file. Return any other."""
    require(
        not _CREDENTIALS.search(text or ""),
        "tracking.uri holds credentials, which would be written into the run's files. Give the "
        "address alone, and set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or "
        "MLFLOW_TRACKING_TOKEN. A database's address can go in MLFLOW_TRACKING_URI.",
    )
    return text


def redact(text: str) -> str:
    """The text without the credentials of any URI in it."""
    return _CREDENTIALS.sub("***", text)
