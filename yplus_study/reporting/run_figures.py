"""The figures of one measurement."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch

from yplus_study.io.sky.field import Field
from yplus_study.reporting.average_figure import average_size, draw_average
from yplus_study.reporting.sky_axes import sky_axes
from yplus_study.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    PALE,
    VERMILION,
    figure,
    literal,
    plain_log,
    with_unit,
)
from yplus_study.results.distribution import PeakDistribution
from yplus_study.results.measurement import Measurement
from yplus_study.simulation.injection import Recovery

_CUT = "#9A9A9A"


def save_run_figures(
    folder: Path,
    result: Measurement,
    field: Field,
    distribution: PeakDistribution | None,
    recovery: Recovery | None,
) -> None:
    recipe, label = result.recipe, field.observation.label
    title = f"{label}: {recipe.weighting}, {recipe.selection}"
    with figure(folder / "average", average_size(recipe)) as canvas:
        draw_average(canvas, result, label)
    _save_snr_curve(folder / "snr_curve", result, literal(title))
    _save_weights(folder / "weights", result, field, literal(title))
    if distribution:
        _save_intensities(folder / "intensities", distribution, result.unit, literal(label))
    if recovery:
        _save_injection(folder / "injection", recovery, literal(label))


def _save_snr_curve(stem: Path, result: Measurement, title: str) -> None:
    growth, n = result.growth, result.selection.n
    with figure(stem, (5.5, 3.6)) as canvas:
        panel = canvas.subplots()
        panel.plot(growth.n, growth.predicted, color=BLUE, label="predicted, for independent noise")
        panel.plot(growth.n, growth.measured, "o", ms=3, color=VERMILION, label="measured")
        kept = "cut" if result.recipe.selection == "snr_max" else "no cut"
        panel.axvline(n, color=GREY, ls="--", label=f"{kept}: {n:,} spectra")
        panel.set(
            xlabel="Number of spectra, by falling peak / rms", ylabel="SNR of hydrogen", title=title
        )
        panel.set(xscale="log" if growth.n[-1] > 30 else "linear", ylim=(0, None))
        plain_log(panel.xaxis)
        panel.legend()


def _save_weights(stem: Path, result: Measurement, field: Field, title: str) -> None:
    used, spectra = result.used, field.spectra
    weight = result.weight / result.weight[used].max()
    label = "Weight, relative to the largest"
    if field.observation.grid_shape is None:
        with figure(stem, (5.5, 3.6)) as canvas:
            panel = canvas.subplots()
            panel.plot(spectra.x[used], weight[used], "o", ms=4, color=BLUE, label="averaged")
            panel.plot(spectra.x[~used], weight[~used], "x", ms=4, color=GREY, label="left out")
            panel.set(xlabel="Spectrum", ylabel=label, title=title, ylim=(-0.05, 1.08))
            panel.locator_params(axis="x", integer=True)
            panel.legend()
        return
    x, y = spectra.x - spectra.x.min(), spectra.y - spectra.y.min()
    images = np.full((2, y.max() + 1, x.max() + 1), np.nan)
    images[:, y, x] = result.weight > 0, np.where(used, weight, np.nan)
    aspect = images.shape[1] / images.shape[2]
    with figure(stem, (7.1, float(np.clip(5.4 * aspect + 1.2, 2.6, 6.5)))) as canvas:
        panel = sky_axes(canvas, field.observation.wcs, (spectra.x.min(), spectra.y.min()))
        style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
        panel.imshow(images[0], cmap=ListedColormap([PALE, _CUT]), vmin=0, vmax=1, **style)
        low = weight[used].min()
        image = panel.imshow(
            images[1], norm=LogNorm(low, 1) if low < 0.1 else Normalize(0, 1), **style
        )
        canvas.colorbar(image, label=label)
        panel.set_title(title)
        keys = [
            Patch(color=PALE, label="not usable"),
            Patch(color=_CUT, label="usable, below the cut"),
        ]
        canvas.legend(handles=keys, loc="outside lower center", ncols=2)


def _save_intensities(stem: Path, fit: PeakDistribution, unit: str, title: str) -> None:
    groups = {"all gas": (np.ones(len(fit.peak), dtype=bool), BLUE)}
    if fit.in_hii is not None:
        groups = {"H II regions": (fit.in_hii, VERMILION), "diffuse gas": (~fit.in_hii, BLUE)}
    label = with_unit("Hydrogen peak", unit)
    with figure(stem, (7.1, 3.4)) as canvas:
        canvas.suptitle(f"{title}: the {len(fit.peak):,} brightest peaks")
        ranked, counts = canvas.subplots(1, 2)
        bins = np.linspace(0.99 * fit.peak[-1], 1.01 * fit.peak[0], 26)
        for name, (members, colour) in groups.items():
            name = f"{name} ({members.sum()})"
            ranked.plot(fit.rank[members], fit.peak[members], ".", ms=4, color=colour)
            counts.stairs(
                np.histogram(fit.peak[members], bins)[0], bins, color=colour, lw=1.3, label=name
            )
        ranked.plot(
            fit.rank, fit.half_normal, color="black", label=f"half-normal, $s_T$ = {fit.width:.3g}"
        )
        ranked.plot(
            fit.rank, fit.power_law, "--", color=GREEN, label=f"power law, α = {fit.alpha:.2f}"
        )
        ranked.set(xlabel="Rank", ylabel=label, ylim=(0, 1.15 * fit.peak[0]))
        counts.set(xlabel=label, ylabel="Number of spectra", yscale="log", ylim=(0.7, None))
        plain_log(counts.yaxis)
        ranked.legend()
        counts.legend()


def _save_injection(stem: Path, recovery: Recovery, title: str) -> None:
    pulls = (recovery.values - recovery.injected) / recovery.errors
    reach = max(4.0, float(np.abs(pulls).max()))
    x = np.linspace(-reach, reach, 201)
    with figure(stem, (5.5, 3.6)) as canvas:
        panel = canvas.subplots()
        panel.hist(pulls, x[::10].tolist(), density=True, color=BLUE, label=f"{len(pulls)} trials")
        panel.plot(
            x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color="black", label="true errors, no bias"
        )
        panel.set(xlabel="(recovered − injected $y^+$) / error", ylabel="Probability density")
        panel.set_title(
            f"Synthetic lines of $y^+$ = {recovery.injected:g} in the noise of\n{title}"
        )
        panel.legend()
