"""The lists of settings and notices in the docs and in ``conf``, made from their declarations.

``make reference`` writes them, and tests check that they are up to date.
"""

import json
import re
from itertools import groupby

from omegaconf import OmegaConf

from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import TOPICS
from yplus_study.core.notices import Level, NoticeKind
from yplus_study.settings.declaring import Setting, settings_in
from yplus_study.settings.model import COMMON_GROUPS, SETTINGS, Settings
from yplus_study.settings.recipe import Recipe

#: A heading takes the groups from the one that is named here up to the next.
_HEADINGS = {
    "data": "Input",
    "field": "Field",
    "cleaning": "Cleaning",
    "catalog": "Catalogue",
    "lines": "Lines, windows and baseline",
    "weighting": "Average and fit",
    "tracking": "Every command",
    "map": "`yplus map`",
    "survey": "`yplus survey`",
    "trials": "`yplus simulate`",
}
#: The keys under each of these share one row.
_FAMILIES = {
    "catalog.columns": "The table's column for each quantity. `x` and `y` are pixels, and `lon` "
    "and `lat` are degrees. The keys are",
    "catalog.maps": "The FITS map of each quantity. The keys are",
}


def reference_tables() -> str:
    """Return a Markdown table of keys, defaults and meanings for each topic."""
    in_recipe = {declared.key: declared.name for declared in settings_in(Recipe).values()}
    groups = ["data", "field", "cleaning", "catalog", "cache_dir", *in_recipe, "injection"]
    groups = [key.partition(".")[0] for key in groups if key != "seed"]
    groups += [*COMMON_GROUPS, *(declared.group for declared in SETTINGS.values())]
    lines = []
    for group in dict.fromkeys(groups):
        if group in _HEADINGS:
            lines += ["", f"## {_HEADINGS[group]}", ""]
            lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        members = [declared for declared in SETTINGS.values() if declared.group == group]
        for family, alike in groupby(members, _family_of):
            first, *others = alike
            keys = ", ".join(f"`{x.key.removeprefix(family)[1:]}`" for x in (first, *others))
            row = f"| `{family}.*` | `null` | {_FAMILIES.get(family)} {keys}. |"
            lines.append(row if others else _row(first, in_recipe.get(first.key)))
    return "\n".join(lines[1:])


def _family_of(declared: Setting) -> str:
    parent = declared.key.rpartition(".")[0]
    return parent if parent in _FAMILIES else declared.key


def _row(declared: Setting, attribute: str | None) -> str:
    default = json.dumps(declared.default, separators=(",", ":")).replace('"', "")
    key = f"`{declared.key}` (`{attribute}`)" if attribute else f"`{declared.key}`"
    return f"| {key} | `{default}` | {declared.info.description} |"


def hydra_defaults() -> dict[str, str]:
    """Return the files of ``conf`` that give Hydra every key and its default, by their names."""
    files = {}
    for command, name in (
        ("measure", "run"),
        ("map", "map"),
        ("survey", "survey"),
        ("simulate", "simulate"),
    ):
        config = Settings(command=command).as_config()
        if "cache_dir" in config:
            config["cache_dir"] = SETTINGS["cache_dir"].default
        remark = (
            '# Every setting and its default. "make reference" writes this file from the code.\n'
        )
        files[f"{name}_schema.yaml"] = remark + OmegaConf.to_yaml(config)
    return files


def notice_tables() -> str:
    """Return a Markdown list for each topic, with the code and the finding of each notice."""
    lines = []
    for heading, kinds in TOPICS.items():
        explained = [kind for kind in kinds if kind.level is Level.NOTE or kind.withholds]
        others = ", ".join(f"`{kind.code}`" for kind in kinds if kind not in explained)
        lines += ["", f"## {heading}", "", *map(_notice_item, explained)]
        lines += ["", f"The warnings are {others}."] if others else []
    return "\n".join(lines[1:])


def _notice_item(kind: NoticeKind) -> str:
    """A message goes on to the details and the remedy, so the list needs only its start."""
    about = []
    if kind.flag:
        about.append(f"flag {kind.flag.value}")
    if kind.fails_check:
        about.append(f'fails "{kind.fails_check}"')
    wording = kind.wording.replace("{case}", next(iter(kind.cases.values()), ""))
    finding = re.split(r"(?<=[^…]\.)\s+(?=[A-Z…])|(?<=…\.)\s+|, so |, which ", _shown(wording))[0]
    code = f"`{kind.code}` ({', '.join(about)})" if about else f"`{kind.code}`"
    return f"- {code}: {finding.rstrip('. ')}."


def _shown(template: str) -> str:
    """Put the usual names into a template, and an ellipsis in the place of each value."""
    template = re.sub(r"(?i)\{(?!(bare_)?(main|second|ratio|V)\})[^}]*\}", "…", template)
    return LineNames().fill(template)
