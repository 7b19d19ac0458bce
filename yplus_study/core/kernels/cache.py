"""Where compiled kernels are kept between runs."""

import functools
import glob
import os
import re
import tempfile
from pathlib import Path

import numba
from platformdirs import user_cache_dir

from yplus_study.core.source import PACKAGE, source_digest, source_files


def kernel_sources() -> list[Path]:
    """Return the files that compiled code is made from: the kernels, and what they all share."""
    shared = ["core/arrays.py", "core/kernels/decorators.py", "core/kernels/numba_internals.py"]
    marks = re.compile(rb"\n@(kernel|inner|allocating)\s")
    with_kernels = [path for path, text in source_files().items() if marks.search(text)]
    return [PACKAGE / name for name in shared] + with_kernels


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept: never in the installation. None if there is no such place.

    numba sees a change to a kernel's own file, but not to those that it calls. So the folder is
    named after the source of them all. One that cannot be written serves if it holds kernels.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("yplus-study", appauthor=False)
    name = f"kernels-{source_digest(kernel_sources())[:16]}-numba{numba.__version__}"
    folder = Path(root, name).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return folder if glob.glob("*.nbi", root_dir=folder) else None
    return folder
