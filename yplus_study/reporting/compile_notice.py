"""Tells the user why the first run is slow."""

import functools
from typing import Any

from numba.core import event

from yplus_study.reporting.terminal import warn


class _Notice(event.Listener):
    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said:
            self.said = True
            warn("Compiling the kernels takes about a minute, on the first run only.", "Note")

    def on_end(self, happening: Any) -> None:
        pass


@functools.cache
def announce_compiling() -> None:
    """Say so, once, if a kernel has to be compiled because it is not in the cache."""
    event.register("numba:compile", _Notice())
