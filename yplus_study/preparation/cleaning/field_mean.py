"""The mean of a field's spectra on their own channels, in which weak interference adds up."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray, IntArray
from yplus_study.core.kernels.decorators import kernel
from yplus_study.core.kernels.loops import count_blanks, has_blanks


@dataclass(frozen=True)
class FieldMean:
    """Sums over some spectra. Those of several blocks of spectra can be added.

    Attributes
    ----------
    signal, weight
        Σ S / σ² in each channel, and Σ 1 / σ².
    n_valid : ndarray
        The number of spectra that have data in each channel.
    longest_gaps : ndarray
        The length of the longest run of blanks in which each channel lies.
    """

    signal: FloatArray
    weight: float
    n_valid: IntArray
    longest_gaps: IntArray

    @classmethod
    def empty(cls, n_channels: int) -> Self:
        return cls(np.zeros(n_channels), 0.0, *np.zeros((2, n_channels), dtype=np.int64))

    @classmethod
    def of(cls, block: Float32Array, rms: FloatArray) -> Self:
        sums = cls.empty(block.shape[1])
        weight = _add_to_mean(block, rms, sums.signal, sums.n_valid, sums.longest_gaps)
        return cls(sums.signal, weight, sums.n_valid, sums.longest_gaps)

    def __add__(self, other: "FieldMean") -> "FieldMean":
        return FieldMean(
            self.signal + other.signal,
            self.weight + other.weight,
            self.n_valid + other.n_valid,
            np.maximum(self.longest_gaps, other.longest_gaps),
        )

    @property
    def values(self) -> FloatArray:
        """The mean, which is NaN where no spectrum has data."""
        return np.where(self.n_valid > 0, self.signal / max(self.weight, 1e-300), np.nan)


@kernel
def _add_to_mean(
    block: Float32Array, rms: FloatArray, signal: FloatArray, n_valid: IntArray, gaps: IntArray
) -> float:
    """Add spectra to a noise-weighted sum, bridging blanks so that they leave no step in it.

    ``gaps`` is raised to the length of any run of blanks in which a channel lies. The return value
    is the sum of the weights.
    """
    cover, n_whole = 0.0, 0
    for i in range(len(block)):
        if not rms[i] > 0:
            # A catalogue from elsewhere may still use it.
            if 0 < count_blanks(block[i]) < block.shape[1]:
                for k in range(len(gaps)):
                    gaps[k] = len(gaps)
            continue
        row, weight, last = block[i], 1 / rms[i] ** 2, -1
        cover += weight
        if not has_blanks(row):
            n_whole += 1
            for k in range(len(row)):
                signal[k] += weight * row[k]
            continue
        for k in range(len(row) + 1):
            if k < len(row) and math.isnan(row[k]):
                continue
            for j in range(last + 1, k):
                gaps[j] = max(gaps[j], k - last - 1)
                before, after = row[last if last >= 0 else k], row[k if k < len(row) else last]
                signal[j] += weight * (
                    before + np.float64(after - before) * (j - last) / (k - last)
                )
            if k < len(row):
                signal[k] += weight * row[k]
                n_valid[k] += 1
            last = k
    for k in range(len(n_valid)):
        n_valid[k] += n_whole
    return cover
