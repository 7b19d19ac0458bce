"""The polynomial baseline of an average."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from yplus_study.core.arrays import BoolArray, FloatArray
from yplus_study.core.settings import Window


def in_windows(velocity_kms: FloatArray, windows: Sequence[Window]) -> BoolArray:
    """Which velocities lie in any of the windows, edges included."""
    inside = np.zeros(velocity_kms.shape, dtype=bool)
    for low, high in windows:
        inside |= (velocity_kms >= low - 1e-9) & (velocity_kms <= high + 1e-9)
    return inside


def channels_needed(order: int) -> int:
    """Line-free channels that a baseline of this order, and an rms after it, need."""
    return 2 * (order + 1) + 4


def polynomial_basis(n_channels: int, order: int) -> FloatArray:
    """(channel, term) basis of the polynomials. Legendre's stay well conditioned at high order."""
    return np.asarray(legendre.legvander(np.linspace(-1, 1, n_channels), order), dtype=float)


def fit_baseline(
    intensity: FloatArray, line_free: BoolArray, order: int
) -> tuple[FloatArray, FloatArray]:
    """Least-squares polynomial through the line-free channels, and the rms about it.

    ``intensity`` is (channel,) or (spectrum, channel).
    """
    basis = polynomial_basis(len(line_free), order)
    values = intensity[..., line_free]
    baseline = values @ np.linalg.pinv(basis[line_free]).T @ basis.T
    squares = np.sum((values - baseline[..., line_free]) ** 2, axis=-1)
    return baseline, np.sqrt(squares / (line_free.sum() - order - 1))
