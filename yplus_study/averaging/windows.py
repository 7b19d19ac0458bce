"""Windows that follow the line's width, the channels and the band, where the user gave none.

The usual windows suit lines of about 27 km/s in a band of 500 km/s. For such data they stay as they
are. For other data they are scaled, and moved towards the lines if the band is short. An
integral assumes no shape of its line, so its windows come from a first average of the whole band.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import Average, sum_groups
from yplus_study.averaging.baseline import channels_needed, in_windows
from yplus_study.averaging.line_free import Expected, find_ranges
from yplus_study.core.arrays import GAUSSIAN_SNR_CONSTANT, BoolArray, Float32Array, IntArray
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.errors import YPlusError
from yplus_study.core.notice_kinds import NO_LINE_FREE_CHANNELS, WIDTH_NOT_SEEN
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra, other_lines_in
from yplus_study.preparation.cleaning.zeros import is_clipped
from yplus_study.preparation.noise.channels import channel_correlation, live_sample
from yplus_study.settings.declaring import MAX_OFFSET_KMS, Window, show
from yplus_study.settings.recipe import Recipe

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
#: The baseline lies here while the lines' windows are being chosen.
_OUT_OF_THE_WAY = [(MAX_OFFSET_KMS - 1, MAX_OFFSET_KMS)]
#: An integral's window reaches this many FWHM for the lines that have this share of its area.
_LEAST_REACH_FWHM, _HELD_SHARE = 1.2, 0.95
#: Its line is sought within the first number of km/s. One that is not seen is summed within the
#: second, which holds any galaxy, or over the middle third of a shorter band.
_FURTHEST_KMS, _UNSEEN_KMS = 2400.0, 400.0
#: The ends of a line that fills the band are near zero below this share of its peak.
_ZERO_SHARE = 0.25
#: A masked spectrum keeps under the first share of its channels, whose mean is over the second
#: share of its peak.
_MOST_UNMASKED, _LEAST_FILLING = 0.6, 0.15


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
    for name, centre in ("hydrogen", 0.0), ("helium", offset):
        if name not in recipe.chosen_windows:
            # The two windows must leave room for each other, however wide the line is.
            usual = np.array(getattr(recipe.windows, name))
            reach = np.clip(np.abs(usual - centre) * scale, least, -0.4 * offset)
            windows = {name: _rounded((centre - reach[0], centre + reach[1]))}
            # A window that would overlap one that the user gave stays as it is.
            with suppress(YPlusError):
                baseline = recipe.chosen_windows.get("baseline", _OUT_OF_THE_WAY)
                fitted = fitted.with_windows(**windows, baseline=baseline)
    if "baseline" in recipe.chosen_windows:
        return fitted
    velocity = np.arange(sampling.low_kms, sampling.high_kms, sampling.step_kms)
    for closing in _CLOSING:
        baseline = _baseline_windows(fitted, max(scale, 1.0), sampling.step_kms, closing)
        free = velocity[in_windows(velocity, baseline)]
        has_both_sides = min(np.sum(free < 0), np.sum(free > 0)) >= 2
        # The grid of the average may put a channel or two fewer into the windows.
        n_free = len(free) - 2
        if has_both_sides and n_free >= channels_needed(recipe.polynomial_order):
            break
    order = recipe.polynomial_order
    while order > 0 and channels_needed(order) > n_free:
        order -= 1
    return replace(fitted.with_windows(baseline=baseline), baseline_order=order)


def with_windows_for_any_line(
    spectra: Spectra, catalog: Catalog, is_used: BoolArray, recipe: Recipe
) -> tuple[Recipe, tuple[Notice, ...]]:
    """Return a recipe in which the windows and the order of an integral suit the data.

    They come from the plain mean of the spectra that are used, so every weighting has the same.
    A window that was fitted to other spectra, such as those of a tracer or of the whole field,
    serves if these are too faint to show their own. If none of the spectra has a sure velocity, the
    window is widened by the doubt about it.
    """
    doubt = np.zeros(len(spectra)) if catalog.doubt_kms is None else catalog.doubt_kms
    doubt_kms = float(doubt[is_used].max() * doubt[is_used].all())
    rows, outwards = np.flatnonzero(is_used & (doubt <= doubt_kms)), np.array([-1, 1])
    has_line, has_free = bool(recipe.hydrogen_window), bool(recipe.baseline_windows)
    window = _plain(recipe.windows.hydrogen + outwards * doubt_kms)
    free = [_plain(x + np.sign(x) * doubt_kms) for x in np.array(recipe.windows.baseline)]
    if has_line and has_free and not doubt_kms:
        return recipe, ()
    if not has_free and _is_masked(live_sample(spectra)):
        return _without_baseline(spectra, recipe), (NO_LINE_FREE_CHANNELS(),)
    expected = _expected(spectra, catalog.take(rows), recipe, window)
    expected = expected._replace(least=window) if doubt_kms and expected.is_trusted else expected
    average = _whole_band(spectra, catalog, rows, expected.least, recipe)
    rho, given = channel_correlation(spectra).rho, window if has_line else None
    found = find_ranges(average, rho, expected, recipe.polynomial_order, given)
    line, notices, changes = _plain(found.line), list[Notice](), dict[str, Any]()
    if has_free and not (doubt_kms and not in_windows(average.velocity_kms, free).any()):
        edges = np.ravel(free)
        line = max([line[0], *edges[edges < 0]]), min([line[1], *edges[edges > 0]])
    else:
        # A line-free channel may reach a little way into a window that the user gave.
        free = [_plain(np.clip(x, *_beside(line, x))) for x in found.line_free]
        free = [x for x in free if x[0] < x[1]]
        if recipe.baseline_model == "flexible":
            changes["baseline_order"] = found.order if found.order >= 0 else None
    if not free:
        free = [_plain((line[1], line[1] + average.step_kms / 4))]
        if recipe.has_baseline and _falls_to_zero(average):
            changes, notices = {"baseline_model": "none"}, [NO_LINE_FREE_CHANNELS()]
    if not (found.is_seen or has_line or expected.is_trusted):
        notices.append(WIDTH_NOT_SEEN(window=show(_rounded(line))))
    return replace(recipe.with_windows(hydrogen=line, baseline=free), **changes), tuple(notices)


def _expected(spectra: Spectra, lines: Catalog, recipe: Recipe, window: Window) -> Expected:
    """Say what the catalogue, and any window from elsewhere, tell of a line's range."""
    step_kms, reach_kms, spread_kms = float(np.median(spectra.step_kms)), 0.0, 0.0
    if lines.origin is Origin.DECOMPOSITION:
        # Broad lines in a few spaxels may be lost in the noise of the average of many.
        area = lines.peak * lines.fwhm_kms
        widest = np.quantile(lines.fwhm_kms, _HELD_SHARE, weights=area, method="inverted_cdf")
        reach_kms = _LEAST_REACH_FWHM * float(widest)
        if spectra.y.any():
            ends = np.quantile(lines.centre_kms, [0.05, 0.95], weights=area, method="inverted_cdf")
            spread_kms = float(np.ptp(ends))
    least = -max(reach_kms, 1.01 * step_kms), max(reach_kms, 1.01 * step_kms)
    is_trusted = "hydrogen" in recipe.chosen_windows
    unseen_kms = min(spectra.n_channels * step_kms / 6, _UNSEEN_KMS)
    offsets = recipe.helium_offset_kms, recipe.carbon_offset_kms or np.inf
    companions = () if other_lines_in(spectra) or recipe.element != "H" else offsets
    usual = window if is_trusted else (-unseen_kms, unseen_kms)
    return Expected(least, usual, is_trusted, companions, spread_kms)


