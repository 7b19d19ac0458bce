"""What is done about a compact cloud on helium: its bright part is left out, and the rest modelled.

The outline follows the smooth model of the cloud and not the data, so it is not drawn by the noise
that is then averaged.
"""

from dataclasses import replace

import numpy as np

from yplus_study.core.catalog import Catalog
from yplus_study.spatial.findings import GAS_SPREAD
from yplus_study.spatial.helium_map import HeliumMap, NotHelium

#: A spaxel is always left out if the cloud has more than the first share of its hydrogen's peak,
#: and never if it has less than the second.
_MOST_KEPT, _LEAST_LEFT_OUT = 0.08, 0.01
#: The outline is drawn for the least error if the model of what is kept is wrong by this share.
_DOUBT = 0.35
#: If less than this share of the signal lies outside the clouds, they cannot be left out.
_LEAST_SIGNAL_LEFT = 0.01
_FOUND = "Emission at helium's place does not follow hydrogen across the sky"


def with_clouds(catalog: Catalog, helium: HeliumMap, found: NotHelium) -> Catalog:
    """Enter the clouds in a catalogue, mark the spaxels that are left out, and say so in a note."""
    if not found.clouds.any():
        if not found.is_doubtful:
            return catalog
        note = (
            f"{_FOUND}. In one patch it is about as strong as any true y+ could make it, so a "
            "faint cloud on helium cannot be separated from a real change of y+. It was left in. "
            "A map of y+ will show where it is."
        )
        return replace(catalog, notes=(*catalog.notes, note))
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
        note = (
            f"{_FOUND}, and covers so much of the field that it cannot be separated. It is "
            "probably another cloud. It was modelled, and the error allows for it to be "
            f"{GAS_SPREAD:.0%} different."
        )
    else:
        on_cloud[helium.rows[order[share > limit]]] = True
        note = (
            f"{_FOUND}, so it is probably another cloud. {on_cloud.sum():,} spaxels, with "
            f"{lost:.0%} of the signal, were left out, and its faint outskirts were modelled. The "
            "catalogue's on_cloud and cloud_peak show where it is."
        )
    notes = (*catalog.notes, note)
    return replace(catalog, on_cloud=on_cloud, cloud_peak=cloud_peak, notes=notes)
