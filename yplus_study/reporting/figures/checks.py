"""The figures of the checks of a measurement."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from yplus_study.analysis.checks.suite import CheckOutcomes
from yplus_study.core.arrays import channel_means
from yplus_study.core.spectra import Spectra
from yplus_study.reporting.figures.sky import bin_edges, label_bins, sky_axes
from yplus_study.reporting.figures.style import (
    GREY,
    colour,
    figure,
    ink,
    legend_below,
    literal,
    named,
    thin,
    with_unit,
)


def save_check_figures(folder: Path, checked: CheckOutcomes, observation: Spectra) -> None:
    """Save a figure for each check that has something to show."""
    n_rows = 2 * len(checked.splits) + len(checked.variants)
    figures: list[tuple[str, Any, float, Callable[[Figure], None]]] = [
        ("choices", n_rows, 1.6 + 0.27 * n_rows, lambda x: _draw_choices(x.subplots(), checked)),
        ("null", checked.nulls, 3.6, lambda x: _draw_nulls(x, checked)),
        ("pulls", checked.jackknife, 5.6, lambda x: _draw_pulls(x, checked, observation)),
        ("injection", checked.injections, 3.4, lambda x: _draw_injection(x.subplots(), checked)),
        ("helium", checked.heights, 3.4, lambda x: _draw_heights(x.subplots(), checked)),
    ]
    for name, content, height, draw in figures:
        if content:
            with figure(folder / f"check_{name}", (7.1, height)) as canvas:
                canvas.suptitle(literal(observation.label))
                draw(canvas)
                legend_below(canvas)


def _draw_result(
    span: Callable[..., Any], line: Callable[..., Any], checked: CheckOutcomes
) -> None:
    value, error = checked.subject.estimate.value, checked.subject.estimate.error
    span(value - error, value + error, color=colour(0), alpha=0.2, lw=0, label="the result, 1σ")
    line(value, color=colour(0), lw=thin())


def _draw_choices(panel: Axes, checked: CheckOutcomes) -> None:
    groups: list[list[Any]] = [[split.first, split.second] for split in checked.splits]
    for kind in dict.fromkeys(variant.kind for variant in checked.variants):
        groups.append([variant for variant in checked.variants if variant.kind == kind])
    _draw_result(panel.axvspan, panel.axvline, checked)
    places: list[float] = []
    for n, group in enumerate(groups):
        y = len(places) + 0.6 * n + np.arange(len(group))
        is_half = n < len(checked.splits)
        panel.errorbar(
            [estimate.value for estimate in group],
            y,
            xerr=[estimate.error for estimate in group],
            fmt="s" if is_half else "o",
            color=colour(1) if is_half else ink(),
            label="half of the data" if is_half else "another choice",
        )
        places += y.tolist()
    panel.set_yticks(places, [literal(estimate.label) for group in groups for estimate in group])
    panel.set(xlabel=named("{ratio}"), ylim=(places[-1] + 0.8, -0.8))


def _draw_nulls(canvas: Figure, checked: CheckOutcomes) -> None:
    result, recipe = checked.subject.result, checked.subject.recipe
    offset = result.average.velocity_kms - recipe.helium_offset_kms
    shown = np.abs(offset) < 2.4 * recipe.nominal_fwhm_kms
    size = round(recipe.nominal_fwhm_kms / 6 / result.average.step_kms)
    helium = checked.subject.estimate.value * np.asarray(checked.subject.modelled.fit.unit_helium)
    panels = canvas.subplots(1, len(checked.nulls), sharey=True, squeeze=False)[0]
    for panel, null in zip(panels, checked.nulls, strict=True):
        fit, estimate = null.fitted.fit, null.estimate
        data = (null.fitted.average.intensity - fit.baseline)[shown]
        x, y = (channel_means(values, size) for values in (offset[shown], data))
        panel.plot(x, y, color=ink(), lw=thin(0.8), drawstyle="steps-mid", label="moved channels")
        panel.plot(offset[shown], (fit.model - fit.baseline)[shown], color=colour(1), label="fit")
        panel.plot(
            offset[shown],
            helium[shown],
            "--",
            color=colour(0),
            label=named("measured {bare_second}"),
        )
        place = named("${kms:+.0f}$ km s$^{{-1}}$ from {main}", kms=null.place_kms)
        panel.set_title(place, size="small")
        panel.set_xlabel("Velocity from there (km s$^{-1}$)")
        text = f"{estimate.value:.4f} ± {estimate.error:.4f}".replace("-", "−")
        panel.text(0.03, 0.96, text, transform=panel.transAxes, va="top", size="small")
        panel.margins(x=0, y=0.15)
    panels[0].set_ylabel(with_unit("Intensity − baseline", result.unit))


def _draw_pulls(canvas: Figure, checked: CheckOutcomes, observation: Spectra) -> None:
    found, spectra = checked.jackknife, checked.subject.prepared.spectra
    assert found is not None
    grid = canvas.add_gridspec(2, 1, height_ratios=[2.2, 1])
    names, part = [str(n + 1) for n in range(len(found.without))], "Patch"
    if spectra.y.any():
        x, y = spectra.x - spectra.x.min(), spectra.y - spectra.y.min()
        panel = sky_axes(
            canvas, observation.header.wcs, (spectra.x.min(), spectra.y.min()), (grid[0],)
        )
        pull, patch = np.full((2, y.max() + 1, x.max() + 1), [[[np.nan]], [[-1]]])
        pull[y, x], patch[y, x] = found.pull, found.patch
        reach = np.nanpercentile(np.abs(pull), 99.9)
        style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "cmap": "RdBu_r"}
        image = panel.imshow(pull, vmin=-reach, vmax=reach, **style)
        canvas.colorbar(image, ax=panel, label=named("Pull on {ratio}"), shrink=0.9)
        # Spaxels that were left out would each have an outline, which would hide the patches.
        if (patch < 0).any():
            from scipy.ndimage import distance_transform_edt

            patch = patch[tuple(distance_transform_edt(patch < 0, return_indices=True)[1])]
        panel.add_collection(LineCollection(bin_edges(patch), colors=GREY, linewidths=thin(0.4)))
        label_bins(panel, patch, dict(enumerate(names)))
    else:
        panel = canvas.add_subplot(grid[0], xlabel="Spectrum", ylabel=named("Pull on {ratio}"))
        panel.bar(spectra.x, np.nan_to_num(found.pull), color=GREY)
        panel.axhline(0, color=ink(), lw=thin())
        panel.locator_params(axis="x", integer=True)
        members = (spectra.x[found.patch == n] for n in range(len(names)))
        names, part = (
            ["–".join(map(str, np.unique([x.min(), x.max()]))) for x in members],
            "Spectra",
        )
    # A part that pulls y+ up leaves it lower when it is gone, so both panels have the same sign.
    below = canvas.add_subplot(grid[1], xlabel=part, ylabel=named("{Ratio} with it − without"))
    estimate = checked.subject.estimate
    below.axhspan(-estimate.error, estimate.error, color=colour(0), alpha=0.2, label="the 1σ error")
    below.axhline(0, color=ink(), lw=thin())
    below.plot(names, estimate.value - found.without, "o", color=ink(), label="from a new fit")
    below.margins(y=0.15)


def _draw_injection(panel: Axes, checked: CheckOutcomes) -> None:
    injected, recovered, error = np.array(checked.injections).T
    panel.axhline(0, color=colour(0), label="no bias")
    label = named("synthetic {bare_second}, with the scatter that chance gives")
    panel.errorbar(injected, recovered - injected, error, fmt="o", color=ink(), label=label)
    panel.set(xlabel=named("Injected {bare_ratio}"), ylabel="Recovered − injected", xticks=injected)
    panel.margins(0.2)


def _draw_heights(panel: Axes, checked: CheckOutcomes) -> None:
    found, unit = checked.heights, checked.subject.result.unit
    assert found is not None
    weight = found.hydrogen / found.error**2
    slope = float(weight @ found.helium / (weight @ found.hydrogen))
    panel.axline((0, 0), slope=slope, color=colour(0), label=named("a fixed share of {main}"))
    panel.errorbar(found.hydrogen, found.helium, found.error, fmt="o", color=ink(), label="spaxels")
    panel.set(
        xlabel=with_unit(named("{Main}'s height"), unit),
        ylabel=with_unit(named("{Second}'s height"), unit),
    )
