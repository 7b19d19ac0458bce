"""Array types and Gaussian constants shared by the whole package."""

import math

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
#: A Gaussian's area is this times its peak times its FWHM.
GAUSSIAN_AREA = math.sqrt(2 * math.pi) / FWHM_PER_SIGMA


def gaussian(
    x: FloatArray, peak: float | FloatArray, centre: float | FloatArray, fwhm: float | FloatArray
) -> FloatArray:
    """``peak × exp(−4 ln 2 (x − centre)² / fwhm²)``."""
    return np.asarray(peak * np.exp(-0.5 * (FWHM_PER_SIGMA * (x - centre) / fwhm) ** 2))
