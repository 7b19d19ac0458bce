"""The weighting schemes. To add one, add it here and give it a file in ``conf/weighting``.

Each maps arrays of peak and rms to weights. This module needs no numpy, so that a config can be
checked without waiting for it.
"""

from collections.abc import Callable
from typing import Any

WEIGHTINGS: dict[str, Callable[[Any, Any], Any]] = {
    "intensity_noise": lambda peak, rms: peak / rms**2,
    "noise": lambda peak, rms: 1 / rms**2,
    "uniform": lambda peak, rms: rms**0,
}
