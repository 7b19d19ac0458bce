"""The weighted average of aligned spectra, channel by channel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.coverage import add_nominal_lines
from yplus_study.core.arrays import Float32Array, FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.kernels.decorators import kernel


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
