"""The Monte Carlo study: the paper's two tables and three figures."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from astropy.table import Table

from yplus_study.analysis.simulations.monte_carlo import (
    draw_spectra,
    faint_loss,
    half_normal,
    power_law,
    run_trials,
)
from yplus_study.api.boundary import public
from yplus_study.api.result import Result
from yplus_study.core.arrays import FloatArray
from yplus_study.core.methods import WEIGHTINGS
from yplus_study.core.notices import notices_summary
from yplus_study.core.progress import track
from yplus_study.reporting.references import write_references
from yplus_study.settings.groups import NOISE_CASES
from yplus_study.settings.model import Settings

Draw = tuple[FloatArray, FloatArray, FloatArray]


class SimulationResult(Result):
    """What `simulate` found. Its ``tables`` are ``half_normal`` and ``power_law``."""

    def _write_for_a_paper(self, folder: Path) -> None:
        write_references(folder)

    def _described(self) -> tuple[str, Mapping[str, str]]:
        return "Monte Carlo study", {name: f"{len(x)} rows" for name, x in self.tables.items()}


@public
def simulate(settings: Mapping[str, Any] | None = None) -> Result:
    """Repeat the paper's Monte Carlo study of how the SNR grows, as ``yplus simulate`` does.

    Parameters
    ----------
    settings : dict, optional
        The command's settings under their keys, such as ``{"trials": 200}``.

    Returns
    -------
    Result
        Its ``tables`` are ``half_normal`` and ``power_law``, and its ``write`` draws the figures.
    """
    return simulation_of(Settings(command="simulate").changed(settings or {}))


def simulation_of(config: Settings) -> SimulationResult:
    """Make the study that some settings describe."""
    config.check()
    tables = {"half_normal": half_normal_table(config), "power_law": power_law_table(config)}
    files = {
        f"{name}.csv": Table.read(
            table.to_csv(index=False, float_format="%.6g"), format="ascii.csv"
        )
        for name, table in tables.items()
    }
    summary: dict[str, Any] = {"synthetic": "Monte Carlo study"} | notices_summary([])
    for name, table in tables.items():
        per_ratio = table.assign(snr_max_per_ratio=table.snr_max / table.ratio)
        means = per_ratio.groupby("weighting", sort=False)[["snr_max_per_ratio", "cut", "snr_loss"]]
        summary[name] = means.mean().to_dict("index")
    return SimulationResult(config, summary, files, partial(_save_figures, config))


def half_normal_table(config: Settings) -> pd.DataFrame:
    """A row for each noise case, T_max / σ₀ and weighting."""
    settings = config.half_normal
    cells = [(case, ratio) for case in settings.cases for ratio in settings.ratios]
    return pd.DataFrame(
        {"case": case, "ratio": ratio} | row
        for case, ratio in track(cells, "Simulating")
        for row in _rows(_half_normal_draw(config, case, ratio))
    )


def power_law_table(config: Settings) -> pd.DataFrame:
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


def _half_normal_draw(config: Settings, case: str, ratio: float) -> Draw:
    settings = config.half_normal
    peak = ratio * half_normal(settings.n_spectra, settings.width, settings.step)
    # A cell's random numbers do not depend on which other cells are asked for.
    rng = np.random.default_rng(
        [config.recipe.seed or 0, NOISE_CASES.index(case), *repr(ratio).encode()]
    )
    return draw_spectra(peak, case, settings.noise_scatter, config.trials, rng)


def _power_law_draw(config: Settings, alpha: float, ratio: float) -> Draw:
    peak = ratio * power_law(config.power_law.n_spectra, alpha, config.power_law.form)[None]
    return peak, np.ones_like(peak), peak


def _save_figures(config: Settings, folder: Path) -> None:
    from yplus_study.reporting.figures.style import styled  # matplotlib is slow to load.

    with styled(config.style):
        _save_panels(config, folder)


def _save_panels(config: Settings, folder: Path) -> None:
    from yplus_study.reporting.figures.simulations import save_curves, save_distributions

    normal, power = config.half_normal, config.power_law
    # The paper's panels, as far as the config has them.
    ratios = [ratio for ratio in normal.ratios if ratio in (0.1, 1)] or normal.ratios[:2]
    alphas = [alpha for alpha in power.alphas if alpha in (1, 2, 3, 4)] or power.alphas[:4]
    widths = [factor * normal.width for factor in (1 / 3, 2 / 3, 1, 4 / 3)]
    save_distributions(
        folder / "distributions",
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
            folder / name, trials, f"Simulated {name.replace('_', '-')} peaks, noise weighting"
        )
