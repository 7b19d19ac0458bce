"""Small loops that many kernels share."""

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels.decorators import inner


@inner
def has_blanks(row: Float32Array) -> bool:
    """Return whether a spectrum has any NaN."""
    found = False
    for k in range(len(row)):
        found |= row[k] != row[k]
    return found


@inner
def count_blanks(row: Float32Array) -> int:
    """Return the number of NaN in a spectrum."""
    count = 0
    for k in range(len(row)):
        count += row[k] != row[k]
    return count


@inner
def dot(a: FloatArray, b: FloatArray) -> float:
    """Return ``Σ a × b`` over the length of ``a``.

    There are four running sums, so that the processor need not wait for one addition to end before
    it starts the next. Unlike a call to BLAS, this rounds alike on every machine.
    """
    first = second = third = fourth = 0.0
    for quartet in range(len(a) // 4):
        k = 4 * quartet
        first += a[k] * b[k]
        second += a[k + 1] * b[k + 1]
        third += a[k + 2] * b[k + 2]
        fourth += a[k + 3] * b[k + 3]
    for k in range(len(a) - len(a) % 4, len(a)):
        first += a[k] * b[k]
    return (first + second) + (third + fourth)
