"""The weighted average of aligned spectra, and what blanks do to its lines.

Where some spectra are blank, a channel is the mean of the others, whose lines may be brighter or
fainter. If the brightest spectrum lacks helium's channels, helium comes from faint spectra and
hydrogen from all, and their ratio is too low. The *response* of a channel is the line that its own
spectra would give there, over the line that all the spectra would. A model times the response
follows each channel's weights.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.baseline import in_windows
from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.kernels import inner, kernel
from yplus_study.core.spectra import Spectra
from yplus_study.settings.declaring import Window
from yplus_study.settings.recipe import Recipe

#: A spectrum lacks a line if one run of blanks takes this share of the line's window.
_LACKING = 1 / 3
#: The nominal helium line of the response: its area and width, relative to hydrogen's. Only its
#: shape matters, since the response is a ratio.
_HELIUM_AREA, _HELIUM_WIDTH = 0.1, 0.8
#: Far from both lines, the nominal spectrum is this share of its area per hydrogen window. Other
#: lines there then follow the spectra's areas.
_PEDESTAL = 0.005


@dataclass(frozen=True)
class Average:
    """An average spectrum, before any baseline is removed.

    Attributes
    ----------
    velocity_kms : ndarray
        The channel centres, measured from hydrogen. They are evenly spaced, and one is at 0.
    intensity : ndarray
        ``Σ wS / Σ w`` over the spectra that have data in each channel (Anderson et al., equation
        2). It is in the data's unit, and NaN where no spectrum has data.
    rms : ndarray
        ``sqrt(Σ w²σ²) / Σ w`` over the same spectra: the noise, if they share none (equation 4).
    coverage : ndarray
        The share of the total weight that has data in each channel.
    response : ndarray
        The strength of a line in each channel, relative to what all the spectra would give. It is 1
        where all have data. `coverage` explains it.
    """

    velocity_kms: FloatArray
    intensity: FloatArray
    rms: FloatArray
    coverage: FloatArray
    response: FloatArray

    @property
    def step_kms(self) -> float:
        return float(self.velocity_kms[1] - self.velocity_kms[0])

    @property
    def zero(self) -> int:
        """The channel at hydrogen's centroid."""
        return int(np.argmin(np.abs(self.velocity_kms)))


@dataclass(frozen=True)
class GroupSums:
    """Sums over groups of spectra, from which the average of any mix of the groups follows.

    Attributes
    ----------
    channels : ndarray
        Σ wS, Σ w and Σ w²σ² over the spectra with data, indexed as (group, 3, channel).
    totals : ndarray
        Σ w, and the weighted sums of the level and the slope that were taken out, as (group, 3).
    lines : ndarray
        The sums of `add_nominal_lines`, indexed as (group, 2, channel).
    """

    velocity_kms: FloatArray
    channels: FloatArray
    totals: FloatArray
    lines: FloatArray

    @property
    def weight(self) -> FloatArray:
        """Σ w of each group."""
        return self.totals[:, 0]

    def combined(self, counts: FloatArray) -> "GroupSums":
        """Return one group, in which each of these is taken as many times as ``counts`` says."""
        parts = self.channels, self.totals, self.lines
        channels, totals, lines = (np.einsum("g,g...->...", counts, part)[None] for part in parts)
        return GroupSums(self.velocity_kms, channels, totals, lines)

    def running(self) -> FloatArray:
        """Return the mean of the first n groups, minus their straight lines, as (n, channel)."""
        signal, weight, _ = np.moveaxis(np.cumsum(self.channels, axis=0), 1, 0)
        return np.asarray(signal / np.where(weight > 0, weight, np.nan))

    def average(self, counts: FloatArray) -> Average:
        """Return the average in which each group is taken as many times as ``counts`` says."""
        sums = self.combined(counts)
        signal, weight, variance = sums.channels[0]
        total, level, slope = sums.totals[0]
        divisor = np.where(weight > 0, weight, np.nan)
        # The mean straight line goes back in. Where every spectrum has data, this is then the
        # plain weighted mean, and where some have none there is no step.
        intensity = signal / divisor + (level + slope * self.velocity_kms) / total
        covered, everyone = sums.lines[0]
        uneven = (covered > 0) & (covered != everyone)
        response = np.where(uneven, covered / divisor * total / np.where(uneven, everyone, 1), 1.0)
        rms = np.sqrt(variance) / divisor
        return Average(self.velocity_kms, intensity, rms, weight / total, response)


