"""Which of the usable spectra go into the average."""

from dataclasses import dataclass

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.measured_snr import measured_snr
from yplus_study.averaging.snr import SnrCurve, running_average
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.recipe import Recipe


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
