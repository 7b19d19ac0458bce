"""Tells the user why the first run is slow."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from yplus_study.compute.kernel_cache import cache_folder
from yplus_study.reporting.terminal import warn


@functools.cache
def _announce() -> None:
    """Say that the kernels are being compiled, unless that has been said."""
    when = "on the first run only"
    if cache_folder() is None:
        when = "on every run, until NUMBA_CACHE_DIR names a folder that can be written"
    warn(f"Compiling the kernels takes about a minute, {when}.", "Note")


class _Notice(event.Listener):
    def on_start(self, happening: Any) -> None:
        _announce()

    def on_end(self, happening: Any) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if a kernel has to be compiled inside the block."""
    with event.install_listener("numba:compile", _Notice()):
        yield
