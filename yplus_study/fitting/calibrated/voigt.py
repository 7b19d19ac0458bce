"""Voigt profiles and their derivatives, for several lines at once."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yplus_study.core.arrays import FWHM_PER_SIGMA, FloatArray


class Lines(NamedTuple):
    """Lines, indexed as (line, ...). ``gaussian`` and ``lorentzian`` are FWHM in km/s."""

    area: NDArray[Any]
    centre: NDArray[Any]
    gaussian: NDArray[Any]
    lorentzian: NDArray[Any]
    skew: NDArray[Any]

    @classmethod
    def single(cls, area: Any, centre: Any, fwhm: Any) -> "Lines":
        """Return one Gaussian line."""
        return cls(*np.array([area, centre, fwhm, 0 * fwhm, 0 * fwhm])[:, None])

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        """Return the lines of several parts, one after another."""
        return cls(*np.concatenate(parts, axis=1))

    def copied(self, factor: Any, offset_kms: float) -> "Lines":
        """Return the same profiles at another velocity, with their areas times a factor."""
        return self._replace(area=self.area * factor, centre=self.centre + offset_kms)


def voigt(
    velocity_kms: FloatArray,
    lines: Lines,
    blur_kms2: FloatArray | float = 0.0,
    *,
    slopes: bool = True,
) -> tuple[FloatArray, FloatArray]:
    """Evaluate lines, each a Gaussian convolved with a Lorentzian.

    ``V = area × Re w(z) / (σ √(2π))``, with ``z = (v − centre + iγ) / (σ √2)``. Here w is the
    Faddeeva function, and γ is half the Lorentzian's FWHM. It may be slightly negative, so that a
    fit to a pure Gaussian does not end on a bound. To V is added ``skew × (u³ − 3u)`` times the
    Gaussian alone, with ``u = (v − centre) / σ``. That Gauss-Hermite term has no area.

    Parameters
    ----------
    velocity_kms : ndarray
        Where to evaluate them.
    lines : Lines
        The lines, with one value each in every field.
    blur_kms2 : ndarray or float
        A variance that is added to σ² at each velocity, as averaging channels into a bin does.
    slopes : bool
        Whether the derivatives are wanted. If not, they are empty.

    Returns
    -------
    profiles : ndarray
        The intensities, as (line, velocity).
    derivatives : ndarray
        Their derivatives by the fields of `Lines`, as (field, line, velocity).
    """
    from scipy.special import wofz  # Slow to import, and not needed to refuse bad input.

    area, centre, gaussian, lorentzian, skew = (field[:, None] for field in lines)
    variance = (gaussian / FWHM_PER_SIGMA) ** 2 + blur_kms2
    scale = 1 / np.sqrt(2 * variance)
    # Far below the real axis w overflows, which only a wild trial step of a fit reaches.
    z = (velocity_kms - centre) * scale + 1j * np.maximum(lorentzian / 2 * scale, -3)
    w = wofz(z)
    shape = w.real * scale / math.sqrt(math.pi)
    u = math.sqrt(2) * z.real
    square = u * u
    bell = np.exp(-square / 2) * scale / math.sqrt(math.pi)
    third = u * (square - 3) * bell
    shape += skew * third
    if not slopes:
        return area * shape, np.empty(0)
    fourth, slope = (square * (square - 6) + 3) * bell, 2j / math.sqrt(math.pi) - 2 * z * w
    height = area * scale / math.sqrt(math.pi)
    by_centre = scale * (math.sqrt(2) * area * skew * fourth - height * slope.real)
    by_width = area * skew * (u * fourth - third) - height * ((z * slope).real + w.real)
    by_width *= gaussian / (FWHM_PER_SIGMA**2 * variance)
    by_lorentzian = -height * scale * slope.imag / 2
    return area * shape, np.array([shape, by_centre, by_width, by_lorentzian, area * third])
