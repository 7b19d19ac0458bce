"""Which spectra can be averaged, with what weight, and how the SNR grows with them."""

from dataclasses import dataclass, replace

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import GroupSums
from yplus_study.averaging.selection import Selection, measured_snr
from yplus_study.averaging.snr import line_snr, running_average, weights
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import ALL_BLENDS_KEPT
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.preparation.field.findings import FieldFindings
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.settings.recipe import Recipe

#: The SNR is measured at this many numbers of spectra, which draws a smooth curve.
_GROWTH_POINTS = 60


@dataclass(frozen=True)
class WeightedSpectra:
    """Spectra that are ready to be added up.

    Attributes
    ----------
    alignment : Alignment
        The spectra, their shifts, and the grid of their average.
    catalog : Catalog
        The hydrogen line of each.
    weight : ndarray
        The weight of each. It is 0 for one that is not usable.
    selection : Selection
        The usable spectra in order of their SNR, and how many of them are averaged.
    correlation : ChannelCorrelation
        How much noise neighbouring channels share.
    findings : FieldFindings
        What the whole field has shown.
    notices : tuple of Notice
        Any departure from the recipe that the spectra made necessary.
    """

    alignment: Alignment
    catalog: Catalog
    weight: FloatArray
    selection: Selection
    correlation: ChannelCorrelation
    findings: FieldFindings
    notices: tuple[Notice, ...] = ()

    @property
    def spectra(self) -> Spectra:
        return self.alignment.spectra

    @property
    def recipe(self) -> Recipe:
        """The settings that were applied."""
        return self.alignment.recipe


def allowing_components(catalog: Catalog, recipe: Recipe) -> tuple[Recipe, tuple[Notice, ...]]:
    """Keep all the spectra, with a notice, if each has more components than the recipe allows."""
    if catalog.usable(recipe.component_limit).any() or not catalog.usable(None).any():
        return recipe, ()
    case = "not_modelled" if recipe.quantity.is_ratio else "one_line"
    notice = ALL_BLENDS_KEPT("modelled" if recipe.fitting.models_blends else case)
    return replace(recipe, max_components=None), (notice,)


def usable_weights(spectra: Spectra, catalog: Catalog, recipe: Recipe) -> FloatArray:
    """Return the weight of each spectrum, which is 0 for one that cannot be averaged."""
    usable = catalog.usable(recipe.component_limit)
    if not usable.any():
        raise YPlusError(_why_none_is_usable(spectra, catalog, recipe))
    weight = np.zeros(len(spectra))
    if catalog.weight is None:
        require(recipe.weighting != "map", "weighting=map needs weighting.path, or else weights.")
        weight[usable] = weights(catalog.peak[usable], catalog.rms[usable], recipe.weight_rule)
        if not recipe.quantity.is_ratio and catalog.origin is not Origin.SOURCES:
            # Where tiles overlap, they share the weight of a spaxel.
            pixel = np.unique(spectra.x + 1j * spectra.y, return_inverse=True)[1]
            weight /= np.maximum(np.bincount(pixel, usable), 1)[pixel]
    else:
        weight[usable] = catalog.weight[usable]
    require(weight.any(), "The weighting gives every spectrum a weight of 0.")
    # Their squares must stay in range. The steps are so large that a survey's tiles take the same.
    decades = 100 * round(float(np.log10(weight.max())) / 100)
    return np.asarray(weight / 10.0**decades)


def _why_none_is_usable(spectra: Spectra, catalog: Catalog, recipe: Recipe) -> str:
    count = {key: rows.sum() for key, rows in catalog.exclusions(recipe.component_limit).items()}
    reasons = {
        "no_data": "are blank, constant or without an rms.",
        "no_line": f"have no line in emission. The band is {spectra.band}; check "
        "catalog.search_kms (in km/s), catalog.min_snr and, for a broad line, "
        "catalog.max_fwhm_kms.",
        "hydrogen_blank": "are blank where their hydrogen is.",
    }
    found = " ".join(f"{count[key]} {text}" for key, text in reasons.items() if count[key])
    return f"None of the {len(spectra)} spectra can be averaged. {found}"


@dataclass(frozen=True)
class SnrGrowth:
    """The SNR of the average of the best ``n`` spectra, as predicted and as measured."""

    n: IntArray
    predicted: FloatArray
    measured: FloatArray


def growth_groups(selection: Selection) -> tuple[IntArray, IntArray]:
    """Divide the ranked spectra into groups, one of which ends at the selection's cut.

    Returns the number of spectra up to the end of each group, and the group of each spectrum.
    """
    n_usable = len(selection.ranked)
    ends = np.geomspace(1, n_usable, _GROWTH_POINTS).round().astype(np.int64)
    ends = np.union1d(ends, [selection.n])
    return ends, np.searchsorted(ends, np.arange(n_usable), side="right")


@dataclass(frozen=True)
class RankedSums:
    """The sums of the `growth_groups`, and the number of spectra up to the end of each."""

    ends: IntArray
    groups: GroupSums

    def growth(self, weighted: WeightedSpectra) -> SnrGrowth:
        """Return the SNR at the end of each group."""
        ranked = weighted.selection.ranked
        lines, weight = weighted.catalog.take(ranked), weighted.weight[ranked]
        peak, rms = running_average(lines.peak, lines.rms, weight)
        fwhm_kms = np.average(lines.fwhm_kms, weights=weight)
        predicted = line_snr(peak, rms, fwhm_kms, weighted.alignment.step_kms)
        measured = measured_snr(self.groups.velocity_kms, self.groups.running(), weighted.recipe)
        return SnrGrowth(self.ends, predicted[self.ends - 1], measured)
