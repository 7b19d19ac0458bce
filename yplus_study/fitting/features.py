"""What an average may hold besides ionised gas and a smooth baseline.

Narrow lines come from cold gas: carbon away from its place, H⁰, and molecules. They have no helium.
Dips come from frequency switching, emission in the reference position, or absorption. Steps come
from sub-bands that do not meet.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray, gaussian

NARROW, DIP, STEP = "narrow line", "dip", "step"
#: Hydrogen from ionised gas is at least this wide, in km/s. At 4,000 K, it is 13.5 km/s wide from
#: its temperature alone.
NARROWEST_HYDROGEN_KMS = 12.0
#: The least and the most width of each kind, in km/s.
WIDTHS_KMS = {NARROW: (1.5, NARROWEST_HYDROGEN_KMS), DIP: (3.0, 60.0), STEP: (0.5, 40.0)}


class Feature(NamedTuple):
    """A feature as it was first seen. ``size`` is the area of a line, or the height of a step."""

    kind: str
    size: float
    centre_kms: float
    width_kms: float


class FeatureFit(NamedTuple):
    """A fitted feature, in the data's unit and in km/s from hydrogen.

    ``kind`` is ``carbon``, ``H0``, ``narrow line``, ``dip`` or ``step``.
    """

    kind: str
    height: float
    centre_kms: float
    width_kms: float


def step_shape(velocity_kms: Any, centre_kms: Any, width_kms: Any) -> Any:
    """Return a step of unit height, which makes three quarters of its rise over its width."""
    return np.tanh(2 * (velocity_kms - centre_kms) / width_kms) / 2


def shapes(kind: str, velocity_kms: FloatArray, centre_kms: Any, width_kms: Any) -> FloatArray:
    """Return features of unit ``size``, as (velocity, feature)."""
    if kind == STEP:
        return np.asarray(step_shape(velocity_kms[:, None], centre_kms, width_kms))
    # The far tails would be numbers so small that the processor is slow with them.
    widths = np.clip((velocity_kms[:, None] - centre_kms) / width_kms, -4, 4)
    return np.asarray(gaussian(widths, 1.0, 0.0, 1.0) / (GAUSSIAN_AREA * width_kms))


def log_widths(kind: str) -> tuple[float, float]:
    low, high = WIDTHS_KMS[kind]
    return math.log(low), math.log(high)
