"""From spectra to y+: clean, catalogue, weight and select, align and average, fit."""

from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import Average, GroupSums, sum_groups
from yplus_study.averaging.coverage import with_coverage
from yplus_study.averaging.measured_snr import measured_snr
from yplus_study.averaging.selection import Selection, select
from yplus_study.averaging.snr import snr_curve
from yplus_study.averaging.weights import weights
from yplus_study.cleaning.clean import clean
from yplus_study.core.arrays import FloatArray, IntArray, gaussian
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import YPlusError
from yplus_study.core.memory import Same, remembered
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.one_pass import clean_and_decompose
from yplus_study.fitting.interlopers import hydrogen_shares, neighbours_of
from yplus_study.fitting.lines import Fit
from yplus_study.fitting.stack import SpectraStack, Stack
from yplus_study.noise.channels import ChannelCorrelation
from yplus_study.results.diagnostics import average_warnings
from yplus_study.results.measurement import Measurement, SnrGrowth
from yplus_study.results.temperature import electron_temperature
from yplus_study.results.transitions import only_transition, transition_warnings
from yplus_study.uncertainty.propagation import (
    Influence,
    NoiseSums,
    line_free_correlation,
    noise_adder,
)

#: The SNR is measured at this many numbers of spectra, which draws a smooth curve.
_GROWTH_POINTS = 60


def measure(
    spectra: Spectra,
    recipe: Recipe | None = None,
    catalog: Catalog | None = None,
    correlation: ChannelCorrelation | None = None,
    *,
    helium_widening: float = 0.0,
) -> Measurement:
    """Average spectra on their hydrogen line and measure y+.

    Parameters
    ----------
    spectra : Spectra
        The spectra of the field.
    recipe : Recipe, optional
        The settings.
    catalog : Catalog, optional
        The hydrogen line of each spectrum. By default the built-in decomposition finds it.
    correlation : ChannelCorrelation, optional
        How much noise neighbouring channels share. By default it is measured.
    helium_widening : float, optional
        For a part of a field, the ``fit.helium_widening`` of the rest. A faint helium line is
        then expected to be as wide as it is there.

    Returns
    -------
    Measurement
    """
    recipe = recipe or Recipe()
    if catalog is None:
        spectra, catalog = clean_and_decompose(spectra, recipe)
    spectra = clean(spectra, recipe)
    catalog = with_coverage(catalog, spectra, recipe)
    recipe, remarks = _allowing_components(catalog, recipe)
    usable = _usable(spectra, catalog, recipe)
    weight = np.zeros(len(spectra))
    weight[usable] = weights(catalog.peak[usable], catalog.rms[usable], recipe.weighting)
    if catalog.weight is not None:
        weight[usable] = catalog.weight[usable]
    alignment = Alignment.of(spectra, catalog.centre_kms, usable, recipe)
    selection = select(alignment, catalog, usable, weight, recipe)
    sums = _add_up(alignment, catalog, selection, weight)
    average, growth = _average(sums, alignment, catalog, selection, weight)
    correlation = correlation or remembered(
        "correlation",
        (Same(spectra), Same(catalog.centre_kms), Same(usable), recipe.baseline_windows),
        lambda: line_free_correlation(alignment, usable, recipe),
    )
    signal = np.zeros(len(spectra))
    signal[selection.rows] = (weight * catalog.peak * catalog.fwhm_kms)[selection.rows]
    shares = hydrogen_shares(spectra, signal)
    neighbours = neighbours_of(shares, spectra.transitions, average.velocity_kms, recipe)
    given = average, recipe, correlation, neighbours, alignment, catalog, selection, weight
    stack = SpectraStack(*given, sums.noise, helium_widening=helium_widening)
    fit = fit_with(stack, recipe.method)
    transitions = spectra.transitions or only_transition(shares, stack, fit)
    temperature, doubts = electron_temperature(spectra, stack, fit, transitions)
    remarks += [*average_warnings(stack, fit), *transition_warnings(transitions), *doubts]
    assert spectra.flags is not None
    return Measurement(
        recipe=recipe,
        unit=spectra.unit,
        flags=spectra.flags,
        catalog=catalog,
        weight=weight,
        selection=selection,
        growth=growth,
        correlation=correlation,
        average=average,
        fit=fit,
        published=published_fit(stack, fit),
        n_independent=_n_independent(stack, fit),
        influence=_influence(stack, fit),
        warnings=(*spectra.flags.notes, *fit.warnings, *remarks),
        transitions=transitions,
        temperature=temperature,
    )


