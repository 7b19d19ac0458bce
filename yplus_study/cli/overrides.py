"""From what users type to what Hydra accepts."""

import re
from pathlib import Path

from yplus_study.config.credentials import refuse_credentials
from yplus_study.config.hydra_schema import settings_of
from yplus_study.config.schema import MapConfig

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
        else:
            overrides.append(
                f"{key}={_quoted(key, value)}" if key.lstrip("+") in _TEXT_KEYS else argument
            )
    return flags + overrides


def _quoted(key: str, value: str) -> str:
    if value in ("", "null") or re.fullmatch(r"""(?s)(['"]).*\1|null,'.*""", value):
        return value
    is_file = not key.startswith("hydra") and _exists(value)
    if not is_file and value.startswith("[") and value.endswith("]"):
        items = value[1:-1]
        return value if re.search("['\"]", items) else f"[{_each_quoted(items)}]"
    if is_file:
        return quote(value.replace("${", "\\${"))
    if key.endswith("dir"):
        return quote(str(Path(value).expanduser()) if value.startswith("~") else value)
    # What is left with commas in it is a sweep, unless it is an interpolation.
    return quote(value) if "${" in value or key.startswith("tracking") else _each_quoted(value)


def _exists(value: str) -> bool:
    try:
        return Path(value).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _each_quoted(items: str) -> str:
    return ",".join(item if item == "null" else quote(item.strip()) for item in items.split(","))


def quote(text: str) -> str:
    """Return text as a value that Hydra takes as it is."""
    # In Hydra's quotes, a backslash is special only before a quote.
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\" * len(m[2]) + m[2], text) + "'"
