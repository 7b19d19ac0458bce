"""Where the shipped configs are, and moving between typed configs and YAML."""

import copy
import functools
import glob
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from yplus_study.config.hydra_schema import hydra_schema, settings_of, value_of
from yplus_study.config.schema import (
    CommonConfig,
    MapConfig,
    RunConfig,
    SimulateConfig,
    SurveyConfig,
)
from yplus_study.core.errors import require
from yplus_study.core.source import PACKAGE

C = TypeVar("C", bound=CommonConfig)
_SCHEMA_NAMES: dict[type[CommonConfig], str] = {
    RunConfig: "run_schema",
    MapConfig: "map_schema",
    SurveyConfig: "survey_schema",
    SimulateConfig: "simulate_schema",
}


def config_dir() -> Path:
    """``conf``: inside the package once installed, beside it in a checkout."""
    return PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"


def register_schemas(*schemas: type[CommonConfig]) -> None:
    """Tell Hydra of some commands' schemas, or of all. It copies each for every run of a sweep."""
    for schema in dict.fromkeys(schemas or _SCHEMA_NAMES):
        for_hydra: type = hydra_schema(schema)
        node = copy.deepcopy(_defaults(for_hydra))
        for name in node:
            # Any group may be given a label. Every other unknown key is refused by `typed`.
            if not OmegaConf.is_missing(node, name) and OmegaConf.is_dict(node[name]):
                OmegaConf.set_struct(node[name], False)
        ConfigStore.instance().store(_SCHEMA_NAMES[schema], node)


def typed(config: DictConfig, schema: type[C]) -> C:
    """The config as its dataclass, with paths that mean the same from any folder."""
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    for group, settings in list(plain.items()):
        if isinstance(settings, dict) and "label" in settings:
            plain.setdefault("labels", {})[group] = str(settings.pop("label"))
    # Merging again refuses keys that were added with "+", or by a config that skips the schema.
    for_hydra: type = hydra_schema(schema)
    changes = _changes(plain, asdict(for_hydra()))
    result = OmegaConf.to_object(OmegaConf.merge(_defaults(for_hydra), literal(changes)))
    assert isinstance(result, schema)
    for declared in settings_of(schema):
        if declared.setting.is_path:
            holder = functools.reduce(getattr, declared.path[:-1], result)
            setattr(holder, declared.path[-1], _absolute(value_of(result, declared), declared.key))
    return result


@functools.cache
def _defaults(schema: type) -> Any:
    return OmegaConf.structured(schema)


def _changes(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Leave out the values that are the defaults already. OmegaConf is slow to merge each."""
    changes = {}
    for key, value in values.items():
        if isinstance(value, dict) and isinstance(defaults.get(key), dict):
            changes[key] = _changes(value, defaults[key])
        # True equals 1, and yet is no whole number to the schema.
        elif key not in defaults or repr(value) != repr(defaults[key]):
            changes[key] = value
    return changes


def to_yaml(config: CommonConfig) -> str:
    return OmegaConf.to_yaml(literal(asdict(config)))


def literal(value: Any) -> Any:
    """Escape ``${`` in resolved text, so that it is not taken as an interpolation again."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return value.replace("${", "\\${") if isinstance(value, str) else value


def names_files(text: str, folder: Path = Path()) -> bool:
    """Whether a text is a path, or a pattern that matches one, as seen from a folder."""
    try:
        path = os.path.expanduser(text)  # noqa: PTH111
        found = glob.iglob(path, root_dir=folder, recursive=True)
        return Path(folder, path).exists() or next(found, None) is not None
    except (OSError, ValueError):
        return False


def _absolute(path: Any, key: str) -> Any:
    """Make a path, or each of a list of them, mean the same from any working folder."""
    if isinstance(path, dict):
        return {name: _absolute(item, key) for name, item in path.items()}
    if isinstance(path, list):
        return [_absolute(item, key) for item in path if item]
    if path in (None, ""):
        return path
    require(isinstance(path, str | int), f"{key} is {path}; it must be a file name.")
    return str(Path(os.path.expanduser(str(path))).absolute())  # noqa: PTH111
