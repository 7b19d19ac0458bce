"""A study file on the command line, turned into the overrides that it stands for."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from yplus_study.cli.overrides import STUDY_SUFFIXES, is_study, quote
from yplus_study.core.errors import YPlusError, require
from yplus_study.io.files import existing_file, read_text
from yplus_study.io.terminal import warn
from yplus_study.settings.model import mapping_of, settings_of
from yplus_study.settings.study import (
    Entry,
    Study,
    parse_study,
    refuse_huge_yaml,
    set_by_experiment,
)

_NAME_FLAGS = ("--config-name", "-cn")
FOLDER_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp")


@contextmanager
def with_study(arguments: list[str], command: str, *, sweeps: bool = True) -> Iterator[list[str]]:
    """Yield the arguments with a study's settings in its place. Those that are typed win,
    and so do those that an experiment sets.

    A mistake that the block raises about one of the study's settings gains its file and line.
    Without ``sweeps``, only the first of several values is taken.
    """
    path, rest = _named_file(arguments)
    study = parse_study(read_text(path), path) if path else None
    if path is None or study is None:
        # A config of Hydra's own needs only its folder to be named.
        has_folder = any(text.partition("=")[0] in FOLDER_FLAGS for text in arguments)
        flags = [f"--config-dir={path.parent}", f"--config-name={path.stem}"] if path else []
        yield [*flags, *rest] if flags and not has_folder else arguments
        return
    given = {key.lstrip("+"): value for key, _, value in (text.partition("=") for text in rest)}
    chosen = [entry.values[0] for entry in study.entries if entry.key == "experiment"]
    typed = given.keys() | set_by_experiment(given.get("experiment", next(iter(chosen), None)))
    study = replace(
        study, entries=[entry for entry in _used(study, command) if entry.key not in typed]
    )
    for remark in study.remarks:
        warn(remark, "Note")
    sweeps &= not {"--cfg", "-c"} & set(rest)
    entries = [
        entry if sweeps else replace(entry, values=entry.values[:1]) for entry in study.entries
    ]
    is_sweep = any(len(entry.values) > 1 for entry in entries)
    flags = ["-m"] if is_sweep and "--multirun" not in rest else []
    try:
        yield [*flags, *(_override(entry) for entry in entries if entry.values), *rest]
    except YPlusError as error:
        raise YPlusError(study.locate(str(error))) from None


def _named_file(arguments: list[str]) -> tuple[Path | None, list[str]]:
    """The user's own file, given alone or after ``--config-name``, and the other arguments."""
    words = [
        part
        for text in arguments
        for part in (
            text.split("=", 1)
            if text.partition("=")[0] in (*_NAME_FLAGS, *FOLDER_FLAGS)
            else [text]
        )
    ]
    after = dict(pairwise(words))
    if flag := next((flag for flag in _NAME_FLAGS if flag in after), None):
        folder, name = next((after[x] for x in FOLDER_FLAGS if x in after), "."), after[flag]
        names = (
            [name]
            if name.endswith(STUDY_SUFFIXES)
            else [name + suffix for suffix in STUDY_SUFFIXES]
        )
        files = [Path(folder, Path(name).expanduser()).expanduser() for name in names]
        # A bare name such as "config" is ours, even if the working folder has a file of that name.
        is_hydra_config = folder != "." or name.endswith(STUDY_SUFFIXES) or "/" in name
        is_hydra_config |= name not in ("config", "map", "survey", "simulate")
        at = words.index(flag)
        found = next((file for file in files if is_hydra_config and file.is_file()), None)
        require(found or "/" not in name or folder != ".", f"{flag}: there is no file {files[0]}.")
        return (found, words[:at] + words[at + 2 :]) if found else (None, arguments)
    studies = [text for text in words if is_study(text)]
    require(len(studies) < 2, f"Give one study, not {' and '.join(studies)}.")
    if not studies:
        return None, arguments
    path = existing_file(Path(studies[0]).expanduser(), "The study")
    return path, [text for text in words if text != studies[0]]


def _used(study: Study, command: str) -> Iterator[Entry]:
    """One study may serve several commands, so the settings of the others are passed over."""
    known = {declared.group for declared in settings_of(command).values()} | {"hydra", "launcher"}
    known |= {"experiment", "average"} if command != "simulate" else set()
    sections = dict.fromkeys(entry.key.partition(".")[0] for entry in study.entries)
    if others := [section for section in sections if section not in known]:
        study.remarks.append(
            f"This command does not use these of {study.path}: {', '.join(others)}."
        )
    return (entry for entry in study.entries if entry.key.partition(".")[0] in known)


def _override(entry: Entry) -> str:
    plus = "++" if mapping_of(entry.key) or isinstance(entry.values[0], dict) else ""
    return f"{plus}{entry.key}={','.join(_typed(value, entry.key) for value in entry.values)}"


def _typed(value: Any, key: str) -> str:
    if isinstance(value, dict):
        items = (f"{name}:{_typed(item, f'{key}.{name}')}" for name, item in value.items())
        return f"{{{','.join(items)}}}"
    if isinstance(value, list):
        return f"[{','.join(_typed(item, key) for item in value)}]"
    if isinstance(value, str) and "." not in key and value.isidentifier() and key != "cache_dir":
        return value
    return quote(value) if isinstance(value, str) else json.dumps(value)


@contextmanager
def readable_configs(arguments: list[str]) -> Iterator[list[str]]:
    """The arguments, with a user's config folder added to ours.

    Hydra reads only UTF-8, so a folder with configs in another encoding is replaced by a copy.
    ``--config-path`` would hide our config groups, so it is taken as ``--config-dir``.
    """
    split = [part for text in arguments for part in _split_flag(text)]
    at = next((i for i, text in enumerate(split[:-1]) if text in FOLDER_FLAGS), None)
    if at is None:
        yield split
        return
    folder = Path(split[at + 1]).expanduser()
    require(folder.is_dir(), f"{split[at]}: there is no folder {folder}.")
    files = [*folder.glob("*.yaml"), *folder.glob("*/*.yaml")]
    texts = {path: read_text(path) for path in files}
    for path, text in texts.items():
        refuse_huge_yaml(text, path)
    if all(path.read_bytes() == text.encode() for path, text in texts.items()):
        yield [*split[:at], "--config-dir", str(folder), *split[at + 2 :]]
        return
    # In the working folder, where a cluster's nodes can see it too.
    with tempfile.TemporaryDirectory(prefix=".yplus-configs-", dir=".") as scratch:
        for path, text in texts.items():
            copy = Path(scratch, path.relative_to(folder))
            copy.parent.mkdir(exist_ok=True)
            copy.write_text(text, encoding="utf-8")
        yield [*split[:at], "--config-dir", scratch, *split[at + 2 :]]


def _split_flag(text: str) -> list[str]:
    flag, _, value = text.partition("=")
    return [flag, value] if flag in FOLDER_FLAGS and value else [text]
