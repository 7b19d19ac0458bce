"""Whether the model describes the data: the residuals, helium's profile, and helium on the sky."""

from dataclasses import dataclass, replace

import numpy as np

from yplus_study.analysis.checks.subject import Check, NotPossibleError, Subject
from yplus_study.analysis.parts.variation import against_constant
from yplus_study.averaging.average import channels_in
from yplus_study.averaging.noise.differences import chance_of
from yplus_study.core.arrays import FloatArray
from yplus_study.core.notice_kinds import PROFILE_CHECK, RESIDUALS_CHECK, SKY_CHECK
from yplus_study.preparation.field.helium_map import HeliumMap
from yplus_study.preparation.field.line_maps import LineMaps
from yplus_study.preparation.noise.spatial import correlation_length

#: Patches of several sizes are tried, and each place in the search overlaps its neighbours. So
#: noise has this many chances at each independent place.
_TRIALS_PER_PLACE = 3.0
_N_CLASSES = 8
#: Bins of this share of the nominal line width show a ripple or a line that channels hide.
_BIN_FWHM = 0.5
#: Spectra that share noise are shifted by different amounts, which spreads it over this many bins.
_REACH_BINS = 2
_LEAST_BINS = 6


@dataclass(frozen=True)
class Heights:
    """The mean heights of hydrogen and of helium in classes of spaxels, and the latter's error."""

    hydrogen: FloatArray
    helium: FloatArray
    error: FloatArray


def check_profile(subject: Subject) -> tuple[Check, None]:
    """Test helium's centre and width against those that follow from hydrogen's."""
    fit = subject.reference.fit
    return subject.judge(
        PROFILE_CHECK,
        chance_of(fit.helium_misshape, 2),
        "{Second}'s centre and width are within {sigma:.1f}σ of what {main}'s predict.",
        "Another line, or {main} at another velocity, may lie on {second}. Try another transition "
        "or a smaller field.",
        sigma=fit.helium_misshape,
    ), None


def check_sky(subject: Subject) -> tuple[Check, Heights]:
    """Look for a patch of sky where helium exceeds its share of hydrogen and any modelled cloud."""
    spectra, catalog = subject.prepared.spectra, subject.result.catalog
    maps, found = LineMaps.of(spectra, subject.recipe, catalog.centre_kms), None
    if maps is not None:
        helium = HeliumMap.of(
            replace(catalog, weight=subject.result.signal_shares), maps, subject.recipe
        )
        if catalog.cloud_peak is not None:
            clouds = helium.root * catalog.cloud_peak[helium.rows]
            helium = replace(helium, helium=helium.helium - clouds)
        found = helium.clearest_excess(correlation_length(spectra, np.flatnonzero(catalog.rms > 0)))
    if found is None:
        raise NotPossibleError("It needs a cube of 25 or more spaxels, with line-free channels.")
    x, y = found.patch.x + spectra.x.min(), found.patch.y + spectra.y.min()
    added = float(subject.result.signal_shares[helium.rows] @ found.y_plus)
    check = subject.judge(
        SKY_CHECK,
        chance_of(max(found.sigma, 0.0), _TRIALS_PER_PLACE * found.trials),
        "Beyond a fixed share of {main}, the clearest patch of {second} has {sigma:.1f}σ, at the "
        "pixel x = {x:.0f}, y = {y:.0f}. It adds {added:.4f} to {ratio}.",
        "Another cloud lies on {second} there, or {ratio} is really higher. Try yplus map, and "
        "leave the patch out with a region.",
        sigma=found.sigma,
        x=x,
        y=y,
        added=added,
        matters=added > subject.estimate.error,
    )
    return check, _heights(helium)


def _heights(helium: HeliumMap) -> Heights:
    order = np.argsort(helium.peak / helium.root)
    share = np.cumsum(helium.peak[order]) / helium.peak.sum()
    cuts = np.unique(np.searchsorted(share, np.arange(1, _N_CLASSES) / _N_CLASSES))
    values = np.column_stack([helium.hydrogen, helium.helium, helium.noise])
    classes = [rows for rows in np.split(order, cuts) if len(rows)]
    means = np.array([helium.root[x] @ values[x] / np.sum(helium.root[x] ** 2) for x in classes])
    return Heights(means[:, 0], means[:, 1], np.sqrt(np.mean(means[:, 2:] ** 2, axis=1)))


def check_residuals(subject: Subject) -> tuple[Check, None]:
    """Test the binned residuals in the windows of helium and the baseline against the noise.

    Hydrogen is left out, since no model follows a bright line to within its noise.
    """
    from scipy import sparse

    result, recipe, average = subject.result, subject.recipe, subject.result.average
    fitted = channels_in(average, recipe.windows.helium, *recipe.windows.baseline)
    size = max(round(_BIN_FWHM * recipe.nominal_fwhm_kms / average.step_kms), 1)
    cell = np.arange(len(fitted)) // size
    counts = np.bincount(cell, fitted)
    bins = np.flatnonzero(counts > size / 2)
    if len(bins) < _LEAST_BINS:
        raise NotPossibleError("The windows hold too few channels.")
    assert result.fit.ratio is not None
    residual = np.nan_to_num(average.intensity - result.fit.model) / result.fit.ratio.relative_rms
    means = [fitted * (cell == n) / counts[n] for n in bins]
    influences = [result.given.noise.influence(mean) for mean in means]
    covariance = np.zeros((len(bins),) * 2)
    for i, j in np.argwhere(np.triu(np.abs(bins - bins[:, None]) <= _REACH_BINS)):
        covariance[i, j] = covariance[j, i] = influences[i].covariance(influences[j])
    test = against_constant(np.array(means) @ residual, sparse.csr_array(covariance))
    return subject.judge(
        RESIDUALS_CHECK,
        test.p_value,
        f"In bins of {size * average.step_kms:.3g} km/s, the residuals have χ² = {test.chi2:.1f} "
        f"for {test.dof} degrees of freedom.",
        "The fit misses a ripple, a step, other gas or interference. Find it in the residuals, and "
        "use method=calibrated, or leave it out with baseline.windows or cleaning.exclude_kms.",
    ), None
