"""Whether the residuals are noise, on the scale of a line."""

import numpy as np

from yplus_study.checking.subject import Check, NotPossibleError, Subject
from yplus_study.fitting.gaussian_fits import channels_in
from yplus_study.mapping.variation import against_constant

#: Bins of this share of the nominal line width show a ripple or a line that channels hide.
_BIN_FWHM = 0.5
#: Spectra that share noise are shifted by different amounts, which spreads it over this many bins.
_REACH_BINS = 2
_LEAST_BINS = 6
#: The warnings of a fit that say that its error does not cover what was seen.
_DOUBTS = "Poor fit", "negative feature", "has a step"


def check_residuals(subject: Subject) -> tuple[Check, None]:
    """Test the binned residuals in the windows of helium and the baseline against the noise.

    Hydrogen is left out, since no model follows a bright line to within its noise.
    """
    from scipy import sparse

    result, recipe, average = subject.result, subject.recipe, subject.result.average
    fitted = channels_in(average, recipe.helium_window, *recipe.baseline_windows)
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
    doubts = [text for text in subject.reference.fit.warnings if any(x in text for x in _DOUBTS)]
    return Check.of(
        "residuals",
        test.p_value,
        f"In bins of {size * average.step_kms:.3g} km/s, the residuals have χ² = {test.chi2:.1f} "
        f"for {test.dof} degrees of freedom.",
        "The fit misses a ripple, a step, other gas or interference. Find it in the residuals, and "
        "use method=calibrated, or leave it out with baseline.windows or cleaning.exclude_kms.",
        " ".join(doubts),
    ), None
