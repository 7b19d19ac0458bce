"""Figures of several runs together."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from yplus_study.core.recipe import Recipe
from yplus_study.io.outputs.products import AVERAGE, read_columns
from yplus_study.reporting.average_figure import mark_windows
from yplus_study.reporting.comparison import RunRow
from yplus_study.reporting.style import BLUE, PALETTE, SKY, VELOCITY_LABEL, figure, literal

MAX_OVERLAID = 12


def save_overlay(
    stem: Path,
    rows: Sequence[RunRow],
    labels: Sequence[str],
    note: str,
    formats: tuple[str, ...] = ("png", "pdf"),
) -> None:
    """Draw several averages over each other, each less its baseline and scaled to a peak of 1."""
    top = noise = 0.0
    with figure(stem, (7.1, 6.0), formats) as canvas:
        whole, stretched = canvas.subplots(2, 1, sharex=True)
        canvas.suptitle(literal(note))
        styles = zip(cycle(PALETTE), ["-"] * len(PALETTE) + ["--"] * len(PALETTE), strict=False)
        lines = []
        for row, (colour, style) in zip(rows, styles, strict=False):
            average = read_columns(row.folder.path / AVERAGE)
            line = average["intensity"] - average["baseline"]
            peak = row.result["hydrogen"]["peak"] or np.nanmax(line)
            for panel in (stretched, whole):
                (drawn,) = panel.plot(average["velocity"], line / peak, style, color=colour, lw=0.7)
            lines.append(drawn)
            top = max(top, (row.result["helium"]["peak"] or 0) / peak)
            noise = max(noise, (row.result["rms"] or 0.02 * peak) / peak)
        whole.set_xlim(*whole.dataLim.intervalx)
        if recipe := _shared_windows(rows):
            mark_windows(whole, recipe, labelled=True)
            mark_windows(stretched, recipe, labelled=False)
        whole.legend(lines, map(literal, labels), loc="upper left", frameon=True, edgecolor="none")
        label = "Intensity / hydrogen peak"
        whole.set(ylabel=label)
        stretched.set(
            xlabel=VELOCITY_LABEL,
            ylabel=label,
            ylim=(-4 * noise - 0.1 * top, 1.3 * top + 5 * noise),
        )


def _shared_windows(rows: Sequence[RunRow]) -> Recipe | None:
    """The windows and lines, if all the runs have the same."""
    recipes = {
        Recipe(
            helium_offset_kms=settings["lines.helium_offset_kms"],
            carbon_offset_kms=settings["lines.carbon_offset_kms"],
            hydrogen_window=settings["windows.hydrogen"],
            helium_window=settings["windows.helium"],
            baseline_windows=settings["baseline.windows"],
            method="average_only" if settings["method"] == "average_only" else "calibrated",
        )
        for settings in (row.folder.settings for row in rows)
    }
    return recipes.pop() if len(recipes) == 1 else None


def save_ratios(stem: Path, rows: Sequence[RunRow], labels: Sequence[str], note: str) -> None:
    """y+ of each run, with its errors or as an upper limit."""
    with figure(stem, (7.1, min(1.3 + 0.28 * len(rows), 60)), ("png",)) as canvas:
        panel = canvas.subplots()
        canvas.suptitle(literal(note))
        keys = {}
        for y, result in enumerate(row.result for row in rows):
            if result["y_plus"] is None:
                (keys["3σ upper limit"],) = panel.plot(
                    result["y_plus_upper_limit"], y, "<", color=BLUE
                )
                continue
            value, error = result["y_plus"], result["y_plus_err"] or 0
            if result["y_plus_err_baseline"] is not None:
                total = np.hypot(error, result["y_plus_err_baseline"])
                span = [value - total, value + total]
                (keys["with baseline error"],) = panel.plot(
                    span, [y, y], color=SKY, lw=5, solid_capstyle="butt"
                )
            bars = panel.errorbar(value, y, xerr=error, fmt="o", ms=4, color="black", capsize=3)
            keys["1σ error"] = bars.lines[0]
        panel.set_yticks(range(len(rows)), [literal(label) for label in labels])
        panel.set(xlabel="$y^+$", ylim=(len(rows) - 0.4, -0.6))
        canvas.legend(keys.values(), keys, loc="outside lower center", ncols=3)
