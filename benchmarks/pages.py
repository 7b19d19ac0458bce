"""Putting generated tables into the docs. Run as a script, it writes settings and notices."""

import re
from pathlib import Path

from benchmarks.reference import hydra_defaults, notice_tables, reference_tables


def replace_marked(page, name, text):
    """Replace what stands between ``<!-- name -->`` and ``<!-- /name -->``."""
    marked = rf"(?s)(?<=<!-- {name} -->\n).*(?=<!-- /{name} -->)"
    content, count = re.subn(marked, lambda _: text + "\n", page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} has no <!-- {name} --> section.")
    page.write_text(content, encoding="utf-8")


if __name__ == "__main__":
    replace_marked(Path("docs/configuration.md"), "settings", reference_tables())
    replace_marked(Path("docs/warnings.md"), "notices", notice_tables())
    for name, text in hydra_defaults().items():
        Path("conf", name).write_text(text, encoding="utf-8")