def _whole_band(
    spectra: Spectra, catalog: Catalog, rows: IntArray, line: Window, recipe: Recipe
) -> Average:
    """Average some rows over the whole band, each without its level beyond the line's range."""
    band_kms = spectra.n_channels * float(np.median(spectra.step_kms))
    reach = min(max(-line[0], line[1], band_kms / 8), _FURTHEST_KMS / 2)
    outside = [(-_FURTHEST_KMS, -reach), (reach, _FURTHEST_KMS)]
    wide = replace(recipe, hydrogen_window=(-reach, reach), baseline_windows=outside)
    alignment = Alignment.of(spectra, catalog.centre_kms, rows, wide)
    return sum_groups(alignment, rows, 0 * rows, np.ones(len(spectra)), catalog).average(np.ones(1))


def _is_masked(sample: Float32Array) -> bool:
    """Whether some spectra are blank or zero except at their lines, as those of moment maps are."""
    kept = [x for row in sample if len(x := row[np.isfinite(row) & (row != 0)])]
    if not kept or sum(map(len, kept)) > _MOST_UNMASKED * sample.size:
        return False
    filling, ends = np.median(
        [np.abs([x.mean(), np.abs(x[[0, -1]]).max()]) / np.abs(x).max() for x in kept], axis=0
    )
    return bool(is_clipped(sample) or (filling > _LEAST_FILLING and ends < _ZERO_SHARE))


