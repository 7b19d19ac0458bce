"""Sparing Hydra the work that it would repeat for every run of a sweep."""

import functools
import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

_load = OmegaConf.load


@contextmanager
def composing_quickly() -> Iterator[None]:
    """Inside the block, Hydra parses the text of each config once, and copies no unused schema.

    It still reads every file for every run, so a config that is edited takes effect as before.
    """
    # Hydra has no setting for either. The store already hands out a copy of each schema in use.
    OmegaConf.load = staticmethod(_load_once)  # type: ignore[method-assign]
    ConfigStore.__deepcopy__ = lambda store, _: store  # type: ignore[attr-defined]
    try:
        yield
    finally:
        OmegaConf.load = staticmethod(_load)  # type: ignore[method-assign]
        del ConfigStore.__deepcopy__  # type: ignore[attr-defined]


def _load_once(file_: Any) -> Any:
    if not hasattr(file_, "read"):
        return _load(file_)
    return pickle.loads(_parsed(file_.read(), str(getattr(file_, "name", "<file>"))))


@functools.lru_cache(256)
def _parsed(text: str, name: str) -> bytes:
    """The config, pickled: that is the quickest way to a copy, which Hydra is free to change."""
    file = io.StringIO(text)
    # YAML's messages name the file.
    file.name = name
    return pickle.dumps(_load(file))
