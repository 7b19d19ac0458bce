"""What a fit reports, and y+ from two Gaussians."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from yplus_study.core.arrays import FloatArray

#: Helium is detected at this many σ, and upper limits are this many σ above the fit.
DETECTION_SIGMA = 3.0
#: No y+ is known better than this. It keeps rounding in noise-free data from being a detection.
MIN_ERROR = 1e-5
#: On a clean baseline, the baseline's error is under this share of the noise's in nine fits of ten.
_CLEAN_ALLOWANCE = 0.55
#: Up to this share of it is scatter even so, since noise also sways which structure is fitted.
_CLEAN_SCATTER = 0.3
#: Stripes and other gas are measured from few scans and few places, to about a fifth. A test that
#: took them as exact would fire whenever they came out low.
_MEASURED_DOUBT = 1.2


@dataclass(frozen=True)
class LineFit:
    """A fitted line. The peak is in the input's unit, and an unknown error is NaN."""

    peak: float
    peak_err: float
    centre_kms: float
    fwhm_kms: float
    fwhm_err_kms: float
    centre_err_kms: float = math.nan
    #: The integral over velocity, in the input's unit times km/s.
    area: float = math.nan
    area_err: float = math.nan
    #: The FWHM of the Lorentzian in a Voigt profile. It is 0 where noise made the fit negative.
    lorentz_fwhm_kms: float = math.nan
    lorentz_fwhm_err_kms: float = math.nan


#: A line of which nothing is known.
NO_LINE = LineFit(*[math.nan] * 5)


@dataclass(frozen=True)
class ComponentFit:
    """One velocity component. Its y+ and total error are NaN if the data cannot separate them."""

    hydrogen: LineFit
    helium: LineFit
    carbon: LineFit | None
    y_plus: float
    y_plus_err: float


class FeatureFit(NamedTuple):
    """A fitted feature, in the data's unit and in km/s from hydrogen.

    ``kind`` is ``carbon``, ``H0``, ``narrow line``, ``dip`` or ``step``.
    """

    kind: str
    height: float
    centre_kms: float
    width_kms: float


@dataclass(frozen=True)
class Ratio:
    """The helium to hydrogen area ratio.

    Attributes
    ----------
    value, error
        The fitted ratio and its 1σ error from the noise, whether or not helium is detected.
    baseline_error
        Its 1σ error from the baseline beyond the polynomial, if the method gives one.
    upper_limit
        3σ above the fit, or above zero if the fit is negative.
    gradient
        Change of the ratio per unit change of each channel of the average, where known.
    relative_rms
        The noise of each channel over that of the line-free ones.
    stripes_error, other_gas_error
        The parts of ``baseline_error`` that come from the scans' baselines, and from other gas.
    """

    value: float
    error: float
    detected: bool
    upper_limit: float
    baseline_error: float | None = None
    gradient: FloatArray | None = None
    relative_rms: FloatArray | float = 1.0
    stripes_error: float = 0.0
    other_gas_error: float = 0.0

    @property
    def total_error(self) -> float:
        """The one error to quote: the noise and the baseline in quadrature."""
        return math.hypot(self.error, self.baseline_error or 0.0)


def baseline_scatter(error: float, baseline_error: float | None, *measured: float) -> float:
    """Return the part of a baseline error that makes y+ scatter from one average to the next.

    A clean baseline has an error too, for structure that is too weak to see. A test of whether
    values differ would never fire if it counted all that allowance as scatter. The parts that
    were ``measured`` across the field, such as that of stripes, are no allowance and count in full.
    """
    known = math.hypot(*measured)
    rest = math.sqrt(max((baseline_error or 0.0) ** 2 - known**2, 0.0))
    least = scatter_from_noise(error, rest)
    unknown = math.sqrt(max(rest**2 - (_CLEAN_ALLOWANCE * error) ** 2, least**2))
    return math.hypot(unknown, _MEASURED_DOUBT * known)


def lasting_error(ratio: Ratio) -> float:
    """Return the part of the error that more integration would not lower."""
    rest = (ratio.baseline_error or 0.0) ** 2 - (_CLEAN_ALLOWANCE * ratio.error) ** 2
    return math.sqrt(max(rest, ratio.stripes_error**2 + ratio.other_gas_error**2))


def scatter_from_noise(error: float, baseline_error: float) -> float:
    """Return the part of `baseline_scatter` that even a clean baseline has."""
    return min(baseline_error, _CLEAN_SCATTER * error)


def y_plus(hydrogen: LineFit, helium: LineFit) -> tuple[float, float]:
    """Compute the ionic abundance ratio from a Gaussian fit to each line.

    ``y+ = T_He ΔV_He / (T_H ΔV_H)``, and ``(σ / y+)² = Σ (σ_x / x)²`` over those four
    quantities. These are equations 26 and 27 of Anderson et al.

    Returns
    -------
    value, error : float
        y+ and its 1σ error, which takes the four errors to be independent.
    """
    value = helium.peak * helium.fwhm_kms / (hydrogen.peak * hydrogen.fwhm_kms)
    return value, math.hypot(
        helium.peak_err * helium.fwhm_kms / (hydrogen.peak * hydrogen.fwhm_kms),
        value * helium.fwhm_err_kms / helium.fwhm_kms,
        value * hydrogen.peak_err / hydrogen.peak,
        value * hydrogen.fwhm_err_kms / hydrogen.fwhm_kms,
    )


def upper_limit(value: float, error: float) -> float:
    """The 3σ upper limit. A negative fit counts as zero, so that luck cannot tighten it."""
    return max(value, 0.0) + DETECTION_SIGMA * error
