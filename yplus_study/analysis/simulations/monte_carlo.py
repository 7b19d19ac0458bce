"""The paper's Monte Carlo study: how the SNR grows as ever fainter spectra are added.

Intensities are in units of the mean noise σ₀, and the SNR's prefactor ``C sqrt(ΔV / Δλ)`` is 1.
"""

from dataclasses import dataclass

import numpy as np

from yplus_study.averaging.snr import running_average, weights
from yplus_study.core.arrays import FloatArray

#: The level, relative to the brightest spectrum, down to which the loss of SNR is quoted.
FAINT_LIMIT = 0.01


def half_normal(n_spectra: int, width: float, step: float) -> FloatArray:
    """Return the peaks ``exp(−x² / 2 width²)`` at ``x = 0, step, 2 step, …`` (equation 18)."""
    return np.asarray(np.exp(-0.5 * (step * np.arange(n_spectra) / width) ** 2))


def power_law(n_spectra: int, alpha: float, form: str) -> FloatArray:
    """``i^−α`` as the paper prints it, or the tapered ``(1 − i / (n − 1))^α`` behind its table."""
    if form == "printed":
        return np.asarray(np.arange(1.0, n_spectra + 1) ** -alpha)
    return np.asarray(np.linspace(1, 0, n_spectra) ** alpha)


@dataclass(frozen=True)
class Trials:
    """(trial, spectrum) values in order of averaging: each spectrum's, and the average's."""

    peak: FloatArray
    rms: FloatArray
    mean_peak: FloatArray
    mean_rms: FloatArray

    @property
    def snr(self) -> FloatArray:
        return self.mean_peak / self.mean_rms

    @property
    def best_n(self) -> FloatArray:
        """In each trial, the number of spectra that gives the highest SNR."""
        return np.asarray(np.argmax(self.snr, axis=1) + 1.0)

    @property
    def snr_max(self) -> float:
        return float(self.snr.max(axis=1).mean())

    @property
    def cut(self) -> float:
        """The mean peak of the last spectrum kept, relative to the brightest."""
        last = np.take_along_axis(self.peak, np.argmax(self.snr, axis=1)[:, None], axis=1)
        return float(last.mean() / self.peak.max())


def run_trials(
    peak: FloatArray, rms: FloatArray, sorting_peak: FloatArray, weighting: str
) -> Trials:
    """Average (trial, spectrum) values in falling order of ``sorting_peak / rms``."""
    order = np.argsort(-sorting_peak / rms, axis=1, kind="stable")
    peak, rms = (np.take_along_axis(values, order, axis=1) for values in (peak, rms))
    # A first spectrum of peak 0 would have no weight at all.
    weight = np.maximum(weights(peak, rms, weighting), 1e-150)
    return Trials(peak, rms, *running_average(peak, rms, weight))


def draw_spectra(
    peak: FloatArray, case: str, scatter: float, trials: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """(trial, spectrum) peaks, rms, and the peaks as estimated for sorting, in one noise case."""
    shape = (1 if case == "constant" else trials, len(peak))
    peaks, rms = np.broadcast_to(peak, shape), np.ones(shape)
    if case != "constant":
        rms = np.maximum(rng.normal(1, scatter, shape), 0.01)
    return peaks, rms, (rng.normal(peaks, scatter) if case == "misordered" else peaks)


def faint_loss(
    peak: FloatArray, rms: FloatArray, sorting_peak: FloatArray, weighting: str
) -> float:
    """The share of the highest SNR that is lost by averaging down to 1 % of the brightest peak."""
    bright = peak[0] >= FAINT_LIMIT * peak.max()
    down_to_limit = run_trials(peak[:, bright], rms[:, bright], sorting_peak[:, bright], weighting)
    best = run_trials(peak, rms, sorting_peak, weighting).snr_max
    return max(1 - float(down_to_limit.snr[:, -1].mean()) / best, 0.0)
