"""``yplus init``: a commented study that suits a file."""

import argparse
import shlex
from pathlib import Path

from yplus_study.cli.commands.inspect import inspect_file
from yplus_study.cli.overrides import is_study
from yplus_study.core.errors import require
from yplus_study.io.files import write_text
from yplus_study.reporting.first_study import first_study
from yplus_study.reporting.terminal import say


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
