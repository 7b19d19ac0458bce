"""The weighted mean of several transitions, spaxel by spaxel, without their interlopers."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels import kernel
from yplus_study.core.spectra import RESIDENT_VALUES, Spectra, large_zeros
from yplus_study.core.transitions import InterloperFit
from yplus_study.preparation.noise.rms import detrend

#: Overlaps below this share of a channel are rounding.
_ROUNDING = 1e-4
#: Each round of the subtraction leaves an echo that is weaker by the interloper's strength, so
#: that three leave under 1 % of hydrogen even for a β line.
_ROUNDS = 3
#: The range whose copy is subtracted fades out over this width, so that it leaves no step.
_TAPER_KMS = 30.0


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


def common_grid(pieces: Sequence[Spectra]) -> Grid:
    """Return a grid with the widest channels of the pieces, over the range that half cover."""
    step = max(float(piece.step_kms.max()) for piece in pieces)
    ranges = np.sort([piece.velocity_range_kms for piece in pieces], axis=0)
    low, high = ranges[(len(pieces) - 1) // 2, 0], ranges[len(pieces) // 2, 1]
    return Grid(float(low), step, math.floor((high - low) / step + 1e-6) + 1)


class TransitionMean:
    """A running mean over transitions, which are added one at a time to bound the memory.

    Each spectrum loses a straight line first, and the mean line goes back at the end. Where one
    transition is blank, the others are scaled to the mean brightness of all. So a blank leaves
    neither a step nor a wrong ratio of lines.
    """

    def __init__(self, n_spectra: int, grid: Grid) -> None:
        self.grid = grid
        self._signal, self._brightness = (
            large_zeros((n_spectra, grid.n_channels), RESIDENT_VALUES) for _ in range(2)
        )
        # For each spectrum: Σ w, Σ wT, and the weighted sums of its line's level and slope.
        self._totals = np.zeros((n_spectra, 4))

    def add(
        self,
        piece: Spectra,
        weight: float,
        peak: float,
        interlopers: Sequence[InterloperFit],
        lines_kms: tuple[float, float],
    ) -> None:
        """Add a transition whose hydrogen, helium and carbon lie within ``lines_kms``."""
        velocity = self.grid.velocity_kms
        inside = np.minimum(velocity - lines_kms[0], lines_kms[1] - velocity)
        inside = np.minimum(inside, np.minimum(velocity - velocity[0], velocity[-1] - velocity))
        window = np.clip(inside / _TAPER_KMS, 0, 1).astype(np.float32)
        for part, block in piece.blocks(np.arange(len(piece)), "Stacking transitions"):
            values = rebin(block, piece.start_kms[part], piece.step_kms[part], self.grid)
            trend = np.zeros((len(values), 2))
            _remove_trends(values, trend)
            values = self._without(values, interlopers, window)
            present = np.isfinite(values)
            self._signal[part] += np.where(present, np.float32(weight) * values, 0)
            self._brightness[part] += present * np.float32(weight * peak)
            totals = np.column_stack([np.ones(len(trend)), np.full(len(trend), peak), trend])
            self._totals[part] += weight * totals * present.any(axis=1, keepdims=True)

    def mean(self) -> Float32Array:
        """Return the (spectrum, channel) mean. No transition may be added afterwards."""
        channel = np.arange(self.grid.n_channels)
        size = max(1, 2**20 // len(channel))
        for first in range(0, len(self._totals), size):
            part = slice(first, first + size)
            weight, brightness, level, slope = self._totals[part].T[..., None]
            with np.errstate(divide="ignore", invalid="ignore"):
                lines = self._signal[part] / self._brightness[part] * brightness
                self._signal[part] = (lines + level + slope * channel) / weight
        return np.asarray(self._signal)

    def _without(
        self, values: Float32Array, interlopers: Sequence[InterloperFit], window: Float32Array
    ) -> Float32Array:
        """Solve ``S(v) = L(v) + Σ ratio × L(v − offset)`` for the lines L of one transition.

        An interloper is a copy of the spectrum's own lines, so this needs no model of them.
        """
        lines, (start, step, _) = values, self.grid
        ones = np.ones(len(values))
        for _ in range(_ROUNDS * bool(interlopers)):
            source, lines = np.nan_to_num(lines) * window, values.copy()
            for other in interlopers:
                copy = rebin(source, (start + other.offset_kms) * ones, step * ones, self.grid)
                lines -= np.float32(other.ratio) * np.nan_to_num(copy, copy=False)
        return lines


@kernel
def _remove_trends(block: Float32Array, trend: FloatArray) -> None:
    """Take a straight line out of each row, and write its level at channel 0 and its slope."""
    flat = np.empty(block.shape[1])
    for i in range(len(block)):
        row, first, last = block[i], -1, -1
        detrend(row, flat)
        for k in range(len(row)):
            if not math.isnan(flat[k]):
                first, last = first if first >= 0 else k, k
        if last > first:
            rise = (row[last] - flat[last]) - (row[first] - flat[first])
            trend[i, 1] = rise / (last - first)
            trend[i, 0] = row[first] - flat[first] - trend[i, 1] * first
        for k in range(len(row)):
            row[k] = flat[k]
