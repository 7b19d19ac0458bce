"""Measure how far the results and their errors can be trusted, on data of known truth.

    python -m benchmarks.validation [SECTION ...] [--draws N] [--write]

Without a name, every section runs. The draws are spread over all the cores. The exit status is
non-zero if a target is missed, but every table is still printed, and written with ``--write``.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.pages import replace_marked
from benchmarks.validation import (
    any_lines,
    blends,
    checks,
    diffuse_gas,
    doubts,
    faults,
    fields,
    integrals,
    maps,
    pointed_surveys,
    pointings,
    posterior,
    ratios,
    survey_answers,
    surveys,
    telescopes,
    transitions,
)
from benchmarks.validation.scoring import worker_pool


class Section(NamedTuple):
    """A function of the number of draws and a ``map``, whose `Report` goes into a page of docs."""

    measure: Callable
    draws: int
    page: str = "validation.md"


SECTIONS = {
    "telescopes": Section(telescopes.telescopes, 450),
    "fields": Section(fields.fields, 150),
    "crowded": Section(diffuse_gas.crowded, 150),
    "faint": Section(diffuse_gas.faint, 30),
    "variation": Section(diffuse_gas.tests_of_variation, 40),
    "blends": Section(blends.synthetic, 500),
    "peer": Section(blends.peer_blends, 40),
    "repeats": Section(blends.repeats, 1),
    "faults": Section(faults.faults, 200),
    "doubts": Section(doubts.doubts, 40),
    "pointings": Section(pointings.pointings, 1),
    "transitions": Section(transitions.transitions, 200),
    "maps": Section(maps.maps, 80),
    "surveys": Section(surveys.surveys, 80),
    "survey_answers": Section(survey_answers.survey_answers, 48),
    "pointed_surveys": Section(pointed_surveys.pointed_surveys, 60),
    "temperatures": Section(pointed_surveys.temperatures, 10),
    "posterior": Section(posterior.posterior, 4),
    "checks": Section(checks.checks, 48),
    "any_lines": Section(any_lines.any_lines, 160),
    "integrals": Section(integrals.integrals, 200),
    "ratios": Section(ratios.ratios, 120),
    "arms": Section(diffuse_gas.w43, 40, "paper.md"),
    "two_clouds": Section(blends.w43, 200, "paper.md"),
}


def main():
    parser = argparse.ArgumentParser("benchmarks.validation", description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--draws", type=int, help="in place of each section's own number")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    arguments, missed = parser.parse_args(), []
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}. Choose from {', '.join(SECTIONS)}.")
    with worker_pool() as pool:
        for name in arguments.sections or SECTIONS:
            section, started = SECTIONS[name], time.monotonic()
            print(f"\n## {name}\n", flush=True)
            if report := section.measure(arguments.draws or section.draws, pool.map):
                if not report.all_met:
                    missed.append(name)
                if arguments.write:
                    replace_marked(Path("docs", section.page), name, "\n".join(report.lines))
            print(f"\nThat took {time.monotonic() - started:.0f} s.", flush=True)
    print(f"\nTargets were missed in: {', '.join(missed)}." if missed else "\nEvery target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
