"""Spectra whose velocities or weights come from another tracer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.errors import require
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.decomposition.tracer import catalog_on_tracer
from yplus_study.pipeline import Prepared, prepare


def prepare_with_tracers(
    spectra: Spectra,
    recipe: Recipe,
    centre_kms: FloatArray | None,
    weight: FloatArray | None,
    catalog_for: Callable[[Spectra], Catalog] | None = None,
) -> Prepared:
    """`prepare` spectra, with the user's own centroids and weights where those are given."""
    if centre_kms is not None:
        require(catalog_for is None, "Give catalog or align_on, not both.")
        catalog_for = partial(catalog_on_tracer, centre_kms=centre_kms, recipe=recipe)
    if weight is not None:
        weight = np.nan_to_num(weight, posinf=-1)
        require(
            weight.any() and np.all(weight >= 0),
            "weights must be finite, 0 or more, and not all 0.",
        )
        require(recipe.selection == "all", "Your own weights need selection='all'.")
    spectra, catalog, _ = prepare(spectra, recipe, catalog_for)
    return Prepared(spectra, replace(catalog, weight=weight))
