"""What the whole field tells the fit of any part of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from yplus_study.core.arrays import GAUSSIAN_AREA
from yplus_study.preparation.field.stripes import Stripes

#: From place to place in a field, other gas differs from its model by about this share.
GAS_SPREAD = 0.6
#: Clouds that are closer than this make one line, and no more than the second are kept apart.
_SAME_CLOUD_KMS, _MAX_CLOUDS = 15.0, 4


class OtherGas(NamedTuple):
    """Hydrogen elsewhere on the sightline. Its area is in the data's unit times km/s."""

    area: float
    centre_kms: float
    fwhm_kms: float

    @classmethod
    def of_peak(cls, peak: float, centre_kms: float, fwhm_kms: float) -> Self:
        return cls(GAUSSIAN_AREA * peak * fwhm_kms, centre_kms, fwhm_kms)


@dataclass(frozen=True)
class FieldFindings:
    """The gas that a field's faint spaxels show besides their main line, and its scans' baselines.

    The velocities of ``other_gas`` are on the data's own axis. The fit allows for all of it, and
    ``confirmed_gas`` is the part that is surely there. For a part of a field, ``background`` is
    that of the whole field's `Continuum`.
    """

    other_gas: tuple[OtherGas, ...] = ()
    stripes: tuple[Stripes, ...] = ()
    confirmed_gas: tuple[OtherGas, ...] = ()
    background: tuple[float, float] | None = None


def merged_gas(clouds: Iterable[OtherGas]) -> tuple[OtherGas, ...]:
    """Join the nearest clouds, keeping their area and their spread, until few and apart."""
    kept = sorted(clouds, key=lambda cloud: cloud.centre_kms)
    while len(kept) > 1:
        gap, i = min((kept[i + 1].centre_kms - kept[i].centre_kms, i) for i in range(len(kept) - 1))
        if gap > _SAME_CLOUD_KMS and len(kept) <= _MAX_CLOUDS:
            break
        first, second = kept[i : i + 2]
        share = second.area / (first.area + second.area)
        squared = (1 - share) * first.fwhm_kms**2 + share * second.fwhm_kms**2
        squared += 8 * math.log(2) * share * (1 - share) * gap**2
        centre_kms = first.centre_kms + share * gap
        kept[i : i + 2] = [OtherGas(first.area + second.area, centre_kms, math.sqrt(squared))]
    return tuple(kept)
