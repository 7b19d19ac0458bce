"""What the bins of a map add to the summary of the whole field."""

from typing import Any

import numpy as np

from yplus_study.core.errors import require
from yplus_study.core.spectra import Spectra
from yplus_study.mapping.measure_bins import BinnedField
from yplus_study.mapping.variation import Variation, variation_of


def bins_summary(binned: BinnedField, spectra: Spectra, has_ratio: bool) -> dict[str, Any]:
    """Count the bins, and test whether y+ varies between them. Without y+, count the integrals."""
    errors = binned.column("y_plus_err_total" if has_ratio else "integral_err")
    first = binned.results[0].summary["warnings"]
    require(np.isfinite(errors).any(), f"No bin could be measured. The first: {' '.join(first)}")
    variation = variation_of(binned, spectra)
    detected = binned.column("helium_detected") == 1
    if not has_ratio:
        detected = np.isfinite(errors) & np.isnan(binned.column("integral_upper_limit"))
    return {
        "n_bins": len(errors),
        "n_bins_detected": int(detected.sum()),
        "n_missed": int(binned.column("n_missed").sum()),
        "median_bin_error": float(np.nanmedian(errors)),
        "variation_chi2": variation and variation.chi2,
        "variation_dof": variation and variation.dof,
        "variation_p_value": variation and variation.p_value,
        "variation_verdict": _verdict(variation),
    }


def bins_warnings(binned: BinnedField, target_error: float | None, has_ratio: bool) -> list[str]:
    """Count the bins that failed or are in doubt, and say if adaptive ones missed their target."""
    notes, n_bins = [], len(binned.results)
    failed = np.isnan(binned.column("y_plus_err" if has_ratio else "integral"))
    if failed.any():
        result = "y+" if has_ratio else "integral"
        notes.append(f"{failed.sum()} of {n_bins} bins have no {result}. bins.ecsv says why.")
    warned = np.array([bool(result.summary["warnings"]) for result in binned.results])
    if doubtful := np.sum(~failed & warned):
        notes.append(f"{doubtful} of {n_bins} bins have warnings of their own, in bins.ecsv.")
    if not (target_error and has_ratio):
        return notes
    ratio = np.nanmedian(binned.column("y_plus_err_total")) / target_error
    if not 0.7 < ratio < 1.4:
        cause = (
            "No bin is smaller than the beam or a pixel."
            if ratio < 1
            else "The field may be too faint for it."
        )
        notes.append(f"The median error is {ratio:.2g} times map.target_error. {cause}")
    return notes


def _verdict(variation: Variation | None) -> str:
    if variation is None:
        return "Not tested: that needs two or more bins, and method=calibrated."
    chance = "p < 1e-10" if variation.p_value < 1e-10 else f"p = {variation.p_value:.2g}"
    finding = "y+ varies between the bins" if variation.varies else "One y+ fits all the bins"
    return (
        f"{finding} (χ² = {variation.chi2:.1f} for {variation.dof} degrees of freedom, {chance})."
    )
