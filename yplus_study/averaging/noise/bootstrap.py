"""The error of y+ from resampling blocks of sky, which owes nothing to the noise model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from yplus_study.averaging.average import GroupSums, sum_groups
from yplus_study.averaging.weighted import WeightedSpectra
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.errors import require
from yplus_study.core.notice_kinds import ROUGH_BOOTSTRAP
from yplus_study.core.notices import Notice
from yplus_study.core.progress import track
from yplus_study.core.spectra import Spectra
from yplus_study.preparation.noise.spatial import correlation_length
from yplus_study.settings.recipe import BOOTSTRAP_DRAWS

#: Fewer blocks give too few distinct resamples for any scatter.
_MIN_BLOCKS = 4
#: With this many blocks, the error is itself known to 20 %.
_TRUSTED_BLOCKS = 15
#: More blocks would cost memory and gain nothing.
_MAX_BLOCKS = 2000
#: Blocks this many correlation lengths wide keep about nine tenths of the error.
_BLOCK_LENGTHS = 8


@dataclass(frozen=True)
class BlockBootstrap:
    """The averaged spectra, summed in square blocks of ``size`` pixels."""

    sums: GroupSums
    size: int
    draws: int
    seed: int | None

    @classmethod
    def of(cls, weighted: WeightedSpectra) -> Self:
        """Divide the averaged spectra into blocks of sky, and sum each block."""
        spectra, recipe, rows = weighted.spectra, weighted.recipe, weighted.selection.rows
        size = recipe.bootstrap_block_pixels or max(
            1, math.ceil(_BLOCK_LENGTHS * correlation_length(spectra, rows))
        )
        while (blocks := _blocks(spectra, rows, size)).max() >= _MAX_BLOCKS:
            size = math.ceil(1.2 * size)
        require(
            blocks.max() + 1 >= _MIN_BLOCKS,
            f"The averaged spectra fill {blocks.max() + 1} blocks of {size} pixels, and a "
            f"bootstrap needs {_MIN_BLOCKS}. Lower method.bootstrap_block_pixels, or use "
            "method.error=propagated.",
        )
        sums = sum_groups(weighted.alignment, rows, blocks, weighted.weight, weighted.catalog)
        return cls(sums, size, recipe.bootstrap_draws or BOOTSTRAP_DRAWS, recipe.seed)

    @property
    def effective_blocks(self) -> float:
        """The number of blocks of equal weight that would be worth as much, ``(Σ w)² / Σ w²``."""
        weight = self.sums.weight
        return float(weight.sum() ** 2 / np.sum(weight**2))

    @property
    def notices(self) -> list[Notice]:
        if self.effective_blocks >= _TRUSTED_BLOCKS:
            return []
        return [ROUGH_BOOTSTRAP(n_blocks=self.effective_blocks, size=self.size)]

    def __call__(self, measure: Callable[[FloatArray], float]) -> float:
        """Return the scatter of ``measure(intensity)`` over averages of resampled blocks."""
        rng = np.random.default_rng(self.seed)
        n = len(self.sums.totals)
        values = [
            measure(
                self.sums.average(rng.multinomial(n, np.full(n, 1 / n)).astype(float)).intensity
            )
            for _ in track(range(self.draws), "Bootstrapping")
        ]
        # Resampling n blocks finds (n − 1) / n of the variance.
        shortfall = 1 - 1 / max(self.effective_blocks, 2.0)
        return float(np.std(values, ddof=1) / math.sqrt(shortfall))


def _blocks(spectra: Spectra, rows: IntArray, size: int) -> IntArray:
    x, y = ((pixel[rows] - pixel[rows].min()) // size for pixel in (spectra.x, spectra.y))
    return np.unique(y * (x.max() + 1) + x, return_inverse=True)[1]
