"""A user's own config folder, made readable for Hydra."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from yplus_study.config.yaml_size import refuse_huge_yaml
from yplus_study.core.errors import require
from yplus_study.io.formats.text import read_text

FOLDER_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp")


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
