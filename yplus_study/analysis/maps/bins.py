"""Ways to divide a field's spectra into bins, other than the adaptive one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from yplus_study.core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Bins:
    """Each spectrum's bin number, negative outside every bin, and each bin's name.

    Classes also have the ``quantity`` that they divide, its ``values`` for each spectrum and the
    ``edges`` between them, in some ``unit``. ``by_peak`` says that the quantity is the catalogue's
    peak.
    """

    number: IntArray
    names: Sequence[str]
    quantity: str = ""
    values: FloatArray | None = None
    edges: FloatArray | None = None
    by_peak: bool = False
    unit: str = ""

    def members(self) -> list[IntArray]:
        """The rows of each bin."""
        order = np.argsort(self.number, kind="stable")
        starts = np.searchsorted(self.number[order], np.arange(len(self.names) + 1))
        return [order[first:last] for first, last in pairwise(starts)]


def class_bins(
    quantity: str, values: FloatArray, edges: FloatArray, *, by_peak: bool = False
) -> Bins:
    """Classes ``edges[i] ≤ value < edges[i + 1]``. The last includes its upper edge."""
    number = np.minimum(np.searchsorted(edges, values, side="right") - 1, len(edges) - 2)
    number[~(values <= edges[-1])] = -1
    names = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(edges)]
    return Bins(number, names, quantity, values, edges, by_peak)


def balanced_edges(values: FloatArray, snr: FloatArray, n_bins: int) -> FloatArray:
    """Choose edges that give each class an equal share of the summed SNR.

    That is a compromise between classes with equal numbers of spectra and with equal errors.
    """
    known = np.isfinite(values) & (snr > 0)
    order = np.argsort(values[known])
    share = np.cumsum(snr[known][order])
    inner = np.interp(np.arange(1, n_bins) / n_bins, share / share[-1], values[known][order])
    edges = np.unique([values[known].min(), *inner, values[known].max()])
    return edges if len(edges) > 1 else np.repeat(edges, 2)


def region_owners(regions: Sequence[tuple[str, IntArray]], n_spectra: int) -> IntArray:
    """Return the index of each spectrum's region, or −1. Of several, the smallest wins."""
    owner = np.full(n_spectra, -1)
    for i in sorted(range(len(regions)), key=lambda i: -len(regions[i][1])):
        owner[regions[i][1]] = i
    return owner


def region_bins(regions: Sequence[tuple[str, IntArray]], rows: IntArray, n_spectra: int) -> Bins:
    """Make a bin of each region that holds any of these rows of an observation."""
    owner = region_owners(regions, n_spectra)[rows]
    present = np.unique(owner[owner >= 0])
    number = np.where(owner >= 0, np.searchsorted(present, owner), -1)
    return Bins(number, [regions[i][0] for i in present])
