"""Aligning a whole field on one cloud, and each faint spaxel by the spaxels around it.

Where two clouds overlap, each may be the brighter one in a part of the field. An average that is
aligned on whichever is brighter has a copy of the other cloud on both sides of hydrogen, and one of
those may lie on helium. Aligned on one cloud, it has the other as one ordinary component.

A line that is found in a spaxel's own noise is found where that noise helps it, and most faint
lines are not found at all. So the spectra around the spaxel are averaged in squares of several
sizes. Each square has a hole, which leaves out the spaxel and all that share its noise. Nothing is
then chosen by the noise that will be averaged, and there is no bias to correct.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import (
    GAUSSIAN_SNR_CONSTANT,
    MAD_TO_SIGMA,
    BoolArray,
    FloatArray,
    IntArray,
)
from yplus_study.core.catalog import Catalog
from yplus_study.core.spectra import spread_sample
from yplus_study.preparation.field.line_maps import LineMaps
from yplus_study.settings.recipe import Recipe

#: Lines within this many nominal widths of each other are of one cloud.
_SAME_CLOUD = 0.75
#: A cloud that is the brighter one in less than this share of the signal does no harm.
_LEAST_SHARE = 0.03
#: A cloud within this many nominal widths of the other's helium disturbs that.
_NEAR_HELIUM = 2.0
#: A line of this SNR keeps its own fit, whatever its neighbours show.
_BRIGHT_SNR = 15.0
#: So does one that its neighbours expect to have this SNR, or that exceeds theirs by the second.
_SECURE_SNR, _SURPRISING_SNR = 10.0, 5.0
#: A square whose line has this SNR gives the centroid to a twelfth of the line's width.
_PRECISE_SNR = 7.0
#: The hole reaches this many correlation lengths, where the noise is correlated by 4 %.
_HOLE_LENGTHS = 2.5
#: How far the squares reach beyond the hole, in pixels, from the largest to the smallest.
_REACHES = (32, 16, 8, 4, 2)
_MAX_HOLE = 16
#: A large field is taken in patches of this many pixels on a side, to bound the memory.
_PATCH = 160
#: Two centroids within this many FWHM are those of the same gas.
_SAME_GAS_FWHM = 0.6
#: If the neighbours miss the lines that are known by this many FWHM, they are no guide.
_INCOHERENT_FWHM, _ENOUGH_TO_JUDGE = 0.3, 10


def on_one_cloud(catalog: Catalog, recipe: Recipe) -> Catalog:
    """Give a blended spectrum its second line, if that belongs to the cloud which the field is on.

    That is the cloud with the most signal. But if the lower cloud lies near the helium of the
    upper one, the field is aligned on the lower, whose own helium is clear. The spectra that show
    only the upper cloud are then left out, unless they are most of the field.
    """
    second, measures_helium = catalog.second_line, recipe.is_helium and recipe.quantity.is_ratio
    if second is None or recipe.makes_paper_cuts or not measures_helium:
        return catalog
    rows = np.flatnonzero(catalog.usable(None))
    if len(rows) < 2 or not np.isfinite(second[rows]).any():
        return catalog
    # The weighting plays no part, so that all the averages of a field are aligned alike.
    signal = (catalog.peak / catalog.rms)[rows] ** 2
    first_kms, second_kms = catalog.centre_kms[rows], second[rows, 1]
    reach = _SAME_CLOUD * recipe.nominal_fwhm_kms

    def has_it_second(cloud_kms: float) -> BoolArray:
        is_apart = np.abs(first_kms - cloud_kms) > 2 * reach
        return np.asarray(is_apart & (np.abs(second_kms - cloud_kms) < reach))

    cloud_kms = float(np.quantile(first_kms, 0.5, weights=signal, method="inverted_cdf"))
    if signal[other := has_it_second(cloud_kms)].sum() < _LEAST_SHARE * signal.sum():
        return catalog
    other_kms = float(
        np.quantile(first_kms[other], 0.5, weights=signal[other], method="inverted_cdf")
    )
    is_left_out = np.zeros(len(catalog.peak), dtype=bool)
    (lower_kms, upper_kms), offset = sorted([cloud_kms, other_kms]), recipe.helium_offset_kms
    if abs(lower_kms - upper_kms - offset) < _NEAR_HELIUM * recipe.nominal_fwhm_kms:
        other = has_it_second(lower_kms)
        # Where the lower cloud is too faint to be found, it would still lie near helium.
        only_upper = (np.abs(first_kms - upper_kms) < 2 * reach) & ~other
        if 2 * signal[only_upper].sum() > signal.sum():
            return catalog
        is_left_out[rows[only_upper]] = True
    lines = np.column_stack([catalog.peak, catalog.centre_kms, catalog.fwhm_kms])
    lines[rows[other]] = second[rows[other]]
    peak, centre_kms, fwhm_kms = np.ascontiguousarray(lines.T)
    changed = replace(catalog, peak=peak, centre_kms=centre_kms, fwhm_kms=fwhm_kms)
    # What was known of the other line does not hold for the new one.
    changed = replace(changed, second_line=None, lacks_hydrogen=None, lacks_helium=None)
    return changed.leaving_out(is_left_out)


class _Lines(NamedTuple):
    """The peak and the centroid that the neighbours of some spaxels show, or NaN."""

    peak: FloatArray
    centre_kms: FloatArray


def with_neighbours(catalog: Catalog, maps: LineMaps, length: float, recipe: Recipe) -> Catalog:
    """Give the faint spaxels of a catalogue the lines of their neighbours.

    Parameters
    ----------
    catalog : Catalog
        The lines that the built-in decomposition found in each spectrum alone.
    maps : LineMaps
        The maps of the same spectra.
    length : float
        The `correlation_length` of the noise, in pixels.
    recipe : Recipe
        The settings. Those that say where a line may be, and what SNR it needs, are used.
    """
    is_live, resolution_kms = catalog.rms > 0, catalog.resolution_kms
    assert resolution_kms is not None
    noise = np.where(is_live, catalog.rms, np.nan) * np.sqrt(resolution_kms) / GAUSSIAN_SNR_CONSTANT
    own_snr = np.nan_to_num(catalog.peak * np.sqrt(catalog.fwhm_kms) / noise)
    is_faint = is_live & (own_snr < _BRIGHT_SNR)
    peak, centre_kms = np.full((2, len(is_live)), np.nan)
    hole = min(math.ceil(_HOLE_LENGTHS * length), _MAX_HOLE)
    for rows, around in _patches(maps, is_faint, is_live, hole + _REACHES[0]):
        # A bright source shows its velocity to the gas around it, but must not lend it its peak.
        dimming = _BRIGHT_SNR / np.maximum(own_snr[around], _BRIGHT_SNR)
        squares = _Squares(maps, around, catalog.rms[around] ** -2.0, dimming, hole)
        peak[rows], centre_kms[rows] = _follow_lines(squares, rows, recipe)

    miss = np.abs(centre_kms - catalog.centre_kms) / maps.fwhm_kms
    tests = miss[(own_snr > _PRECISE_SNR) & np.isfinite(miss)]
    if len(tests) >= _ENOUGH_TO_JUDGE and np.median(tests) > _INCOHERENT_FWHM:
        return catalog
    expected_snr = peak * math.sqrt(maps.fwhm_kms) / noise
    keeps_own = (expected_snr >= _SECURE_SNR) & (miss < _SAME_GAS_FWHM)
    keeps_own |= own_snr > expected_snr + _SURPRISING_SNR
    borrows = np.isfinite(peak) & ~keeps_own
    return replace(
        catalog,
        peak=np.where(borrows, peak, catalog.peak),
        centre_kms=np.where(borrows, centre_kms, catalog.centre_kms),
        fwhm_kms=np.where(borrows, maps.fwhm_kms, catalog.fwhm_kms),
        n_components=np.maximum(catalog.n_components, borrows),
        from_neighbours=borrows,
    )


def _patches(
    maps: LineMaps, is_faint: BoolArray, is_live: BoolArray, margin: int
) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield the faint rows of each patch of sky, and the live rows within a margin of the patch."""
    sizes = [math.ceil(n / max(round(n / _PATCH), 1)) for n in maps.shape]
    for y, x in product(*(range(0, n, size) for n, size in zip(maps.shape, sizes, strict=True))):
        outside = np.maximum(
            np.maximum(y - maps.y, maps.y - (y + sizes[0] - 1)),
            np.maximum(x - maps.x, maps.x - (x + sizes[1] - 1)),
        )
        if len(rows := np.flatnonzero(is_faint & (outside <= 0))):
            yield rows, np.flatnonzero(is_live & (outside <= margin))


