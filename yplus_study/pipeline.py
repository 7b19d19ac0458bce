"""One measurement, in four stages: `prepare`, `weigh`, `add_up` and `fit`.

The Python functions, a run, the bins of a map and the tiles of a survey all call these.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import sum_groups
from yplus_study.averaging.coverage import with_coverage
from yplus_study.averaging.growth import RankedSums, growth_groups
from yplus_study.averaging.selection import select
from yplus_study.averaging.weighted import WeightedSpectra, allowing_components, usable_weights
from yplus_study.core.arrays import IntArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.decompose import decompose
from yplus_study.decomposition.one_pass import clean_and_decompose
from yplus_study.fitting.fit_input import FitInput
from yplus_study.fitting.methods import fit_with
from yplus_study.fitting.sums import AverageSums
from yplus_study.noise.channels import ChannelCorrelation
from yplus_study.results.diagnostics import average_warnings
from yplus_study.results.measurement import FittedAverage, Measurement
from yplus_study.stacking.combining import combine_transitions, needs_only_cleaning
from yplus_study.uncertainty.bootstrap import BlockBootstrap
from yplus_study.uncertainty.propagation import line_free_correlation, noise_adder


class Prepared(NamedTuple):
    """Spectra that have been cleaned and stacked over their transitions, and their catalogue."""

    spectra: Spectra
    catalog: Catalog

    def take(self, rows: IntArray) -> "Prepared":
        """Return some of the spectra, such as those of one bin."""
        return Prepared(self.spectra.take(rows), self.catalog.take(rows))


class Sums(NamedTuple):
    """The sums of the ``selected`` spectra, and those of all the usable ones by their rank."""

    selected: AverageSums
    ranked: RankedSums


def measure(
    spectra: Spectra, recipe: Recipe | None = None, catalog: Catalog | None = None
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

    Returns
    -------
    Measurement
    """
    recipe = recipe or Recipe()
    prepared = prepare(spectra, recipe, None if catalog is None else lambda _: catalog)
    return measure_prepared(prepared, recipe)


def measure_prepared(
    prepared: Prepared,
    recipe: Recipe,
    correlation: ChannelCorrelation | None = None,
    *,
    helium_widening: float = 0.0,
) -> Measurement:
    """Take prepared spectra through the other three stages.

    A part of a field, such as a bin, takes ``correlation`` and ``helium_widening`` from the rest.
    """
    weighted = weigh(prepared, recipe, correlation)
    sums, recipe = add_up(weighted), weighted.recipe
    bootstrap = BlockBootstrap.of(weighted) if recipe.uses_bootstrap else None
    fitted = fit(sums.selected, recipe, bootstrap, helium_widening)
    return Measurement.of(fitted, weighted, sums.ranked.growth(weighted))


def prepare(
    spectra: Spectra, recipe: Recipe, catalog_for: Callable[[Spectra], Catalog] | None = None
) -> Prepared:
    """Clean spectra, stack their transitions, and find the hydrogen line of each.

    ``catalog_for`` is given the cleaned spectra, and takes the place of the built-in decomposition.
    """
    if catalog_for is None and needs_only_cleaning(spectra, recipe):
        return Prepared(*clean_and_decompose(spectra, recipe))
    spectra = clean_and_stack(spectra, recipe)
    return Prepared(spectra, catalog_for(spectra) if catalog_for else decompose(spectra, recipe))


def clean_and_stack(spectra: Spectra, recipe: Recipe) -> Spectra:
    """Do the part of `prepare` that needs no catalogue."""
    return combine_transitions(spectra, recipe, measure)


def preparing_settings(spectra: Spectra, recipe: Recipe) -> dict[str, object]:
    """Return the settings on which the result of `prepare` depends, so that it can be reused.

    That is all of them if there are transitions to choose among, since each is then measured.
    """
    return recipe.before_weighting() if needs_only_cleaning(spectra, recipe) else vars(recipe)


def weigh(
    prepared: Prepared, recipe: Recipe, correlation: ChannelCorrelation | None = None
) -> WeightedSpectra:
    """Give each usable spectrum its weight and its shift, and select those to be averaged."""
    spectra = prepared.spectra
    catalog = with_coverage(prepared.catalog, spectra, recipe)
    recipe, notes = allowing_components(catalog, recipe)
    weight = usable_weights(spectra, catalog, recipe)
    usable = np.flatnonzero(weight)
    alignment = Alignment.of(spectra, catalog.centre_kms, usable, recipe)
    return WeightedSpectra(
        alignment=alignment,
        catalog=catalog,
        weight=weight,
        selection=select(alignment, catalog, usable, weight, recipe),
        correlation=correlation or line_free_correlation(alignment, usable, recipe),
        notes=notes,
    )


def add_up(weighted: WeightedSpectra) -> Sums:
    """Make the one pass over the spectra from which the average, its noise and its SNR follow."""
    alignment, selection = weighted.alignment, weighted.selection
    weight, catalog = weighted.weight, weighted.catalog
    ends, groups = growth_groups(selection)
    noise, add_noise = noise_adder(alignment, selection.rows, weight, catalog)
    by_rank = sum_groups(alignment, selection.ranked, groups, weight, catalog, add_noise)
    selected = by_rank.combined((ends <= selection.n).astype(float))
    return Sums(AverageSums.of(weighted, selected, noise), RankedSums(ends, by_rank))


def fit(
    sums: AverageSums,
    recipe: Recipe,
    bootstrap: BlockBootstrap | None = None,
    helium_widening: float = 0.0,
) -> FittedAverage:
    """Fit the average of some sums, which may come from many tiles, and give all its warnings."""
    given = FitInput(sums, recipe, bootstrap, helium_widening)
    found = fit_with(given, recipe.method)
    return FittedAverage(
        recipe=recipe,
        sums=sums,
        fit=found,
        warnings=(*found.warnings, *average_warnings(given, found)),
    )
