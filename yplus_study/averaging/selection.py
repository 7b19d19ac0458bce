"""Which of the usable spectra go into the average."""

import math
from dataclasses import dataclass

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.baseline import channels_needed, fit_baseline, in_windows
from yplus_study.averaging.snr import SnrCurve, line_snr, running_average
from yplus_study.core.arrays import FWHM_PER_SIGMA, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.kernels import kernel
from yplus_study.preparation.decomposition.gaussians import fit_gaussians
from yplus_study.settings.recipe import Recipe


@dataclass(frozen=True)
class Selection:
    """The usable spectra ``ranked`` by falling peak / rms. The first ``n`` are averaged."""

    ranked: IntArray
    n: int

    @property
    def rows(self) -> IntArray:
        """The averaged spectra, in the input's order."""
        return np.sort(self.ranked[: self.n])


def select(
    alignment: Alignment, catalog: Catalog, usable: IntArray, weight: FloatArray, recipe: Recipe
) -> Selection:
    """Rank the usable spectra, and keep all of them or as many as maximise the SNR."""
    ranked = usable[np.argsort(-catalog.peak[usable] / catalog.rms[usable], kind="stable")]
    if recipe.selection == "all":
        return Selection(ranked, len(ranked))
    if recipe.criterion == "predicted":
        peak, rms = running_average(catalog.peak[ranked], catalog.rms[ranked], weight[ranked])
        return Selection(ranked, SnrCurve(ranked, peak, rms, peak / rms).maximum.n)
    return Selection(ranked, _measured_maximum(alignment, ranked, weight, recipe))


def _measured_maximum(
    alignment: Alignment, ranked: IntArray, weight: FloatArray, recipe: Recipe
) -> int:
    """Add spectra one at a time, until ``recipe.buffer`` more bring no new maximum of the SNR."""
    signal = cover = np.zeros((1, len(alignment.velocity_kms)))
    best_n, best_snr = 0, -np.inf
    for part, _, _, block in alignment.aligned(ranked, "Maximising SNR"):
        has_data = ~np.isnan(block)
        w = weight[ranked[part], None] * has_data
        signal = signal[-1] + np.cumsum(w * np.where(has_data, block, 0), axis=0)
        cover = cover[-1] + np.cumsum(w, axis=0)
        running = signal / np.where(cover > 0, cover, np.nan)
        snrs = measured_snr(alignment.velocity_kms, running, recipe)
        for n, snr in enumerate(snrs, part.start + 1):
            if snr > best_snr:
                best_n, best_snr = n, snr
            elif best_n and n - best_n >= (recipe.buffer or len(ranked)):
                return best_n
    require(
        best_n,
        "selection.criterion=measured needs channels in baseline.windows and windows.hydrogen, "
        "and these spectra have too few. Move the windows, or use selection.criterion=predicted.",
    )
    return best_n


def measured_snr(velocity_kms: FloatArray, averages: FloatArray, recipe: Recipe) -> FloatArray:
    """Measure the SNR of hydrogen in a running average, as Anderson et al. do on real data.

    Each row of ``averages`` has one more spectrum than the last. A baseline and a Gaussian are
    fitted to each. The SNR is NaN for a row in which too few channels have data.
    """
    snr = np.full(len(averages), np.nan)
    step = velocity_kms[1] - velocity_kms[0]
    windows = in_windows(velocity_kms, recipe.windows.baseline)
    hydrogen = in_windows(velocity_kms, [recipe.windows.hydrogen])
    sides = velocity_kms < 0, velocity_kms > 0
    finite = np.isfinite(averages)
    # A running average only gains channels, so rows with as many have the same ones.
    changes = np.flatnonzero(np.diff(finite.sum(axis=1))) + 1
    for first, last in zip([0, *changes], [*changes, len(averages)], strict=True):
        line_free, line = windows & finite[first], hydrogen & finite[first]
        if line_free.sum() < channels_needed(recipe.polynomial_order) or line.sum() < 4:
            continue
        # A polynomial held on one side only runs away under the line, and fakes a huge SNR.
        if any(line_free[side].sum() < 0.1 * windows[side].sum() for side in sides):
            continue
        rows = averages[first:last]
        baseline, rms = fit_baseline(rows, line_free, recipe.polynomial_order)
        fits = np.empty((len(rows), 3))
        lines = np.ascontiguousarray(rows[:, line] - baseline[:, line])
        if not recipe.quantity.is_ratio:
            lines *= np.sign(lines.sum(axis=1, keepdims=True))
        _fit_each(velocity_kms[line], lines, step, fits)
        rms = np.where(rms > 0, rms, np.nan)
        snr[first:last] = line_snr(fits[:, 0], rms, FWHM_PER_SIGMA * fits[:, 2], step)
    return snr


@kernel
def _fit_each(velocity: FloatArray, lines: FloatArray, step: float, fits: FloatArray) -> None:
    span, weight = velocity[-1] - velocity[0], np.empty(len(velocity))
    for k in range(len(weight)):
        weight[k] = 1.0
    for i in range(len(lines)):
        peak, area = 1e-30, 0.0
        for value in lines[i]:
            peak, area = max(peak, value), area + value * step
        sigma = min(max(area / peak / math.sqrt(2 * math.pi), step), span)
        fits[i, 0], fits[i, 1], fits[i, 2] = peak, 0.0, sigma
        fit_gaussians(velocity, lines[i], weight, fits[i], step / 3, span, 0.0)
