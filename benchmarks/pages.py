"""Putting measured tables into the docs."""

import re


def replace_marked(page, name, text):
    """Replace what stands between ``<!-- name -->`` and ``<!-- /name -->``."""
    marked = rf"(?s)(?<=<!-- {name} -->\n).*(?=<!-- /{name} -->)"
    content, count = re.subn(marked, lambda _: text + "\n", page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} has no <!-- {name} --> section.")
    page.write_text(content, encoding="utf-8")
