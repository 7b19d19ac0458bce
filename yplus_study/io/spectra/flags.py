"""The samples that a file flags, and the channels that the user excludes as it is read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yplus_study.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import CHANNELS_EXCLUDED, MASK_APPLIED, NOTHING_EXCLUDED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import MIN_CHANNELS, Rows, Spectra
from yplus_study.io.formats.units import SpectralAxis
from yplus_study.settings.groups import DataSettings

#: The meaning of a mask is judged from about this many of its values.
_SAMPLE = 100_000


@dataclass(frozen=True)
class Mask:
    """A file's mask or flags, which may still be on disk, and what a set value means."""

    values: NDArray[Any]
    set_is_bad: bool

    @classmethod
    def of(
        cls,
        values: NDArray[Any],
        spectra: NDArray[Any],
        name: str,
        data: DataSettings,
        notices: list[Notice],
    ) -> "Mask | None":
        """Interpret a mask as ``data.mask`` says. The result is None if it is to be ignored.

        Most packages set the bad samples, but some set the good ones. So ``auto`` refuses a mask
        that would leave out most of the data, or the line of the ``spectra`` that it lies on.
        """
        if data.mask == "ignore":
            return None
        if data.mask == "auto":
            # A fixed seed, and no regular stride, which could fall on one channel every time.
            sample = np.sort(np.random.default_rng(0).integers(values.size, size=_SAMPLE))
            index = np.array(np.unravel_index(sample, values.shape))
            is_set = _is_set(values[tuple(index)])
            rows = [
                *dict.fromkeys(map(tuple, index[:-1, is_set].T[:: max(is_set.sum() // 100, 1)]))
            ]
            n_lines = sum(_covers_a_line(_is_set(values[row]), spectra[row]) for row in rows)
            require(
                is_set.mean() <= 0.5 and n_lines <= len(rows) / 2,
                f"{name} is set "
                + (
                    "on the line"
                    if is_set.mean() <= 0.5
                    else f"for {is_set.mean():.0%} of the samples"
                )
                + ", so it may mark the good ones. Say what it marks with data.mask=good or "
                "data.mask=bad. If it marks the signal, use data.mask=ignore.",
            )
            if rows:
                notices.append(MASK_APPLIED(name=name))
        return cls(values, data.mask != "good")

    def bad(self, index: Any = ...) -> BoolArray:
        """Mark the bad samples, of all or of those at an index."""
        return np.asarray(_is_set(self.values[index]) == self.set_is_bad)


def _is_set(values: NDArray[Any]) -> BoolArray:
    return np.asarray(np.nan_to_num(values) != 0)


def _covers_a_line(is_set: BoolArray, spectrum: NDArray[Any]) -> bool:
    """Whether a mask holds the peak of a spectrum, which rises to it smoothly, as a line does.

    Interference begins abruptly at the edge of its flags, or leaves a line elsewhere.
    """
    known = np.isfinite(spectrum)
    if np.sum(known & ~is_set) < MIN_CHANNELS or np.sum(known & is_set) < 3:
        return False
    is_set, values = is_set[known], spectrum[known].astype(float)
    noise = 1.05 * np.median(np.abs(np.diff(values[~is_set])))
    height = np.abs(values - np.median(values[~is_set]))
    edges = np.flatnonzero(np.diff(is_set))
    jump, wing = np.abs(np.diff(values))[edges].mean(), height[edges + is_set[edges]].mean()
    peak = height[is_set].max()
    is_smooth = np.abs(np.diff(values)[is_set[1:] | is_set[:-1]]).max() < peak / 3 + 3 * noise
    is_alone = height[~is_set].max() < 5 * noise
    return bool(
        peak == height.max() > 7 * noise and is_smooth and (is_alone or wing > max(jump, 2 * noise))
    )


def excluded_channels(
    axis: SpectralAxis, name: str, data: DataSettings, notices: list[Notice]
) -> FloatArray:
    """Return the first and last channel of each range of ``data.exclude_channels`` and ``_mhz``.

    The result is indexed as (axis, range, 2), with the channels in the file's order.
    """
    ranges = [(first, last) for first, last in data.exclude_channels or ()]
    require(
        all(last < axis.n_channels for _, last in ranges),
        f"data.exclude_channels reaches beyond {name}, whose channels are 0 to "
        f"{axis.n_channels - 1}.",
    )
    edges = np.tile(np.reshape(ranges, (1, -1, 2)), (len(axis.first), 1, 1)).astype(float)
    if ranges:
        notices.append(CHANNELS_EXCLUDED(key="data.exclude_channels"))
    if not data.exclude_mhz:
        return edges
    if (channels := axis.channels_at(1e6 * np.ravel(data.exclude_mhz).astype(float), data)) is None:
        raise YPlusError(
            f"data.exclude_mhz needs frequencies, and {name} has velocities and no rest "
            "frequency. Set data.rest_frequency, or use cleaning.exclude_kms."
        )
    # Every channel that overlaps a range is left out.
    by_frequency = np.round(np.sort(channels.reshape(len(channels), -1, 2)))
    in_band = np.any((by_frequency[..., 1] >= 0) & (by_frequency[..., 0] < axis.n_channels))
    if in_band:
        notices.append(CHANNELS_EXCLUDED(key="data.exclude_mhz"))
    elif (frequencies := axis.frequencies_hz(data)) is not None:
        band = {"low": frequencies.min() / 1e6, "high": frequencies.max() / 1e6}
        notices.append(NOTHING_EXCLUDED(key="data.exclude_mhz", unit="MHz", **band).about(name))
    return np.concatenate([edges, by_frequency], axis=1)


def in_ranges(edges: FloatArray, n_channels: int) -> BoolArray:
    """Mark the channels in any of some ranges, which are indexed as (..., range, 2)."""
    channel = np.arange(n_channels)
    return np.asarray(np.any((channel >= edges[..., :1]) & (channel <= edges[..., 1:]), axis=-2))


def without_channels(spectra: Spectra, edges: FloatArray, descending: BoolArray) -> Spectra:
    """Blank `excluded_channels` in spectra, of which some were reversed so that they ascend."""
    if not edges.size:
        return spectra
    edges = np.where(descending[:, None, None], spectra.n_channels - 1 - edges[..., ::-1], edges)
    return replace(spectra, data=_BlankedRows(spectra.data, edges))


@dataclass(frozen=True)
class _BlankedRows:
    source: Rows
    edges: FloatArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, rows: IntArray, /) -> Float32Array:
        edges = self.edges[rows] if len(self.edges) > 1 else self.edges
        return np.where(in_ranges(edges, self.shape[1]), np.nan, self.source[rows])
