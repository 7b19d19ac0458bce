"""Weighting, selecting, aligning and averaging spectra."""