def fit_with(stack: Stack, method: str) -> Fit:
    """Fit the average with the method that ``fitting/methods`` has under that name."""
    fit: Fit = import_module(f"yplus_study.fitting.methods.{method}").fit(stack)
    return fit


def _influence(stack: Stack, fit: Fit) -> Influence | None:
    """How the noise moves y+, if the method says how y+ depends on each channel."""
    if fit.ratio is None or fit.ratio.gradient is None:
        return None
    return stack.noise.influence(fit.ratio.gradient)


def published_fit(stack: Stack, fit: Fit) -> Fit | None:
    """The paper's fit of the same average, for comparison. A blend may defeat it."""
    if stack.recipe.method in ("published", "average_only"):
        return fit
    try:
        return fit_with(stack, "published")
    except YPlusError:
        return None


def _allowing_components(catalog: Catalog, recipe: Recipe) -> tuple[Recipe, list[str]]:
    """Keep all the spectra, with a note, if each has more components than the recipe allows."""
    if catalog.usable(recipe.max_components).any() or not catalog.usable(None).any():
        return recipe, []
    advice = {
        "calibrated": "The fit models their components.",
        "average_only": "Narrow catalog.search_kms to choose one line.",
    }.get(recipe.method, "This method fits one component, so prefer method=calibrated.")
    return replace(recipe, max_components=None), [
        "Every spectrum has more components than catalog.max_components, so all were kept, "
        f"aligned on the strongest. {advice}"
    ]


def _usable(spectra: Spectra, catalog: Catalog, recipe: Recipe) -> IntArray:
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
        "hydrogen_blank": "are blank where their hydrogen is.",
    }
    found = " ".join(f"{count[key]} {text}" for key, text in reasons.items() if count[key])
    raise YPlusError(f"None of the {len(spectra)} spectra can be averaged. {found}")


class _Sums(NamedTuple):
    """The sums of the ranked spectra in groups that end at each ``n``, and those of the noise."""

    n: IntArray
    groups: GroupSums
    noise: NoiseSums


def _add_up(
    alignment: Alignment, catalog: Catalog, selection: Selection, weight: FloatArray
) -> _Sums:
    """Make the one pass over the data from which the average, its noise and its growth follow."""
    ranked, recipe = selection.ranked, alignment.recipe
    n = np.geomspace(1, len(ranked), _GROWTH_POINTS).round().astype(np.int64)
    n = np.union1d(n, [selection.n])

    def add_up() -> _Sums:
        groups = np.searchsorted(n, np.arange(len(ranked)), side="right")
        noise, add_noise = noise_adder(alignment, selection.rows, weight, catalog)
        return _Sums(n, sum_groups(alignment, ranked, groups, weight, catalog, add_noise), noise)

    lines = catalog.peak, catalog.centre_kms, catalog.fwhm_kms, catalog.rms, catalog.lacks_helium
    arrays = ranked, weight, alignment.velocity_kms, *lines
    settings = recipe.baseline_windows, recipe.hydrogen_window, recipe.helium_offset_kms
    return remembered(
        "sums", (Same(alignment.spectra), *map(Same, arrays), settings, selection.n), add_up
    )


def _average(
    added: _Sums, alignment: Alignment, catalog: Catalog, selection: Selection, weight: FloatArray
) -> tuple[Average, SnrGrowth]:
    """The selected average, and how its SNR grows with the number of spectra."""
    (n, sums, _), ranked, recipe = added, selection.ranked, alignment.recipe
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


def _n_independent(stack: SpectraStack, fit: Fit) -> float | None:
    """``(Σ wσ)² / Σ w²σ²``, divided by the excess of variance that the spectra share."""
    if fit.ratio is None or fit.hydrogen is None:
        return None
    noise, average, rows = stack.noise, stack.average, stack.selection.rows
    spread = stack.weight[rows] * stack.catalog.rms[rows]
    line = gaussian(average.velocity_kms, 1.0, 0.0, fit.hydrogen.fwhm_kms)
    channels_per_sample = noise.correlation.width * np.mean(noise.step_kms) / average.step_kms
    shared = max(noise.variance_inflation(average, line) / channels_per_sample, 1.0)
    return max(float(spread.sum() ** 2 / np.sum(spread**2) / shared), 1.0)