def sum_groups(
    alignment: Alignment,
    rows: IntArray,
    groups: IntArray,
    weight: FloatArray,
    catalog: Catalog,
    also: Callable[[IntArray, Float32Array], None] | None = None,
) -> GroupSums:
    """Align the rows, and add each to its group. ``weight`` has an entry for every spectrum.

    ``also`` is shown each block of rows before it is shifted, which spares it a pass of its own.
    """
    in_file_order = np.argsort(rows, kind="stable")
    rows, groups = rows[in_file_order], groups[in_file_order]
    n_groups = int(groups.max()) + 1
    channels = np.zeros((n_groups, 3, len(alignment.velocity_kms)))
    totals, lines = np.zeros((n_groups, 3)), np.zeros_like(channels[:, :2])
    for part, unshifted, trend, block in alignment.aligned(rows, "Averaging"):
        w, of_block = weight[rows[part]], catalog.take(rows[part])
        nominal = w * of_block.peak * of_block.fwhm_kms, of_block.fwhm_kms, alignment.recipe
        if also:
            also(rows[part], unshifted)
        accumulate(block, groups[part], w, of_block.rms, channels)
        add_nominal_lines(block, alignment.velocity_kms, groups[part], *nominal, lines)
        np.add.at(totals, groups[part], np.column_stack([w, w[:, None] * trend]))
    return GroupSums(alignment.velocity_kms, channels, totals, lines)


@kernel
def accumulate(
    block: Float32Array, groups: IntArray, weight: FloatArray, rms: FloatArray, sums: FloatArray
) -> None:
    """Add each spectrum's wS, w and w²σ² to its group in ``sums``.

    Blank channels are skipped, and so are the spectra of group −1.
    """
    for i in range(len(block)):
        if groups[i] < 0:
            continue
        row, w, variance = block[i], weight[i], (weight[i] * rms[i]) ** 2
        signal, cover, noise = sums[groups[i], 0], sums[groups[i], 1], sums[groups[i], 2]
        for k in range(len(row)):
            is_blank = row[k] != row[k]
            signal[k] += 0.0 if is_blank else w * row[k]
            cover[k] += 0.0 if is_blank else w
            noise[k] += 0.0 if is_blank else variance


def channels_in(average: Average, *windows: Window) -> BoolArray:
    """Mark the channels of the average that lie in the windows and have data."""
    return in_windows(average.velocity_kms, windows) & np.isfinite(average.intensity)


def with_coverage(catalog: Catalog, spectra: Spectra, recipe: Recipe) -> Catalog:
    """Mark in a catalogue the spectra whose hydrogen, or whose helium, is blank or out of band.

    If hydrogen is missing altogether, the decomposition takes helium for it. Such a spectrum has a
    blank where hydrogen would be, and a centroid that is nearer to the field's helium.
    """
    require(
        len(catalog.peak) == len(spectra),
        f"The catalogue has {len(catalog.peak)} rows for {len(spectra)} spectra.",
    )
    if not recipe.quantity.is_ratio or catalog.lacks_hydrogen is not None:
        return catalog
    rows = np.flatnonzero(catalog.usable(None))
    offset, hydrogen = recipe.helium_offset_kms, np.array(recipe.windows.hydrogen)
    windows = np.array([hydrogen, hydrogen - offset, recipe.windows.helium])
    # The windows of each spectrum, in its own channels.
    edges = (
        windows + (catalog.centre_kms - spectra.start_kms)[rows, None, None]
    ) / spectra.step_kms[rows, None, None]
    gaps = np.zeros((len(rows), len(windows)))
    doubtful = np.flatnonzero(_may_have_gaps(spectra, edges))
    for part, block in spectra.blocks(rows[doubtful], "Checking coverage"):
        found = np.empty((len(block), len(windows)))
        _longest_gaps(block, edges[doubtful[part]], found)
        gaps[doubtful[part]] = found
    inside = np.diff(np.clip(edges, 0, spectra.n_channels - 1))[..., 0]
    lacking = np.maximum(gaps, 1 - inside / np.diff(edges)[..., 0]) > _LACKING
    no_hydrogen, may_be_helium, no_helium = lacking.T
    if not may_be_helium.all():
        from_field = catalog.centre_kms[rows] - np.median(catalog.centre_kms[rows[~may_be_helium]])
        no_hydrogen |= may_be_helium & (np.abs(from_field - offset) < abs(offset) / 4)
    marks = np.zeros((2, len(spectra)), dtype=bool)
    # A gap that all the spectra have is no reason to prefer some of them.
    marks[:, rows] = no_hydrogen & ~no_hydrogen.all(), no_helium
    return replace(catalog, lacks_hydrogen=marks[0], lacks_helium=marks[1])


