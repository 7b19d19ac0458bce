"""Refusing YAML that is small on disk and huge in memory."""

from pathlib import Path
from typing import Any

import yaml

from yplus_study.core.errors import require

#: An alias repeats what it names, so a few lines of them can stand for billions of values.
MAX_YAML_VALUES = 100_000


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
