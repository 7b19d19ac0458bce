"""A study: one plain YAML file of settings, read as the overrides that Hydra takes."""

import functools
import glob
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from yplus_study.core.errors import YPlusError, require
from yplus_study.settings.declaring import Setting, expanded, literal, no_such_setting
from yplus_study.settings.model import CONF, SETTINGS, mapping_of

#: YAML 1.1 takes 1e-3 for text, and 010 for octal. No astronomer means either.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
#: No setting is nested this deep, so an alias has led back to itself.
_MAX_DEPTH = 8
#: An alias repeats what it names, so a few lines of them can stand for billions of values.
MAX_YAML_VALUES = 100_000


@dataclass(frozen=True)
class Entry:
    """One setting of a study. It has several ``values`` if it is swept."""

    key: str
    values: list[Any]
    line: int


@dataclass(frozen=True)
class Study:
    """The settings of a file, and remarks on how it was understood."""

    path: Path
    entries: list[Entry]
    remarks: list[str]

    def locate(self, message: str) -> str:
        """Begin a message with the line of the setting that it names first, if the study has it."""
        found = [
            (match.start(), -len(entry.key), entry.line)
            for entry in self.entries
            if (
                match := re.search(rf"(?<![\w./]){re.escape(entry.key)}(?=[ :=]|\.?$|\. )", message)
            )
            and ("." in entry.key or message.startswith(entry.key))
        ]
        return f"{self.path}, line {min(found)[2]}: {message}" if found else message


def parse_study(text: str, path: Path) -> Study | None:
    """Check every key and value. The result is None for a config of Hydra's, with ``defaults``."""
    refuse_huge_yaml(text, path)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "it is not YAML"
        hint = " Indent with spaces, not tabs." if "\\t" in problem else ""
        if "alias" in str(error):
            hint += " Quote a pattern that starts with *."
        where = f", line {mark.line + 1}" if mark else ""
        raise YPlusError(f"{path}{where}: {problem}.{hint}") from None
    require(
        isinstance(root, yaml.MappingNode),
        f"{path} holds no settings. Write them as 'key: value', or start with yplus init FILE.",
    )
    if any(key.value == "defaults" for key, _ in root.value):
        return None
    study = Study(path, [], [])
    for key, node, line in _leaves(root, "", path):
        try:
            first = next((entry.line for entry in study.entries if entry.key == key), None)
            require(first is None, f"{key} is set twice. It was first set on line {first}.")
            is_of_mappings = isinstance(node, yaml.SequenceNode) and any(
                isinstance(item, yaml.MappingNode) for item in node.value
            )
            values = (
                _mappings(key, node, study) if is_of_mappings else _values(key, _plain(node), study)
            )
            study.entries.append(Entry(key, values, line))
        except YPlusError as error:
            raise YPlusError(f"{path}, line {line}: {error}") from None
    return study


@functools.cache
def groups() -> dict[str, list[str]]:
    """Return the options of each of the config groups, such as ``weighting``."""
    folders = (folder for folder in sorted(CONF.iterdir()) if folder.is_dir())
    return {
        folder.name: sorted(option.stem for option in folder.glob("*.yaml")) for folder in folders
    }


def option_of(group: str, name: str) -> dict[str, Any]:
    """Return what one of the options of a config group sets."""
    return dict(yaml.safe_load((CONF / group / f"{name}.yaml").read_text("utf-8")))


def set_by_experiment(name: str | None) -> set[str]:
    """Return the keys that one of our experiments sweeps or chooses, which a study must not fix."""
    if name not in groups()["experiment"]:
        return set()
    config = option_of("experiment", str(name))
    keys = set(config.get("hydra", {}).get("sweeper", {}).get("params", ()))
    keys |= {
        key.removeprefix("override /") for entry in config.get("defaults", ()) for key in entry
    }
    return keys | {"weighting", "selection"} if "average" in keys else keys


def names_files(text: str, folder: Path = Path()) -> bool:
    """Whether a text is a path, or a pattern that matches one, as seen from a folder."""
    try:
        path = expanded(text)
        found = glob.iglob(path, root_dir=folder, recursive=True)
        return Path(folder, path).exists() or next(found, None) is not None
    except (OSError, ValueError):
        return False


def _leaves(node: Any, prefix: str, path: Path) -> Iterator[tuple[str, Any, int]]:
    for name, value in node.value:
        line = name.start_mark.line + 1
        require(
            isinstance(name, yaml.ScalarNode) and prefix.count(".") < _MAX_DEPTH,
            f"{path}, line {line}: this is not the name of a setting.",
        )
        if isinstance(value, yaml.MappingNode):
            yield from _leaves(value, f"{prefix}{name.value}.", path)
        elif name.value.strip() in groups() and not prefix and value.value == "":
            continue  # A heading whose settings are all commented out.
        else:
            yield f"{prefix}{name.value.strip()}".removesuffix(".name"), value, line


