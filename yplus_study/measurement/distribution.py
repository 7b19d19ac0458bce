"""Half-normal and power-law fits to the brightest peaks of a field, against their rank."""

from dataclasses import dataclass

import numpy as np

from yplus_study.core.arrays import BoolArray, FloatArray

#: As in figure 4 of Anderson et al.
N_BRIGHTEST = 1000
#: The half-normal has three parameters, and needs several peaks for each.
_MIN_PEAKS = 10


@dataclass(frozen=True)
class PeakDistribution:
    """The brightest peaks in falling order, and two models of them at rank i = 1, 2, …

    The half-normal is ``floor + amplitude × exp(−(i − 1)² / 2 width²)``. The power law is
    ``scale × i^−alpha``.
    """

    peak: FloatArray
    in_hii: BoolArray | None
    amplitude: float
    width: float
    floor: float
    scale: float
    alpha: float

    @property
    def rank(self) -> FloatArray:
        return np.arange(1.0, len(self.peak) + 1)

    @property
    def half_normal(self) -> FloatArray:
        return _half_normal(self.rank, self.amplitude, self.width, self.floor)

    @property
    def power_law(self) -> FloatArray:
        return np.asarray(self.scale * self.rank**-self.alpha)

    def summary(self) -> dict[str, object]:
        def misfit(model: FloatArray) -> float:
            return float(np.sqrt(np.mean(np.log10(model / self.peak) ** 2)))

        shape = {"amplitude": self.amplitude, "width": self.width, "floor": self.floor}
        return {
            "n": len(self.peak),
            "n_hii": None if self.in_hii is None else int(self.in_hii.sum()),
            "half_normal": shape | {"rms_dex": misfit(self.half_normal)},
            "power_law": {
                "scale": self.scale,
                "alpha": self.alpha,
                "rms_dex": misfit(self.power_law),
            },
        }


def fit_distribution(peak: FloatArray, in_hii: BoolArray | None) -> PeakDistribution | None:
    """Fit both models to the logarithms of the peaks. A handful of peaks gives None."""
    from scipy.optimize import least_squares

    if len(peak) < _MIN_PEAKS:
        return None
    order = np.argsort(-peak, kind="stable")[:N_BRIGHTEST]
    peak, rank = peak[order], np.arange(1.0, len(order) + 1)
    slope, intercept = np.polyfit(np.log(rank), np.log(peak), 1)
    start = np.log([peak[0], len(peak) / 4, peak[-1]])
    fit = least_squares(
        lambda p: np.log(_half_normal(rank, *np.exp(p)) / peak),
        start,
        bounds=(start - 20, start + 8),
    )
    amplitude, width, floor = map(float, np.exp(fit.x))
    hii = None if in_hii is None else in_hii[order]
    return PeakDistribution(
        peak, hii, amplitude, width, floor, float(np.exp(intercept)), -float(slope)
    )


def _half_normal(rank: FloatArray, amplitude: float, width: float, floor: float) -> FloatArray:
    return np.asarray(floor + amplitude * np.exp(-0.5 * ((rank - 1) / width) ** 2))
