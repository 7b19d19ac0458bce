"""What the bins of a map add to the summary of the whole field."""

from typing import Any

import numpy as np

from yplus_study.analysis.maps.measure_bins import BinnedField
from yplus_study.analysis.maps.variation import Variation, variation_of
from yplus_study.analysis.relations.regression import Points
from yplus_study.core.errors import require
from yplus_study.core.names import LineNames
from yplus_study.core.notice_kinds import BINS_FAILED, BINS_IN_DOUBT, TARGET_MISSED
from yplus_study.core.notices import Level, Notice
from yplus_study.core.quantities import MeasuredQuantity
from yplus_study.core.spectra import Spectra
from yplus_study.measurement.result import Measurement


def bins_summary(
    binned: BinnedField, spectra: Spectra, whole: Measurement, points: Points
) -> dict[str, Any]:
    """Count the bins, and test whether y+ varies between them. Without y+, count the integrals."""
    errors, limits = map(binned.column, whole.recipe.quantity.columns[1:])
    first = " ".join(notice.message(whole.names) for notice in binned.results[0].notices)
    require(np.isfinite(errors).any(), f"No bin could be measured. The first: {first}")
    variation = variation_of(binned, spectra, points)
    detected = np.isfinite(errors) & np.isnan(limits)
    return {
        "n_bins": len(errors),
        "n_bins_detected": int(detected.sum()),
        "median_bin_error": float(np.nanmedian(errors)),
        "variation_chi2": variation and variation.chi2,
        "variation_dof": variation and variation.dof,
        "variation_p_value": variation and variation.p_value,
        "variation_verdict": _verdict(variation, whole.names),
    }


def bins_notices(binned: BinnedField, quantity: MeasuredQuantity) -> list[Notice]:
    """Count the bins that failed or are in doubt."""
    notices, total = [], len(binned.results)
    failed = np.isnan(binned.column("y_plus_err" if quantity.is_ratio else "integral"))
    if failed.any():
        notices.append(BINS_FAILED(quantity.key, count=failed.sum(), total=total))
    warned = [
        any(notice.kind.level is Level.WARNING for notice in result.notices)
        for result in binned.results
    ]
    if doubtful := np.sum(~failed & warned):
        notices.append(BINS_IN_DOUBT(count=doubtful, total=total))
    return notices


def target_notices(binned: BinnedField, target_error: float) -> list[Notice]:
    """Say if adaptive bins missed their target for the error of y+."""
    times = np.nanmedian(binned.column("y_plus_err_total")) / target_error
    return (
        [] if 0.7 < times < 1.4 else [TARGET_MISSED("small" if times < 1 else "large", times=times)]
    )


def _verdict(variation: Variation | None, names: LineNames) -> str:
    if variation is None:
        return "Not tested: that needs two or more bins, and method=calibrated."
    chance = "p < 1e-10" if variation.p_value < 1e-10 else f"p = {variation.p_value:.2g}"
    finding = names.fill(
        "{Ratio} varies between the bins"
        if variation.varies
        else "One {bare_ratio} fits all the bins"
    )
    return (
        f"{finding} (χ² = {variation.chi2:.1f} for {variation.dof} degrees of freedom, {chance})."
    )
