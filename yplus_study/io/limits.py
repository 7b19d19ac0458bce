"""Limits on the size of inputs, far above real use, so that damage is refused quickly."""

from pathlib import Path

from yplus_study.core.errors import require
from yplus_study.core.spectra import MIN_CHANNELS

MAX_SPECTRA = 50_000_000
MAX_CHANNELS = 2**21
#: Compressed data is unpacked into memory. Plain FITS is not, and has no limit of its own.
MAX_UNPACKED_BYTES = 16 * 2**30
#: The header of a CASA cube may have a few megabytes of history.
MAX_HEADER_BYTES = 2**25
#: Placing a shape on the sky takes about 10 ms. The whole WISE catalogue has 8,400.
MAX_SHAPES = 10_000


def check_n_shapes(path: Path, n_shapes: int) -> None:
    """Refuse a region file with more shapes than can be placed in a few minutes."""
    require(
        n_shapes <= MAX_SHAPES,
        f"{path} has {n_shapes:,} shapes; the limit is {MAX_SHAPES:,}. Give them as a FITS mask "
        "or, if they are circles, as a table with GLong, GLat and Radius.",
    )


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