def _mappings(group: str, node: Any, study: Study) -> list[dict[str, Any]]:
    """Return the checked settings of each mapping in a list, which are a sweep of one group."""
    require(
        any(key.startswith(f"{group}.") for key in SETTINGS),
        f"{group} is no group of settings, so its list holds values and not settings.",
    )
    found = []
    for item in node.value:
        require(isinstance(item, yaml.MappingNode), f"Each entry of {group} must hold settings.")
        settings: dict[str, Any] = {}
        for key, value, _ in _leaves(item, f"{group}.", study.path):
            checked, *more = _values(key, _plain(value), study) or [None]
            require(not more, f"{key} has several values in one entry of {group}. Add entries.")
            if key == group:
                settings = option_of(group, checked) | settings
                continue
            *parents, name = key.split(".")[1:]
            functools.reduce(lambda x, y: x.setdefault(y, {}), parents, settings)[name] = checked
        found.append(settings)
    labels = [settings["label"] for settings in found if "label" in settings]
    require(len(set(labels)) == len(labels), f"Two entries of {group} have the same label.")
    return found


def _plain(node: Any, depth: int = 0) -> Any:
    require(not isinstance(node, yaml.MappingNode), "A list holds values, and not settings.")
    if isinstance(node, yaml.SequenceNode):
        require(depth < _MAX_DEPTH, "This list is nested too deeply.")
        return [_plain(item, depth + 1) for item in node.value]
    text, kind = node.value, node.tag.rpartition(":")[2]
    if node.style is None and _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    if kind == "bool":
        return text.lower() in ("true", "yes", "on")
    return None if kind == "null" else text


def _values(key: str, value: Any, study: Study) -> list[Any]:
    """The checked values of a setting: one, or those of a sweep."""
    if key.startswith(("hydra.", "data.header.")):
        return [value]
    if re.fullmatch(r"\w+\.label", key):
        require(isinstance(value, str | int | float) and str(value).strip(), f"{key} needs a name.")
        return [literal(str(value))]
    options = groups()
    if key in options:
        values = value if isinstance(value, list) else [value]
        require(values, f"{key} is an empty list.")
        return [_option(key, item, options[key]) for item in values]
    declared = SETTINGS.get(key) or mapping_of(key)
    if declared is None:
        # A heading whose settings are all commented out is no mistake.
        is_heading = value is None and any(x.startswith(f"{key}.") for x in SETTINGS)
        require(is_heading, no_such_setting(key, [*SETTINGS, *options]))
        return []
    values = [value]
    if mistake := _mistake(declared, key, value):
        # A list that cannot be one value is a sweep, if any of its entries can be one.
        values = value if isinstance(value, list) else []
        mistakes = [_mistake(declared, key, item) for item in values]
        require(not all(mistakes), mistake)
        require(not any(mistakes), max(mistakes))
    return [_path(item, study) for item in values] if declared.is_path else values


def _mistake(declared: Setting, key: str, value: Any) -> str:
    """Say why a setting, or the entry ``key`` of it, cannot have a value, if it cannot."""
    if isinstance(value, str) and "${" in value:
        return ""
    try:
        declared.check(value if key == declared.key else {key[len(declared.key) + 1 :]: value})
    except YPlusError as error:
        return str(error)
    return ""


def _option(group: str, value: Any, options: list[str]) -> Any:
    value = "none" if value in (None, False) and "none" in options else value
    if value is None and group in ("experiment", "launcher"):
        return value
    inside = [key for key in SETTINGS if key.startswith(f"{group}.")]
    hint = f" Its settings go on the lines below it, such as {inside[0]}." if inside else ""
    require(value in options, f"{group} is {value!r}; choose one of {', '.join(options)}.{hint}")
    return value


def _path(value: Any, study: Study) -> Any:
    """A path is taken from the working folder or, if nothing is there, from beside the study.

    If it names a file as it stands, any ``${`` in it is part of the name.
    """
    if isinstance(value, list):
        return [_path(item, study) for item in value]
    if not isinstance(value, str) or not value:
        return value
    if names_files(value):
        return literal(value)
    if not names_files(value, study.path.parent):
        return value
    study.remarks.append(f"{value} is not in this folder, so the one beside {study.path} is used.")
    return literal(str(study.path.parent / value))


def refuse_huge_yaml(text: str, path: Path) -> None:
    """Count the values that the aliases of a text stand for, without making them.

    Any other fault is left to whatever reads the text.
    """
    if "*" not in text:
        return
    sizes: dict[str | None, int] = {}
    begun: list[tuple[str | None, int]] = []
    total = 0
    try:
        event: Any
        for event in yaml.parse(text, yaml.SafeLoader):
            if isinstance(event, yaml.AliasEvent):
                require(
                    all(anchor != event.anchor for anchor, _ in begun),
                    f"{path}, line {event.start_mark.line + 1}: an alias is nested in itself.",
                )
                total += sizes.get(event.anchor, 1)
            elif isinstance(event, yaml.CollectionStartEvent):
                begun.append((event.anchor, total))
                total += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, before = begun.pop()
                sizes[anchor] = total - before
            else:
                total += 1
            require(
                total <= MAX_YAML_VALUES,
                f"{path}, line {event.start_mark.line + 1}: with its aliases, the file has more "
                f"than the limit of {MAX_YAML_VALUES:,} values.",
            )
    except yaml.YAMLError:
        return
