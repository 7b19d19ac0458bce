"""Tells the user why the first run is slow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from yplus_study.core.kernels import cache_folder
from yplus_study.reporting.terminal import warn


class _Notice(event.Listener):
    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said:
            self.said = True
            when = "on the first run only"
            if cache_folder() is None:
                when = "on every run, until NUMBA_CACHE_DIR names a folder that can be written"
            warn(f"Compiling the kernels takes up to a minute, {when}.", "Note")

    def on_end(self, happening: Any) -> None:
        pass


_NOTICE = _Notice()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if a kernel has to be compiled inside the block."""
    with event.install_listener("numba:compile", _NOTICE):
        yield
