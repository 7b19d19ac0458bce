"""Array types, conversions, Gaussian constants and even axes, for the whole package."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from yplus_study.core.errors import YPlusError

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
#: A Gaussian's area is this times its peak times its FWHM.
GAUSSIAN_AREA = math.sqrt(2 * math.pi) / FWHM_PER_SIGMA
#: The σ of a Gaussian distribution is this times its median absolute deviation.
MAD_TO_SIGMA = 1.4826
#: C in the SNR equation of Anderson et al., for a Gaussian line in white noise.
GAUSSIAN_SNR_CONSTANT = 0.7
#: An axis that strays by less than this share of a channel is even, for any purpose of ours.
EVEN_TO = 0.25
#: Rounding disturbs an axis again and again. Fewer odd steps are missing or repeated rows.
_MIN_ODD_STEPS = 3
#: Rounding to more channels than this hides too much for the axis to be called even.
_MAX_ROUNDING = 10


def gaussian(
    x: FloatArray, peak: float | FloatArray, centre: float | FloatArray, fwhm: float | FloatArray
) -> FloatArray:
    """Evaluate ``peak × exp(−4 ln 2 (x − centre)² / fwhm²)``, with the last three in one unit."""
    return np.asarray(peak * np.exp(-0.5 * (FWHM_PER_SIGMA * (x - centre) / fwhm) ** 2))


def filled(values: Any, name: str, dtype: DTypeLike = float) -> NDArray[Any]:
    """Return a caller's numbers as a plain array, with NaN where they are masked.

    ``name`` says what the numbers are, for the message if they turn out to be something else.
    """
    try:
        if isinstance(values, list | tuple) and any(np.ndim(item) for item in values[:1]):
            # numpy would drop the masks of the items, and their units.
            return np.array([filled(_in_unit_of(values[0], item), name, dtype) for item in values])
        plain = np.asarray(values, dtype=dtype)
    except (TypeError, ValueError):
        raise YPlusError(
            f"{name} must be numbers of one shape and unit, not this {type(values).__name__}."
        ) from None
    mask = getattr(values, "mask", None)
    return np.where(mask, np.nan, plain) if isinstance(mask, np.ndarray) else plain


def _in_unit_of(first: Any, values: Any) -> Any:
    unit = getattr(first, "unit", None)
    return values.to(unit) if unit and getattr(values, "unit", unit) != unit else values


def in_kms(values: Any, name: str) -> FloatArray:
    """Return velocities as a plain array in km/s, converting them if they carry a unit."""
    return in_unit(values, "km/s", name)


def in_unit(values: Any, wanted: str, name: str) -> FloatArray:
    """Return numbers as a plain array, converting them if they carry a unit."""
    unit = getattr(values, "unit", None)
    try:
        factor = unit.to(wanted) if unit is not None and str(unit) else 1.0
    except (AttributeError, ValueError):
        kind = "a velocity" if wanted == "km/s" else f"convertible to {wanted}"
        raise YPlusError(f"{name} is in {unit}, which is not {kind}.") from None
    return np.asarray(filled(values, name) * factor)


def channel_means(values: FloatArray, size: int) -> FloatArray:
    """Return the mean of each run of so many channels. It is NaN if they are all blank."""
    runs = values[: len(values) // max(size, 1) * max(size, 1)].reshape(-1, max(size, 1))
    count = np.isfinite(runs).sum(axis=1)
    return np.asarray(np.nansum(runs, axis=1) / np.where(count, count, np.nan))


def rounded_axis(values: FloatArray) -> tuple[float, float] | None:
    """Return the first value and the step of an even axis that was printed to few decimals.

    The result is None unless a straight line explains every value to within its last digit.
    """
    gaps = np.diff(values)
    if len(gaps) < 2 or not np.all(np.isfinite(gaps)) or not np.any(gaps):
        return None
    channel = np.arange(len(values))
    step, offset = np.polyfit(channel, values - values[0], 1)
    # Rounding leaves two sizes of step, which differ by one unit of the last digit.
    digit = np.ptp(gaps)
    odd = np.sum(np.abs(gaps - np.median(gaps)) > digit / 2)
    stray = np.abs(values - values[0] - offset - step * channel).max()
    # A value strays by half a digit. The rest allows for the error of the fitted line.
    if odd >= _MIN_ODD_STEPS and stray <= 0.6 * digit <= _MAX_ROUNDING * abs(step):
        return float(values[0] + offset), float(step)
    return None
