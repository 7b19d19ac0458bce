"""One configured Monte Carlo study: the paper's two tables and three figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from yplus_study.analysis.simulations.monte_carlo import (
    draw_spectra,
    faint_loss,
    half_normal,
    power_law,
    run_trials,
)
from yplus_study.cli.running.job import RunContext
from yplus_study.config.schema import NOISE_CASES, SimulateConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.notices import notices_summary
from yplus_study.core.progress import track
from yplus_study.core.recipe import WEIGHTINGS
from yplus_study.io.files import write_text
from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.reporting.paper.references import write_references

Draw = tuple[FloatArray, FloatArray, FloatArray]


def run(config: SimulateConfig, context: RunContext) -> dict[str, Any]:
    """Write the tables and figures, and return the content of ``result.json``."""
    folder = context.folder
    tables = {"half_normal": half_normal_table(config), "power_law": power_law_table(config)}
    for name, table in tables.items():
        write_text(folder.path / f"{name}.csv", table.to_csv(index=False, float_format="%.6g"))
    write_references(folder.path)
    if config.report.figures:
        from yplus_study.reporting.figures.style import styled  # Slow to load.

        with styled(config.report.style):
            _save_figures(config, folder)
    summary: dict[str, Any] = {"synthetic": "Monte Carlo study"} | notices_summary([])
    for name, table in tables.items():
        per_ratio = table.assign(snr_max_per_ratio=table.snr_max / table.ratio)
        means = per_ratio.groupby("weighting", sort=False)[["snr_max_per_ratio", "cut", "snr_loss"]]
        summary[name] = means.mean().to_dict("index")
    return summary


def half_normal_table(config: SimulateConfig) -> pd.DataFrame:
    """A row for each noise case, T_max / σ₀ and weighting."""
    settings = config.half_normal
    cells = [(case, ratio) for case in settings.cases for ratio in settings.ratios]
    return pd.DataFrame(
        {"case": case, "ratio": ratio} | row
        for case, ratio in track(cells, "Simulating")
        for row in _rows(_half_normal_draw(config, case, ratio))
    )


def power_law_table(config: SimulateConfig) -> pd.DataFrame:
    """Every index at T_max / σ₀ = 1, then every ratio at one index."""
    settings = config.power_law
    cells = [(alpha, 1.0) for alpha in settings.alphas]
    cells += [(settings.alpha_for_ratios, ratio) for ratio in settings.ratios]
    return pd.DataFrame(
        {"alpha": alpha, "ratio": ratio} | row
        for alpha, ratio in dict.fromkeys(cells)
        for row in _rows(_power_law_draw(config, alpha, ratio))
    )


def _rows(draw: Draw) -> Iterator[dict[str, Any]]:
    for weighting in WEIGHTINGS:
        trials = run_trials(*draw, weighting)
        yield {
            "weighting": weighting,
            "snr_max": trials.snr_max,
            "cut": trials.cut,
            "n_kept": trials.best_n.mean(),
            "snr_loss": faint_loss(*draw, weighting),
        }


def _half_normal_draw(config: SimulateConfig, case: str, ratio: float) -> Draw:
    settings = config.half_normal
    peak = ratio * half_normal(settings.n_spectra, settings.width, settings.step)
    # A cell's random numbers do not depend on which other cells are asked for.
    rng = np.random.default_rng([config.seed, NOISE_CASES.index(case), *repr(ratio).encode()])
    return draw_spectra(peak, case, settings.noise_scatter, config.trials, rng)


def _power_law_draw(config: SimulateConfig, alpha: float, ratio: float) -> Draw:
    peak = ratio * power_law(config.power_law.n_spectra, alpha, config.power_law.form)[None]
    return peak, np.ones_like(peak), peak


def _save_figures(config: SimulateConfig, folder: RunFolder) -> None:
    from yplus_study.reporting.figures.simulations import save_curves, save_distributions

    normal, power = config.half_normal, config.power_law
    # The paper's panels, as far as the config has them.
    ratios = [ratio for ratio in normal.ratios if ratio in (0.1, 1)] or normal.ratios[:2]
    alphas = [alpha for alpha in power.alphas if alpha in (1, 2, 3, 4)] or power.alphas[:4]
    widths = [factor * normal.width for factor in (1 / 3, 2 / 3, 1, 4 / 3)]
    save_distributions(
        folder.path / "distributions",
        {
            f"$s_T$ = {width:.2g}": half_normal(normal.n_spectra, width, normal.step)
            for width in widths
        },
        {f"α = {alpha:g}": power_law(power.n_spectra, alpha, power.form) for alpha in alphas},
    )
    panels = {
        "half_normal": {
            f"{case}, $T_\\mathrm{{max}}/\\sigma_0$ = {ratio:g}": _half_normal_draw(
                config, case, ratio
            )
            for case in normal.cases
            for ratio in ratios
        },
        "power_law": {f"α = {alpha:g}": _power_law_draw(config, alpha, 1.0) for alpha in alphas},
    }
    for name, draws in panels.items():
        trials = {title: run_trials(*draw, "noise") for title, draw in draws.items()}
        save_curves(
            folder.path / name, trials, f"Simulated {name.replace('_', '-')} peaks, noise weighting"
        )