class _Squares:
    """The weighted mean heights in squares around any spaxel, from running sums over the sky."""

    def __init__(
        self, maps: LineMaps, rows: IntArray, weight: FloatArray, dimming: FloatArray, hole: int
    ) -> None:
        self.maps, self._hole = maps, hole
        self._x, self._y = maps.x - maps.x[rows].min(), maps.y - maps.y[rows].min()
        x, y, weight = self._x[rows], self._y[rows], weight / np.median(weight)
        # The last plane holds the weights. Of two spectra at one pixel, the later one counts.
        sums = np.zeros((y.max() + 2, x.max() + 2, len(maps.velocity_kms) + 1))
        sums[y + 1, x + 1, :-1] = maps.heights(rows) * (weight * dimming)[:, None]
        sums[y + 1, x + 1, -1] = weight
        sums[np.isnan(sums)] = 0
        self._sums = np.cumsum(np.cumsum(sums, axis=0, out=sums), axis=1, out=sums)
        self._gain = np.linalg.norm(maps.filters, axis=0)

    def around(self, rows: IntArray, reach: int) -> tuple[FloatArray, FloatArray]:
        """Return the mean heights around some rows, and their errors, both as (row, bin)."""
        total = self._within(rows, self._hole + reach) - self._within(rows, self._hole)
        weight = np.where(total[:, -1:] > 1e-6, total[:, -1:], np.inf)
        mean, relative = total[:, :-1] / weight, self._gain / np.sqrt(weight)
        # Most bins hold no line, so their scatter is the error, with all that the spaxels share.
        sample = spread_sample(np.arange(len(rows)), 200)
        known = (relative[sample] > 0) & (mean[sample] != 0)
        pulls = np.abs(mean[sample][known] / relative[sample][known])
        error = relative * (MAD_TO_SIGMA * np.median(pulls) if known.any() else 0.0)
        return mean, np.where(error > 0, error, np.inf)

    def _within(self, rows: IntArray, reach: int) -> FloatArray:
        sums = self._sums
        y0, y1 = (np.clip(self._y[rows] + k, 0, sums.shape[0] - 1) for k in (-reach, reach + 1))
        x0, x1 = (np.clip(self._x[rows] + k, 0, sums.shape[1] - 1) for k in (-reach, reach + 1))
        return np.asarray(sums[y1, x1] - sums[y0, x1] - sums[y1, x0] + sums[y0, x0])


