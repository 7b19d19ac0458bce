"""The baseline and the width of helium that many sightlines share, measured from all of them.

A ripple is fixed on the data's own velocity axis, and the lines are not. So the residuals of many
fits show a ripple that none shows alone. One baseline is common to all the tiles, and each tile may
have another on top of it. ``docs/errors.md`` has the method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from yplus_study.averaging.sums import AverageSums
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.fitting.calibrated.baseline_structure import (
    MOST_TERMS,
    Mixture,
    Structure,
    marginalise,
    structure_for,
)
from yplus_study.fitting.calibrated.linearised import Linearised, linearise
from yplus_study.fitting.calibrated.terms import HELIUM_WIDTH_SPREAD
from yplus_study.fitting.fit import Fit

#: A fit responds to the Legendre terms of its tile's span, and to the width of helium.
N_RESPONSES = MOST_TERMS + 1
#: The rms of each tile's own baseline that is tried, over the noise of a tile. Half of the prior
#: probability is that tiles have none.
_TILE_AMPLITUDES = np.append(0, 0.25 * 2.0 ** np.arange(10))
#: Spectra whose lines lie within this share of a line's width see the baseline alike.
_ALIKE_FWHM = 0.2


class Placement(NamedTuple):
    """Where the spectra of an average lie on the velocity axis of their tile, which has a span."""

    span_kms: tuple[float, float]
    centres_kms: FloatArray
    weight: FloatArray

    @classmethod
    def around(cls, sums: AverageSums, span_kms: tuple[float, float]) -> "Placement":
        """Take all the spectra of an average to have their lines at its centroid."""
        return cls(span_kms, np.array([sums.centroid_kms]), np.ones(1))

    def linearised(self, fit: Fit) -> Linearised | None:
        """Return how a fit of that average depends on the shared terms, if it is calibrated."""
        if fit.estimates is None or fit.ratio is None:
            return None
        cell = np.round(self.centres_kms / (_ALIKE_FWHM * fit.estimates.best.model.fwhm_kms))
        group = np.unique(cell, return_inverse=True)[1]
        weight = np.bincount(group, self.weight)
        centres = np.bincount(group, self.weight * self.centres_kms) / weight
        velocity = fit.estimates.joint.data.velocity_kms[:, None] + centres
        basis = weight / weight.sum() @ _legendre(velocity, self.span_kms, MOST_TERMS)
        return linearise(fit.estimates, fit.ratio.total_error, basis)


def span_of(sums: AverageSums, centres_kms: FloatArray) -> tuple[float, float]:
    """Return the velocities that the fits of a tile cover, from its average and its centroids."""
    low, high = sums.spectra.velocity_kms[[0, -1]] + np.percentile(centres_kms, [1, 99])
    return float(low), float(high)


@dataclass(frozen=True)
class Evidence:
    """What the fits of one tile show of its baseline, and of helium's width in each kind of gas.

    The fields are those of `Linearised`. The last two terms are the widths in diffuse gas and in
    H II regions.
    """

    span_kms: tuple[float, float]
    curvature: FloatArray
    pull: FloatArray
    line_noise: float

    @classmethod
    def none(cls, span_kms: tuple[float, float] = (math.nan, math.nan)) -> Self:
        return cls(span_kms, np.zeros((N_RESPONSES + 1,) * 2), np.zeros(N_RESPONSES + 1), math.inf)

    def including(self, fit: Linearised, *, in_hii: bool) -> "Evidence":
        """Return the evidence with that of one more fit."""
        terms = [*range(MOST_TERMS), MOST_TERMS + in_hii]
        curvature, pull = self.curvature.copy(), self.pull.copy()
        curvature[np.ix_(terms, terms)] += fit.curvature
        pull[terms] += fit.pull
        noise = (self.line_noise**-2 + fit.line_noise**-2) ** -0.5
        return Evidence(self.span_kms, curvature, pull, noise)

    def of_correlated_fits(self, line_noise: FloatArray, correlation: Any) -> "Evidence":
        """Allow for the noise that the fits share. ``correlation`` is a sparse matrix."""
        weight = np.nan_to_num(1 / line_noise)
        times = max(weight @ (correlation @ weight) / max(weight @ weight, 1e-300), 1.0)
        noise = self.line_noise * math.sqrt(times)
        return Evidence(self.span_kms, self.curvature / times, self.pull / times, noise)


class Effect(NamedTuple):
    """What the shared terms add to some values, and the roots of the covariance of that.

    ``common`` is (value, any), for what all tiles share. ``of_tiles`` is the same for each tile's
    own baseline, and is sparse.
    """

    mean: FloatArray
    common: FloatArray
    of_tiles: Any


class SharedTerms:
    """The posterior of the shared terms, given the evidence of every tile."""

    def __init__(self, tiles: Sequence[Evidence], nominal_fwhm_kms: float) -> None:
        noises = np.array([tile.line_noise for tile in tiles])
        seen = [tile for tile in tiles if math.isfinite(tile.line_noise)] or [Evidence.none((0, 1))]
        self._spans = [tile.span_kms for tile in tiles]
        self._span = min(x.span_kms[0] for x in seen), max(x.span_kms[1] for x in seen)
        structure = structure_for(np.ptp(self._span) / nominal_fwhm_kms)
        # The coefficients are in units of the noise of all the tiles together.
        self._unit = float(np.sum(noises**-2)) ** -0.5 if np.isfinite(noises).any() else 1.0
        self._n_terms = n_terms = structure.n_terms
        changes = map(self._to_terms_of, range(len(tiles)))
        found = [(x.T @ t.curvature @ x, t.pull @ x) for x, t in zip(changes, tiles, strict=True)]
        self._curvature, self._pull = map(np.array, zip(*found, strict=True))

        def padded(values: FloatArray, axis: int) -> FloatArray:
            return np.insert(values, [n_terms] * 2, 0.0, axis)

        self._structure = Structure(padded(structure.roots, 1), padded(structure.waves, 0))
        modes, sizes, _ = np.linalg.svd(structure.ripples, full_matrices=False)
        root = padded(modes * sizes * math.sqrt(len(seen) / 2), 0)
        strength, vectors = np.linalg.eigh(root.T @ self._curvature @ root)
        self._strength, self._modes = strength.clip(0), root @ vectors
        amplitude = self._amplitude_of_tiles() if len(seen) > 1 else 0.0
        self._local = self._root_of_own(amplitude)
        self._common = self._fit_common(self._local)

    def effect_on(self, response: FloatArray, tile: IntArray, in_hii: BoolArray) -> Effect:
        """Return the effect on values whose `Reading.response` is given, as (value, term)."""
        from scipy import sparse

        width = response[:, -1:] * np.column_stack([~in_hii, in_hii])
        response = np.nan_to_num(np.hstack([response[:, :-1], width]))
        mean, common = np.zeros(len(tile)), np.zeros((len(tile), self._n_terms + 2))
        local = np.zeros((len(tile), self._n_terms))
        for n in np.unique(tile):
            rows, root = tile == n, self._local[n]
            common[rows] = response[rows] @ self._to_terms_of(n)
            local[rows] = common[rows] @ root
            mean[rows] = local[rows] @ (self._pull[n] @ root)
            # The more of its residuals the common baseline takes, the less is the tile's own.
            common[rows] -= local[rows] @ (root.T @ self._curvature[n])
        variance, vectors = np.linalg.eigh(self._common.within + self._common.between)
        columns = tile[:, None] * self._n_terms + np.arange(self._n_terms)
        of_tiles = sparse.csr_array(
            (local.ravel(), columns.ravel(), self._n_terms * np.arange(len(tile) + 1)),
            shape=(len(tile), len(self._spans) * self._n_terms),
        )
        root = vectors * np.sqrt(variance.clip(0))
        return Effect(mean + common @ self._common.mean, common @ root, of_tiles)

    def _to_terms_of(self, tile: int) -> FloatArray:
        """Return the matrix that turns the coefficients of the whole span into those of a tile."""
        change = np.zeros((N_RESPONSES + 1, self._n_terms + 2))
        if math.isfinite(np.ptp(span := self._spans[tile])):
            x = np.cos(np.linspace(0, np.pi, 2 * MOST_TERMS))
            whole = _legendre(np.interp(x, (-1, 1), span), self._span, self._n_terms)
            change[:-2, :-2] = self._unit * legendre.legfit(x, whole, MOST_TERMS - 1)
        change[-2:, -2:] = np.eye(2)
        return change

    def _root_of_own(self, amplitude: float) -> FloatArray:
        """Return the root of the covariance of each tile's own baseline, given the common one."""
        sizes = amplitude / np.sqrt(1 + amplitude**2 * self._strength)
        return np.asarray(self._modes * sizes[:, None])

    def _fit_common(self, local: FloatArray) -> Mixture:
        """Fit what all the tiles share, allowing each a baseline of its own."""
        taken, pulled = self._curvature @ local, self._pull[:, None] @ local
        curvature = np.sum(self._curvature - taken @ taken.mT, axis=0)
        pull = np.sum(self._pull - (pulled @ taken.mT)[:, 0], axis=0)
        widths = HELIUM_WIDTH_SPREAD * np.eye(len(pull))[:, -2:]
        return marginalise(self._structure, widths[:, :0], widths, curvature, pull)

    def _amplitude_of_tiles(self) -> float:
        """Return the rms of the tiles' own baselines, averaged over its posterior."""
        log_weight = np.log(np.where(_TILE_AMPLITUDES, 1, len(_TILE_AMPLITUDES) - 1))
        for n, amplitude in enumerate(_TILE_AMPLITUDES):
            local = self._root_of_own(amplitude)
            gain = np.sum((self._pull[:, None] @ local) ** 2)
            gain -= np.sum(np.log1p(amplitude**2 * self._strength))
            log_weight[n] += gain / 2 + self._fit_common(local).log_evidence
        weight = np.exp(log_weight - log_weight.max())
        return math.sqrt(np.average(_TILE_AMPLITUDES**2, weights=weight))


def _legendre(velocity_kms: FloatArray, span_kms: tuple[float, float], n_terms: int) -> FloatArray:
    """Return the Legendre series of a span, with the terms last. It is level beyond the span."""
    return np.asarray(legendre.legvander(np.interp(velocity_kms, span_kms, (-1, 1)), n_terms - 1))
