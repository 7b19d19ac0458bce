"""Steps, dips, bumps and confined ripples near helium, as further hypotheses about the baseline.

A step of 3σ is too weak to be found, and strong enough to move y+. So no such feature is chosen.
Its height is linear in the model, and the fit is averaged over every place, width and size that it
may have, by their evidence. On a clean baseline that adds 2 to 3 % to the error.

The features are described by their heights at a row of knots around helium. Those heights follow
the Legendre series in the baseline's coefficients. Places and widths are in nominal line widths
from helium, and heights are in units of the noise over a line's width.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.core.arrays import FloatArray, gaussian
from yplus_study.fitting.calibrated.baseline_structure import (
    Mixture,
    add_gaussian_prior,
    blend,
)
from yplus_study.settings.recipe import Recipe

_KNOTS = np.arange(-28, 29) / 8
#: The prior probability of each kind: a step, a dip or a bump, and a confined ripple.
_STEP_ODDS, _LINE_ODDS, _RIPPLE_ODDS = 0.1, 0.05, 0.05
#: The rms heights. A feature that is much higher than the last is found, and fitted as a term.
_HEIGHTS = np.array([4.0, 10.0, 25.0])
_RIPPLE_HEIGHTS = np.array([2.0, 4.0, 8.0, 16.0])
#: Further from helium than this, a feature hardly moves y+.
_FURTHEST = 2.1
#: A dip or a bump that is nearer than this looks like helium itself, and cannot be told from it.
_NEAREST = 0.6
_LINE_WIDTHS = (0.55, 0.9, 1.5)
#: A confined ripple has periods down to the first, under a Gaussian envelope whose σ is the second.
_RIPPLE_PERIOD, _RIPPLE_SIGMA = 1.4, 1.5
#: With a feature in it, a baseline needs no other structure. This is the prior probability of that,
#: with or without the polynomial's higher orders.
_SIMPLER_ODDS = 0.25


class _Shapes(NamedTuple):
    """Steps, dips and bumps as (knot, shape), and the root of a confined ripple's covariance."""

    heights: FloatArray
    log_odds: FloatArray
    ripple: FloatArray


def local_basis(velocity_kms: FloatArray, recipe: Recipe) -> FloatArray:
    """Return the straight lines between the knots as (velocity, knot), level beyond the last."""
    widths = (velocity_kms - recipe.helium_offset_kms) / recipe.nominal_fwhm_kms
    knots = np.arange(len(_KNOTS))
    distance = np.abs(np.interp(widths, _KNOTS, knots)[:, None] - knots)
    return np.asarray(np.maximum(1 - distance, 0.0))


def with_weak_features(
    smooth: Mixture, simpler: list[FloatArray], curvature: FloatArray, pull: FloatArray
) -> Mixture:
    """Add the weak features to an average over the smooth hypotheses.

    Each feature is tried on the likeliest smooth hypothesis, which stands for all of them. That one
    may have taken up a part of the feature, so each is also tried on the ``simpler`` ones, which
    are roots as `Mixture.best` is. ``curvature`` and ``pull`` are those of `marginalise`, with the
    knots after the Legendre terms.
    """
    more = (0, len(_KNOTS))

    def upon(root: FloatArray) -> Mixture:
        return add_gaussian_prior(np.pad(root, (more, (0, 0))), _of_features, curvature, pull)

    none = replace(
        smooth,
        mean=np.pad(smooth.mean, more),
        within=np.pad(smooth.within, more),
        between=np.pad(smooth.between, more),
    )
    parts = [none, *map(upon, [smooth.best, *simpler])]
    n_terms = len(smooth.mean)
    likeliest = add_gaussian_prior(
        smooth.best, Mixture.empty, curvature[:n_terms, :n_terms], pull[:n_terms]
    )
    log_odds = [0.0, smooth.log_evidence - likeliest.log_evidence]
    log_odds += [math.log(_SIMPLER_ODDS)] * len(simpler)
    return replace(
        blend(parts, log_odds),
        best=smooth.best,
        has_polynomial=smooth.has_polynomial,
        has_structure=smooth.has_structure,
    )


@functools.cache
def _shapes() -> _Shapes:
    edges = _KNOTS[np.abs(_KNOTS) < _FURTHEST]
    steps = (_KNOTS[:, None] > edges).astype(float)
    places = np.arange(_NEAREST, _FURTHEST, 0.15)
    centre, width = (x.ravel() for x in np.meshgrid([*-places, *places], _LINE_WIDTHS))
    counts = len(edges), len(centre)
    envelope = np.exp(-((_KNOTS / _RIPPLE_SIGMA) ** 2) / 2)
    waves = np.sinc(2 * np.subtract.outer(_KNOTS, _KNOTS) / _RIPPLE_PERIOD)
    variance, vectors = np.linalg.eigh(waves * np.outer(envelope, envelope))
    matters = variance > 1e-3 * variance.max()
    return _Shapes(
        heights=np.hstack([steps, gaussian(_KNOTS[:, None], 1.0, centre, width)]),
        log_odds=np.repeat(np.log(np.divide([_STEP_ODDS, _LINE_ODDS], counts)), counts),
        ripple=vectors[:, matters] * np.sqrt(variance[matters]),
    )


def _of_features(curvature: FloatArray, pull: FloatArray) -> Mixture:
    """Average over the hypotheses that hold one feature. The evidence includes their odds."""
    knots, before = slice(-len(_KNOTS), None), (len(pull) - len(_KNOTS), 0)
    local = curvature[knots, knots], pull[knots]
    found = blend([_of_one_shape(*local), *_of_ripples(*local)])
    return replace(
        found,
        mean=np.pad(found.mean, before),
        within=np.pad(found.within, before),
        between=np.pad(found.between, before),
        best=np.empty((len(pull), 0)),
    )


def _of_one_shape(curvature: FloatArray, pull: FloatArray) -> Mixture:
    """Average over the steps, the dips and the bumps, each of which has only its height free."""
    shapes, log_odds, _ = _shapes()
    seen = np.maximum(np.sum(shapes * (curvature @ shapes), axis=0), 0)
    # The posterior of each shape's height, as (rms height, shape).
    variance = 1 / (_HEIGHTS[:, None] ** -2 + seen)
    height = pull @ shapes * variance
    log_weight = (height**2 / variance + np.log(variance / _HEIGHTS[:, None] ** 2)) / 2
    log_weight += log_odds - math.log(len(_HEIGHTS))
    log_evidence = float(np.logaddexp.reduce(log_weight, axis=None))
    weight = np.exp(log_weight - log_evidence)
    mean = shapes @ np.sum(weight * height, axis=0)
    return Mixture(
        mean=mean,
        within=shapes * np.sum(weight * variance, axis=0) @ shapes.T,
        between=shapes * np.sum(weight * height**2, axis=0) @ shapes.T - np.outer(mean, mean),
        log_evidence=log_evidence,
        best=shapes[:, :0],
    )


def _of_ripples(curvature: FloatArray, pull: FloatArray) -> list[Mixture]:
    """Return a confined ripple of each height."""
    root, log_odds = _shapes().ripple, math.log(_RIPPLE_ODDS / len(_RIPPLE_HEIGHTS))
    ripples = (
        add_gaussian_prior(x * root, Mixture.empty, curvature, pull) for x in _RIPPLE_HEIGHTS
    )
    return [replace(ripple, log_evidence=ripple.log_evidence + log_odds) for ripple in ripples]
