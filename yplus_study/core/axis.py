"""Recognising an evenly spaced axis whose values were rounded when they were written down."""

import numpy as np

from yplus_study.core.arrays import FloatArray

#: An axis that strays by less than this share of a channel is even, for any purpose of ours.
EVEN_TO = 0.25
#: Rounding disturbs an axis again and again. Fewer odd steps are missing or repeated rows.
_MIN_ODD_STEPS = 3
#: Rounding to more channels than this hides too much for the axis to be called even.
_MAX_ROUNDING = 10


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
