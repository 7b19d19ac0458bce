"""Noise weighting, which gives the average with the lowest rms."""

from yplus_study.core.arrays import FloatArray


def weight(peak: FloatArray, rms: FloatArray) -> FloatArray:
    """Return ``w = 1 / σ²`` for spectra with line peak T and channel noise σ (Anderson et al.)."""
    return 1 / rms**2