def _without_baseline(spectra: Spectra, recipe: Recipe) -> Recipe:
    """Return a recipe that sums the whole band as it is, or else the window that was given."""
    step_kms = float(spectra.step_kms.max())
    reach = min(spectra.n_channels * step_kms, _FURTHEST_KMS)
    line, free = recipe.hydrogen_window or (-reach, reach), (reach + step_kms, reach + 2 * step_kms)
    return replace(recipe.with_windows(hydrogen=line, baseline=[free]), baseline_model="none")


def _falls_to_zero(average: Average) -> bool:
    """Whether a line that fills the band is near zero at both its ends, so that it has no level."""
    values = np.abs(average.intensity[np.isfinite(average.intensity)])
    return bool(values[[0, -1]].max() < _ZERO_SHARE * values.max())


def _beside(line: Window, window: Window) -> tuple[float, float]:
    """Return the limits within which a window stays on its own side of the line."""
    return (-np.inf, line[0]) if window[0] < 0 else (line[1], np.inf)


def _plain(window: Iterable[float]) -> tuple[float, ...]:
    """Round a window to few digits, which still tell any channel from the next."""
    return tuple(float(f"{edge:.6g}") for edge in window)


def _baseline_windows(
    recipe: Recipe, scale: float, step_kms: float, closing: float
) -> list[Window]:
    """Lay the windows around the lines. At a ``closing`` of 0 they touch the lines' own."""
    offset, reach = recipe.helium_offset_kms, min(max(scale, step_kms / _COARSE_KMS), _MOST_REACH)
    beyond_helium = max(_PAST_CARBON_KMS, scale * _OFF_HELIUM_KMS)
    clear = np.array([-beyond_helium, scale * _OFF_HELIUM_KMS, 0, 0]) + offset
    clear[2:] = -scale * _OFF_HYDROGEN_KMS, scale * _OFF_HYDROGEN_KMS
    lines = np.array([*recipe.windows.helium, *recipe.windows.hydrogen])
    outwards = np.array([-1, 1, -1, 1])
    edges = lines + closing * outwards * np.maximum(outwards * (clear - lines), 0)
    low = min(clear[0], lines[0]) - reach * _OUTER_KMS[0]
    high = max(clear[3], lines[3]) + reach * _OUTER_KMS[1]
    windows = map(_rounded, [(low, edges[0]), (edges[1], edges[2]), (edges[3], high)])
    return [window for window in windows if window[0] < window[1]]


def _rounded(window: Iterable[float]) -> Window:
    return tuple(round(float(edge), 2) for edge in window)
