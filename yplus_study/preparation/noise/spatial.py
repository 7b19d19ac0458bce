"""How far noise is shared on the sky.

The length sizes blocks and bins. It also sets how much noise the neighbouring sightlines of a
survey are taken to share, and so it enters the errors of a survey's models.
"""

import math

import numpy as np

from yplus_study.core.arrays import IntArray
from yplus_study.core.spectra import Spectra, spread_sample
from yplus_study.preparation.noise.channels import channel_correlation, second_difference


def correlation_length(spectra: Spectra, rows: IntArray) -> float:
    """Return the distance over which neighbouring spaxels share their noise, in pixels.

    It is the σ of the Gaussian that has the measured correlation at a distance of one pixel.
    """
    lag = channel_correlation(spectra).lag
    width = int(spectra.x.max()) + 2
    pixel = spectra.y[rows] * width + spectra.x[rows]
    strongest = 0.0
    for step in (1, width):
        _, first, second = np.intersect1d(pixel + step, pixel, return_indices=True)
        if len(first):
            pairs = spread_sample(np.arange(len(first)), 64)
            with np.errstate(invalid="ignore"):
                a, b = (
                    second_difference(spectra.read(rows[side[pairs]]).astype(float), lag)
                    for side in (first, second)
                )
                agreement = np.sign(a * b)
            agreement = agreement[np.isfinite(agreement)]
            # Signs ignore bright lines and spikes. For Gaussian noise, ρ = sin(π/2 × their mean).
            strongest = max(
                strongest, math.sin(math.pi / 2 * agreement.sum() / max(agreement.size, 1))
            )
    return math.sqrt(-0.5 / math.log(min(strongest, 0.999))) if strongest > 0.05 else 0.0