def _may_have_gaps(spectra: Spectra, edges: FloatArray) -> BoolArray:
    """Mark the spectra whose windows reach a place where the cleaning saw many blanks in a row."""
    flags, everyone = spectra.flags, np.ones(len(edges), dtype=bool)
    if flags and not (flags.blank or flags.excluded or flags.zeros or flags.spikes):
        return ~everyone
    if flags is None or flags.longest_gaps is None or not len(edges):
        return everyone
    is_long = flags.longest_gaps > _LACKING * (np.diff(edges).min() - 1)
    before = np.append(0, np.cumsum(is_long))
    ends = np.clip(np.floor(edges) + np.array([0, 1]), 0, len(is_long)).astype(np.int64)
    return np.asarray(np.diff(before[ends]).any(axis=(1, 2)))


@kernel
def _longest_gaps(block: Float32Array, edges: FloatArray, gaps: FloatArray) -> None:
    """Write the longest run of blanks in each window of each spectrum, as a share of the window."""
    for i in range(len(block)):
        for w in range(edges.shape[1]):
            first, last = math.ceil(edges[i, w, 0]), math.floor(edges[i, w, 1])
            longest = length = 0
            for k in range(max(first, 0), min(last + 1, block.shape[1])):
                length = 0 if math.isfinite(block[i, k]) else length + 1
                longest = max(longest, length)
            gaps[i, w] = longest / max(last - first + 1, 1)


def add_nominal_lines(
    block: Float32Array,
    velocity_kms: FloatArray,
    groups: IntArray,
    area: FloatArray,
    fwhm_kms: FloatArray,
    recipe: Recipe,
    sums: FloatArray,
) -> None:
    """Add a nominal model of each aligned spectrum, of a given weighted area, to its group.

    ``sums`` is (group, 2, channel). Its first row sums over the spectra that have data in each
    channel, and its second over all.
    """
    pedestal = _PEDESTAL / (recipe.windows.hydrogen[1] - recipe.windows.hydrogen[0])
    shape = float(recipe.helium_offset_kms), pedestal
    _add_lines(block, velocity_kms, groups, area, fwhm_kms, *shape, sums)


@kernel
def _add_lines(
    block: Float32Array,
    velocity: FloatArray,
    groups: IntArray,
    area: FloatArray,
    fwhm: FloatArray,
    offset: float,
    pedestal: float,
    sums: FloatArray,
) -> None:
    # Single precision is ample for a nominal line, and twice as quick.
    work = np.empty((3, len(velocity)), dtype=np.float32)
    hydrogen, helium, lines = work[0], work[1], work[2]
    for k in range(len(velocity)):
        hydrogen[k], helium[k] = velocity[k], (velocity[k] - offset) / _HELIUM_WIDTH
    for i in range(len(block)):
        row, scale, size = block[i], 1 / fwhm[i], area[i]
        covered, everyone = sums[groups[i], 0], sums[groups[i], 1]
        by, share = np.float32(scale), np.float32(_HELIUM_AREA / _HELIUM_WIDTH)
        for k in range(len(row)):
            lines[k] = _profile(hydrogen[k] * by) + share * _profile(helium[k] * by)
        for k in range(len(row)):
            value = size * (np.float64(lines[k]) * scale + pedestal)
            everyone[k] += value
            covered[k] += 0.0 if row[k] != row[k] else value


@inner
def _profile(u: Any) -> Any:
    """A line of unit peak and FWHM that is nearly Gaussian, but has the wings of a real one."""
    # 4 (2^(1/8) − 1) puts the half-power points at ± 0.5.
    root = np.float32(1) / (np.float32(1) + np.float32(0.362) * u * u)
    return root**8
