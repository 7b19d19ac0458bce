"""Sparing Hydra the work that it would repeat for every run of a sweep."""

import functools
import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf

_load = OmegaConf.load
#: A composed config takes about half a megabyte.
_MOST_KEPT = 200


@contextmanager
def composing_quickly() -> Iterator[None]:
    """Inside the block, Hydra parses the text of each config once, and copies no unused schema."""
    # Hydra has no setting for either. The store already hands out a copy of each schema in use.
    OmegaConf.load = staticmethod(_load_once)  # type: ignore[method-assign]
    ConfigStore.__deepcopy__ = lambda store, _: store  # type: ignore[attr-defined]
    try:
        yield
    finally:
        OmegaConf.load = staticmethod(_load)  # type: ignore[method-assign]
        del ConfigStore.__deepcopy__  # type: ignore[attr-defined]


def keep_checked_configs() -> None:
    """Let each run of this sweep have the config that Hydra composes to check it beforehand."""
    loader = GlobalHydra.instance().config_loader()
    compose = loader.load_sweep_config
    checked: dict[tuple[str, ...], DictConfig] = {}

    def compose_once(master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        config = checked.pop(key := tuple(sweep_overrides), None)
        # If a sweep repeats a value, this may be the config that an earlier run was given.
        if config is not None and OmegaConf.is_missing(config.hydra.job, "id"):
            return config
        config = compose(master_config, sweep_overrides)
        if len(checked) < _MOST_KEPT:
            checked[key] = config
        return config

    loader.load_sweep_config = compose_once  # type: ignore[method-assign]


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
