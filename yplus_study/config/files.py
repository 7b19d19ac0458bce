"""Where the shipped configs are, and moving between typed configs and YAML."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from yplus_study.config.schema import CommonConfig, MapConfig, RunConfig, SimulateConfig
from yplus_study.errors import require
from yplus_study.source import PACKAGE

C = TypeVar("C", bound=CommonConfig)


def config_dir() -> Path:
    """``conf``: inside the package once installed, beside it in a checkout."""
    return PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"


def register_schemas() -> None:
    ConfigStore.instance().store("run_schema", RunConfig)
    ConfigStore.instance().store("map_schema", MapConfig)
    ConfigStore.instance().store("simulate_schema", SimulateConfig)


def typed(config: DictConfig, schema: type[C]) -> C:
    """The config as its dataclass, with paths that mean the same from any folder."""
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    # Merging again refuses keys that were added with "+", or by a config that skips the schema.
    result = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(schema), _literal(plain)))
    assert isinstance(result, schema)
    if isinstance(result, RunConfig):
        _make_paths_absolute(result)
    return result


def to_yaml(config: CommonConfig) -> str:
    return OmegaConf.to_yaml(_literal(asdict(config)))


def _literal(value: Any) -> Any:
    """Escape ``${`` in resolved text, so that it is not taken as an interpolation again."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return value.replace("${", "\\${") if isinstance(value, str) else value


def _make_paths_absolute(config: RunConfig) -> None:
    def absolute(path: Any, key: str) -> Any:
        if path in (None, ""):
            return path
        require(isinstance(path, str | int), f"{key} is {path}; it must be a file name.")
        return str(Path(os.path.expanduser(str(path))).absolute())  # noqa: PTH111

    if isinstance(config, MapConfig):
        config.map.path = absolute(config.map.path, "map.path")
    paths = config.data.path
    if isinstance(paths, list):
        config.data.path = [absolute(path, "data.path") for path in paths if path]
    else:
        config.data.path = absolute(paths, "data.path")
    for group, keys in [
        (config.field, ["path", "hii_regions"]),
        (config.catalog, ["path"]),
        (config.catalog.maps, list(asdict(config.catalog.maps))),
        (config, ["cache_dir"]),
    ]:
        for key in keys:
            setattr(group, key, absolute(getattr(group, key), key))
