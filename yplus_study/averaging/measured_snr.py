"""The SNR of many averages at once, from a baseline and a Gaussian fitted to each."""

import math

import numpy as np

from yplus_study.averaging.baseline import channels_needed, fit_baseline, in_windows
from yplus_study.averaging.snr import line_snr
from yplus_study.compute.kernels import kernel
from yplus_study.core.arrays import FWHM_PER_SIGMA, FloatArray
from yplus_study.core.recipe import Recipe
from yplus_study.decomposition.gaussians import fit_gaussians


def measured_snr(velocity_kms: FloatArray, averages: FloatArray, recipe: Recipe) -> FloatArray:
    """Measure the SNR of hydrogen in a running average, as Anderson et al. do on real data.

    Each row of ``averages`` has one more spectrum than the last. A baseline and a Gaussian are
    fitted to each. The SNR is NaN for a row in which too few channels have data.
    """
    snr = np.full(len(averages), np.nan)
    step = velocity_kms[1] - velocity_kms[0]
    windows = in_windows(velocity_kms, recipe.baseline_windows)
    hydrogen = in_windows(velocity_kms, [recipe.hydrogen_window])
    sides = velocity_kms < 0, velocity_kms > 0
    finite = np.isfinite(averages)
    # A running average only gains channels, so rows with as many have the same ones.
    changes = np.flatnonzero(np.diff(finite.sum(axis=1))) + 1
    for first, last in zip([0, *changes], [*changes, len(averages)], strict=True):
        line_free, line = windows & finite[first], hydrogen & finite[first]
        if line_free.sum() < channels_needed(recipe.baseline_order) or line.sum() < 4:
            continue
        # A polynomial held on one side only runs away under the line, and fakes a huge SNR.
        if any(line_free[side].sum() < 0.1 * windows[side].sum() for side in sides):
            continue
        rows = averages[first:last]
        baseline, rms = fit_baseline(rows, line_free, recipe.baseline_order)
        fits = np.empty((len(rows), 3))
        lines = np.ascontiguousarray(rows[:, line] - baseline[:, line])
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
