"""The weights of spectra, and the signal-to-noise ratio of their average."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from yplus_study.core.arrays import GAUSSIAN_SNR_CONSTANT, FloatArray, IntArray, filled, in_kms
from yplus_study.core.errors import require, require_one_of
from yplus_study.core.methods import WEIGHTINGS
from yplus_study.settings.recipe import Weighting


def weights(
    peak: ArrayLike, rms: ArrayLike, weighting: Weighting = "intensity_noise"
) -> FloatArray:
    """Return the weight of each spectrum in an average.

    Parameters
    ----------
    peak, rms : array-like
        The line peak T and the channel noise σ of each spectrum, in one unit. Either may be a
        scalar.
    weighting : str or callable
        ``intensity_noise`` for T / σ², ``noise`` for 1 / σ², or ``uniform`` for 1. These are
        equations 7, 11 and 14 of Anderson et al. 2023, PASP, 135, 114504.
        Or your own function ``f(peak, rms)``, which takes two arrays and returns the weights.

    Returns
    -------
    ndarray
        The weights, which are not normalised.

    Examples
    --------
    >>> weights([1.0, 2.0], rms=0.5).tolist()
    [4.0, 8.0]
    >>> weights([1.0, 2.0], 0.5, lambda peak, rms: peak / rms).tolist()
    [2.0, 4.0]
    """
    if not callable(weighting):
        require_one_of("weighting", weighting, WEIGHTINGS)
        weighting = WEIGHTINGS[weighting]
    peaks, noise = checked_lines(peak, rms)
    # Copies, since a user's function may work in place.
    weight = filled(weighting(peaks.copy(), noise.copy()), "What the weighting returns")
    require(
        weight.shape == peaks.shape and np.all(np.isfinite(weight) & (weight >= 0)),
        f"The weighting must return a finite weight of 0 or more for each of {peaks.size} spectra.",
    )
    return weight


def checked_lines(peak: ArrayLike, rms: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return peaks and rms as arrays of one shape, refusing values that no spectrum can have."""
    peaks, noise = np.atleast_1d(filled(peak, "peak"), filled(rms, "rms"))
    require(peaks.size and noise.size, "peak and rms must describe at least one spectrum.")
    require(
        peaks.shape == noise.shape or 1 in (peaks.size, noise.size),
        f"peak {peaks.shape} and rms {noise.shape} must have one value per spectrum.",
    )
    require(np.all(np.isfinite(peaks) & (peaks >= 0)), "Every peak must be finite and 0 or more.")
    require(np.all(np.isfinite(noise) & (noise > 0)), "Every rms must be finite and above 0.")
    peaks, noise = np.broadcast_arrays(peaks, noise)
    return peaks, noise


def line_snr(
    peak: ArrayLike, rms: ArrayLike, fwhm_kms: ArrayLike, resolution_kms: ArrayLike
) -> FloatArray:
    """Return the SNR of a Gaussian line over its whole width, ``0.7 sqrt(ΔV / Δλ) T / σ``.

    This is equation 1 of Anderson et al. The peak T and the rms σ must be in one unit.
    """
    widths = np.asarray(fwhm_kms, float) / np.asarray(resolution_kms, float)
    ratio = np.asarray(peak, float) / np.asarray(rms, float)
    return np.asarray(GAUSSIAN_SNR_CONSTANT * np.sqrt(widths) * ratio)


@dataclass(frozen=True)
class Prediction:
    """The expected peak, rms and SNR of the average of the best ``n`` spectra."""

    n: int
    peak: float
    rms: float
    snr: float


