"""Arrays that may be too large for memory."""

import math
import tempfile

import numpy as np

from yplus_study.core.arrays import Float32Array


def large_zeros(shape: tuple[int, int], most_in_memory: int) -> Float32Array:
    """Return an array of zeros, which is kept in a temporary file if it has too many values."""
    if math.prod(shape) <= most_in_memory:
        return np.zeros(shape, dtype=np.float32)
    with tempfile.TemporaryFile() as scratch:
        return np.memmap(scratch, np.float32, "w+", shape=shape)
