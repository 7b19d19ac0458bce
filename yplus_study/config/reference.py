"""The tables of ``docs/configuration.md`` and ``docs/warnings.md``, made from their declarations.

``make reference`` writes them into the pages, and tests check that the pages are up to date.
"""

import json
import re

from yplus_study.config.hydra_schema import every_setting, settings_of
from yplus_study.config.schema import CommonConfig
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import TOPICS
from yplus_study.core.notices import Level, NoticeKind
from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import Declared, declared_in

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


def reference_tables() -> str:
    """Return a Markdown table of keys, defaults and meanings for each topic."""
    in_recipe = {declared.key: declared.field.name for declared in declared_in(Recipe)}
    everything = {s.key: s for s in every_setting()}
    groups = ["data", "field", "cleaning", "catalog", "cache_dir", *in_recipe, "injection"]
    groups = [key.partition(".")[0] for key in groups if key != "seed"]
    groups += [declared.path[0] for declared in (*settings_of(CommonConfig), *everything.values())]
    lines = []
    for group in dict.fromkeys(groups):
        if group in _HEADINGS:
            lines += ["", f"## {_HEADINGS[group]}", ""]
            lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        members = [declared for declared in everything.values() if declared.path[0] == group]
        lines += [_row(declared, in_recipe.get(declared.key)) for declared in members]
    return "\n".join(lines[1:])


def _row(declared: Declared, attribute: str | None) -> str:
    default = json.dumps(declared.default, separators=(",", ":")).replace('"', "")
    key = f"`{declared.key}` (`{attribute}`)" if attribute else f"`{declared.key}`"
    return f"| {key} | `{default}` | {declared.setting.description} |"


def notice_tables() -> str:
    """Return a Markdown list for each topic, with the code and the finding of each notice."""
    lines = []
    for heading, kinds in TOPICS.items():
        lines += ["", f"## {heading}", "", *map(_notice_item, kinds)]
    return "\n".join(lines[1:])


def _notice_item(kind: NoticeKind) -> str:
    """A message goes on to the details and the remedy, so the list needs only its start."""
    about = ["a note"] if kind.level is Level.NOTE else []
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
    return LineNames().fill(
        re.sub(r"(?i)\{(?!(bare_)?(main|second|ratio)\})[^}]*\}", "…", template)
    )