@dataclass(frozen=True)
class SnrCurve:
    """How the average is expected to change as spectra are added to it, the best first.

    Attributes
    ----------
    order : ndarray
        The indices of the input spectra, sorted by falling T / σ.
    peak, rms, snr : ndarray
        Element ``n − 1`` describes the average of the spectra ``order[:n]``. The peak and the
        rms are in the unit of the input.
    """

    order: IntArray
    peak: FloatArray
    rms: FloatArray
    snr: FloatArray

    def at(self, n: int) -> Prediction:
        """Return the prediction for the average of the best ``n`` spectra."""
        require(1 <= n <= len(self.order), f"n is {n}; it must be from 1 to {len(self.order)}.")
        return Prediction(n, *(float(curve[n - 1]) for curve in (self.peak, self.rms, self.snr)))

    @property
    def maximum(self) -> Prediction:
        """The average with the highest SNR. Of equals, the one with the most spectra."""
        return self.at(len(self.snr) - int(np.argmax(self.snr[::-1])))

    @property
    def total(self) -> Prediction:
        """The average of all the spectra."""
        return self.at(len(self.snr))


def snr_curve(
    peak: ArrayLike,
    rms: ArrayLike,
    weighting: Weighting = "intensity_noise",
    *,
    fwhm_kms: float | None = None,
    resolution_kms: float | None = None,
    n_independent: float | None = None,
) -> SnrCurve:
    """Predict the peak, rms and SNR of the average of the best n spectra, for every n.

    ``T = Σ wT / Σ w``, ``σ = sqrt(Σ w²σ²) / Σ w`` and ``SNR = 0.7 sqrt(ΔV / Δλ) T / σ``. These
    are equations 3 to 5 of Anderson et al. 2023, PASP, 135, 114504.

    Parameters
    ----------
    peak, rms : array-like
        The line peak T and the channel noise σ of each spectrum, in one unit and in any order.
        Either may be a scalar.
    weighting : str or callable
        ``intensity_noise``, ``noise``, ``uniform``, or a function as for `weights`.
    fwhm_kms, resolution_kms : float, optional
        The line width ΔV and the spectral resolution Δλ. Without them, the SNR is T / σ.
    n_independent : float, optional
        How many of the N spectra have independent noise. On a map it is about the number of
        beams. The variance then grows by N / n_independent, or by n while n is below that.

    Returns
    -------
    SnrCurve

    Examples
    --------
    With equal weights, a faint third spectrum adds more noise than signal:

    >>> snr_curve([1.0, 0.9, 0.1], rms=0.1, weighting="uniform").maximum.n
    2
    """
    peaks, noise = checked_lines(peak, rms)
    require(peaks.ndim == 1, "peak and rms must be one-dimensional.")
    require(peaks.any(), "At least one peak must be above 0.")
    order = np.argsort(-peaks / noise, kind="stable")
    peaks, noise = peaks[order], noise[order]
    weight = weights(peaks, noise, weighting)
    require(weight[0] > 0, "The weighting gives the best spectrum a weight of 0.")
    mean_peak, mean_rms = running_average(peaks, noise, weight)
    if n_independent is not None:
        require(
            1 <= n_independent <= len(order),
            f"n_independent is {n_independent}; it must be from 1 to {len(order)}.",
        )
        mean_rms *= np.sqrt(np.minimum(np.arange(len(order)) + 1, len(order) / n_independent))
    if fwhm_kms is None and resolution_kms is None:
        return SnrCurve(order, mean_peak, mean_rms, mean_peak / mean_rms)
    widths = np.array(
        [in_kms(width, "fwhm_kms and resolution_kms") for width in (fwhm_kms, resolution_kms)]
    )
    require(np.all(widths > 0), "Give both fwhm_kms and resolution_kms, above 0, or neither.")
    return SnrCurve(order, mean_peak, mean_rms, line_snr(mean_peak, mean_rms, *widths))


def running_average(
    peak: FloatArray, rms: FloatArray, weight: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the peak and the rms of the average of the first n spectra, for every n."""
    total = np.cumsum(weight, axis=-1)
    noise = np.sqrt(np.cumsum((weight * rms) ** 2, axis=-1))
    return np.cumsum(weight * peak, axis=-1) / total, noise / total
