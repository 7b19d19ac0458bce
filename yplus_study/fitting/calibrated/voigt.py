"""Voigt profiles and their derivatives, for several lines at once."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yplus_study.core.arrays import FWHM_PER_SIGMA, FloatArray
from yplus_study.core.kernels import inner, kernel

#: With this many terms, Weideman's series gives the Faddeeva function to 1e-14.
_N_TERMS = 36
#: The scale L of his variable ``(L + iz) / (L − iz)``.
_SCALE = math.sqrt(_N_TERMS / math.sqrt(2))
#: Beyond this value of x², exp(−x²) is lost in the rounding of the line's peak.
_FAR_SQUARED = 60.0
_ROOT_PI = math.sqrt(math.pi)


def _coefficients() -> FloatArray:
    """Return those of the series, from the highest power down (Weideman 1994, SINUM 31, 1497).

    They are the Fourier coefficients of ``(L² + t²) exp(−t²)``, with ``t = L tan(θ / 2)``.
    """
    n_angles = 4 * _N_TERMS
    angle = 2 * math.pi * np.arange(1 - n_angles // 2, n_angles // 2) / n_angles
    t, order = _SCALE * np.tan(angle / 2), np.arange(_N_TERMS, 0, -1)
    waves = np.cos(np.outer(order, angle))
    return np.asarray(np.sum(waves * (_SCALE**2 + t**2) * np.exp(-(t**2)), axis=1) / n_angles)


_COEFFICIENTS = _coefficients()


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
    fields, n = np.array(lines, dtype=float, order="C"), len(velocity_kms)
    profiles = np.empty((fields.shape[1], n))
    derivatives = np.empty((5 * slopes, *profiles.shape))
    axis = np.array([velocity_kms, blur_kms2 + np.zeros(n)])
    _evaluate(axis, fields, _COEFFICIENTS, np.empty((7, n)), profiles, derivatives)
    return profiles, derivatives


@kernel
def _evaluate(
    axis: FloatArray,
    fields: FloatArray,
    coefficients: FloatArray,
    work: FloatArray,
    profiles: FloatArray,
    derivatives: FloatArray,
) -> None:
    """Fill in the results of `voigt`. The rows of ``axis`` are the velocities and their blur."""
    scales, xs, ys = work[4], work[5], work[6]
    for line in range(len(profiles)):
        area, centre, gaussian = fields[0, line], fields[1, line], fields[2, line]
        lorentzian, skew = fields[3, line], fields[4, line]
        for k in range(len(xs)):
            scales[k] = 1 / math.sqrt(2 * ((gaussian / FWHM_PER_SIGMA) ** 2 + axis[1, k]))
            xs[k] = (axis[0, k] - centre) * scales[k]
            # Far below the real axis w overflows, which only a wild trial step of a fit reaches.
            ys[k] = max(lorentzian / 2 * scales[k], -3.0)
        _faddeeva(xs, ys, coefficients, work)
        for k in range(len(xs)):
            scale, z, w = scales[k], complex(xs[k], ys[k]), complex(work[0, k], work[1, k])
            u, square = math.sqrt(2) * xs[k], 2 * xs[k] ** 2
            bell = 0.0 if xs[k] ** 2 > _FAR_SQUARED else math.exp(-square / 2) * scale / _ROOT_PI
            third = u * (square - 3) * bell
            shape = w.real * scale / _ROOT_PI + skew * third
            profiles[line, k] = area * shape
            if len(derivatives):
                fourth, slope = (square * (square - 6) + 3) * bell, 2j / _ROOT_PI - 2 * z * w
                height, skewed = area * scale / _ROOT_PI, area * skew
                by_centre = math.sqrt(2) * skewed * fourth - height * slope.real
                by_width = skewed * (u * fourth - third) - height * ((z * slope).real + w.real)
                derivatives[0, line, k] = shape
                derivatives[1, line, k] = by_centre * scale
                derivatives[2, line, k] = by_width * 2 * gaussian * (scale / FWHM_PER_SIGMA) ** 2
                derivatives[3, line, k] = -height * scale * slope.imag / 2
                derivatives[4, line, k] = area * third


@inner
def _faddeeva(xs: FloatArray, ys: FloatArray, coefficients: FloatArray, work: FloatArray) -> None:
    """Put the real and imaginary parts of w(x + iy) into the first two of four rows of ``work``.

    Above the real axis, ``w = 2 p(Z) / (L − iz)² + 1 / (√π (L − iz))``, where p is a polynomial in
    ``Z = (L + iz) / (L − iz)``. Each of its terms is added at all the points in turn, which the
    processor does several at a time. That makes this far quicker than ``scipy.special.wofz``.
    """
    real, imag, z_real, z_imag = work[0], work[1], work[2], work[3]
    for k in range(len(xs)):
        norm = (_SCALE + abs(ys[k])) ** 2 + xs[k] ** 2
        z_real[k] = (_SCALE**2 - ys[k] ** 2 - xs[k] ** 2) / norm
        z_imag[k] = 2 * _SCALE * xs[k] / norm
        real[k] = imag[k] = 0.0
    for coefficient in coefficients:
        for k in range(len(xs)):
            a, b = real[k], imag[k]
            real[k] = a * z_real[k] - b * z_imag[k] + coefficient
            imag[k] = a * z_imag[k] + b * z_real[k]
    for k in range(len(xs)):
        x, y = xs[k], ys[k]
        inverse = complex(_SCALE + abs(y), x) * (1 / ((_SCALE + abs(y)) ** 2 + x**2))
        w = (2 * complex(real[k], imag[k]) * inverse + 1 / _ROOT_PI) * inverse
        if y < 0:
            # Below the axis, w(z) = 2 exp(−z²) − w(−z).
            w = -w.conjugate()
            if x**2 < _FAR_SQUARED:
                w += 2 * math.exp(y**2 - x**2) * complex(math.cos(2 * x * y), -math.sin(2 * x * y))
        real[k], imag[k] = w.real, w.imag
