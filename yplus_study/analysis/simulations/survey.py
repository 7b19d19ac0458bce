"""A synthetic survey of known y+: short strips of the Galactic plane."""

from dataclasses import dataclass, replace

import numpy as np

from yplus_study.analysis.simulations.field import draw_noise, emission, noise_level
from yplus_study.analysis.simulations.sky import draw_sky
from yplus_study.analysis.surveys.galaxy import SUN_KPC, velocity_kms
from yplus_study.core.arrays import Float32Array, FloatArray

#: y+ in diffuse gas is the given value at this radius.
PIVOT_KPC = 6.0
GRADIENT_PER_KPC, HII_OFFSET = -0.004, 0.015


@dataclass(frozen=True, repr=False)
class Strip:
    """A (y, x, channel) cube, and its H II regions as rows of (x, y, radius) in pixels."""

    cube: Float32Array
    regions: FloatArray


def draw_strip(
    lon_deg: float,
    radii_kpc: tuple[float, float],
    shape: tuple[int, int],
    rng: np.random.Generator,
    y_plus: float,
    gradient_per_kpc: float = GRADIENT_PER_KPC,
    hii_offset: float = HII_OFFSET,
) -> Strip:
    """Draw a field whose gas runs from one Galactocentric radius to another, from left to right.

    Its noise is shared between neighbouring spaxels, as in a gridded map.
    """
    sky = draw_sky(shape, rng)
    least = SUN_KPC * abs(np.sin(np.radians(lon_deg)))
    radius = np.broadcast_to(np.maximum(np.linspace(*radii_kpc, shape[1]), least), shape)
    peak = 0.06 + np.minimum(sky.peak, 0.6)
    sky = replace(sky, peak=peak, centre_kms=velocity_kms(lon_deg, radius), second_peak=0 * peak)
    ratio = y_plus + gradient_per_kpc * (radius - PIVOT_KPC)
    ratio += hii_offset * np.any(list(sky.in_each_region), axis=0)
    cube = draw_noise(shape, rng, sigma_pixels=1.3) * noise_level(sky)[..., None]
    return Strip(cube + emission(sky, ratio), sky.regions)
