"""Where compiled kernels are kept between runs."""

import functools
import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime.nrt import rtsys
from platformdirs import user_cache_dir

from yplus_study.core.source import PACKAGE, source_digest, source_files

_caching: Any = caching


def kernel_sources() -> list[Path]:
    """The files that compiled code is made from: those with kernels, and their shared constants."""
    shared = [
        PACKAGE / "core" / name for name in ("arrays.py", "kernels.py", "linking.py", "vectors.py")
    ]
    marks = re.compile(rb"\n@(kernel|inner|allocating)\s")
    return shared + [path for path, text in source_files().items() if marks.search(text)]


@functools.cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept: never in the installation. None if it cannot be written.

    numba sees a change to a kernel's own file, but not to those that it calls. So the folder is
    named after the source of them all.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("yplus-study", appauthor=False)
    name = f"kernels-{source_digest(kernel_sources())[:16]}-numba{numba.__version__}"
    folder = Path(root, name).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _SharedLocator(_caching._CacheLocator):  # type: ignore[misc]
    """Keeps kernels in `cache_folder`, which serves every installation of the same source."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._line = file, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_SharedLocator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return str(self._line)


class _SharedFiles(_caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_SharedLocator,)


class ForgivingCache(_caching.FunctionCache):  # type: ignore[misc]
    """numba's cache, except that a damaged file or a full disk only costs a compilation."""

    _impl_class = _SharedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first import all that it needs to compile, which is slow.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
