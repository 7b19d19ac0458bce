"""Whether the line at helium's place follows hydrogen, in velocity and across the sky."""

from dataclasses import dataclass, replace

import numpy as np

from yplus_study.checking.subject import Check, NotPossibleError, Subject
from yplus_study.core.arrays import FloatArray
from yplus_study.noise.spatial import correlation_length
from yplus_study.spatial.helium_map import HeliumMap
from yplus_study.spatial.line_maps import LineMaps
from yplus_study.uncertainty.differences import chance_of

#: Patches of several sizes are tried, and each place in the search overlaps its neighbours. So
#: noise has this many chances at each independent place.
_TRIALS_PER_PLACE = 3.0
_N_CLASSES = 8
#: The warnings that doubt the line at helium's place, and those of the field that leave it there.
_DOUBT_OF_FIT, _DOUBT_OF_FIELD = "helium's place", "cannot be separated"


@dataclass(frozen=True)
class Heights:
    """The mean heights of hydrogen and of helium in classes of spaxels, and the latter's error."""

    hydrogen: FloatArray
    helium: FloatArray
    error: FloatArray


def check_profile(subject: Subject) -> tuple[Check, None]:
    """Test helium's centre and width against those that follow from hydrogen's."""
    fit = subject.reference.fit
    return Check.of(
        "helium's profile",
        chance_of(fit.helium_misshape, 2),
        f"Helium's centre and width are within {fit.helium_misshape:.1f}σ of what hydrogen's "
        "predict.",
        "Another line, or hydrogen at another velocity, may lie on helium. Try another transition "
        "or a smaller field.",
        " ".join(text for text in fit.warnings if _DOUBT_OF_FIT in text),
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
    check = Check.of(
        "helium on the sky",
        chance_of(max(found.sigma, 0.0), _TRIALS_PER_PLACE * found.trials),
        f"Beyond a fixed share of hydrogen, the clearest patch of helium has {found.sigma:.1f}σ, "
        f"at the pixel x = {x:.0f}, y = {y:.0f}. It adds {added:.4f} to y+.",
        "Another cloud lies on helium there, or y+ is really higher. Try yplus map, and leave the "
        "patch out with a region.",
        " ".join(text for text in subject.reference.catalog.notes if _DOUBT_OF_FIELD in text),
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
