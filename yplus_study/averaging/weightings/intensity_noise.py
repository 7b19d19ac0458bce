"""Intensity-noise weighting, which gives the highest SNR that any weighting can."""

from yplus_study.core.arrays import FloatArray


def weight(peak: FloatArray, rms: FloatArray) -> FloatArray:
    """Return ``w = T / σ²`` for spectra with line peak T and channel noise σ (Anderson et al.)."""
    return peak / rms**2
