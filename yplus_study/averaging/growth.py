"""How the SNR of an average grows as spectra are added to it, the best first."""

from dataclasses import dataclass

import numpy as np

from yplus_study.averaging.average import GroupSums
from yplus_study.averaging.selection import Selection, measured_snr
from yplus_study.averaging.snr import line_snr, running_average
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import FloatArray, IntArray

#: The SNR is measured at this many numbers of spectra, which draws a smooth curve.
_GROWTH_POINTS = 60


@dataclass(frozen=True)
class SnrGrowth:
    """The SNR of the average of the best ``n`` spectra, as predicted and as measured."""

    n: IntArray
    predicted: FloatArray
    measured: FloatArray


def growth_groups(selection: Selection) -> tuple[IntArray, IntArray]:
    """Divide the ranked spectra into groups, one of which ends at the selection's cut.

    Returns the number of spectra up to the end of each group, and the group of each spectrum.
    """
    n_usable = len(selection.ranked)
    ends = np.geomspace(1, n_usable, _GROWTH_POINTS).round().astype(np.int64)
    ends = np.union1d(ends, [selection.n])
    return ends, np.searchsorted(ends, np.arange(n_usable), side="right")


@dataclass(frozen=True)
class RankedSums:
    """The sums of the `growth_groups`, and the number of spectra up to the end of each."""

    ends: IntArray
    groups: GroupSums

    def growth(self, weighted: WeightedSpectra) -> SnrGrowth:
        """Return the SNR at the end of each group."""
        ranked = weighted.selection.ranked
        lines, weight = weighted.catalog.take(ranked), weighted.weight[ranked]
        peak, rms = running_average(lines.peak, lines.rms, weight)
        fwhm_kms = np.average(lines.fwhm_kms, weights=weight)
        predicted = line_snr(peak, rms, fwhm_kms, weighted.alignment.step_kms)
        measured = measured_snr(self.groups.velocity_kms, self.groups.running(), weighted.recipe)
        return SnrGrowth(self.ends, predicted[self.ends - 1], measured)
