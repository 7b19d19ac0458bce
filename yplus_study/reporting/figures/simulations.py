"""The figures of the Monte Carlo study."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from yplus_study.analysis.simulations.monte_carlo import Trials
from yplus_study.core.arrays import FloatArray
from yplus_study.reporting.figures.style import GREY, colour, figure, ink, legend_below

_RELATIVE_PEAK = r"$T\,/\,T_\mathrm{max}$"


def save_distributions(
    stem: Path, half_normals: Mapping[str, FloatArray], power_laws: Mapping[str, FloatArray]
) -> None:
    """Each family of peaks against rank, and its histograms."""
    bins = np.linspace(0, 1, 11)
    with figure(stem, (7.1, 5.4)) as canvas:
        canvas.suptitle("Simulated distributions of line peaks")
        families = {"Half-normal": half_normals, "Power law": power_laws}
        for (ranked, counts), (name, family) in zip(
            canvas.subplots(2, 2), families.items(), strict=True
        ):
            styles = zip(map(colour, range(4)), ["-", "--", "-.", ":"], strict=True)
            for (label, peak), (tint, style) in zip(family.items(), styles, strict=False):
                ranked.plot(np.arange(len(peak)) + 1, peak, style, color=tint, label=label)
                counts.stairs(np.histogram(peak, bins)[0], bins, color=tint, ls=style, lw=1.2)
            ranked.set(xlabel="Rank", ylabel=_RELATIVE_PEAK)
            counts.set(xlabel=_RELATIVE_PEAK, ylabel="Number of spectra")
            ranked.legend(title=name)


def save_curves(stem: Path, panels: Mapping[str, Trials], title: str) -> None:
    """SNR, intensity and noise as spectra are added, a panel for each set of trials."""
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    with figure(stem, (7.1, 2.3 * rows + 0.8)) as canvas:
        canvas.suptitle(title)
        for i, (name, trials) in enumerate(panels.items(), 1):
            panel = canvas.add_subplot(rows, columns, i)
            panel.set_title(name, loc="left")
            _curves(panel, trials)
        keys: list[Line2D | Patch] = [
            *(
                Line2D([], [], color=c, label=n)
                for c, n in [(colour(0), "SNR"), (colour(1), "peak"), (colour(2), "noise")]
            ),
            Line2D([], [], color=ink(), label="each spectrum"),
            Line2D([], [], color=ink(), ls="--", label="average"),
            Line2D([], [], color=GREY, lw=2, alpha=0.6, label="highest SNR"),
        ]
        if any(len(trials.peak) > 1 for trials in panels.values()):
            keys.append(Patch(color=GREY, alpha=0.2, label="±1σ of trials"))
        legend_below(canvas, keys)


def _curves(panel: Axes, trials: Trials) -> None:
    right = panel.twinx()
    n = np.arange(trials.peak.shape[1]) + 1
    for axes, tint, each, average in [
        (panel, colour(0), trials.peak / trials.rms, trials.snr),
        (right, colour(1), trials.peak, trials.mean_peak),
        (right, colour(2), trials.rms, trials.mean_rms),
    ]:
        for values, style in [(each, "-"), (average, "--")]:
            mean, spread = values.mean(axis=0), values.std(axis=0)
            axes.plot(n, mean, style, color=tint)
            axes.fill_between(n, mean - spread, mean + spread, color=tint, alpha=0.18, lw=0)
    best, spread = trials.best_n.mean(), trials.best_n.std()
    panel.axvline(best, color=GREY, lw=2, alpha=0.6)
    panel.axvspan(best - spread, best + spread, color=GREY, alpha=0.15, lw=0)
    panel.set(xlabel="Number of spectra", ylabel="SNR", xlim=(1, n[-1]), ylim=(0, None))
    right.set(ylabel=r"Peak, noise ($\sigma_0$)", ylim=(0, None))
