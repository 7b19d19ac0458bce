"""Moving spectra to another velocity grid, in a way that keeps the area of every line."""

from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray

#: Overlaps below this share of a channel are rounding.
_ROUNDING = 1e-4


class Grid(NamedTuple):
    """Even channels: the centre of the first, their width, and how many there are."""

    start_kms: float
    step_kms: float
    n_channels: int

    @property
    def velocity_kms(self) -> FloatArray:
        return self.start_kms + self.step_kms * np.arange(self.n_channels, dtype=float)


def rebin(block: Float32Array, start: FloatArray, step: FloatArray, grid: Grid) -> Float32Array:
    """Return (spectrum, channel) values as means over the channels of another grid.

    ``start`` and ``step`` give each spectrum's own axis. A new channel is blank if any part of it
    is blank or out of band.
    """
    out = np.empty((len(block), grid.n_channels), dtype=np.float32)
    axes, which = np.unique(start + 1j * step, return_inverse=True)
    for n, axis in enumerate(axes):
        shares, covered = _overlaps(Grid(axis.real, axis.imag, block.shape[1]), grid)
        out[which == n] = np.where(covered, (shares @ block[which == n].T).T, np.nan)
    return out


def _overlaps(old: Grid, new: Grid) -> tuple[Any, Any]:
    """Return the share of each new channel that each old one fills, and which are wholly filled."""
    from scipy.sparse import csr_array

    width = new.step_kms / old.step_kms
    low = ((new.velocity_kms - old.start_kms) / old.step_kms + (1 - width) / 2)[:, None]
    channel = np.floor(low).astype(np.int64) + np.arange(int(width) + 2)
    share = (np.minimum(low + width, channel + 1) - np.maximum(low, channel)) / width
    real = (share > _ROUNDING) & (channel >= 0) & (channel < old.n_channels)
    entries = share[real].astype(np.float32), (np.nonzero(real)[0], channel[real])
    covered = np.sum(share * real, axis=1) > 1 - 3 * _ROUNDING
    return csr_array(entries, shape=(new.n_channels, old.n_channels)), covered
