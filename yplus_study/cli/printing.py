"""What the command prints when a run or a sweep has ended."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from yplus_study.core.names import LineNames, describe_chance
from yplus_study.core.notice_kinds import check_title
from yplus_study.io.terminal import WIDTH, nearby, print_facts, print_table, say, warn
from yplus_study.reporting.comparison import Comparison
from yplus_study.reporting.prose import facts
from yplus_study.reporting.words import Summary, describe_ratio
from yplus_study.store.run_folder import RunFolder

#: With settings wider than this, a table of results does not fit the terminal.
_SETTINGS_WIDTH = 55
#: More runs than the first are shown as a grid, if that has no more columns than the second.
_MOST_LISTED, _MOST_ACROSS = 8, 4


def print_headline(result: Summary) -> None:
    """Print what was measured, and its y+."""
    choices = ", ".join(result[key] for key in ("weighting", "selection", "method"))
    say(f"{result['input']}: {choices}")
    say(f"  {describe_ratio(result)}", "bold")


def print_summary(command: str, run: RunFolder) -> None:
    """Print the result of a command. A measurement has printed its headline already."""
    result = run.result
    if command == "simulate":
        _print_simulation(run.path)
    elif command == "stack":
        names = ", ".join(line["name"] for line in result["transitions"] if line["used"])
        say(f"{result['input']}: stacked.fits has the mean of {names or 'the spectra'}", "bold")
        print_facts({"Shape": " × ".join(map(str, result["shape"]))} | facts("transitions", result))
    elif command == "survey":
        print_headline(result)
        print_facts(facts("survey", result))
    else:
        print_facts(
            facts("measurement", result) | (facts("bins", result) if command == "map" else {})
        )
    if command == "check":
        _print_checks(result)
    if (run.path / "report.html").exists():
        say(f"Report:  {nearby(run.path / 'report.html')}")


def _print_checks(result: Summary) -> None:
    """Print the table of checks, and what each failure suggests."""
    names, outcomes = LineNames.of(result), {True: "passed", False: "FAILED"}
    rows = [
        [check_title(x["name"], names), outcomes[x["passed"]], describe_chance(x["p_value"])]
        for x in result["checks"]
    ]
    rows += [[check_title(x["name"], names), "not made", "–"] for x in result["checks_not_made"]]
    say()
    print_table(["check", "outcome", "p"], rows, 2)
    failures = (x for x in result["checks"] if not x["passed"])
    remarks = [f"Failed: {check_title(x['name'], names)}. {x['message']}" for x in failures]
    for remark in filter(None, [*remarks, result.get("checks_other_method")]):
        say("\n" + textwrap.fill(remark, WIDTH))
    tint = "red" if not result["checks_passed"] else "yellow" if result["warnings"] else "green"
    say("\n" + result["checks_verdict"], f"bold {tint}")


def _print_simulation(folder: Path) -> None:
    """Print the two tables of the Monte Carlo study, laid out as the paper's are."""
    import pandas as pd

    headings = ["Tmax/σ0", "intensity-noise SNR", "noise SNR", "cut", "uniform SNR", "cut", "loss"]
    for name, first in (("half_normal", "case"), ("power_law", "alpha")):
        table, rows = pd.read_csv(folder / f"{name}.csv"), []
        for (key, ratio), cell in table.groupby([first, "ratio"], sort=False):
            by = cell.set_index("weighting")
            row = [str(key), f"{ratio:g}", f"{by.snr_max['intensity_noise']:.3g}"]
            for weighting in ("noise", "uniform"):
                row += [f"{by.snr_max[weighting]:.3g}", f"{by.cut[weighting]:.2f}"]
            rows.append([*row, f"{by.snr_loss['noise']:.0%}"])
        say(f"Simulated {name.replace('_', '-')} peaks", "bold")
        print_table([first, *headings], rows, 1)
        say()
    say(
        "Loss: the SNR that noise weighting gives up by averaging down to 1% of the brightest peak."
    )


def present(
    runs: Sequence[RunFolder], folder: Path, *, figures: bool, tests: bool, quiet: bool = False
) -> str:
    """Write the comparison of some runs and print it. Return its table and verdicts as text.

    ``tests`` is for the runs of one sweep, whose differences can be tested. With ``quiet``,
    only the place of the report is printed.
    """
    # This loads astropy and more, which a mistake in a config should not have to wait for.
    from yplus_study.reporting.sweep_files import write_comparison

    comparison, verdicts = write_comparison(runs, folder, figures=figures, tests=tests)
    report = f"Report:  {nearby(folder / 'report.html')}"
    if quiet:
        say(report)
        return ""
    say()
    _print_problems(comparison)
    answers = [
        line for text in verdicts for line in textwrap.wrap(text, WIDTH, subsequent_indent="  ")
    ]
    if answers:
        say("\n".join([*answers, ""]), "bold")
    table, notes = _print_runs(comparison)
    for n, row in enumerate(comparison.rows):
        notes += [f"#{n}: {text}" for text in facts("injection", row.result).values()]
    remarks = [line for text in notes for line in textwrap.wrap(text, WIDTH)]
    say("\n".join(["", *remarks, report]))
    return "\n".join([*answers, table, *remarks])


def _print_runs(comparison: Comparison) -> tuple[str, list[str]]:
    """Print a line for each run, or a grid of many. Return that as text, and notes on it."""
    rows, grid = comparison.rows, comparison.grid()
    if grid.across and len(rows) > _MOST_LISTED and len(grid.columns) <= _MOST_ACROSS:
        cells = [
            [*values, *("" if n is None else f"{rows[n].answer} #{n:<2}" for n in numbers)]
            for values, numbers in zip(grid.rows, grid.runs, strict=True)
        ]
        # A heading breaks at its spaces.
        down = [key.removesuffix(".label").replace(".", " ") for key in grid.down]
        headings = [*down, *(f"{grid.across} {value}" for value in grid.columns)]
        return print_table(headings, cells, len(down)), [comparison.synthetic_note]
    width = sum(max(len(x), *(len(row.settings[x]) for row in rows)) + 1 for x in comparison.keys)
    shown = comparison.narrow() if width > _SETTINGS_WIDTH else comparison
    table = print_table(shown.headings, shown.cells, len(shown.keys) + 1)
    return table, [comparison.quadrature_note, comparison.synthetic_note]


def _print_problems(comparison: Comparison) -> None:
    """Print each warning and failure once, with the runs that it applies to."""
    problems: dict[tuple[str, str], list[str]] = {}
    for n, row in enumerate(comparison.rows):
        for warning in row.result.get("warnings", []):
            problems.setdefault(("Warning", warning), []).append(f"#{n}")
        if row.status != "finished":
            reason = row.folder.failure.get("message", "It is still running, or was killed.")
            problems.setdefault(("Error", reason), []).append(f"#{n} ({row.label})")
    for (label, text), which in problems.items():
        warn(text if len(which) == len(comparison.rows) else f"{', '.join(which)}: {text}", label)
