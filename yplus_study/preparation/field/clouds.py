"""What is done about a compact cloud on helium: its bright part is left out, and the rest modelled.

The outline follows the smooth model of the cloud and not the data, so it is not drawn by the noise
that is then averaged.
"""

from dataclasses import replace

import numpy as np

from yplus_study.core.catalog import Catalog
from yplus_study.core.notice_kinds import CLOUD_LEFT_OUT, GAS_ON_HELIUM
from yplus_study.preparation.field.findings import GAS_SPREAD
from yplus_study.preparation.field.helium_map import HeliumMap, NotHelium

#: A spaxel is always left out if the cloud has more than the first share of its hydrogen's peak,
#: and never if it has less than the second.
_MOST_KEPT, _LEAST_LEFT_OUT = 0.08, 0.01
#: The outline is drawn for the least error if the model of what is kept is wrong by this share.
_DOUBT = 0.35
#: If less than this share of the signal lies outside the clouds, they cannot be left out.
_LEAST_SIGNAL_LEFT = 0.01


def with_clouds(catalog: Catalog, helium: HeliumMap, found: NotHelium) -> Catalog:
    """Enter the clouds in a catalogue, mark the spaxels that are left out, and add a notice."""
    if not (found.clouds.any() or found.possible.any()):
        return catalog
    # Half of a patch that may be a cloud is modelled, so that the error covers all of it or none.
    possible = found.possible / 2
    notices = [GAS_ON_HELIUM("possible", spread=GAS_SPREAD)] if possible.any() else []
    if not found.clouds.any():
        return replace(catalog, cloud_peak=possible, notices=(*catalog.notices, *notices))
    cloud_peak = np.zeros(len(found.clouds))
    cloud_peak[helium.rows] = found.clouds[helium.rows]
    share = (cloud_peak / catalog.peak)[helium.rows]
    order = np.argsort(share)
    share, signal = share[order], helium.peak[order] ** 2
    # Each spaxel that is kept lowers the noise, and adds to the doubt about what is modelled.
    kept = np.cumsum(signal)
    variance = found.noise**2 / kept + (_DOUBT * np.cumsum(signal * share) / kept) ** 2
    limit = np.clip(share[np.argmin(variance)], _LEAST_LEFT_OUT, _MOST_KEPT)
    lost = signal[share > limit].sum() / kept[-1]
    on_cloud = np.zeros(len(cloud_peak), dtype=bool)
    if lost > 1 - _LEAST_SIGNAL_LEFT:
        notice = GAS_ON_HELIUM("everywhere", spread=GAS_SPREAD)
    else:
        on_cloud[helium.rows[order[share > limit]]] = True
        notice = CLOUD_LEFT_OUT(
            "scans" if found.in_scans else "", n_spaxels=on_cloud.sum(), lost=lost
        )
    catalog = replace(catalog.leaving_out(on_cloud), cloud_peak=cloud_peak + possible)
    return replace(catalog, notices=(*catalog.notices, notice, *notices))
