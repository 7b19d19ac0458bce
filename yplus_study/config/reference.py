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
            lines += ["| Key | Default | Meaning | In `Recipe` |", "|---|---|---|---|"]
        members = [declared for declared in everything.values() if declared.path[0] == group]
        lines += [_row(declared, in_recipe.get(declared.key)) for declared in members]
    return "\n".join(lines[1:])


def _row(declared: Declared, attribute: str | None) -> str:
    default = json.dumps(declared.default, separators=(",", ":")).replace('"', "")
    cells = f"`{declared.key}`", f"`{default}`", declared.setting.description
    return f"| {' | '.join(cells)} | {f'`{attribute}` ' if attribute else ''}|"


def notice_tables() -> str:
    """Return a Markdown table of the codes, messages and remedies of the notices of each topic."""
    lines = []
    for heading, kinds in TOPICS.items():
        lines += ["", f"## {heading}", "", "| Code | Message | What to do |", "|---|---|---|"]
        lines += map(_notice_row, kinds)
    return "\n".join(lines[1:])


def _notice_row(kind: NoticeKind) -> str:
    about = [f"`{kind.code}`"]
    if kind.level is Level.NOTE:
        about.append("(a note)")
    remedy = [_shown(kind.remedy)]
    if kind.flag:
        remedy.append(f"It sets the survey flag {kind.flag.value}.")
    if kind.fails_check:
        remedy.append(f'It fails the check "{kind.fails_check}".')
    cases = " / ".join(_shown(case).strip() for case in kind.cases.values())
    message = _shown(kind.wording.replace("{case}", f"[{cases}]"))
    return f"| {' '.join(about)} | {message} | {' '.join(remedy).strip()} |"


def _shown(template: str) -> str:
    """Put the usual names into a template, and an ellipsis in the place of each value."""
    return LineNames().fill(
        re.sub(r"(?i)\{(?!(bare_)?(main|second|ratio)\})[^}]*\}", "…", template)
    )
