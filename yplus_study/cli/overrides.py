"""From what users type to what Hydra accepts."""

import json
import re
from pathlib import Path

from yplus_study.config.credentials import refuse_credentials
from yplus_study.config.files import literal, names_files
from yplus_study.config.hydra_schema import mapping_of, settings_of
from yplus_study.config.schema import MapConfig
from yplus_study.core.settings import Declared, UsualWindows

STUDY_SUFFIXES = (".yaml", ".yml")
#: Keys whose values are paths or free text, in which Hydra's grammar allows few characters.
_TEXT_KEYS = {"hydra.run.dir", "hydra.sweep.dir", "tracking.experiment", "lines.transitions"} | {
    declared.key
    for declared in settings_of(MapConfig)
    if declared.setting.is_path or declared.field.type == str | None
}


def is_study(argument: str) -> bool:
    """Whether an argument is the name of a YAML file, and not a setting or a flag."""
    is_plain = "=" not in argument or Path(argument).is_file()
    return argument.lower().endswith(STUDY_SUFFIXES) and not argument.startswith("-") and is_plain


def prepare(arguments: list[str]) -> list[str]:
    """Quote paths and names for Hydra, put its flags first, and refuse credentials."""
    flags, overrides = [], []
    for argument in arguments:
        refuse_credentials(argument)
        key, equals, value = argument.partition("=")
        if argument.startswith("-") or not (equals or argument.startswith("~")):
            flags.append(argument)
        elif equals and re.fullmatch(r"\+*\w+\.label", key):
            overrides.append(f"++{key.lstrip('+')}={_quoted('tracking', value)}")
        elif equals and (mapping := mapping_of(key.lstrip("+"))):
            overrides += _entries(mapping, key.lstrip("+"), value)
        else:
            overrides.append(
                f"{key}={_quoted(key, value)}" if key.lstrip("+") in _TEXT_KEYS else argument
            )
    has_own_config = any(flag.startswith(("--config-", "-cn", "-cd", "-cp")) for flag in flags)
    return flags + (overrides if has_own_config else _with_whole_windows(overrides))


def _entries(mapping: Declared, key: str, value: str) -> list[str]:
    """Add entries to a mapping, which Hydra allows only one at a time and with a plus."""
    entries = [(key, value)]
    if key == mapping.key:
        items = _items(value[1:-1])
        is_one = re.fullmatch(r"(?s)\{.*\}", value) and len(_items(value)) == 1
        if not (is_one and all(":" in item for item in items)):
            return [f"++{key}={value}"]
        pairs = (item.split(":", 1) for item in items)
        entries = [(f"{key}.{name.strip()}", text.strip()) for name, text in pairs]
    is_path = mapping.setting.is_path
    return [f"++{name}={_quoted('path', text) if is_path else text}" for name, text in entries]


def _with_whole_windows(overrides: list[str]) -> list[str]:
    """Put the usual windows before an override of one edge, such as ``windows.helium.0=-138``.

    Their default in a config is ``null``, which has no edges to be changed.
    """
    usual = {
        declared.key: json.dumps(declared.field.default)
        for declared in settings_of(MapConfig)
        if isinstance(declared.field.default, UsualWindows)
    }
    completed = []
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        if (edge := re.fullmatch(r"(.+?)(\.\d)+", key)) and edge[1] in usual:
            completed.append(f"{edge[1]}={usual.pop(edge[1])}")
        elif value != "null":
            usual.pop(key, None)
        completed.append(override)
    return completed


def _quoted(key: str, value: str) -> str:
    if value in ("", "null") or re.fullmatch(r"""(?s)(['"]).*\1|null,'.*""", value):
        return value
    if key.endswith("dir"):
        return quote(str(Path(value).expanduser()) if value.startswith("~") else value)
    if key.startswith("tracking") or _exists(value):
        return _name(value)
    if re.match(r"""(?s)\[\s*['"]|.*,\s*\[?['"]""", value):
        return value
    # What is left with commas in it is a sweep, and any of its values may be a list.
    return ",".join(
        f"[{','.join(map(_name, _items(item[1:-1])))}]" if _is_list(item) else _name(item)
        for item in _items(value)
    )


def _items(text: str) -> list[str]:
    """Split a text at the commas that are in no brackets, nor in the braces of an interpolation."""
    items, depth = [""], 0
    for character in text:
        depth = max(depth + (character in "[{") - (character in "]}"), 0)
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items] if text else []


def _is_list(text: str) -> bool:
    return text.startswith("[") and text.endswith("]") and not _exists(text)


def _name(text: str) -> str:
    """Quote one name. If files have that name, any ``${`` in it is no interpolation."""
    if text == "null":
        return text
    return quote(literal(text) if "${" in text and names_files(text) else text)


def _exists(value: str) -> bool:
    try:
        return Path(value).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def quote(text: str) -> str:
    """Return text as a value that Hydra takes as it is."""
    # In Hydra's quotes, a backslash is special only before a quote.
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\" * len(m[2]) + m[2], text) + "'"
