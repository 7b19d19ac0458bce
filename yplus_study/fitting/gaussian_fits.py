"""A polynomial through the line-free channels, and single Gaussians in the line windows."""

import math
import warnings

import numpy as np

from yplus_study.averaging.average import Average, channels_in
from yplus_study.averaging.baseline import (
    channels_needed,
    fit_baseline,
    polynomial_basis,
)
from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray, gaussian
from yplus_study.core.errors import BandEdgeError, require
from yplus_study.core.notice_kinds import NO_BASELINE, NO_GAUSSIAN
from yplus_study.core.notices import Notice
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.lines import LineFit
from yplus_study.settings.declaring import Window, show
from yplus_study.settings.recipe import Recipe

#: A Gaussian has three parameters, and one more channel is needed for their errors.
MIN_LINE_CHANNELS = 4


def fit_hydrogen(average: Average, recipe: Recipe) -> Fit:
    """Fit a polynomial to the baseline windows, and then one Gaussian to hydrogen.

    y+ needs both, and a line in emission. An integral needs no Gaussian.
    """
    line_free, notices = channels_in(average, *recipe.windows.baseline), []
    if recipe.quantity.is_ratio:
        require_baseline(average, recipe)
    if not recipe.has_baseline:
        baseline, rms = np.zeros(len(line_free)), np.array(np.nanmedian(average.rms))
    elif notice := no_baseline(average, recipe):
        baseline, rms = np.zeros(len(line_free)), np.array(np.nan)
        notices.append(notice)
    else:
        baseline, rms = fit_baseline(average.intensity, line_free, recipe.polynomial_order)
    hydrogen = fit_gaussian(average, baseline, recipe.windows.hydrogen, 0.0, None)
    if recipe.quantity.is_ratio:
        require(hydrogen and hydrogen.peak > 0, no_hydrogen(average, recipe).message())
    model = baseline + line_profile(average, hydrogen)
    return Fit(baseline, model, float(rms), hydrogen, notices=tuple(notices))


def above_baseline(gradient: FloatArray, average: Average, recipe: Recipe) -> FloatArray:
    """Add to a quantity's gradient what the line-free channels do to it through the polynomial."""
    line_free = channels_in(average, *recipe.windows.baseline)
    basis = polynomial_basis(len(line_free), recipe.polynomial_order)
    through = np.zeros(len(gradient))
    through[line_free] = gradient @ basis @ np.linalg.pinv(basis[line_free])
    return gradient - through


def no_baseline(average: Average, recipe: Recipe) -> Notice | None:
    """Return a notice if the baseline windows are too small for the polynomial."""
    found = int(channels_in(average, *recipe.windows.baseline).sum())
    order, (low, high) = recipe.polynomial_order, average.velocity_kms[[0, -1]]
    if found >= (needed := channels_needed(order)) or not recipe.has_baseline:
        return None
    return NO_BASELINE(found=found, order=order, needed=needed, low_kms=low, high_kms=high)


def no_hydrogen(average: Average, recipe: Recipe) -> Notice:
    """Return the notice for an average in which no hydrogen line can be fitted."""
    window = recipe.windows.hydrogen
    return NO_GAUSSIAN(window=show(window), n_channels=channels_in(average, window).sum())


def require_baseline(average: Average, recipe: Recipe) -> None:
    """Refuse an average whose baseline windows are too small for the polynomial."""
    if notice := no_baseline(average, recipe):
        raise BandEdgeError(notice.message())


def require_helium_channels(average: Average, recipe: Recipe) -> None:
    """Refuse an average that does not reach across the helium line."""
    covered = average.velocity_kms[channels_in(average, recipe.windows.helium)]
    if len(covered) < MIN_LINE_CHANNELS or not covered[0] < recipe.helium_offset_kms < covered[-1]:
        low, high = average.velocity_kms[[0, -1]]
        raise BandEdgeError(
            f"No spectrum covers helium: windows.helium {show(recipe.windows.helium)} has "
            f"data in {len(covered)} channels. The average reaches from {low:.4g} to {high:.4g} "
            "km/s around hydrogen. Change windows.helium and lines.helium_offset_kms, or use "
            "method=average_only."
        )


def fit_gaussian(
    average: Average, baseline: FloatArray, window: Window, centre: float, fwhm: float | None
) -> LineFit | None:
    """Fit one Gaussian to the average, minus its baseline, inside a window.

    ``centre`` and ``fwhm`` are first guesses in km/s. The result is None if the window has too
    few channels, or if the fit ends on a bound.
    """
    import lmfit  # Slow to import, and not needed to refuse bad input.

    channels = channels_in(average, window)
    velocity, line = average.velocity_kms[channels], (average.intensity - baseline)[channels]
    response = average.response[channels]
    if len(line) < MIN_LINE_CHANNELS or not line.any():
        return None
    scale = float(np.abs(line).max())
    narrowest, widest = average.step_kms / 2, 4 * (window[1] - window[0])
    fwhm = average.step_kms * np.sum(np.abs(line) > scale / 2) if fwhm is None else fwhm
    fwhm = float(np.clip(fwhm, 3 * narrowest, widest / 2))
    margin = 0.05 * (window[1] - window[0])
    centre = float(np.clip(centre, window[0] + margin, window[1] - margin))
    shape = gaussian(velocity, 1.0, centre, fwhm)
    parameters = lmfit.create_params(
        peak=float(np.sum(shape * line) / max(float(shape @ shape), 1e-30) / scale),
        # From the window's lower edge: lmfit's difference steps vanish for a value near zero.
        centre={"value": centre - window[0], "min": -margin / 100, "max": window[1] - window[0]},
        fwhm={"value": fwhm, "min": narrowest, "max": widest},
    )
    with warnings.catch_warnings():
        # lmfit takes roots of a singular covariance. That case is caught below.
        warnings.simplefilter("ignore", RuntimeWarning)
        result = lmfit.minimize(
            lambda p: response * gaussian(velocity - window[0], **p.valuesdict()) - line / scale,
            parameters,
            epsfcn=1e-10,
        )
    peak, offset, width = (result.params[name] for name in ("peak", "centre", "fwhm"))
    if not result.success or on_bound(offset.value, offset.min, offset.max):
        return None
    if on_bound(width.value, width.min, width.max):
        return None
    peak_err, centre_err, width_err = (
        math.nan if p.stderr is None else float(p.stderr) for p in (peak, offset, width)
    )
    shared = (
        2 * (peak.correl or {}).get("fwhm", 0.0) * peak_err * width_err * peak.value * width.value
    )
    area_variance = (peak_err * width.value) ** 2 + (peak.value * width_err) ** 2 + shared
    return LineFit(
        peak=scale * peak.value,
        peak_err=scale * peak_err,
        centre_kms=offset.value + window[0],
        fwhm_kms=width.value,
        fwhm_err_kms=width_err,
        centre_err_kms=centre_err,
        area=GAUSSIAN_AREA * scale * peak.value * width.value,
        area_err=GAUSSIAN_AREA * scale * math.sqrt(abs(area_variance)),
    )


def on_bound(value: float, low: float, high: float) -> bool:
    """Whether a parameter with two finite bounds ended on one."""
    return math.isfinite(high - low) and min(value - low, high - value) < 1e-3 * (high - low)


def line_profile(average: Average, line: LineFit | None) -> FloatArray:
    """Evaluate a fitted Gaussian on the average's channels. A missing line gives zeros."""
    if line is None:
        return np.zeros(len(average.velocity_kms))
    return average.response * gaussian(
        average.velocity_kms, line.peak, line.centre_kms, line.fwhm_kms
    )
