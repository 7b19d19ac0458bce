"""The dataclasses that Hydra checks a config against, built from the declared settings."""

import copy
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from yplus_study.config.schema import (
    CommonConfig,
    MapConfig,
    RunConfig,
    SimulateConfig,
    SurveyConfig,
)
from yplus_study.core.recipe import Recipe, Weighting
from yplus_study.core.settings import Declared, UsualCount, Window, as_lists, declared_in

C = TypeVar("C", bound=CommonConfig)

#: OmegaConf knows lists and names, and not the sequences and functions that a `Recipe` accepts.
_CONFIG_TYPES: dict[Any, Any] = {
    Weighting: str,
    Window: list[float],
    Window | None: list[float] | None,
    Sequence[Window]: list[Any],
    Sequence[Window] | None: list[Any] | None,
    Sequence[str | int] | None: Any,
    Mapping[str, Sequence[float]]: dict[str, Any],
}
#: Each schema is built once, because OmegaConf merges only configs of the same class.
_SCHEMAS: dict[type, Any] = {}


def settings_of(config: type[CommonConfig]) -> tuple[Declared, ...]:
    """Every setting of a command, the recipe's included."""
    recipe = declared_in(Recipe) if issubclass(config, RunConfig) else ()
    return tuple({found.path: found for found in (*declared_in(config), *recipe)}.values())


@functools.cache
def every_setting() -> tuple[Declared, ...]:
    """The settings of all the commands, each once."""
    commands = MapConfig, SurveyConfig, SimulateConfig
    return tuple(
        {
            declared.path: declared for config in commands for declared in settings_of(config)
        }.values()
    )


def mapping_of(key: str) -> Declared | None:
    """Return the mapping, such as ``data.header``, that a key is or lies in."""
    mappings = (found for found in every_setting() if isinstance(found.default, dict))
    return next((found for found in mappings if f"{key}.".startswith(f"{found.key}.")), None)


def hydra_schema(config: type[C]) -> type[C]:
    """Return a subclass of a command's config that also has each of the recipe's settings."""
    if config not in _SCHEMAS:
        declared_paths = {found.path for found in declared_in(config)}
        added = [found for found in settings_of(config) if found.path not in declared_paths]
        _SCHEMAS[config] = _extended(config, added, 0)
    schema: type[C] = _SCHEMAS[config]
    return schema


def value_of(config: CommonConfig, declared: Declared) -> Any:
    """The value that a config gives a setting."""
    return functools.reduce(getattr, declared.path, config)


def recipe_of(config: RunConfig) -> Recipe:
    """Gather the settings that the numerical core takes. The recipe checks their values."""
    values = {found.field.name: value_of(config, found) for found in declared_in(Recipe)}
    for found in declared_in(Recipe):
        if values[found.field.name] is None:
            values |= found.setting.null_means or {}
    return Recipe(**values)


def _extended(base: Any, added: list[Declared], depth: int, name: str = "") -> Any:
    """Make a dataclass with the fields of ``base``, if there is one, and the added settings."""
    groups = {field.name: field.type for field in dataclasses.fields(base)} if base else {}
    fields = []
    for key in dict.fromkeys(found.path[depth] for found in added):
        inside = [found for found in added if found.path[depth] == key]
        if len(inside[0].path) > depth + 1:
            kind = _extended(groups.get(key), inside, depth + 1, f"{key.title()}Config")
            fields.append((key, kind, dataclasses.field(default_factory=kind)))
        else:
            declared = inside[0]
            default = dataclasses.field(
                default_factory=functools.partial(copy.deepcopy, as_lists(declared.default))
            )
            kind = _CONFIG_TYPES.get(declared.field.type, declared.field.type)
            if isinstance(declared.field.default, UsualCount):
                kind |= str
            fields.append(
                (
                    key,
                    kind | None if declared.may_be_null and kind is not Any else kind,
                    default,
                )
            )
    return dataclasses.make_dataclass(name or base.__name__, fields, bases=(base,) if base else ())


#: How the keys of the settings that name files begin.
PATH_KEYS = tuple(declared.key for declared in every_setting() if declared.setting.is_path)
