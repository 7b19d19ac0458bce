"""The tables of ``docs/configuration.md``, made from the declared settings.

``make reference`` writes them into the page, and a test checks that the page is up to date.
"""

import json

from yplus_study.config.hydra_schema import every_setting, settings_of
from yplus_study.config.schema import CommonConfig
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
