"""The y+ of a map's bins as points, with the noise and the baseline that the bins share."""

from typing import Any

import numpy as np

from yplus_study.analysis.maps.measure_bins import BinnedField
from yplus_study.analysis.relations.regression import Points
from yplus_study.analysis.relations.shared import N_RESPONSES, Evidence, SharedTerms
from yplus_study.core.arrays import BoolArray, FloatArray, IntArray
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.lines import MIN_ERROR
from yplus_study.preparation.noise.spatial import correlation_length

#: With this few bins, every pair's covariance is measured, wherever the two lie.
FEW_BINS = 40


def bin_points(field: BinnedField, spectra: Spectra, in_hii: BoolArray | None = None) -> Points:
    """Return a point for each bin, with no quantities yet. Only a calibrated fit gives a value."""
    from scipy import sparse

    n_bins, fits = len(field.results), [result.linearised for result in field.results]
    in_hii = np.zeros(n_bins, dtype=bool) if in_hii is None else in_hii
    readings, response = np.full((3, n_bins), np.nan), np.zeros((n_bins, N_RESPONSES))
    evidence, line_noise = Evidence.none(field.span_kms), np.full(n_bins, np.inf)
    for n, fit in enumerate(fits):
        if fit:
            readings[:, n], response[n], line_noise[n] = fit.total[:3], fit.total[3], fit.line_noise
            evidence = evidence.including(fit, in_hii=bool(in_hii[n]))
    sigma, correlation = _noise(field, spectra)
    evidence = evidence.of_correlated_fits(line_noise, correlation)
    shared = SharedTerms([evidence], field.nominal_fwhm_kms)
    effect = shared.effect_on(response, np.zeros(n_bins, dtype=np.int64), in_hii)
    noise = (sparse.diags_array(sigma) @ correlation * sigma).tocsr()
    return Points({}, readings[0], readings[1], readings[2], in_hii, noise, effect)


def _noise(field: BinnedField, spectra: Spectra) -> tuple[FloatArray, Any]:
    """Return the noise of each bin's y+, and its sparse correlation between the bins.

    Bins over two correlation lengths apart are taken to share no noise: measuring their covariance
    would add only scatter.
    """
    from scipy import sparse

    influences = {n: result.influence for n, result in enumerate(field.results) if result.influence}
    sigma = np.full(len(field.results), MIN_ERROR)
    sigma[list(influences)] = np.sqrt([x.variance + MIN_ERROR**2 for x in influences.values()])
    length = correlation_length(spectra, np.flatnonzero(field.bins.number >= 0))
    pairs = _neighbours(field.bins.number, spectra, int(2 * length) + 1)
    if len(influences) <= FEW_BINS:
        pairs = {(a, b) for a in influences for b in influences if a < b}
    correlation = sparse.lil_array(sparse.eye_array(len(sigma)))
    for a, b in sorted(pairs):
        if a in influences and b in influences:
            shared = influences[a].covariance(influences[b]) / (sigma[a] * sigma[b])
            correlation[a, b] = correlation[b, a] = np.clip(shared, -1, 1)
    return sigma, correlation.tocsr()


def _neighbours(number: IntArray, spectra: Spectra, reach: int) -> set[tuple[int, int]]:
    x, y = spectra.x - spectra.x.min(), spectra.y - spectra.y.min()
    image = np.full((y.max() + 1 + reach, x.max() + 1 + 2 * reach), -1)
    image[y, x + reach] = number
    pairs: set[tuple[int, int]] = set()
    for distance in range(1, reach + 1):
        for dy, dx in ((0, 1), (1, 0), (1, 1), (1, -1)):
            other = image[y + distance * dy, x + reach + distance * dx]
            differ = (other != number) & (other >= 0) & (number >= 0)
            found = np.unique(np.sort([number[differ], other[differ]], axis=0), axis=1)
            pairs.update((int(a), int(b)) for a, b in found.T)
    return pairs
