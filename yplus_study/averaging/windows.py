"""Windows that follow the line's width, the channels and the band, where the user gave none.

The usual windows suit lines of about 27 km/s in a band of 500 km/s. For such data they stay as they
are. For other data they are scaled, and moved towards the lines if the band is short.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.averaging.baseline import channels_needed, in_windows
from yplus_study.core.arrays import GAUSSIAN_SNR_CONSTANT
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError
from yplus_study.core.recipe import MAX_OFFSET_KMS, Recipe
from yplus_study.core.settings import Window
from yplus_study.core.spectra import Spectra

#: The usual windows serve for lines between these widths, in km/s, and are scaled beyond them.
_USUAL_FWHM_KMS = (18.0, 34.0)
#: Noise alone makes no line of this SNR.
_SURE_SNR = 10.0
#: A line's window reaches this many channels to each side, which is enough to fit a Gaussian.
_LEAST_CHANNELS = 2.1
#: With channels wider than this, in km/s, the baseline reaches further, by up to the second factor.
_COARSE_KMS, _MOST_REACH = 4.0, 3.0
#: The baseline windows keep this far from hydrogen and from helium, in units of the scale, and
#: this far from helium on the side of carbon.
_OFF_HYDROGEN_KMS, _OFF_HELIUM_KMS, _PAST_CARBON_KMS = 60.0, 34.15, 47.85
#: The lengths of the outer windows, below helium and above hydrogen, in the same unit.
_OUTER_KMS = (130.0, 140.0)
#: In a short band, the windows close in on the lines in these steps, until they hold enough.
_CLOSING = (1.0, 0.8, 0.6, 0.4, 0.0)


class Sampling(NamedTuple):
    """The width of some spectra's line and channels, and their band in km/s from hydrogen."""

    fwhm_kms: float
    step_kms: float
    low_kms: float
    high_kms: float

    @classmethod
    def of(cls, spectra: Spectra, catalog: Catalog) -> Self | None:
        """Describe the typical spectrum among those with a line. It is None if none has one."""
        rows = np.flatnonzero(catalog.usable(None))
        if not len(rows):
            return None
        start = spectra.start_kms[rows] - catalog.centre_kms[rows]
        end = start + (spectra.n_channels - 1) * spectra.step_kms[rows]
        fwhm, resolution = catalog.fwhm_kms[rows], catalog.resolution_kms
        channel = (spectra.step_kms if resolution is None else resolution)[rows]
        peak = catalog.peak[rows] / catalog.rms[rows]
        snr = GAUSSIAN_SNR_CONSTANT * peak * np.sqrt(fwhm / channel)
        # The median by squared SNR is the same for every weighting, so that they share windows.
        typical_snr, typical_fwhm, *band = (
            float(np.quantile(x, 0.5, weights=peak**2, method="inverted_cdf"))
            for x in (snr, fwhm, spectra.step_kms[rows], start, end)
        )
        # In a faint field, the few weak lines that were found may be noise of any width.
        is_sure = typical_snr > _SURE_SNR or 2 * len(rows) >= np.sum(catalog.rms > 0)
        return cls(typical_fwhm if is_sure else float(np.mean(_USUAL_FWHM_KMS)), *band)


def with_windows_for(sampling: Sampling | None, recipe: Recipe) -> Recipe:
    """Return a recipe in which the windows that were not given suit the data."""
    if sampling is None or not recipe.adapts_to_data:
        return recipe
    scale = sampling.fwhm_kms / float(np.clip(sampling.fwhm_kms, *_USUAL_FWHM_KMS))
    least, offset = _LEAST_CHANNELS * sampling.step_kms, recipe.helium_offset_kms
    fitted = recipe
    for name, centre in ("hydrogen_window", 0.0), ("helium_window", offset):
        if name in recipe.not_given:
            # The two windows must leave room for each other, however wide the line is.
            reach = np.clip(
                np.abs(np.array(getattr(recipe, name)) - centre) * scale, least, -0.4 * offset
            )
            window = _rounded((centre - reach[0], centre + reach[1]))
            changes = {name: window, "fitted_windows": (*fitted.fitted_windows, window)}
            fitted = _tried(fitted, **changes, baseline_windows=_far(recipe))
    if "baseline_windows" not in recipe.not_given:
        return fitted
    velocity = np.arange(sampling.low_kms, sampling.high_kms, sampling.step_kms)
    for closing in _CLOSING:
        windows = _baseline_windows(fitted, max(scale, 1.0), sampling.step_kms, closing)
        free = velocity[in_windows(velocity, windows)]
        has_both_sides = min(np.sum(free < 0), np.sum(free > 0)) >= 2
        # The grid of the average may put a channel or two fewer into the windows.
        n_free = len(free) - 2
        if has_both_sides and n_free >= channels_needed(recipe.baseline_order):
            break
    order = recipe.baseline_order
    while order > 0 and channels_needed(order) > n_free:
        order -= 1
    return replace(fitted, baseline_windows=windows, baseline_order=order)


def _far(recipe: Recipe) -> Sequence[Window]:
    """The user's baseline windows, or else one that is out of the way until they are chosen."""
    is_free = "baseline_windows" in recipe.not_given
    return [(MAX_OFFSET_KMS - 1, MAX_OFFSET_KMS)] if is_free else recipe.baseline_windows


def _tried(recipe: Recipe, **changes: Any) -> Recipe:
    """Change some windows, unless they would then overlap one that the user gave."""
    try:
        return replace(recipe, **changes)
    except YPlusError:
        return recipe


def _baseline_windows(
    recipe: Recipe, scale: float, step_kms: float, closing: float
) -> list[Window]:
    """Lay the windows around the lines. At a ``closing`` of 0 they touch the lines' own."""
    offset, reach = recipe.helium_offset_kms, min(max(scale, step_kms / _COARSE_KMS), _MOST_REACH)
    beyond_helium = max(_PAST_CARBON_KMS, scale * _OFF_HELIUM_KMS)
    clear = np.array([-beyond_helium, scale * _OFF_HELIUM_KMS, 0, 0]) + offset
    clear[2:] = -scale * _OFF_HYDROGEN_KMS, scale * _OFF_HYDROGEN_KMS
    lines = np.array([*recipe.helium_window, *recipe.hydrogen_window])
    outwards = np.array([-1, 1, -1, 1])
    edges = lines + closing * outwards * np.maximum(outwards * (clear - lines), 0)
    low = min(clear[0], lines[0]) - reach * _OUTER_KMS[0]
    high = max(clear[3], lines[3]) + reach * _OUTER_KMS[1]
    windows = map(_rounded, [(low, edges[0]), (edges[1], edges[2]), (edges[3], high)])
    return [window for window in windows if window[0] < window[1]]


def _rounded(window: Iterable[float]) -> Window:
    return tuple(round(float(edge), 2) for edge in window)
