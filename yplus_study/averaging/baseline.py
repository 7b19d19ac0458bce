"""The polynomial baseline of an average."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.settings.declaring import Window


def in_windows(velocity_kms: FloatArray, windows: Sequence[Window]) -> BoolArray:
    """Mark the velocities that lie in any of the windows, edges included."""
    inside = np.zeros(velocity_kms.shape, dtype=bool)
    for low, high in windows:
        inside |= (velocity_kms >= low - 1e-9) & (velocity_kms <= high + 1e-9)
    return inside


def channels_needed(order: int) -> int:
    """Count the line-free channels that a baseline of this order, and an rms about it, need."""
    return 2 * (order + 1) + 4


def polynomial_basis(n_channels: int, order: int) -> FloatArray:
    """Return Legendre polynomials as (channel, term). Unlike powers, they suit high orders."""
    basis = legendre.legvander(np.linspace(-1, 1, n_channels), max(order, 0))
    return np.asarray(basis[:, : order + 1], dtype=float)


def fit_baseline(
    intensity: FloatArray, line_free: BoolArray, order: int
) -> tuple[FloatArray, FloatArray]:
    """Fit a polynomial to the line-free channels by least squares.

    Parameters
    ----------
    intensity : ndarray
        One spectrum, or several as (spectrum, channel).
    line_free : ndarray of bool
        The channels to fit.
    order : int
        The order of the polynomial.

    Returns
    -------
    baseline : ndarray
        The polynomial at every channel, in the unit and shape of ``intensity``.
    rms : ndarray
        The rms of the line-free channels about it, for each spectrum.
    """
    basis = polynomial_basis(len(line_free), order)
    values = intensity[..., line_free]
    baseline = values @ np.linalg.pinv(basis[line_free]).T @ basis.T
    squares = np.sum((values - baseline[..., line_free]) ** 2, axis=-1)
    return baseline, np.sqrt(squares / (line_free.sum() - order - 1))
