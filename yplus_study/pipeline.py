"""From spectra to y+: catalogue, weight and select, align and average, fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yplus_study.arrays import FloatArray, IntArray, gaussian
from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import Average, sum_groups
from yplus_study.averaging.channel_noise import ChannelCorrelation
from yplus_study.averaging.decomposition import decompose
from yplus_study.averaging.measured_snr import measured_snr
from yplus_study.averaging.selection import Selection, select
from yplus_study.averaging.snr import snr_curve
from yplus_study.averaging.weights import weights
from yplus_study.catalog import Catalog
from yplus_study.errors import YPlusError, require
from yplus_study.fitting.bootstrap import BlockBootstrap
from yplus_study.fitting.calibrated import fit_calibrated
from yplus_study.fitting.diagnostics import weight_warnings, window_warnings
from yplus_study.fitting.lines import Fit
from yplus_study.fitting.noise import Influence, NoiseModel, line_free_correlation, measure_noise
from yplus_study.fitting.noise_bias import noise_bias
from yplus_study.fitting.published import fit_helium, fit_hydrogen, require_helium_channels
from yplus_study.measurement import Measurement, SnrGrowth
from yplus_study.recipe import Recipe
from yplus_study.spectra import Spectra

_GROWTH_POINTS = 60


def measure(
    spectra: Spectra,
    recipe: Recipe | None = None,
    catalog: Catalog | None = None,
    correlation: ChannelCorrelation | None = None,
) -> Measurement:
    """Average spectra on their hydrogen line and measure y+.

    The catalogue, and the correlation between channels, are measured unless they are given.
    """
    recipe = recipe or Recipe()
    catalog = catalog or decompose(spectra, recipe)
    recipe, remarks = _allowing_components(catalog, recipe)
    usable = _usable(spectra, catalog, recipe)
    weight = np.zeros(len(spectra))
    weight[usable] = weights(catalog.peak[usable], catalog.rms[usable], recipe.weighting)
    alignment = Alignment.of(spectra, catalog.centre_kms, usable, recipe)
    selection = select(alignment, catalog, usable, weight, recipe)
    average, growth = _average(alignment, catalog, selection, weight, recipe)
    correlation = correlation or line_free_correlation(alignment, usable, recipe)
    fits = _fit(alignment, catalog, selection, weight, average, correlation, recipe)

    warnings = [*fits.chosen.warnings, *fits.warnings, *weight_warnings(weight[selection.rows])]
    warnings += remarks
    if fits.chosen.hydrogen:
        warnings += window_warnings(average, fits.chosen.hydrogen, recipe)
    return Measurement(
        recipe=recipe,
        unit=spectra.unit,
        catalog=catalog,
        weight=weight,
        selection=selection,
        growth=growth,
        correlation=correlation,
        average=average,
        fit=fits.chosen,
        published=fits.published,
        n_independent=fits.n_independent,
        influence=fits.influence,
        warnings=tuple(warnings),
    )


def _allowing_components(catalog: Catalog, recipe: Recipe) -> tuple[Recipe, list[str]]:
    """With no y+ at stake, spectra that all have several lines are averaged, not refused."""
    if recipe.measures_helium or catalog.usable(recipe.max_components).any():
        return recipe, []
    return replace(recipe, max_components=None), [
        "Every spectrum has more components than catalog.max_components, so all were kept, "
        "aligned on the strongest. Narrow catalog.search_kms to choose one line."
    ]


def _usable(spectra: Spectra, catalog: Catalog, recipe: Recipe) -> IntArray:
    require(
        len(catalog.peak) == len(spectra),
        f"The catalogue has {len(catalog.peak)} rows for {len(spectra)} spectra.",
    )
    usable = np.flatnonzero(catalog.usable(recipe.max_components))
    if len(usable):
        return usable
    count = {key: rows.sum() for key, rows in catalog.exclusions(recipe.max_components).items()}
    low, high = spectra.velocity_range_kms
    reasons = {
        "no_data": "are blank, constant or without an rms.",
        "no_line": f"have no line in emission. The band is {low:.5g} to {high:.5g} km/s; check "
        "catalog.search_kms (in km/s), catalog.min_snr and, for a broad line, "
        "catalog.max_fwhm_kms.",
        "too_many_components": "have more components than catalog.max_components. Set it to null "
        "to keep them.",
    }
    found = " ".join(f"{count[key]} {text}" for key, text in reasons.items() if count[key])
    raise YPlusError(f"None of the {len(spectra)} spectra can be averaged. {found}")


def _average(
    alignment: Alignment, catalog: Catalog, selection: Selection, weight: FloatArray, recipe: Recipe
) -> tuple[Average, SnrGrowth]:
    """The selected average and, from the same pass over the data, how its SNR grows with n."""
    ranked = selection.ranked
    n = np.geomspace(1, len(ranked), _GROWTH_POINTS).round().astype(np.int64)
    n = np.union1d(n, [selection.n])
    groups = np.searchsorted(n, np.arange(len(ranked)), side="right")
    sums = sum_groups(alignment, ranked, groups, weight, catalog.rms)
    signal, cover = np.cumsum(sums.channels[:, 0], axis=0), np.cumsum(sums.channels[:, 1], axis=0)
    predicted = snr_curve(
        catalog.peak[ranked],
        catalog.rms[ranked],
        recipe.weighting,
        fwhm_kms=float(np.average(catalog.fwhm_kms[ranked], weights=weight[ranked])),
        resolution_kms=alignment.step_kms,
    )
    measured = measured_snr(sums.velocity_kms, signal / np.where(cover > 0, cover, np.nan), recipe)
    average = sums.average((n <= selection.n).astype(float))
    return average, SnrGrowth(n, predicted.snr[n - 1], measured)


class _Fits(NamedTuple):
    chosen: Fit
    published: Fit
    n_independent: float | None = None
    influence: Influence | None = None
    warnings: tuple[str, ...] = ()


def _fit(
    alignment: Alignment,
    catalog: Catalog,
    selection: Selection,
    weight: FloatArray,
    average: Average,
    correlation: ChannelCorrelation,
    recipe: Recipe,
) -> _Fits:
    if recipe.measures_helium:
        require_helium_channels(average, recipe)
    first = fit_hydrogen(average, recipe)
    if not recipe.measures_helium:
        return _Fits(first, first)

    rows = selection.rows
    noise = measure_noise(alignment, rows, weight, average, correlation, recipe)
    n_independent = _n_independent(noise, average, first, weight[rows] * catalog.rms[rows])
    published = fit_helium(average, first, noise, recipe)
    if recipe.method == "published":
        return _Fits(published, published, n_independent)

    bias = noise_bias(
        alignment.spectra, catalog, selection, average.velocity_kms, correlation, recipe
    )
    bootstrap = None
    if recipe.error == "bootstrap":
        bootstrap = BlockBootstrap.of(alignment, rows, weight, catalog.rms, recipe)
    fit = fit_calibrated(average, first, noise, bias, recipe, bootstrap)
    assert fit.ratio is not None and fit.ratio.gradient is not None  # noqa: PT018
    influence = noise.influence(fit.ratio.gradient)
    return _Fits(
        fit, published, n_independent, influence, tuple(bootstrap.warnings if bootstrap else ())
    )


def _n_independent(noise: NoiseModel, average: Average, fit: Fit, spread: FloatArray) -> float:
    """``(Σ wσ)² / Σ w²σ²``, divided by the excess of variance that the spectra share."""
    assert fit.hydrogen is not None
    line = gaussian(average.velocity_kms, 1.0, 0.0, fit.hydrogen.fwhm_kms)
    channels_per_sample = noise.correlation.width * np.mean(noise.step_kms) / average.step_kms
    shared = max(noise.excess(average, line) / channels_per_sample, 1.0)
    return max(float(spread.sum() ** 2 / np.sum(spread**2) / shared), 1.0)
