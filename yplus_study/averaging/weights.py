"""The weight of each spectrum in an average."""

from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from yplus_study.core.arrays import FloatArray, filled
from yplus_study.core.errors import require
from yplus_study.core.recipe import WEIGHTINGS, Weighting, name_or_function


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
    name_or_function(*WEIGHTINGS)("weighting", weighting)
    if isinstance(weighting, str):
        weighting = import_module(f"yplus_study.averaging.weightings.{weighting}").weight
    assert callable(weighting)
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
