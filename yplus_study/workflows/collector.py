"""Keeping Python's collector of reference cycles from slowing a process that runs our jobs."""

import atexit
import functools
import gc


@functools.cache
def collect_seldom() -> None:
    """Look for cycles seldom, and not at all on the way out.

    Most objects come from imports and stay, and looking through them takes seconds.
    """
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
