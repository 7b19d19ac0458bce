"""``yplus [overrides]``: one measurement, or a sweep of them."""

from yplus_study.cli.launch import launch
from yplus_study.cli.main import HELP


def main(arguments: list[str]) -> int:
    return launch("measure", arguments, HELP)
