"""Aligning every spectrum of a field on the same cloud.

Where two clouds overlap, each may be the brighter one in a part of the field. An average that is
aligned on whichever is brighter has a copy of the other cloud on both sides of hydrogen, and one of
those may lie on helium. Aligned on one cloud, it has the other as one ordinary component.
"""

from dataclasses import replace

import numpy as np

from yplus_study.core.arrays import BoolArray
from yplus_study.core.catalog import Catalog
from yplus_study.core.recipe import Recipe

#: Lines within this many nominal widths of each other are of one cloud.
_SAME_CLOUD = 0.75
#: A cloud that is the brighter one in less than this share of the signal does no harm.
_LEAST_SHARE = 0.03
#: A cloud within this many nominal widths of the other's helium disturbs that.
_NEAR_HELIUM = 2.0


def on_one_cloud(catalog: Catalog, recipe: Recipe) -> Catalog:
    """Give a blended spectrum its second line, if that belongs to the cloud which the field is on.

    That is the cloud with the most signal. But if the lower cloud lies near the helium of the
    upper one, the field is aligned on the lower, whose own helium is clear. The spectra that show
    only the upper cloud are then left out, unless they are most of the field.
    """
    second, measures_helium = catalog.second_line, recipe.is_helium and recipe.quantity.is_ratio
    if second is None or recipe.makes_paper_cuts or not measures_helium:
        return catalog
    rows = np.flatnonzero(catalog.usable(None))
    if len(rows) < 2 or not np.isfinite(second[rows]).any():
        return catalog
    # The weighting plays no part, so that all the averages of a field are aligned alike.
    signal = (catalog.peak / catalog.rms)[rows] ** 2
    first_kms, second_kms = catalog.centre_kms[rows], second[rows, 1]
    reach = _SAME_CLOUD * recipe.nominal_fwhm_kms

    def has_it_second(cloud_kms: float) -> BoolArray:
        is_apart = np.abs(first_kms - cloud_kms) > 2 * reach
        return np.asarray(is_apart & (np.abs(second_kms - cloud_kms) < reach))

    cloud_kms = float(np.quantile(first_kms, 0.5, weights=signal, method="inverted_cdf"))
    if signal[other := has_it_second(cloud_kms)].sum() < _LEAST_SHARE * signal.sum():
        return catalog
    other_kms = float(
        np.quantile(first_kms[other], 0.5, weights=signal[other], method="inverted_cdf")
    )
    is_left_out = np.zeros(len(catalog.peak), dtype=bool)
    (lower_kms, upper_kms), offset = sorted([cloud_kms, other_kms]), recipe.helium_offset_kms
    if abs(lower_kms - upper_kms - offset) < _NEAR_HELIUM * recipe.nominal_fwhm_kms:
        other = has_it_second(lower_kms)
        # Where the lower cloud is too faint to be found, it would still lie near helium.
        only_upper = (np.abs(first_kms - upper_kms) < 2 * reach) & ~other
        if 2 * signal[only_upper].sum() > signal.sum():
            return catalog
        is_left_out[rows[only_upper]] = True
    lines = np.column_stack([catalog.peak, catalog.centre_kms, catalog.fwhm_kms])
    lines[rows[other]] = second[rows[other]]
    peak, centre_kms, fwhm_kms = np.ascontiguousarray(lines.T)
    changed = replace(catalog, peak=peak, centre_kms=centre_kms, fwhm_kms=fwhm_kms)
    # What was known of the other line does not hold for the new one.
    changed = replace(changed, second_line=None, lacks_hydrogen=None, lacks_helium=None)
    return changed.leaving_out(is_left_out)
