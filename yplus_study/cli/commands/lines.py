"""``yplus lines``: the α lines of a band, and what lies beside each."""

import argparse

from yplus_study.core.errors import YPlusError, require
from yplus_study.core.transitions import Transition, transitions_between
from yplus_study.io.formats.units import rest_frequency_hz
from yplus_study.io.terminal import print_table, say

_KEY = """
Each interloper has its offset from the α line in km/s, and its strength in LTE beside that line.
modelled: an interloper lies in the range that is fitted, and y+ is right only if it is modelled.
blended: one overlaps helium, so y+ rests on its strength, and has a larger error."""


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "yplus lines",
        description="List the hydrogen α lines of a band, with the lines that lie beside each.",
    )
    parser.add_argument("low", metavar="LOW", help="a frequency with its unit, such as 4GHz")
    parser.add_argument("high", metavar="HIGH", help="the other end of the band")
    options = parser.parse_args(arguments)
    lines = transitions_between(*sorted(map(_mhz, (options.low, options.high))))
    require(lines, f"There is no α line between {options.low} and {options.high}.")
    headings = ["line", "H (MHz)", "He (MHz)", "helium", "interlopers"]
    print_table(headings, [_row(line) for line in reversed(lines)], len(headings))
    say(_KEY)
    return 0


def _mhz(text: str) -> float:
    try:
        return rest_frequency_hz(text) / 1e6
    except YPlusError:
        raise YPlusError(f"{text!r} is not a frequency. Write it as 4GHz or 4000MHz.") from None


def _row(line: Transition) -> list[str]:
    # Spaces that do not break keep each interloper on one line of the table.
    others = (
        f"{other.name}\u00a0{line.offset_kms(other):+.0f}\u00a0({other.lte_strength:.0%})"
        for other in line.interlopers()
    )
    return [
        line.name,
        f"{line.frequency_mhz:.3f}",
        f"{Transition(line.n, element='He').frequency_mhz:.3f}",
        line.helium_verdict,
        ", ".join(others) or "none",
    ]
