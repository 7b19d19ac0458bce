"""From what users type to what Hydra accepts, and from its errors to messages."""

import difflib
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf

from yplus_study.cli.help import SUBCOMMANDS
from yplus_study.core.errors import YPlusError, require
from yplus_study.settings.credentials import refuse_credentials
from yplus_study.settings.declaring import Setting, literal, no_such_setting
from yplus_study.settings.model import SETTINGS, mapping_of, settings_of
from yplus_study.settings.study import names_files

STUDY_SUFFIXES = (".yaml", ".yml")
#: Keys whose values are paths or free text, in which Hydra's grammar allows few characters.
_TEXT_KEYS = {"hydra.run.dir", "hydra.sweep.dir"}
_TEXT_KEYS |= {"tracking.experiment", "tracking.uri", "lines.transitions"}
_TEXT_KEYS |= {"lines.main_name", "lines.second_name"}
_TEXT_KEYS |= {key for key, x in SETTINGS.items() if x.is_path or x.info.annotation == str | None}
#: Hydra's flags that are followed by a word of their own.
_TAKE_A_VALUE = {"--config-name", "-cn", "--config-dir", "-cd", "--config-path", "-cp"}
_TAKE_A_VALUE |= {"--cfg", "-c", "--package", "-p", "--info", "-i"}
_DATA_FILE = re.compile(r"/|\.(fits?|sdfits|gz|txt|dat|ascii|csv|ecsv|xlsx)$", re.IGNORECASE)
_LIST = "Quote a list, as in 'windows.helium=[-135,-110]'."


def resolved(config: Any) -> dict[str, Any]:
    """Return a config that Hydra has composed as plain values."""
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return dict(plain)


def is_study(argument: str) -> bool:
    """Whether an argument is the name of a YAML file, and not a setting or a flag."""
    is_plain = "=" not in argument or Path(argument).is_file()
    return argument.lower().endswith(STUDY_SUFFIXES) and not argument.startswith("-") and is_plain


def with_data_path(arguments: list[str]) -> list[str]:
    """Turn the files that are named without a key into ``data.path``."""
    files = [
        text
        for before, text in pairwise(["", *arguments])
        if not (text.startswith("-") or before in _TAKE_A_VALUE or is_study(text))
        and (
            (_exists(text) and Path(text).is_file())
            or ("=" not in text and _DATA_FILE.search(text))
        )
    ]
    if not files:
        return arguments
    rest = [text for text in arguments if text not in files]
    require(
        not any(text.lstrip("+").startswith("data.path=") for text in rest),
        f"The input is given twice, as {files[0]} and as data.path. To give several files, name "
        "them all without a key.",
    )
    names = ",".join(map(_name, files))
    return [f"data.path={names if len(files) == 1 else f'[{names}]'}", *rest]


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
        elif equals and (mapping := mapping_of(key.lstrip("+") + ".")):
            overrides += _entries(mapping, key.lstrip("+"), value)
        else:
            overrides.append(
                f"{key}={_quoted(key, value)}" if key.lstrip("+") in _TEXT_KEYS else argument
            )
    return flags + overrides


def _entries(mapping: Setting, key: str, value: str) -> list[str]:
    """Add entries to a mapping, which Hydra allows only one at a time and with a plus."""
    entries = [(key, value)]
    if key == mapping.key:
        items = _items(value[1:-1])
        is_one = re.fullmatch(r"(?s)\{.*\}", value) and len(_items(value)) == 1
        if not (is_one and all(":" in item for item in items)):
            return [f"++{key}={value}"]
        pairs = (item.split(":", 1) for item in items)
        entries = [(f"{key}.{name.strip()}", text.strip()) for name, text in pairs]
    is_path = mapping.is_path
    return [f"++{name}={_quoted('path', text) if is_path else text}" for name, text in entries]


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


def refuse_false_flags(arguments: list[str], command: str) -> None:
    """Hydra's parser would answer these with nothing but its own usage."""
    groups = {key.partition(".")[0] for key in _keys(command)} | {"hydra", "output"}
    for argument in arguments:
        require(not re.match(r"-[\d.]", argument), f"Cannot understand {argument!r}. {_LIST}")
        if argument.startswith("--") and re.split("[.=]", argument[2:])[0] in groups:
            key = argument[2:].partition("=")[0]
            key = "hydra.run.dir" if key == "output" else key
            raise YPlusError(f"Settings have no dashes. Write {key}=VALUE.")


def explain(error: Exception, command: str) -> str:
    """The message for an error of Hydra, OmegaConf or YAML."""
    if isinstance(error, MissingConfigException) and str(error.missing_cfg_file).startswith(
        "data/"
    ):
        return "data is file, demo, demo_varying or demo_survey. A file is given as data.path=FILE."
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"{group} has no option {name!r}. Choose one of {', '.join(error.options)}."
    if isinstance(error, OverrideParseException):
        return f"Cannot understand {error.override!r}. {_syntax_hint(str(error.override))}"
    chain: list[BaseException] = [error]
    while cause := chain[-1].__cause__:
        chain.append(cause)
    text = "\n".join(map(str, chain))
    if several := re.search(r"Ambiguous value for argument '([^=]*)=(.*)'", text):
        key, values = several.groups()
        return f"{key} has several values. Add -m to sweep, or give a list: '{key}=[{values}]'."
    unknown = re.search(r"Could not override '([^']+)'", text)
    if "not in '" in text or "is not in struct" in text:
        unknown = unknown or re.search(r"full_key: (\S+)", text)
    if unknown and not unknown[1].startswith("hydra"):
        return no_such_setting(unknown[1], _keys(command))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    kept = [line for line in lines if not re.match(r"(object|reference)_type|Set the env", line)]
    return " ".join(dict.fromkeys(kept[:6])).replace("full_key:", "Setting:")


def _syntax_hint(word: str) -> str:
    if "=" in word.strip("=") or word.endswith("]"):
        return _LIST
    if close := difflib.get_close_matches(word, SUBCOMMANDS, n=1):
        return f"Did you mean yplus {close[0]}? A subcommand comes first."
    return "Settings are KEY=VALUE with no spaces, as in data.path=FILE. See yplus --help."


def _keys(command: str) -> list[str]:
    return [*settings_of(command), "experiment", "launcher"]
