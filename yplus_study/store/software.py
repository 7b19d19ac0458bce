"""What a run depended on: the software and the code."""

import functools
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

from yplus_study.core.source import PACKAGE, source_digest
from yplus_study.measurement import revisions

_DISTRIBUTIONS = (
    *("yplus-study", "numpy", "scipy", "astropy", "numba", "lmfit", "regions"),
    *("pandas", "matplotlib", "hydra-core", "omegaconf", "mlflow"),
)


@functools.cache
def software() -> dict[str, Any]:
    """Versions, and the git commits of the package and of the working folder, if they have any."""
    in_checkout = (PACKAGE.parent / ".git").exists()
    return {
        "packages": {"python": platform.python_version()} | {n: version(n) for n in _DISTRIBUTIONS},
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
