"""Uniform weighting, which gives the plain mean of the spectra."""

import numpy as np

from yplus_study.core.arrays import FloatArray


def weight(peak: FloatArray, rms: FloatArray) -> FloatArray:
    """Return ``w = 1`` for spectra with line peak T and channel noise σ (Anderson et al.)."""
    return np.ones_like(rms)
