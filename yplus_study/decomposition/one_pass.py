"""Cleaning and decomposing a large cube in one pass over it."""

import numpy as np

from yplus_study.cleaning.clean import clean
from yplus_study.core.catalog import Catalog
from yplus_study.core.progress import watched_by
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra, is_streamed
from yplus_study.decomposition.decompose import Decomposition, decompose
from yplus_study.noise.channels import channel_correlation, sampled_rows


def clean_and_decompose(spectra: Spectra, recipe: Recipe) -> tuple[Spectra, Catalog]:
    """Return what `clean` does, and what `decompose` makes of that.

    Spikes that all the spectra share are known only at the end of the pass. If there are any, the
    decomposition takes a second one.
    """
    if spectra.flags is None and is_streamed(spectra) and not np.ptp(spectra.step_kms):
        with watched_by(None):
            sample = clean(spectra.take(sampled_rows(spectra)), recipe)
        if not _has_shared_spikes(sample):
            work = Decomposition(spectra, recipe, channel_correlation(sample))
            spectra = clean(spectra, recipe, work.add)
            if not _has_shared_spikes(spectra):
                return spectra, work.catalog()
    spectra = clean(spectra, recipe)
    return spectra, decompose(spectra, recipe)


def _has_shared_spikes(cleaned: Spectra) -> bool:
    return cleaned.flags is not None and cleaned.flags.longest_gaps is None
