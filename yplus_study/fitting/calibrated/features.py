"""What an average may hold besides ionised gas and a smooth baseline.

Narrow lines come from cold gas: carbon away from its place, H⁰, and molecules. They have no helium.
Dips come from frequency switching, emission in the reference position, or absorption. Steps come
from sub-bands that do not meet.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from yplus_study.core.arrays import GAUSSIAN_AREA, FloatArray, gaussian
from yplus_study.core.transitions import NARROWEST_HYDROGEN_KMS
from yplus_study.fitting.calibrated.terms import Parameter, Term, Values

#: A dip is deep if it has this share of hydrogen's height, and is this many times the noise. It
#: then leads a fit astray unless it is modelled.
DEEP_DIP, DEEP_DIP_SIGMA = 0.15, 12.0


@dataclass(frozen=True, eq=False)
class Feature(Term):
    """A term that is not tied to hydrogen. Except for a step, ``size`` is a Gaussian's area."""

    size: Parameter
    centre: Parameter
    log_width: Parameter

    #: What ``result.json`` calls it, and the least and the most width that it may have.
    kind: ClassVar[str]
    widths_kms: ClassVar[tuple[float, float]]

    @classmethod
    def seen(cls, size: float, centre_kms: float, width_kms: float) -> Self:
        """Make a feature whose priors are centred on how it first looked."""
        low, high = map(math.log, cls.widths_kms)
        return cls(
            size=Parameter(f"{cls.kind} size", size, 2 * abs(size)),
            centre=Parameter(f"{cls.kind} centre", centre_kms, max(width_kms / 3, 2.0)),
            log_width=Parameter(f"{cls.kind} width", math.log(width_kms), 0.5, low, high, True),
        )

    @staticmethod
    def shapes(velocity_kms: FloatArray, centre_kms: Any, width_kms: Any) -> Any:
        """Return features of unit ``size``, as (velocity, feature)."""
        # The far tails would be numbers so small that the processor is slow with them.
        widths = np.clip((velocity_kms[:, None] - centre_kms) / width_kms, -4, 4)
        return gaussian(widths, 1.0, 0.0, 1.0) / (GAUSSIAN_AREA * width_kms)

    def at(self, values: Values) -> tuple[Any, Any, Any]:
        """Return the size, the centre and the width that some values give it."""
        return values[self.size], values[self.centre], np.exp(values[self.log_width])

    def height(self, values: Values) -> float:
        size, _, width_kms = self.at(values)
        return float(size / (GAUSSIAN_AREA * width_kms))


class NarrowLine(Feature):
    kind, widths_kms = "narrow line", (1.5, NARROWEST_HYDROGEN_KMS)


class Dip(Feature):
    kind, widths_kms = "dip", (3.0, 60.0)


class Step(Feature):
    """A step of height ``size``, which makes three quarters of its rise over its width."""

    kind, widths_kms = "step", (0.5, 40.0)

    @staticmethod
    def shapes(velocity_kms: FloatArray, centre_kms: Any, width_kms: Any) -> Any:
        return np.tanh(2 * (velocity_kms[:, None] - centre_kms) / width_kms) / 2

    def height(self, values: Values) -> float:
        return float(values[self.size])
