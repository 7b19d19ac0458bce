"""``yplus init``: a commented study that suits a file."""

import argparse
import json
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from yplus_study.cli.commands.inspect import inspect_file
from yplus_study.cli.overrides import is_study
from yplus_study.core.errors import require
from yplus_study.core.names import velocity_symbol
from yplus_study.io.files import readable, write_text
from yplus_study.io.terminal import say
from yplus_study.reporting.prose import template
from yplus_study.settings.recipe import HELIUM_OFFSET_KMS, Recipe

#: Hydrogen recombination lines have these widths, in km/s.
_FWHM_KMS = (9.5, 78.0)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus init", description="Write a study with comments, whose windows suit the data."
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="the data: a file, or a quoted pattern")
    add("overrides", nargs="*", default=[], metavar="data.KEY=VALUE", help="how to read it")
    add("--output", type=Path, default=Path("study.yaml"), help="the study (default: study.yaml)")
    options = parser.parse_intermixed_args(arguments)
    output, file = options.output, options.file.removeprefix("data.path=")
    require(not is_study(file), "FILE is the data, such as cube.fits. --output names the study.")
    require(is_study(output.name), f"--output is {output}; the name of a study ends in .yaml.")
    require(not output.exists(), f"{output} exists, and is kept. Name another with --output.")
    require(
        all(text.lstrip("+").startswith("data.") for text in options.overrides),
        "Only settings under data can be given here. Put the others into the study afterwards.",
    )
    facts = inspect_file(file, options.overrides)
    # Beside its data, the study can be moved with them. Elsewhere it needs the whole path.
    here = output.absolute().parent == Path.cwd()
    path = file if here else str(Path(file).expanduser().absolute())
    output.parent.mkdir(parents=True, exist_ok=True)
    write_text(output, first_study(output.name, path, facts, options.overrides))
    say(f"Wrote {output}. Look through it, and then run:  yplus {shlex.quote(str(output))}")
    return 0


def first_study(name: str, path: str, facts: Mapping[str, Any], extra: Sequence[str]) -> str:
    """Return a commented study. ``extra`` are the KEY=VALUE that were needed to read the data."""
    # The bytes of a Latin-1 name can be written only as escapes.
    quoted = json.dumps(path, ensure_ascii=False)
    data = {"path": re.sub("[\udc80-\udcff]", lambda x: ascii(x[0])[1:-1], quoted)}
    for key, _, value in (text.lstrip("+").partition("=") for text in extra):
        is_plain = value.startswith("[") or value.replace(".", "").isalnum()
        data[key.removeprefix("data.")] = value if is_plain else json.dumps(value)
    # A line break in a name would end the comment that it stands in.
    name, label = (" ".join(readable(text).split()) for text in (name, facts["input"]))
    more = {"data": data, "order": Recipe().baseline_order, "no_helium": _why_no_helium(facts)}
    symbol = velocity_symbol(facts["velocity_frame"])
    return template("study.yaml").render(facts, name=name, input=label, symbol=symbol, **more)


def _why_no_helium(facts: Mapping[str, Any]) -> str:
    """Say why some data cannot give y+. If they may, the text is empty."""
    if facts["other_line"]:
        return f"The rest frequency is that of {facts['other_line']}"
    if not facts["brightest_line"]:
        return ""
    fwhm, (low, _) = facts["brightest_line"]["fwhm_kms"], facts["band_around_line_kms"]
    if not _FWHM_KMS[0] < fwhm < _FWHM_KMS[1]:
        return "That width does not suit a recombination line"
    return "The band does not reach helium" if low > HELIUM_OFFSET_KMS - fwhm / 2 else ""
