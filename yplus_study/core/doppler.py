"""Redshifts, and the conventions by which they are written as velocities."""

import numpy as np
from numpy.typing import ArrayLike

from yplus_study.core.arrays import FloatArray
from yplus_study.core.transitions import C_KMS

#: Below this velocity, a redshift changes widths and offsets by under 0.2 %, and is ignored.
REDSHIFTED_KMS = 600.0


def velocity_of(redshift: FloatArray, convention: str) -> FloatArray:
    """Return a ``radio``, ``relativistic`` or else an optical velocity, in km/s."""
    if convention == "radio":
        return C_KMS * redshift / (1 + redshift)
    if convention == "relativistic":
        return np.asarray(C_KMS * np.tanh(np.log1p(redshift)))
    return C_KMS * redshift


def redshift_of(velocity_kms: FloatArray, convention: str) -> FloatArray:
    """Undo `velocity_of`."""
    beta = velocity_kms / C_KMS
    if convention == "radio":
        return beta / (1 - beta)
    return np.asarray(np.expm1(np.arctanh(beta))) if convention == "relativistic" else beta


def stretch_at(velocity_kms: ArrayLike, convention: str) -> FloatArray:
    """Return how many km/s of an axis make one in the frame of a source at this velocity.

    That is 1 / (1 + z) for radio velocities, 1 + z for optical ones, and 1 − β² for relativistic
    ones. Without a convention it is 1.
    """
    velocity, sign = np.asarray(velocity_kms), {"radio": -1, "optical": 1}.get(convention, 0)
    is_redshifted = (np.abs(velocity) > REDSHIFTED_KMS) & (sign * velocity > -C_KMS)
    beta = velocity / C_KMS
    stretch = 1 - beta**2 if convention == "relativistic" else 1 + sign * beta
    return np.where(is_redshifted, stretch, 1.0)