def _follow_lines(squares: _Squares, rows: IntArray, recipe: Recipe) -> _Lines:
    """Find the line in the largest square, and follow it to the smallest that shows it well.

    Neighbouring spaxels are then aligned on the same gas, even where another arm is a little
    brighter.
    """
    velocity, each = squares.maps.velocity_kms, np.arange(len(rows))
    low, high = recipe.search_kms or (-np.inf, np.inf)
    allowed = (velocity > low) & (velocity < high)
    allowed[[0, -1]] = False
    peak, centre_kms = np.full((2, len(rows)), np.nan)
    for reach in _REACHES:
        mean, error = squares.around(rows, reach)
        snr = np.where(allowed, mean / error, -np.inf)
        is_near = np.abs(velocity - centre_kms[:, None]) < _SAME_GAS_FWHM * squares.maps.fwhm_kms
        near, anywhere = np.argmax(np.where(is_near, snr, -np.inf), axis=1), np.argmax(snr, axis=1)
        is_known, enough = np.isfinite(peak), max(_PRECISE_SNR, recipe.min_snr)
        # If the larger square's line is clearly fainter here, it came from gas that is elsewhere.
        is_gone = mean[each, near] + 3 * error[each, near] < peak / 2
        stays = is_known & ~is_gone & (snr[each, near] > snr[each, anywhere] / 3)
        best = np.where(stays, near, anywhere)
        is_found = snr[each, best] >= np.where(is_known & ~is_gone, enough, recipe.min_snr)
        peak[is_gone] = centre_kms[is_gone] = np.nan
        found, best = each[is_found], best[is_found]
        below, top, above = (mean[found, best + k] for k in (-1, 0, 1))
        shift = np.clip((above - below) / np.maximum(2 * (2 * top - above - below), 1e-30), -1, 1)
        peak[found], centre_kms[found] = top, velocity[best] + shift * squares.maps.step_kms
    return _Lines(peak, centre_kms)
