"""Filling in the templates, which hold all that is said of a result in sentences.

In the templates of plain text, lines may be broken anywhere, since runs of white space become one
space. The templates of pages escape whatever they are given.
"""

import functools
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, Template, select_autoescape

from yplus_study.core.methods import BIAS_FLOOR, method_named, quantity_in
from yplus_study.core.names import LineNames, describe_chance, describe_p, listed
from yplus_study.core.notice_kinds import check_title
from yplus_study.reporting import words
from yplus_study.reporting.references import cited_in
from yplus_study.reporting.words import Summary
from yplus_study.settings.recipe import Recipe

TEMPLATES = Path(__file__).with_name("templates")
#: ASCII's separators of records and of fields, which mark off the facts of a summary.
_RECORD, _FIELD = "\x1e", "\x1f"


@functools.cache
def template(name: str) -> Template:
    """Return one of the templates. Each can call the functions of `words` by their names."""
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=select_autoescape(["html.jinja"]),
        keep_trailing_newline=True,
        trim_blocks=name.endswith("html"),
        lstrip_blocks=name.endswith("html"),
    )
    environment.filters.update(f=format, listed=listed)
    environment.globals.update(
        vars(words),
        fact=lambda name: f"{_RECORD}{name}{_FIELD}",
        names_in=LineNames.of,
        check_title=check_title,
        describe_chance=describe_chance,
        describe_p=describe_p,
        method_named=method_named,
        quantity_in=quantity_in,
        BIAS_FLOOR=BIAS_FLOOR,
    )
    return environment.get_template(f"{name}.jinja")


def facts(topic: str, summary: Summary) -> dict[str, str]:
    """Return the lines that describe a result, by their titles.

    ``topic`` names one of the macros of ``summary.txt.jinja``, such as ``measurement``.
    """
    macro = getattr(template("summary.txt").module, topic)
    records = (text.partition(_FIELD) for text in macro(summary).split(_RECORD)[1:])
    return {title: _tidy(text) for title, _, text in records}


def methods_paragraph(summary: Summary, recipe: Recipe) -> str:
    """Describe a run, a check, a map or a survey for the methods section of a paper."""
    given: dict[str, Any] = {"s": summary, "recipe": recipe, "version": version("yplus-study")}
    return _tidy(template("methods.txt").render(given))


def methods_text(summary: Summary, recipe: Recipe) -> str:
    """Return that paragraph, followed by the works that it cites."""
    paragraph = methods_paragraph(summary, recipe)
    cited = [f"- {work}" for work in cited_in(paragraph)]
    return "\n".join([paragraph, "", "References", "", *cited, ""])


def _tidy(text: str) -> str:
    """Join the lines of a template, with no space before a mark of punctuation."""
    return re.sub(r" (?=[,.;](\s|$))", "", " ".join(text.split()))
