"""What a run or a sweep is called, from the overrides that set it apart."""

from pathlib import PurePath
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString

from yplus_study.io.files import readable
from yplus_study.settings.declaring import show
from yplus_study.settings.model import INCIDENTAL, PATH_KEYS, SETTINGS

_INCIDENTAL = (*INCIDENTAL, "launcher", "hydra")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def that_matter(overrides: list[str]) -> list[str]:
    """Leave out the overrides that change no number, such as those of tracking and output."""
    return [override for override in overrides if not key_of(override).startswith(_INCIDENTAL)]


def run_name(overrides: list[str]) -> str:
    """Overrides as a short name, with files by their names alone."""
    paths, parts = set(PATH_KEYS), []
    for override in OverridesParser.create().parse_overrides(that_matter(overrides)):
        key, value = override.key_or_group, str(override.input_line).partition("=")[2]
        values: Any = (
            [*override.sweep_iterator()] if override.is_choice_sweep() else [override.value()]
        )
        if all(isinstance(item, dict) and "label" in item for item in values):
            parts.append(",".join(_shown(item["label"], False) for item in values))
            continue
        if not override.is_sweep_override():
            value = _shown(override.value(), bool({key, key.rpartition(".")[0]} & paths))
        elif override.is_choice_sweep() and "'" in value:
            value = ",".join(_shown(value, key in paths) for value in override.sweep_iterator())
        parts.append(
            value
            if key in ("data.path", "average", "experiment") or key.endswith(".label")
            else f"{key}={value}"
        )
    return readable(" ".join(parts))[:200]


def without_defaults(overrides: list[str]) -> list[str]:
    """Leave out what only repeats a default, as much of a study does, for a shorter name."""
    defaults = {f"{declared.key}={show(declared.default)}" for declared in SETTINGS.values()}
    return [override for override in overrides if override.replace("'", "") not in defaults]


def _shown(value: Any, is_path: bool) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_shown(item, False)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(_shown(item, is_path) for item in value) + "]"
    text = show(value.text if isinstance(value, QuotedString) else value).replace("\\${", "${")
    return PurePath(text).name if is_path else text
