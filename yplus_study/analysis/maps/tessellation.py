"""Compact bins of equal capacity: accretion, and then a weighted Voronoi tessellation.

The accretion follows Cappellari & Copin (2003, MNRAS, 342, 345), and the tessellation Diehl &
Statler (2006, MNRAS, 368, 497). A bin's *capacity* is any measure that grows with its size, such
as its squared SNR, in units of the target. It need not be a sum over the spaxels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from yplus_study.core.arrays import FloatArray, IntArray

#: Takes sums of the spaxels' terms, as (bin, term), and returns the capacity of each bin.
Capacity = Callable[[FloatArray], FloatArray]

#: A bin that ran out of neighbours is kept if it has reached this capacity.
_ENOUGH = 0.6
#: A bin stops growing before a spaxel lies this many times the radius of a disc of its area away.
_MAX_REACH = 2.0
_ROUNDS = 40
#: A spaxel can belong only to one of this many nearest generators.
_CANDIDATES = 8
#: A bin below this capacity, once the tessellation has had time to even them out, is dissolved.
_STARVED = 0.45


def tessellate(xy: FloatArray, terms: FloatArray, capacity: Capacity) -> IntArray:
    """Divide spaxels into compact bins that each have a capacity of about 1.

    Parameters
    ----------
    xy : ndarray
        The pixel of each spaxel, as (spaxel, 2).
    terms : ndarray
        What each spaxel adds to the sums of its bin, as (spaxel, term).
    capacity : callable
        Turns those sums into a capacity.

    Returns
    -------
    ndarray
        The bin of each spaxel, numbered from 0.
    """
    from scipy.spatial import KDTree

    generators, areas = _accrete(xy, terms, capacity)
    if len(generators) < 2:
        return np.zeros(len(xy), dtype=np.int64)
    scale, best, least = np.sqrt(areas), np.zeros(len(xy), dtype=np.int64), np.inf
    for step in range(_ROUNDS):
        nearest = range(1, min(_CANDIDATES, len(generators)) + 1)
        distance, candidates = KDTree(generators).query(xy, list(nearest))
        # The half pixel lets a bin of a few spaxels grow and shrink too.
        closest = np.argmin((distance**2 + 0.25) / scale[candidates] ** 2, axis=1)
        kept, number = np.unique(candidates[np.arange(len(xy)), closest], return_inverse=True)
        reached = capacity(_sums(number, terms))
        if (spread := float(np.mean(np.log(np.maximum(reached, 1e-3)) ** 2))) < least:
            best, least = number, spread
        if spread < 0.05**2 or len(kept) < 2:
            break
        generators = _sums(number, xy) / np.bincount(number)[:, None]
        # Each bin's scale moves part of the way to the one that would give it the target.
        scale = scale[kept] * np.clip(reached, 0.5, 2) ** -0.22
        if step % 8 == 7 and (fed := reached > _STARVED).sum() > 1:
            generators, scale = generators[fed], scale[fed]
    return best


def _sums(number: IntArray, values: FloatArray) -> FloatArray:
    return np.column_stack([np.bincount(number, column) for column in values.T]).astype(float)


def _accrete(xy: FloatArray, terms: FloatArray, capacity: Capacity) -> tuple[Any, Any]:
    """Grow round bins one after another, the brightest first. Return their centres and sizes."""
    from scipy.spatial import KDTree

    tree, free = KDTree(xy), np.ones(len(xy), dtype=bool)
    centres, sizes, size = [], [], 8
    for seed in np.argsort(-terms[:, 0], kind="stable"):
        if not free[seed]:
            continue
        centre = xy[seed]
        # A seed at the edge of its free ground is moved to the middle of what it gathers.
        for _ in range(2):
            members, reached = _gather(tree, free, centre, size, terms, capacity)
            centre = xy[members].mean(axis=0) if len(members) else centre
        free[members] = free[seed] = False
        if reached >= _ENOUGH:
            centres.append(centre)
            sizes.append(size := len(members))
    return np.array(centres), np.array(sizes, dtype=float)


def _gather(
    tree: Any, free: Any, centre: FloatArray, size: int, terms: FloatArray, capacity: Capacity
) -> tuple[IntArray, float]:
    """Return the free spaxels nearest a centre that just reach the target, and their capacity."""
    while True:
        size = min(4 * size, tree.n)
        distance, near = (np.atleast_1d(x) for x in tree.query(centre, size))
        distance, near = distance[free[near]], near[free[near]]
        is_round = distance <= _MAX_REACH * np.sqrt(np.arange(1, len(near) + 1) / np.pi) + 1.5
        members = near[np.logical_and.accumulate(is_round)]
        reached = capacity(np.cumsum(terms[members], axis=0))
        if len(full := np.flatnonzero(reached >= 1)):
            return members[: full[0] + 1], float(reached[full[0]])
        if len(members) < max(len(near), 1) or size == tree.n:
            return members, float(reached[-1]) if len(members) else 0.0
