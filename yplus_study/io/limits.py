"""Limits on the size of inputs, far above real use, so that damage cannot fill memory."""

from pathlib import Path

from yplus_study.core.errors import require
from yplus_study.core.recipe import MIN_CHANNELS

MAX_SPECTRA = 50_000_000
MAX_CHANNELS = 2**21
MAX_FILES = 100_000
#: Compressed data is unpacked into memory. Plain FITS is not, and has no limit of its own.
MAX_UNPACKED_BYTES = 16 * 2**30
MAX_TEXT_BYTES = 2**30


def check_shape(path: Path, n_spectra: int, n_channels: int) -> None:
    """Refuse a file with no spectra, or with more than any survey has."""
    require(
        1 <= n_spectra <= MAX_SPECTRA,
        f"{path} has {n_spectra:,} spectra; it must have from 1 to {MAX_SPECTRA:,}.",
    )
    require(
        MIN_CHANNELS <= n_channels <= MAX_CHANNELS,
        f"{path} has {n_channels:,} channels; it must have from {MIN_CHANNELS} to "
        f"{MAX_CHANNELS:,}.",
    )
